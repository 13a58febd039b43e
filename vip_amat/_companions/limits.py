"""Detection limits, from the soft map's errors and the run's own threshold."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from .._sky.geometry import by_radius
from .._sky.statistics import student_t
from .._soft.maps import SoftMap

#: A planet at the threshold subtracts enough of itself to be worth this many degrees of freedom.
_PLANET_DOF = 100.0
#: Its highest pixel gains this many sigmas over the threshold from the noise around it.
_CLIMB = 0.8
#: On average it is off a pixel's centre, which costs this share over its squared FWHM.
_OFF_CENTRE = 0.7
#: Its significance scatters by this many sigmas, as its error is itself uncertain.
_SCATTER = 1.15
_RING_PIXELS, _BISECTIONS = 64, 30


class Curves(NamedTuple):
    """Separations, and the limiting fluxes over the searched part of each ring."""

    r: np.ndarray
    flux_50: np.ndarray
    flux_95: np.ndarray
    flux_5sigma: np.ndarray


class Limits(NamedTuple):
    #: (ny, nx): the fluxes that are listed half of the time, and 95% of it; NaN if not searched.
    map_50: np.ndarray
    map_95: np.ndarray
    curves: Curves


def _ring_level(half: np.ndarray, spread: np.ndarray, share: float) -> np.ndarray:
    """Return the flux that is listed `share` of the time, over each row of pixels."""
    own = half + special.ndtri(share) * spread
    low, high = own.min(axis=1), own.max(axis=1)
    for _ in range(_BISECTIONS):
        flux = np.sqrt(low * high)
        enough = special.ndtr((flux[:, None] - half) / spread).mean(axis=1) > share
        low, high = np.where(enough, low, flux), np.where(enough, flux, high)
    return high


def five_sigma_factor(r: np.ndarray, fwhm: float) -> np.ndarray:
    """Return the multiple of the error that is as rare as 5 sigma, after Mawet et al. (2014)."""
    others = np.maximum(np.floor(2 * np.pi * r / fwhm) - 1, 2)
    return stats.t.isf(stats.norm.sf(5), others - 1) * np.sqrt(1 + 1 / others)


def detection_limits(
    result: SoftMap, searched: np.ndarray, threshold: float, unit: np.ndarray
) -> Limits:
    """Return the limits where `searched`; `unit` turns the map's fluxes into the user's."""
    fwhm = result.search.rows.fwhm
    error = np.where(searched, result.error * unit, np.nan)
    needed = student_t(threshold, 1 / (1 / result.calibration.scores.dof + 1 / _PLANET_DOF))
    seen = error / (1 - _OFF_CENTRE / max(fwhm, 2) ** 2)
    half, spread = seen * (needed - _CLIMB / threshold), seen * _SCATTER * needed / threshold
    flat, distance = by_radius(searched)
    r, starts, counts = np.unique(distance.round(), return_index=True, return_counts=True)
    # Each ring is summed up by its pixels at evenly spaced ranks.
    ranks = (counts[:, None] * (np.arange(_RING_PIXELS) + 0.5) / _RING_PIXELS).astype(int)
    ordered = flat[np.lexsort((error.ravel()[flat], distance.round()))]
    chosen = ordered[starts[:, None] + ranks]
    levels = (
        _ring_level(half.ravel()[chosen], spread.ravel()[chosen], share) for share in (0.5, 0.95)
    )
    customary = five_sigma_factor(r, fwhm) * np.median(error.ravel()[chosen], axis=1)
    return Limits(
        half, half + special.ndtri(0.95) * spread, Curves(r, next(levels), next(levels), customary)
    )
