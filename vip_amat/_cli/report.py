"""What the commands print."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from astropy.table import Table

_HEADINGS = {
    "x": "x",
    "y": "y",
    "r": "r (px)",
    "theta": "theta (deg)",
    "flux": "flux",
    "separation": "sep (mas)",
    "pa": "PA (deg)",
    "contrast": "contrast (mag)",
}


def table(title: str, rows: Table) -> None:
    shown = rows.copy()
    for column in shown.itercols():
        if column.dtype.kind == "f":
            column.format = ".3g"
    print("", title, *shown.pformat(max_lines=-1, max_width=-1), sep="\n")


def _measured(value: Any, error: Any) -> str:
    """Give a value to the second digit of its error; channels are shown by their mean."""
    value, error = np.mean(value), np.linalg.norm(error) / np.size(error)
    digits = int(np.clip(1 - np.floor(np.log10(error)), 0, 20)) if 0 < error < np.inf else 2
    return f"{value:.{digits}f} +- {error:.{digits}f}"


def _measurements(rows: Table) -> Table:
    shown = Table({"#": np.arange(1, len(rows) + 1)})
    for name, heading in _HEADINGS.items():
        if name in ("x", "y"):
            shown[heading] = [f"{value:.2f}" for value in rows[name]]
        elif name in rows.colnames and (name != "pa" or "separation" in rows.colnames):
            shown[heading] = [_measured(*pair) for pair in rows.iterrows(name, f"{name}_err")]
    return shown


def companions(rows: Table) -> None:
    table("Companions, with 1-sigma errors", _measurements(rows))


def candidates(found: Any) -> None:
    limit = f"{found.threshold:.2f} sigma ({found.options['false_alarms']:g} false alarms expected)"
    if len(found.candidates):
        shown = _measurements(found.candidates)
        shown["sigma"] = [f"{value:.1f}" for value in found.candidates["significance"]]
        table(f"Candidates above {limit}", shown)
    else:
        print(f"\nNo candidate above {limit}")


def beside_truth(found: Any, planets: list[tuple[float, float, float]], fwhm: float) -> None:
    rows = []
    for x, y, flux in planets:
        near = [row for row in found.candidates if np.hypot(row["x"] - x, row["y"] - y) < fwhm]
        seen = "({x:.2f}, {y:.2f})".format(**near[0]) if near else "missed"
        measured = _measured(near[0]["flux"], near[0]["flux_err"]) if near else "-"
        rows.append((f"({x:.2f}, {y:.2f})", seen, f"{flux:g}", measured))
    names = ("true (x, y)", "found (x, y)", "true flux", "found flux")
    table("The injected planets", Table(rows=rows, names=names))


def written(folder: str, names: Iterable[str]) -> None:
    print(f"\nWrote {', '.join(names)} to {folder}")
