"""The figure of a `Detection`: its map, its limits, and a card for each candidate."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import FuncNorm
from matplotlib.figure import Figure

from .._inputs.magnitudes import magnitudes, mean_contrast, mean_flux
from . import page
from .cards import Cards
from .sky import ON_MAP, add_colour_bar, draw_sky, reach_of

#: In inches: the side of the map, the room above it, and the room for its labels below.
_SIDE, _HEAD, _FOOT = 2.72, 0.46, 0.42
#: The darkest significance, and the share of the colours from there to the threshold. The rest
#: are logarithmic, so that one map shows a faint candidate and the shape of a bright one.
_LOWEST_SIGMA, _LINEAR_SHARE = -3.0, 0.68
_SIGMA = "\N{GREEK SMALL LETTER SIGMA}"
_LIMIT_LINES = {
    "95": ("95% found", page.BLUE, (0, (4, 1.5))),
    "50": ("50% found", page.BLUE, "-"),
    "5sigma": (f"5{_SIGMA}", "black", (0, (1, 1.2))),
}


def _draw_field(axes: Axes, detection: Any, frame: np.ndarray, **scale: Any) -> Any:
    """Draw a map against offsets from the star, with north up and the candidates circled."""
    pxscale, (star_y, star_x) = detection.options.get("pxscale"), (n // 2 for n in frame.shape)
    step, reach = pxscale or 1.0, reach_of(detection.map != 0)
    shown = np.ma.masked_where((frame == 0) | ~np.isfinite(frame), frame)
    image = draw_sky(axes, shown, pxscale=pxscale, reach=reach, **scale)

    x = step * (star_x - np.array(detection.candidates["x"]))
    y = step * (np.array(detection.candidates["y"]) - star_y)
    fwhm_in_points = np.mean(detection.options.get("fwhm", 4.0)) * 72 * _SIDE / (2 * reach)
    diameter = float(np.clip(2.3 * fwhm_in_points, 10, 44))
    ring: Any = {"markerfacecolor": "none", "markeredgecolor": "white", "markeredgewidth": 0.7}
    axes.plot(x, y, "o", markersize=diameter, **ring)
    page.number_points(axes, x, y, diameter / 2 + 6, weight="bold", **ON_MAP)
    return image


def _add_map(
    figure: Figure, detection: Any, frame: np.ndarray, label: str, *, left: float, **scale: Any
) -> tuple[Axes, Axes]:
    """Return the axes of the map, and of its colour bar."""
    axes = page.add_panel(figure, left=left, top=_HEAD, width=_SIDE, height=_SIDE)
    image = _draw_field(axes, detection, frame, **scale)
    bar = add_colour_bar(figure, image, left=left + _SIDE, top=_HEAD, height=_SIDE)
    page.write(figure, label, left=left, top=_HEAD - 0.06)
    return axes, bar


def _interpolate(known: np.ndarray, images: np.ndarray, values: np.ndarray) -> np.ndarray:
    """As `np.interp`, but what is masked stays so."""
    return np.ma.masked_array(np.interp(values, known, images), np.ma.getmask(values))


def _add_significance(figure: Figure, detection: Any, left: float) -> None:
    knee = max(detection.threshold, 1.0)
    top = max(2 * knee, float(np.nanmax(detection.map)))
    levels = np.array([_LOWEST_SIGMA, *np.geomspace(knee, top, 32)])
    shares = np.array([0, *np.linspace(_LINEAR_SHARE, 1, 32)])
    pair = partial(_interpolate, levels, shares), partial(_interpolate, shares, levels)
    norm = FuncNorm(pair, vmin=_LOWEST_SIGMA, vmax=top)
    label = f"Significance ({_SIGMA}), with the threshold marked"
    _, bar = _add_map(figure, detection, detection.map, label, left=left, norm=norm)
    steps = (1, 2, 3, 4, 6, 8) if top < 3 * knee else (1, 2, 5) if top < 30 * knee else (1,)
    above = np.array(ticker.LogLocator(subs=steps).tick_values(knee, top))
    ticks = [*range(-2, int(knee + 0.5) + 1, 2), *above[(above > 1.3 * knee) & (above <= top)]]
    bar.set_yticks(ticks, [f"{tick:g}".replace("-", "\N{MINUS SIGN}") for tick in ticks])
    bar.axhline(detection.threshold, color="white", linewidth=1.2, **page.outlined("black", 2.4))


def _add_flux(figure: Figure, detection: Any, flux: np.ndarray, left: float) -> None:
    # Speckles near the star can outshine the candidates, which set the scale.
    fluxes = np.abs(mean_flux(detection.candidates)[0])
    top = float(np.nan_to_num(fluxes[0] if fluxes.size else np.nanmax(flux))) or 1.0
    label = f"Flux ({page.flux_unit(detection.candidates, 'flux')})"
    axes, bar = _add_map(figure, detection, flux, label, left=left, vmin=-top / 4, vmax=top)
    axes.set_ylabel("")
    axes.tick_params(labelleft=False)
    bar.tick_params(labelsize=page.SMALL)


def _draw_limits(axes: Axes, detection: Any) -> None:
    limits, candidates = detection.limits, detection.candidates
    pxscale, starphot = detection.options.get("pxscale"), detection.options.get("starphot")
    r = (pxscale or 1.0) * np.array(limits["r"])
    curves = {}
    for level, (label, colour, dashes) in _LIMIT_LINES.items():
        flux = np.array(limits[f"flux_{level}"])
        curves[level] = flux if starphot is None else magnitudes(flux, starphot)
        axes.plot(r, curves[level], color=colour, linestyle=dashes, linewidth=1.1, label=label)
    axes.fill_between(r, curves["50"], curves["95"], color=page.BLUE, alpha=0.12, linewidth=0)
    searched = r[np.isfinite(curves["50"])]
    axes.axvspan(0, searched.min(), color=page.BLANK, linewidth=0, zorder=0)

    x = (pxscale or 1.0) * np.array(candidates["r"])
    y, error = (
        mean_flux(candidates) if starphot is None else mean_contrast(candidates, detection.options)
    )
    if len(candidates):
        dot = page.CANDIDATE_DOT
        axes.errorbar(x, y, error, color=page.VERMILION, elinewidth=0.8, label="Candidates", **dot)
    axes.margins(y=0.1)
    axes.set_xlim(0, 1.04 * max(searched.max(), x.max(initial=0)))
    unit = page.flux_unit(detection.candidates, "flux")
    page.depth_axes(axes, arcsec=bool(pxscale), magnitudes=starphot is not None, unit=unit)
    legend: Any = {"frameon": False, "ncols": 4, "columnspacing": 0.9, "handletextpad": 0.4}
    legend |= {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderpad": 0, "borderaxespad": 0.4}
    axes.legend(fontsize=page.SMALL, **legend)
    page.number_points(axes, x, y, 8, **page.outlined("white", 1.5))


def _headings(detection: Any) -> tuple[str, str]:
    """Return the name of the target or of its file, and what was found."""
    options, count = detection.options, len(detection.candidates)
    source = page.title_of(options)
    found = f"{count or 'No'} candidate{'s' if count > 1 else ''}"
    found += f" above {detection.threshold:.1f}{_SIGMA}"
    if rate := options.get("false_alarms"):
        found += f" ({rate:g} false alarm{'' if rate == 1 else 's'} expected)"
    return page.printable(source if isinstance(source, str) else source[0], 36), found


def overview(detection: Any) -> Figure:
    """Draw a `Detection`. One without limits has its flux map in their place."""
    flux = detection.frames.get("flux")
    if flux is not None:
        flux = np.nan_to_num(flux).reshape(-1, *detection.map.shape).mean(axis=0)
    limits = detection.limits
    has_limits = limits is not None and np.isfinite(limits["flux_50"]).any()
    cards = Cards(detection, detection.map if flux is None else flux)
    top_of_cards = _HEAD + _SIDE + _FOOT
    figure = page.new_page(top_of_cards + cards.height)

    left = 0.56 if has_limits or flux is not None else (page.WIDTH - _SIDE) / 2
    _add_significance(figure, detection, left)
    if has_limits:
        _draw_limits(
            page.add_panel(figure, left=4.3, top=_HEAD, width=2.8, height=_SIDE), detection
        )
    elif flux is not None:
        _add_flux(figure, detection, flux, left=3.85)
    source, found = _headings(detection)
    page.write(figure, source, left=0.56, top=0.18, weight="bold", size=page.TEXT + 1)
    page.write(
        figure, found, left=7.1 if source else 0.56, top=0.18, ha="right" if source else "left"
    )
    cards.draw(figure, top_of_cards)
    return figure
