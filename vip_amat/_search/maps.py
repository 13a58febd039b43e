"""The maps of a scene: what is left of the rows, with each component shown again."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._scene.components import Point
from .._sky.geometry import nearest_pixel, pixel_offsets, values_at
from .._speckles.matched_filter import fade
from .._statistics.significance import CERTAIN, gaussian_sigmas, peaks_above
from .photometry import near_source, solve_scores
from .scene import Scene

#: A response under this share of the usual one is not trusted. Fakes scatter by 10 to 30%.
WEAKEST = 0.25


@dataclass(frozen=True, kw_only=True)
class SceneMaps:
    """Frames (ny, nx) in the rows' units, for the mean flux over the channels."""

    flux: np.ndarray
    #: From the speckles, and from what the sources' lobes and extended light can mimic.
    error: np.ndarray
    #: In Gaussian sigmas, for point sources.
    significance: np.ndarray
    #: The same for the template spectrum alone, which adds up over epochs.
    of_template: np.ndarray
    #: The share of each pixel that shows a subtracted source.
    shown: np.ndarray
    #: The flux that a planet loses to a negative source, to extended light, or to a galaxy's core.
    cancelled: np.ndarray

    @property
    def log_likelihood_ratio(self) -> np.ndarray:
        """For Gaussian noise, and 0 where the flux is negative."""
        return np.maximum(self.significance, 0) ** 2 / 2


class _Response(NamedTuple):
    #: (spectra,): the scores that a source adds to the bank's maps, if they were linear.
    scores: np.ndarray
    #: Its `self_subtraction_of`.
    self_subtraction: float = 0
    #: The factor by which its neighbours widen its error.
    blending: float = 1


def self_subtraction_of(linear: float, reached: np.ndarray) -> np.ndarray:
    """Return one over the degrees of freedom of a source's likelihood, which is Student's t.

    It joins its patches' covariance, so its score has `reached` less than a `linear` map's.
    """
    self_subtraction = (linear / np.maximum(reached, 1e-9) - 1) / (linear**2 + 1e-9)
    return np.clip(self_subtraction, 0, 2 / CERTAIN**2)


def _own_response(scene: Scene, source: Point) -> _Response:
    """Measure a source's own response, which levels off as it joins its patches' covariance."""
    pixel, near = nearest_pixel(source.point, scene.rows.shape), near_source(scene, source)
    spectra = np.array([each.spectrum for each in scene.bank.scores])
    noise = np.array([each.noise[0][pixel] for each in scene.bank.scores])
    by_channel = replace(source.held(), free_spectrum=True)
    filters = near.filters(scene.speckles.best.scores.template, by_channel)
    left, slopes = near.patches.scores(near.less([source]), filters, [near.term([source])])
    scores, usual = spectra @ slopes[:, 0], _usual_response(scene, source).scores
    others = scene.sky.blended_with(source, scene.rows)
    has_levelled_off = np.max(scores * np.sign(source.brightness)) < WEAKEST * abs(usual[0])
    alone = jointly = 0.0
    if others or has_levelled_off:
        covariances = scene.likelihood.covariances(scene.sky, source, others)
        alone, jointly = map(source.chi2_of_flux, covariances)
    blending = max(np.sqrt((alone + 1) / (jointly + 1)), 1)
    if has_levelled_off:  # even on what it leaves, so only the cost can tell its error
        return _Response(np.sign(usual) * np.sqrt(alone) * noise, blending=blending)

    best = np.argmax(abs(scores) / noise)
    share = CERTAIN / max(abs(scores[best]) / noise[best], CERTAIN)
    added = near.patches.scores(near.less([source.scaled(1 - share)]), filters, [])[0] - left
    linear, reached = np.array([share * scores[best], spectra[best] @ added]) / noise[best]
    # The cost has accepted it, so it is charged less than a fake can be.
    lost = np.minimum(self_subtraction_of(abs(linear), np.sign(linear) * reached), 1 / CERTAIN**2)
    return _Response(scores, float(lost), blending)


def _usual_response(scene: Scene, source: Point) -> _Response:
    response = scene.speckles.best.response[nearest_pixel(source.point, scene.rows.shape)]
    return _Response(np.full(len(scene.bank.scores), response * source.brightness))


def beam_of(scene: Scene, point: complex, places: np.ndarray) -> np.ndarray:
    """Return how a planet of flux 1 shows at some places: as the fakes at its separation do."""
    pairs = zip(scene.speckles.fakes, scene.speckles.best.of_fakes, strict=True)
    fakes, total = [(fake, frame) for each, frame in pairs for fake in each], np.zeros(1)
    for fake, frame in sorted(fakes, key=lambda pair: abs(pair[0].r - abs(point)))[:3]:
        turned = np.r_[0, places - point] * np.exp(1j * np.angle(fake.point / point))
        # Both sides are averaged, as the response's own slope would shift the peak.
        sides = values_at(frame, fake.point + np.array([turned, -turned]), 3)
        total = total + sides.sum(axis=0) / fake.flux.mean()
    return np.clip(total[1:] / total[0], -1, 1)


def _inflation(scene: Scene, exact: bool) -> np.ndarray:
    """Return the factor on the speckles' error, from the local noise and from what mimics sources.

    A knot or a lobe is a flux. Near the star the filter's response to it can be several times that
    of its ring, so it is measured at each peak that could be listed.
    """
    speckles, fwhm, grid = scene.speckles, scene.rows.fwhm, pixel_offsets(scene.rows.shape)
    mimicked, spectrum = scene.confusion / speckles.best.error, scene.rows.spectrum
    for point in peaks_above(scene.sigmas, fwhm, scene.null_level - 1) if exact else []:
        if mimicked[pixel := nearest_pixel(point, grid.shape)] > 0:
            start = Point(point=point, anchor=point, flux=0 * spectrum, spectrum=spectrum).held()
            own = solve_scores(scene, near_source(scene, start), start).slopes.item()
            gain = max(own / speckles.best.response[pixel], WEAKEST)
            mimicked *= gain ** fade(abs(grid - point) / fwhm, 3 / 4, 5 / 4)
    return np.hypot(speckles.excess[0], mimicked)


def scene_maps(scene: Scene, *, exact: bool = True) -> SceneMaps:
    """Unless the sources are `exact`, which takes time, their significance is only rough."""
    rows, speckles, bank = scene.rows, scene.speckles, scene.bank
    best, points = speckles.best, sorted(scene.sky.points, key=lambda each: abs(each.brightness))
    respond, grid = (
        partial(_own_response if exact else _usual_response, scene),
        pixel_offsets(rows.shape),
    )
    flux = best.scores.values[0] / best.response + scene.extended_light / rows.psf_peak
    heights = np.array([each.sigmas[0] for each in bank.scores])
    inflation = _inflation(scene, exact)
    self_subtraction, shown, cancelled = np.zeros((3, *rows.shape))
    for source, weight in zip(points, speckles.model.side_by_side(respond, points), strict=True):
        distance, pixel = abs(grid - source.point) / rows.fwhm, source.source.pixel(rows.shape)
        core = fade(distance, 3 / 4, 5 / 4)  # as far as its dark lobes
        beam = beam_of(scene, source.point, grid[at := core > 0]) * core[at]
        sigmas = weight.scores / [each.noise[0][pixel] for each in bank.scores]
        flux[at] += source.brightness * beam
        heights[:, at] += np.outer(sigmas, beam)

        mimicked = scene.confusion_of(source) * abs(sigmas).max()
        own = np.hypot(weight.blending * speckles.excess[0][pixel], mimicked)
        # Beside a brighter source, a fainter one keeps its own core.
        share = core * (1 - shown * (1 - fade(distance, 0, 1)))
        inflation += share * (own - inflation)
        self_subtraction += share * (weight.self_subtraction - self_subtraction)
        shown += core * (1 - shown)
        cancelled += core * max(-source.brightness, 0)
    # A profile can double to take a planet in.
    cancelled += scene.sky.only(scene.sky.profiles).extended_light(rows) / rows.psf_peak
    for each in scene.sky.profiles:
        cancelled += each.brightness * each.is_in_core(grid, rows.fwhm)
    dof = 1 / (1 / np.array([each.dof for each in bank.scores]) + self_subtraction)
    sigmas = gaussian_sigmas(heights / inflation, dof) * speckles.zone
    return SceneMaps(
        flux=flux * speckles.zone,
        error=best.error * inflation,
        significance=bank.highest(sigmas)[0],
        of_template=sigmas[0],
        shown=shown,
        cancelled=cancelled,
    )
