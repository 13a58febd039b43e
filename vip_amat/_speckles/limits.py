"""Detection limits, from fake planets that go through the steps that list a candidate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from .._sky.geometry import by_radius, offsets, radii
from .._sky.rows import Source
from .._statistics.radial import FEWEST_DOF, knots_over, nearness
from .._statistics.small_samples import student_t
from .maps import SoftMap
from .noise import measure_noise
from .proposals import LEVEL
from .search import SpeckleFit

#: At each separation, this many fakes are tried on noise from elsewhere on their ring. That
#: measures the share that is listed to 1%.
_TRIALS = 2500
#: A fake is listed if a pixel within this many FWHM of it passes, or else one of its nearest.
_MATCH = 0.4
#: Fakes are injected at this multiple of the threshold, as their scores fall somewhat short.
_OVERSHOOT = 1.2
#: On a ring they stand this many FWHM apart. That leaves about one to a wide patch, where several
#: would make a mode together, and hide each other.
_INJECTED_APART = 20.0
#: A fake's response is taken as at least this share of the usual one, and its score as growing
#: at least as this power of its flux. Both only bound an extrapolation.
_WEAKEST, _SLOWEST = 0.25, 0.4
#: A ring's errors, and the trials, are summed up by this many quantiles.
_QUANTILES = (np.arange(100) + 0.5) / 100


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


def five_sigma_factor(r: np.ndarray, fwhm: float) -> np.ndarray:
    """Return the multiple of the error that is as rare as 5 sigma, after Mawet et al. (2014)."""
    others = np.maximum(np.floor(2 * np.pi * r / fwhm) - 1, 2)
    return -special.stdtrit(others - 1, special.ndtr(-5)) * np.sqrt(1 + 1 / others)


def _quantiles(values: np.ndarray, shares: np.ndarray = _QUANTILES) -> np.ndarray:
    """Equal `np.quantile`, whose selection is several times slower than a sort."""
    return np.interp(shares * (values.size - 1), np.arange(values.size), np.sort(values, None))


def _pixels(fakes: list[Source], shape: tuple[int, int]) -> tuple[np.ndarray, ...]:
    return tuple(np.transpose([fake.pixel(shape) for fake in fakes]))


def _thinned(fakes: list[Source], fwhm: float) -> list[Source]:
    """Return some of the fakes on each ring. They come ring by ring, in order of angle."""
    kept = fakes[:1]
    for fake in fakes[1:]:
        arc = np.angle(fake.point / kept[-1].point) % (2 * np.pi) * fake.r
        if abs(fake.r - kept[-1].r) > fwhm or arc > _INJECTED_APART * fwhm:
            kept.append(fake)
    return kept


def _shortfalls(fit: SpeckleFit, fakes: list[Source], needed: np.ndarray) -> np.ndarray:
    """Inject fakes of the first set, and return how far each must outdo a linear map's `needed`."""
    rows, calibration, scores = fit.rows, fit.calibration, fit.calibration.scores
    at, signs = _pixels(fakes, rows.shape), np.sign([fake.flux.sum() for fake in fakes])
    needed, level = needed[at], np.minimum(needed[at], LEVEL)
    noise, linear = scores.noise[0][at], _OVERSHOOT * level
    slopes = np.maximum(signs * calibration.of_fakes[0][at], _WEAKEST * calibration.response[at])
    # All are positive, as planets are: only those raise the photon noise under themselves.
    fluxes = signs * (linear * noise - scores.values[0][at]) / slopes
    planted = rows.exposed_to([fake.scaled(flux) for fake, flux in zip(fakes, fluxes, strict=True)])
    # A planet is part of the white noise around it, but not of its prior or of its ring's scale.
    louder = replace(measure_noise(planted, fit.model.runner), row_gain=fit.model.noise.row_gain)
    sweep = replace(fit.model.with_rows(planted), noise=louder).sweep("Limits", senses=1)
    noise = noise * np.sqrt(sweep.variance[0][at] / scores.sweep.variance[0][at])
    reached = scores.template.score(sweep.sums[0], rows.spectrum)[at] / noise
    kept = np.maximum(reached / linear, _WEAKEST)
    power = np.clip(kept**2, _SLOWEST, 1)  # as in `evidence.beyond_the_fold`
    to_level = linear * (kept * _OVERSHOOT) ** (-1 / power)
    # From `LEVEL` it is subtracted, and its likelihood ratio lies between its score and its flux.
    at_level = np.sqrt(to_level * level)
    return to_level * np.maximum(needed / at_level, 1) ** (2 / (1 + power)) / needed


def _weights(r: np.ndarray, knot: float) -> np.ndarray:
    """Return how much each place counts at `knot`: each separation alike, however many it has."""
    ring = r.round().astype(int)
    return nearness(r, knot) / np.bincount(ring)[ring]


def _draw(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    total = np.cumsum(weights)
    return np.searchsorted(total, rng.random(_TRIALS) * total[-1])


def _foretell(
    values: np.ndarray, weights: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw some of the fakes, and the factors that turn their `values` into those of new planets.

    A new planet falls below all of n fakes once in n + 1 times. So their logarithms are spread
    as a Gaussian sample's must be to foretell the next value, which follows Student's t.
    """
    drawn, count = _draw(weights, rng), weights.sum() ** 2 / (weights @ weights)
    dof = max(count - 1, FEWEST_DOF)
    spread = np.sqrt((dof + 2) / special.chdtri(dof, _QUANTILES))
    departures = np.log(values) - np.average(np.log(values), weights=weights)
    return drawn, np.exp(departures[drawn] * (rng.choice(spread, _TRIALS) - 1))


class _Trials:
    """Fakes at any fraction of a pixel, each on the noise of another place."""

    def __init__(self, fit: SpeckleFit, searched: np.ndarray, threshold: float) -> None:
        rows, calibration, scores = fit.rows, fit.calibration, fit.calibration.scores
        self.rng, self.searched = np.random.default_rng(0), np.argwhere(searched)
        self.distance = radii(rows.shape)[searched]
        self.needed = student_t(threshold, scores.dof)
        self.noise = (scores.values / scores.noise * scores.zone).clip(-threshold, threshold)
        injected = _thinned(calibration.fakes[0], rows.fwhm)
        self.injected_r = np.array([fake.r for fake in injected])
        self.shortfalls = _shortfalls(fit, injected, self.needed)

        fakes = [fake for each in calibration.fakes for fake in each]
        self.fake_r = np.array([fake.r for fake in fakes])
        reach = max(_MATCH * rows.fwhm, 1)
        dx, dy = offsets((2 * int(reach) + 1,) * 2)
        self.steps = np.array([dy, dx])[:, np.hypot(dx, dy) <= reach].astype(int)
        sets = zip(calibration.fakes, calibration.of_fakes, strict=True)
        count = -(-2 * _TRIALS // len(fakes))
        #: (fakes, fractions of a pixel, steps): the sigmas that a flux of one error adds.
        self.responses = np.concatenate(
            [self._around(each, frame, calibration.response, count) for each, frame in sets]
        )
        self.peaks = self.responses.max(axis=2).mean(axis=1)

    def _around(
        self, fakes: list[Source], scores: np.ndarray, response: np.ndarray, count: int
    ) -> np.ndarray:
        at = _pixels(fakes, scores.shape)
        fractions = self.rng.random((2, len(fakes), count, 1)) - 0.5
        places = np.array(at)[..., None, None] + self.steps[:, None, None] + fractions
        units = response[at] * [fake.flux.mean() for fake in fakes]
        found = ndimage.map_coordinates(scores, places, mode="mirror")
        return np.maximum(found / units[:, None, None], _WEAKEST)

    def errors_needed(self, knot: float) -> np.ndarray:
        """Return the quantiles of the flux, in errors, from which a planet at `knot` is listed."""
        centres = self.searched[_draw(_weights(self.distance, knot), self.rng)].T
        y, x = (
            (axis[:, None] + step).clip(0, size - 1)
            for axis, step, size in zip(centres, self.steps, self.needed.shape, strict=True)
        )
        senses, signs = self.rng.integers(2, size=(2, _TRIALS, 1))
        noise = self.noise[senses, y, x] * (2 * signs - 1)
        needed = self.needed[tuple(self.searched[abs(self.distance - knot).argmin()])]
        drawn, factors = _foretell(self.shortfalls, _weights(self.injected_r, knot), self.rng)
        needed = needed * (self.shortfalls[drawn] * factors)[:, None]
        fractions = self.rng.integers(self.responses.shape[1], size=_TRIALS)
        drawn, factors = _foretell(self.peaks, _weights(self.fake_r, knot), self.rng)
        responses = self.responses[drawn, fractions] * factors[:, None]
        return _quantiles(((needed - noise) / responses).min(axis=1))


def detection_limits(
    fit: SpeckleFit, maps: SoftMap, *, searched: np.ndarray, threshold: float, unit: np.ndarray
) -> Limits:
    """Return the limits where `searched`; `unit` turns the map's fluxes into the user's."""
    error, trials = np.where(searched, maps.error * unit, np.nan), _Trials(fit, searched, threshold)
    knots = knots_over(trials.distance)
    at_knots = np.array([trials.errors_needed(knot) for knot in knots])
    flat, distance = by_radius(searched)
    r, starts = np.unique(distance.round(), return_index=True)
    needed = np.transpose([np.interp(r, knots, each) for each in at_knots.T])
    errors = [_quantiles(ring) for ring in np.split(error.ravel()[flat], starts[1:])]
    fluxes = (np.array(errors)[..., None] * needed[:, None]).reshape(r.size, -1)
    customary = five_sigma_factor(r, fit.rows.fwhm) * np.median(errors, axis=1)
    map_50, map_95 = (
        error * np.interp(radii(error.shape), knots, each)
        for each in np.quantile(at_knots, (0.5, 0.95), axis=1, method="hazen")
    )
    flux_50, flux_95 = np.transpose([_quantiles(ring, np.array([0.5, 0.95])) for ring in fluxes])
    return Limits(map_50, map_95, Curves(r, flux_50, flux_95, customary))
