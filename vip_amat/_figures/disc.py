"""The figure of a `DiskImage`: the image, its significance, and what it cannot show."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from . import page
from .sky import add_colour_bar, draw_sky, reach_of

#: In inches: the side of a map, the room above it, and the room for its labels and the note.
_SIDE, _HEAD, _FOOT = 2.72, 0.46, 0.82
#: The image is shown in full where it stands this many sigmas high, and fades below that. So the
#: large errors near the star do not pass for light.
_CLEAR = 3.0
#: Light under this many sigmas reaches at most one part in this many of the colours.
_DIM, _DIMMING = 2.0, 5.0
#: The colours reach at least this many errors, so that noise alone stays dark.
_LEAST_TOP = 6.0
#: Characters in a line of the note.
_LINE = 150


def disc_figure(result: Any) -> Figure:
    options, fitted = result.options, np.isfinite(result.image_err)
    figure = page.new_page(_HEAD + _SIDE + _FOOT)
    ratio = result.significance
    faded = result.image * np.clip(ratio / _CLEAR, 0, 1) ** 3
    # What is clear sets the scale, and a blob that is not stays dim.
    top = max(
        result.image[ratio > _CLEAR].max(initial=0), _DIMMING * faded[ratio < _DIM].max(initial=0)
    )
    top = max(
        top, _LEAST_TOP * np.median(result.image_err[fitted]) * (ratio.max() < _CLEAR), 1e-300
    )
    unit = page.printable(options["unit"].replace("adu", "ADU").replace(" / ", "/"), 16)
    panels = (
        (0.56, f"Image ({unit}), faded below {_CLEAR:g} sigma", faded, PowerNorm(0.7, 0, top)),
        (3.95, "Significance (sigma)", ratio, PowerNorm(1, 0, max(_LEAST_TOP, ratio.max()))),
    )
    for left, label, frame, norm in panels:
        axes = page.add_panel(figure, left=left, top=_HEAD, width=_SIDE, height=_SIDE)
        shown, pxscale = np.ma.masked_where(~fitted, frame), options.get("pxscale")
        image = draw_sky(axes, shown, pxscale=pxscale, reach=reach_of(fitted), norm=norm)
        add_colour_bar(figure, image, left=left + _SIDE, top=_HEAD, height=_SIDE)
        page.write(figure, label, left=left, top=_HEAD - 0.06)
    axes.set_ylabel("")
    axes.tick_params(labelleft=False)
    name = options.get("name") or options.get("cube") or ""
    page.write(figure, page.printable(name, 36), left=0.56, top=0.18, weight="bold")
    page.write(figure, result.summary, left=7.1, top=0.18, ha="right")
    note = textwrap.fill(result.caveat, _LINE)
    page.write(figure, note, left=0.56, top=_HEAD + _SIDE + 0.45, size=page.SMALL, va="top")
    return figure
