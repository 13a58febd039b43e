"""What a bright source may leave behind once it is subtracted."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._sky.geometry import offsets
from .._sky.rows import Rows, Source
from .matched_filter import fade
from .sources import SubtractedSource

#: A source's leftovers can reach this share of its flux close by. Further out they stay under
#: the second number over the cube of the distance in FWHM. That is five times an Airy pattern, and
#: holds the knot of 10% that kappa And b has at 1.5 FWHM.
_CORE_LEFTOVER, _WING_LEFTOVER = 0.2, 0.35
#: Unless rings show around the source, that bound falls to this share between these distances.
_QUIET_WINGS, _NEAR_WINGS = 0.03, (2.5, 3.5)
#: Rings show if this quantile of the map's size round the source exceeds this many sigmas.
_RING_QUANTILE, _RING_SIGMAS = 0.6, 1.8
#: The lobes that leftovers cast along their ring reach this share of the misfit.
_LOBES = 0.3
#: Below this FWHM in pixels, shifting the PSF misfits by the second number.
_NYQUIST, _ALIASING = 1.9, 0.2
#: They fade out between these distances from the ring, in FWHM.
_LOBE_REACH = (1, 3)
#: Sources closer than this many FWHM are one.
_DISTINCT = 0.5
#: A source that is still in the map can cast a peak wherever its lobes reach this share of it.
_FAINTEST_LOBE = 0.1


def shows_rings(rows: Rows, fitted: SubtractedSource, maps: tuple[np.ndarray, ...]) -> bool:
    """Tell whether any of these maps, in sigmas, is loud all round a subtracted source."""
    dx, dy = offsets(rows.shape)
    ring = np.round(abs(dx + 1j * dy - fitted.source.point) / rows.fwhm)
    bound = residual_bound(rows, replace(fitted, wings=True, misfit=0))
    possible = (maps[0] != 0) & (bound > fitted.error) & (ring > 1)
    return any(
        np.quantile(abs(frame[ring == number]), _RING_QUANTILE) > _RING_SIGMAS
        for number in np.unique(ring[possible])
        for frame in maps
    )


def residual_bound(
    rows: Rows, fitted: SubtractedSource, points: np.ndarray | None = None
) -> np.ndarray:
    """Return the flux that a subtracted source could still mimic, at `points` or at every pixel."""
    if points is None:
        dx, dy = offsets(rows.shape)
        points = dx + 1j * dy
    source, fwhm, motion = fitted.source, rows.widths.max(), rows.sky.motion
    distance = np.maximum(abs(points - source.point) / fwhm, 0.1)
    wings = np.minimum(_CORE_LEFTOVER, _WING_LEFTOVER / distance**3)
    if not fitted.wings:
        wings = wings * np.maximum(fade(distance, *_NEAR_WINGS), _QUIET_WINGS)
    misfit = fitted.misfit + _ALIASING * (rows.speckle_width < _NYQUIST)
    radial = abs(abs(points) - source.r) - source.r * (1 / motion.scales.min() - 1)
    round_ring = (
        abs(np.angle(points / source.point)) - np.radians(np.ptp(motion.angles))
    ) * source.r
    arcs = fade(np.hypot(np.maximum(radial, 0), np.maximum(round_ring, 0)) / fwhm, *_LOBE_REACH)
    return abs(source.flux.mean()) * np.maximum(wings, _LOBES * misfit * arcs)


def is_leftover(rows: Rows, found: Iterable[SubtractedSource], source: Source) -> bool:
    """Tell whether a subtracted source could account for this one."""
    return any(
        abs(source.point - each.source.point) < _DISTINCT * rows.fwhm
        or abs(source.flux.mean()) < residual_bound(rows, each, np.array(source.point))
        for each in found
    )


def is_lobe(rows: Rows, fitted: SubtractedSource, point: complex) -> bool:
    """Tell whether a source could have cast a peak at `point` before it was subtracted."""
    lobes = residual_bound(rows, replace(fitted, misfit=1), np.array(point))
    return bool(lobes >= _FAINTEST_LOBE * abs(fitted.source.flux.mean()))
