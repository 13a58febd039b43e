"""The figures of results. They are built without pyplot, so they need no display."""

import io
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


def literal(text: str) -> str:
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
    axes.set_title(literal(title))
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
    figure.suptitle(literal(heading.encode(errors="replace").decode()), size=13)
    return figure
