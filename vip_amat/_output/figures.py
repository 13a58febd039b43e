"""The figures of results. They are built without pyplot, so they need no display."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

_FRAME_TITLES = {"flux": "AMAT-L2 flux", "lrm": "AMAT-L2 log likelihood ratio"}
_MARK = "#4de3ff"


def png_bytes(figure: Figure) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=130)
    return stream.getvalue()


def _literal(text: str) -> str:
    """Keep users' text from being read as mathematics, or hidden from a legend."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def show_map(axes: Axes, frame: np.ndarray, title: str, top: float | None = None) -> Any:
    """Draw a map with its uncomputed parts black, and the star marked."""
    top = top or float(frame.max()) or 1.0
    bottom = -0.25 * top if frame.min() < 0 else 0
    axes.set_facecolor("black")
    shown = np.ma.masked_equal(frame, 0)
    image = axes.imshow(shown, origin="lower", cmap="inferno", vmin=bottom, vmax=top)
    axes.plot(frame.shape[1] // 2, frame.shape[0] // 2, "w*", markersize=7)
    axes.set_title(_literal(title))
    return image


def overview(detection: Any) -> Figure:
    """Draw a `Detection`: its maps, with the candidates circled and numbered."""
    options, candidates = detection.options, detection.candidates
    panels = [("Significance (sigma)", detection.map, 2 * detection.threshold)]
    for name, frame in detection.frames.items():
        mean = frame.reshape(-1, *frame.shape[-2:]).mean(axis=0)
        # Speckles near the star can outshine the candidates, which set the scale.
        brightest = np.mean(candidates["flux"][0]) if name == "flux" and len(candidates) else None
        panels.append((_FRAME_TITLES.get(name, name), mean, brightest and abs(brightest)))
    figure = Figure(figsize=(5.4 * len(panels), 5.2), layout="constrained")
    fwhm = options.get("fwhm", 4.0)
    grid = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, (title, frame, top) in zip(grid, panels, strict=True):
        bar = figure.colorbar(show_map(axes, frame, title, top), ax=axes, shrink=0.8, extend="max")
        axes.set(xlabel="x (pixels)", ylabel="y (pixels)")
        if axes is grid[0]:
            bar.ax.axhline(detection.threshold, color=_MARK, linewidth=2)
        for number, (x, y) in enumerate(candidates.iterrows("x", "y"), 1):
            axes.add_patch(Circle((x, y), 1.2 * fwhm, fill=False, color=_MARK, linewidth=1.5))
            axes.text(x + fwhm, y + fwhm, str(number), color=_MARK, size=14, weight="bold")
    if scale := options.get("pxscale"):
        length = 10.0 ** np.floor(np.log10(scale * detection.map.shape[1] / 2))
        grid[0].plot([2, 2 + length / scale], [2, 2], "w", linewidth=2)
        grid[0].text(2, 3.5, f'{length:g}"', color="w")
    found = f"{len(candidates)} candidate{'' if len(candidates) == 1 else 's'}"
    rate = f" ({options['false_alarms']:g} false alarms expected)" if options else ""
    source = f"{options['cube']}\n" if "cube" in options else ""
    heading = f"{source}{found} above {detection.threshold:.1f} sigma{rate}"
    figure.suptitle(_literal(heading.encode(errors="replace").decode()), size=13)
    return figure


def draw_rocs(axes: Axes, rocs: Mapping[str, Any]) -> None:
    """Draw ROC curves on square-root axes, which spread out the low false-positive rates."""
    for name, roc in rocs.items():
        axes.plot(np.sqrt(roc.fpr), np.sqrt(roc.tpr), label=_literal(f"{name} ({roc.area:.3f})"))
    ticks = np.array([0, 0.01, 0.1, 0.25, 0.5, 1])
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(np.sqrt(ticks), [f"{tick:g}" for tick in ticks])
    axes.set(xlabel="False-positive rate", ylabel="True-positive rate", title="ROC (area)")
    axes.legend(loc="lower right", fontsize=9)


def draw_contrasts(axes: Axes, table: Any, title: str) -> None:
    """Draw a table from `contrast_curves` or `completeness_contrast`."""
    for name in dict.fromkeys(table["algorithm"]):
        rows = table[table["algorithm"] == name]
        axes.plot(rows["separation"], rows["contrast"], "o-", markersize=4, label=_literal(name))
    axes.set(xlabel="Separation (pixels)", ylabel="Flux / starphot", title=title)
    if np.isfinite(table["contrast"]).any():
        axes.set_yscale("log")
    axes.legend(fontsize=9)


def contrasts(tables: Mapping[str, Any]) -> Figure:
    """Draw each table of contrasts under its title."""
    figure = Figure(figsize=(5.5 * len(tables), 4.2), layout="constrained")
    for axes, title in zip(figure.subplots(1, len(tables), squeeze=False)[0], tables, strict=True):
        draw_contrasts(axes, tables[title], title)
    return figure


def comparison(result: Any) -> Figure:
    """Draw a `Comparison`."""
    figure = Figure(figsize=(max(13, 3.2 * len(result.maps)), 8), layout="constrained")
    upper, lower = figure.subfigures(2, 1, squeeze=False)[:, 0]
    row = upper.subplots(1, len(result.maps), squeeze=False)[0]
    for axes, (name, frame) in zip(row, result.maps.items(), strict=True):
        upper.colorbar(show_map(axes, frame, name), ax=axes, shrink=0.6)
    rocs, limits, times = lower.subplots(1, 3)
    draw_rocs(rocs, result.rocs)
    draw_contrasts(limits, result.contrast, "Half the planets found, 1 false alarm a map")
    names = [_literal(name) for name in result.table["algorithm"]]
    times.barh(names, result.table["seconds"], color=[f"C{i}" for i in range(len(names))])
    times.set(xlabel="Seconds", title="Time for one map")
    times.invert_yaxis()
    return figure


def flux_boxes(table: Any) -> Figure:
    """Draw the flux errors of `compare_negfc`, one panel for each ring."""
    separations = list(dict.fromkeys(table["separation"]))
    figure = Figure(figsize=(4.5 * len(separations), 3.8), layout="constrained")
    grid = figure.subplots(1, len(separations), squeeze=False, sharey=True)[0]
    for axes, separation in zip(grid, separations, strict=True):
        rows = np.flatnonzero(table["separation"] == separation)
        axes.boxplot([1 + np.array(table.meta["errors"][row]) for row in rows])
        axes.set_xticks(1 + np.arange(rows.size), list(table["method"][rows]))
        axes.axhline(1, color="C3", linestyle="--", linewidth=1)
        axes.set_title(f"Separation {separation:.1f} px, flux {table['flux'][rows[0]]:.3g}")
    grid[0].set_ylabel("Measured / injected flux")
    return figure
