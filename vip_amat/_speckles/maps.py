"""The soft map: a flux, its error and its significance at every pixel."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._sky.geometry import nearest_pixel, offsets
from .._sky.rows import Source
from .._statistics.small_samples import gaussian_sigmas
from .calibration import ScoreMaps
from .evidence import Response, response_to, weigh
from .fit import SolvedSource, minimise_cost, solve_scores
from .leftovers import residual_bound
from .matched_filter import fade
from .search import SpeckleFit
from .sources import LocalNoise, SubtractedSource
from .track_patches import FLUX_ONLY, FreeParameters, TrackPatches

#: A source's own response is shown out to the first radius in FWHM, and fades by the second.
CORE = (0.75, 1.25)
#: The largest leftovers count as this many sigmas, which is below any usual threshold.
_LEFTOVER_SIGMAS = 3.5
#: The width of a source in the map, in FWHM, for one whose own response cannot be measured.
_USUAL_WIDTH = 0.8


@dataclass(frozen=True, kw_only=True)
class SoftMap:
    """Frames (ny, nx) in the rows' units, for the mean flux over the channels."""

    flux: np.ndarray
    #: From the speckles, and from what bright sources could have left.
    error: np.ndarray
    #: In Gaussian sigmas.
    significance: np.ndarray
    #: 2 where a source was fitted and subtracted, and 1 where the first step was enough.
    iterations: np.ndarray

    @property
    def log_likelihood_ratio(self) -> np.ndarray:
        """For Gaussian noise, and 0 where the flux is negative."""
        return 0.5 * np.maximum(self.significance, 0) ** 2


def iterate(fit: SpeckleFit, point: complex, subtracted: list[Source]) -> SolvedSource:
    """Alternate between the covariance and the flux at one point, from the map's own flux.

    Any `subtracted` sources are first put back.
    """
    rows, calibration, scores = fit.rows, fit.calibration, fit.calibration.scores
    pixel = nearest_pixel(point, rows.shape)
    response = calibration.response[pixel]
    flux, error = scores.values[0][pixel] / response, scores.noise[0][pixel] / response
    flux += sum(source.flux.mean() for source in subtracted)
    near = TrackPatches.around(fit.model, [point], subtracted)
    start = Source(point, flux * rows.spectrum)
    if subtracted:  # it is too bright for Newton's method to start from afar
        unit = LocalNoise.beside(fit.model, scores, point).cost_of_sigma
        (start,) = minimise_cost(near, [start], [point], FLUX_ONLY, unit)
    return solve_scores(
        near, start, scores.template, FLUX_ONLY, initial_position=point, error=error
    )


def _best_sigmas(
    near: TrackPatches, fitted: SubtractedSource, scores: ScoreMaps, own: Response, usual: float
) -> float:
    """Weigh a source at its best fit. The few errors by which it was missed blunt its response."""
    source, noise = fitted.source, scores.noise[0][fitted.source.pixel(scores.zone.shape)]
    best = solve_scores(
        near,
        source,
        scores.template,
        FreeParameters(),
        initial_position=fitted.initial_position,
        error=noise / usual,
    )
    if not best.converged or best.slopes[0, 0] < own.slope:
        return weigh(near, source, scores, own)
    slope = best.slopes[0, 0]
    return weigh(near, best.source, scores, Response(slope, abs(best.history[-1]) * slope / noise))


class _Shown(NamedTuple):
    """How a subtracted source shows in the map."""

    own: Response
    sigmas: float
    #: (ny, nx): the scores that it adds; None if it is swamped.
    scores: np.ndarray | None


def _shown(fit: SpeckleFit, fitted: SubtractedSource, *, weighed: bool) -> _Shown:
    source, scores = fitted.source, fit.calibration.scores
    pixel, flux = source.pixel(fit.rows.shape), source.flux.mean()
    near = TrackPatches.around(fit.model, [source.point], [source])
    usual, added = fit.calibration.response[pixel], near.response_map(source, scores.template)
    own = response_to(near, source, scores, usual, added[pixel] / flux if flux else np.inf)
    sigmas = own.snr
    if weighed:
        # The tuned filter can leave no score to a star that hardly moves. The search weighed it.
        sigmas = _best_sigmas(near, fitted, scores, own, usual) or fitted.sigmas
    return _Shown(own=own, sigmas=sigmas, scores=None if own.swamped else added)


def flux_maps(fit: SpeckleFit, *, weighed: bool = True) -> SoftMap:
    """Return the map of what is left of the rows, with each source's own response added.

    Unless they are `weighed`, which takes time, sources have their flux over its error as their
    significance.
    """
    rows, calibration, scores = fit.rows, fit.calibration, fit.calibration.scores
    response, values = calibration.response.copy(), scores.values[0].copy()
    share, leftovers = np.ones(rows.shape), np.zeros(rows.shape)
    (dx, dy), iterations = offsets(rows.shape), np.ones(rows.shape, np.int32)
    shown = fit.model.for_each_source(partial(_shown, fit, weighed=weighed), fit.found)
    for fitted, (own, sigmas, added) in zip(fit.found, shown, strict=True):
        source, pixel = fitted.source, fitted.source.pixel(rows.shape)
        distance = abs(dx + 1j * dy - source.point) / rows.fwhm
        usual, core = calibration.response[pixel], fade(distance, *CORE)
        response += core * (own.slope / usual * calibration.response - response)
        share += core * ((sigmas / own.snr if own.snr else 1) - share)
        if added is None:
            image = source.flux.mean() * 0.5 ** (2 * distance / _USUAL_WIDTH) ** 2
            values += core * (image * response - values)
        else:
            values += core * added
        leftovers = np.maximum(leftovers, residual_bound(rows, fitted) * (distance > CORE[1]))
        iterations[core > 0] = 2

    flux = values / response * fit.zone
    # Leftovers mimic a score, which stands for more flux in a source that is wider than the PSF.
    mimicked = calibration.response * leftovers / _LEFTOVER_SIGMAS
    error = np.hypot(scores.noise[0], mimicked) / response
    own_share = scores.own_share[0]
    return SoftMap(
        flux=flux,
        error=error,
        significance=gaussian_sigmas(share * flux / error / np.sqrt(1 - own_share), scores.dof),
        iterations=iterations * fit.zone,
    )
