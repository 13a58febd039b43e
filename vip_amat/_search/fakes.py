"""What fake planets tell of the limits: how faint ones show, and how brighter ones fall short."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._scene.components import smear_in
from .._sky.geometry import values_at
from .._sky.rows import Source
from .._speckles.noise import measure_noise
from .._statistics.significance import CERTAIN
from .maps import WEAKEST, self_subtraction_of
from .scene import Scene

#: Within this many FWHM a ring holds few fakes, and their responses differ most. Injected ones
#: stand its square apart on a ring, or several would make a mode together and hide each other.
_NEAR_STAR = 4.5


class Fakes(NamedTuple):
    """The separation of each fake, and what was measured of it."""

    r: np.ndarray
    values: np.ndarray


def responses(scene: Scene, steps: np.ndarray, count: int) -> Fakes:
    """Return the sigmas that a flux of one error adds, at some `steps` from its nearest pixel.

    Their shape is (fakes, fractions of a pixel, steps), with at least `count` rows in all. The sky
    is taken to turn through each exposure until the next begins.
    """
    speckles, rng = scene.speckles, np.random.default_rng(0)
    further, frames = speckles.further_fakes(_NEAR_STAR * scene.rows.fwhm)
    sets, found = [*speckles.fakes, *further], []
    count = -(-count // sum(map(len, sets)))
    times, shares = np.polynomial.legendre.leggauss(3)
    for fakes, frame in zip(sets, [*speckles.best.of_fakes, *frames], strict=True):
        points = np.array([fake.point for fake in fakes])
        units = values_at(speckles.best.response, points, 0) * [fake.flux.mean() for fake in fakes]
        fractions = rng.uniform(-1 / 2, 1 / 2, (points.size, count, 1, 2)) @ [1, 1j]
        tracks = np.multiply.outer(np.exp(1j * smear_in(scene.rows) * times / 2), points)
        places = tracks[..., None, None] + fractions + steps
        shown = np.tensordot(shares / 2, values_at(frame, places, 3), 1)
        found.append(np.maximum(shown / units[:, None, None], WEAKEST))
    return Fakes(np.array([fake.r for fakes in sets for fake in fakes]), np.concatenate(found))


def _thinned(fakes: list[Source], fwhm: float) -> list[Source]:
    """Return some of the fakes on each ring. They come ring by ring, in order of angle."""
    kept = fakes[:1]
    for fake in fakes[1:]:
        arc = np.angle(fake.point / kept[-1].point) % (2 * np.pi) * fake.r
        if abs(fake.r - kept[-1].r) > fwhm or arc > _NEAR_STAR**2 * fwhm:
            kept.append(fake)
    return kept


def self_subtractions(scene: Scene) -> Fakes:
    """Measure it on planets that a linear map would show at 5 sigma."""
    rows, speckles, best = scene.rows, scene.speckles, scene.speckles.best
    fakes, model = _thinned(speckles.fakes[0], rows.fwhm), speckles.model
    at = tuple(np.transpose([fake.pixel(rows.shape) for fake in fakes]))
    noise, signs = best.scores.noise[0][at], np.sign([fake.flux.sum() for fake in fakes])
    slopes = np.maximum(signs * best.of_fakes[0][at], WEAKEST * best.response[at])
    # All are positive, as planets are: only those raise the photon noise under themselves.
    fluxes = np.outer((CERTAIN * noise - best.scores.values[0][at]) / slopes, rows.spectrum)
    planets = [replace(fake, flux=flux) for fake, flux in zip(fakes, fluxes, strict=True)]
    planted = rows.exposed_to(rows.sky.inject(0 * rows.values, rows.pixels, planets))
    # A planet is part of the white noise around it, but not of its prior or of its ring's scale.
    louder = replace(measure_noise(planted, model.runner), row_gain=model.noise.row_gain)
    sweep = replace(model.with_rows(planted), noise=louder).sweep(label="Limits", directions=1)
    after, before = (each.variance[0].sum(axis=0)[at] for each in (sweep, speckles.sweep))
    noise = noise * np.sqrt(after / before)
    reached = best.scores.template.score(sweep.sums[0], rows.spectrum)[at] / noise
    return Fakes(np.array([fake.r for fake in fakes]), self_subtraction_of(CERTAIN, reached))
