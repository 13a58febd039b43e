"""Detection limits, from the soft map's errors and the run's own threshold."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from .._sky.geometry import by_radius, radii
from .._sky.rows import Source
from .._soft.calibration import Calibration, nearness
from .._soft.maps import SoftMap, self_subtraction_dof
from .._statistics.small_samples import student_t
from .model import SoftModel

#: Self-subtraction is smoothed over this range of log radius, known at this many separations.
_BANDWIDTH, _KNOTS = 0.35, 12
#: A planet's highest pixel gains this many sigmas over the threshold from the noise around it.
_CLIMB = 0.8
#: On average it is off a pixel's centre, which costs this share over its squared FWHM.
_OFF_CENTRE = 0.7
#: A fake's own response is taken as at least this share of the usual one.
_WEAKEST = 0.3
_SIGMAS_95 = special.ndtri(0.95)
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


def _planet_dof(model: SoftModel, calibration: Calibration, t: float) -> np.ndarray:
    """Return a frame of `self_subtraction_dof` for planets of `t` errors, measured on fakes."""
    rows = model.rows
    scores, pixels = (
        calibration.scores,
        tuple(np.transpose([p.pixel(rows.shape) for p in calibration.fakes])),
    )
    noise, r = scores.noise[0][pixels], np.array([fake.r for fake in calibration.fakes])
    fluxes = (
        t * noise / np.maximum(calibration.fake_responses, _WEAKEST * calibration.response[pixels])
    )
    planets = [
        Source(p.point, flux * rows.spectrum)
        for p, flux in zip(calibration.fakes, fluxes, strict=True)
    ]
    raised = scores.template.score(model.sums_with(planets), rows.spectrum)
    rises = (raised - scores.values[0])[pixels] / noise
    knots = np.geomspace(r.min(), r.max() + 1e-3, _KNOTS)
    first = [np.average(rises, weights=nearness(r, knot, _BANDWIDTH)) for knot in knots]
    return 1 / np.interp(radii(rows.shape), knots, 1 / self_subtraction_dof(t, np.array(first)))


def _response_scatter(calibration: Calibration) -> float:
    """Return the share by which a planet's flux must rise for each sigma of bad luck in its place.

    The response at one pixel departs from the smooth one, the more so the fewer the frames.
    """
    usual = [
        calibration.response[fake.pixel(calibration.response.shape)] for fake in calibration.fakes
    ]
    ratios = np.maximum(calibration.fake_responses / usual, _WEAKEST)
    return float(np.expm1(_SIGMAS_95 * np.log(ratios).std()) / _SIGMAS_95)


def detection_limits(
    model: SoftModel,
    calibration: Calibration,
    result: SoftMap,
    *,
    searched: np.ndarray,
    threshold: float,
    unit: np.ndarray,
) -> Limits:
    """Return the limits where `searched`; `unit` turns the map's fluxes into the user's."""
    fwhm = model.rows.fwhm
    error = np.where(searched, result.error * unit, np.nan)
    needed = student_t(
        threshold,
        1 / (1 / calibration.scores.dof + 1 / _planet_dof(model, calibration, threshold + 1)),
    )
    shown = error / (1 - _OFF_CENTRE / max(fwhm, 2) ** 2)
    half = shown * (needed - _CLIMB / threshold)
    spread = np.hypot(shown * needed / threshold, half * _response_scatter(calibration))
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
        half, half + _SIGMAS_95 * spread, Curves(r, next(levels), next(levels), customary)
    )
