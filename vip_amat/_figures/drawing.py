"""What all figures share. They are built without pyplot, so they need no display."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

#: Dots per inch for a screen. A figure that is meant for print asks for more.
_LEAST_DPI = 130


def png_bytes(figure: Figure) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=max(_LEAST_DPI, figure.dpi))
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
