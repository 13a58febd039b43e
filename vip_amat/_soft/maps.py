"""The soft map: a flux, its error and its significance at every pixel."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._sky.rows import Source
from .._statistics.small_samples import gaussian_sigmas
from .bright import LocalNoise, SubtractedSource
from .calibration import Calibration, calibrate
from .fit import SolvedSource, minimise_cost, solve_scores
from .leftovers import residual_bound
from .matched_filter import fade
from .model import SoftModel
from .search import SpeckleFit, with_sources_at
from .seeds import seeds_in
from .track_patches import FreeParameters, TrackPatches

#: Peaks are iterated from this many sigmas where a planet stands still. The level rises by the
#: second number for each FWHM that it moves, up to the third, as the score stays linear longer.
_ITERATE_FROM, _PER_FWHM, _ITERATE_ALL = 2.7, 0.08, 3.8
#: The map takes an iterated flux from the first number of errors up, as lower peaks are mostly
#: noise that iterating would raise. From the second, the source is subtracted like a bright one.
_KEEP, _PROMOTE = 4.0, 8.0
_MAX_PROMOTIONS = 3
#: A source's own response is shown out to the first radius in FWHM, and fades by the second.
CORE = (0.75, 1.25)
#: The width of that response, in FWHM.
_RESPONSE_WIDTH = 0.8
#: A peak's self-subtraction is worth at least this many degrees of freedom.
_FEWEST_DOF = 8.0
#: With few rows, the response at one point is itself noisy. A source that the cost has shown to
#: be real keeps an error within this factor of the map's.
_RESPONSE_SCATTER = 1.5
#: The largest leftovers count as this many sigmas.
_LEFTOVER_SIGMAS = 4.0
_FLUX_ONLY = FreeParameters(position=False)


@dataclass(frozen=True)
class SoftMap:
    """Frames (ny, nx) in the rows' units, for the mean flux over the channels."""

    flux: np.ndarray
    #: From the speckles, and from what bright sources could have left.
    error: np.ndarray
    dof: np.ndarray
    #: The number of steps of the alternation: 1 where the first was enough.
    iterations: np.ndarray
    #: The trajectories that were mapped.
    zone: np.ndarray

    @property
    def significance(self) -> np.ndarray:
        return gaussian_sigmas(self.flux / self.error, self.dof) * self.zone

    @property
    def log_likelihood_ratio(self) -> np.ndarray:
        """For Gaussian noise, and 0 where the flux is negative."""
        return 0.5 * np.maximum(self.significance, 0) ** 2


def iterate(
    model: SoftModel,
    calibration: Calibration,
    point: complex,
    subtracted: list[Source] | None = None,
) -> SolvedSource:
    """Alternate between the covariance and the flux at one point, from the map's own flux.

    Any `subtracted` sources are first put back.
    """
    rows, scores = model.rows, calibration.scores
    pixel = Source(point, rows.spectrum).pixel(rows.shape)
    value = scores.values[0][pixel] + (calibration.of_sources[pixel] if subtracted else 0)
    flux, error = np.array([value, scores.noise[0][pixel]]) / calibration.response[pixel]
    near, start = (
        TrackPatches.around(model, [point], subtracted),
        Source(point, flux * rows.spectrum),
    )
    if subtracted:  # it is too bright for Newton's method to start from afar
        unit = LocalNoise.beside(model, scores, point).cost_of_sigma
        (start,), _ = minimise_cost(near.comparable(subtracted), [start], [point], _FLUX_ONLY, unit)
    return solve_scores(
        near, start, scores.template, _FLUX_ONLY, initial_position=point, error=error
    )


def _sigmas(peak: SolvedSource, calibration: Calibration) -> float:
    """Return an iterated peak's flux over its error."""
    noise = calibration.scores.noise[0]
    return (
        peak.source.flux.mean() * max(peak.slopes.item(), 0) / noise[peak.source.pixel(noise.shape)]
    )


def _iterate_peaks(fit: SpeckleFit, calibration: Calibration) -> list[SolvedSource]:
    rows = fit.rows
    travel = np.radians(np.ptp(rows.sky.motion.angles)) / rows.fwhm
    points = [
        point
        for point, sigmas in seeds_in(calibration.scores.sigmas[0], rows.fwhm, _ITERATE_FROM)
        if sigmas
        > min(
            _ITERATE_FROM + _PER_FWHM * travel * abs(point) * len(rows.values) ** 0.5, _ITERATE_ALL
        )
        and all(abs(point - each.source.point) > rows.fwhm for each in fit.found)
    ]
    solutions = fit.model.runner.map_locally(
        partial(iterate, fit.model.on_one_thread(), calibration), points
    )
    return [each for each in solutions if each.converged and _sigmas(each, calibration) > _KEEP]


def _bright_response(fit: SpeckleFit, calibration: Calibration, source: Source) -> float:
    near = TrackPatches.around(fit.model, [source.point])
    plain = Source(source.point, source.flux)
    filters = near.filters(plain, _FLUX_ONLY, calibration.scores.template)
    return float(near.scores([], filters, near.jacobian(source, _FLUX_ONLY))[1].item())


def self_subtraction_dof(t: np.ndarray | float, first: np.ndarray | float) -> np.ndarray:
    """Return the degrees of freedom that bring a flux of `t` errors back near its `first` score.

    A source joins the covariance, so its score, in sigmas, is only about t / (1 + t**2 / 4 dof).
    Noise is Gaussian in that score, and iterating raises its peaks as it raises a planet's.
    """
    shortfall = np.maximum(np.abs(t) / np.maximum(first, 1) - 1, 1e-6)
    return np.maximum(np.square(t) / (4 * shortfall), _FEWEST_DOF)


class _Canvas:
    """The linear map's scores, response and noise, which each source amends around itself."""

    def __init__(self, fit: SpeckleFit, calibration: Calibration) -> None:
        scores = calibration.scores
        self.fit, self.calibration, self.rows = fit, calibration, fit.rows
        self.values, self.noise = scores.values[0].copy(), scores.noise[0].copy()
        self.response, self.inverse_dof = calibration.response.copy(), 1 / scores.dof
        self.iterations = fit.zone.astype(np.int32)
        #: The share of the subtracted sources' response that is shown, and their leftovers.
        self.shown, self.doubt = np.zeros((2, *self.rows.shape))

    def _around(self, source: Source) -> tuple[tuple[slice, ...], np.ndarray]:
        """Return the window that holds a source's core, and the distances there in FWHM."""
        reach, (ny, nx) = int(CORE[1] * self.rows.fwhm) + 2, self.rows.shape
        window = tuple(slice(max(0, n - reach), n + reach + 1) for n in source.pixel((ny, nx)))
        dy, dx = np.arange(ny)[window[0]] - ny // 2, np.arange(nx)[window[1]] - nx // 2
        return window, abs(dx + 1j * dy[:, None] - source.point) / self.rows.fwhm

    def add_bright(self, fitted: SubtractedSource) -> None:
        source, calibration = fitted.source, self.calibration
        (window, distance), pixel = self._around(source), source.pixel(self.rows.shape)
        core, flux, noise = fade(distance, *CORE), source.flux.mean(), self.noise[pixel]
        if fitted.least_squares:
            slope = calibration.of_sources[pixel] / flux
            noise = slope * fitted.least_squares_error
            self.values[window] *= 1 - core
        else:
            slope = _bright_response(self.fit, calibration, source)
            if fitted.is_bright:
                noise *= min(1, _RESPONSE_SCATTER * slope / calibration.response[pixel])
        if slope > 0:
            self.response[window] += core * (slope - self.response[window])
            self.noise[window] *= 1 + core * (noise / self.noise[pixel] - 1)
            dof = self_subtraction_dof(flux * slope / noise, fitted.first_score)
            self.inverse_dof[window] += core / dof
        self.shown[window] = np.maximum(self.shown[window], core)
        self.iterations[window] += (core > 0) & self.fit.zone[window]
        left = residual_bound(self.rows, fitted)
        left[window] *= distance > CORE[1]
        np.maximum(self.doubt, left, out=self.doubt)

    def add_peak(self, peak: SolvedSource) -> None:
        (window, distance), pixel = self._around(peak.source), peak.source.pixel(self.rows.shape)
        core, slope = fade(distance, *CORE), peak.slopes.item()
        first, last = self.values[pixel], peak.source.flux.mean() * slope
        self.values[window] += (last - first) * 0.5 ** (4 * (distance / _RESPONSE_WIDTH) ** 2)
        self.response[window] += core * (slope - self.response[window])
        dof = self_subtraction_dof(last / self.noise[pixel], first / self.noise[pixel])
        self.inverse_dof[window] += core / dof
        self.iterations[pixel] += peak.history.size

    def finished(self) -> SoftMap:
        values = self.values + self.shown * self.calibration.of_sources
        return SoftMap(
            flux=values / self.response * self.fit.zone,
            error=np.hypot(self.noise / self.response, self.doubt / _LEFTOVER_SIGMAS),
            dof=1 / self.inverse_dof,
            iterations=self.iterations,
            zone=self.fit.zone,
        )


def calibrated(fit: SpeckleFit) -> Calibration:
    return calibrate(fit.model, fit.scores, [each.source for each in fit.found])


class CalibratedFit(NamedTuple):
    fit: SpeckleFit
    calibration: Calibration
    #: The peaks that are too high for the linear map, and too low to subtract.
    peaks: list[SolvedSource]


def calibrate_and_iterate(fit: SpeckleFit) -> CalibratedFit:
    """Tune the filter on fakes and iterate the map's peaks, subtracting any that prove bright."""
    for promotions in range(_MAX_PROMOTIONS + 1):
        calibration = calibrated(fit)
        peaks = _iterate_peaks(fit, calibration)
        bright = [
            peak.source.point
            for peak in peaks
            if _sigmas(peak, calibration) > _PROMOTE and not fit.is_leftover(peak.source)
        ]
        if not bright or promotions == _MAX_PROMOTIONS:
            break
        fit = with_sources_at(fit, bright)
    return CalibratedFit(fit, calibration, peaks)


def flux_maps(fit: SpeckleFit, calibration: Calibration, peaks: list[SolvedSource]) -> SoftMap:
    canvas = _Canvas(fit, calibration)
    for fitted in fit.found:
        canvas.add_bright(fitted)
    for peak in peaks:
        canvas.add_peak(peak)
    return canvas.finished()
