"""From a sweep to scores with a known noise, and a known response to a planet's flux."""

from dataclasses import dataclass

import numpy as np

from .._sky.geometry import radii
from .._sky.rows import Rows, Source
from .._statistics.radial import radial_scale
from .matched_filter import N_TERMS, MatchedFilter
from .model import SoftModel, Sweep

#: The noise is smoothed over this many FWHM in radius.
_NOISE_BANDWIDTH = 1.0
#: Fakes are faint fake planets, in this many sets. In each, their rings are this many FWHM apart.
_FAKE_SETS, _RING_SPACING = 3, 2.0
#: On a ring they stand this many FWHM clear of each other's tracks, but no further apart than
#: the second number, beyond which their lobes are slight.
_CLEARANCE, _WIDEST_SPACING = 2.5, 8.0
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
#: The fakes' response, and the template's weights, are smoothed over these ranges of log radius.
_RESPONSE_BANDWIDTH, _TUNING_BANDWIDTH = 0.2, 0.35
#: The curvatures' weights are held towards 0 by this share of their variance, plus the second
#: number over the area, in FWHM squared, that tunes them.
_PENALTY, _PENALTY_AREA = 0.002, 0.5
_KNOTS = 8


@dataclass(frozen=True)
class ScoreMaps:
    """The template's product with the whitened rows. Axis 0 is the sense of rotation."""

    template: MatchedFilter
    sweep: Sweep
    #: (2, ny, nx): the scores, and their 1 sigma noise.
    values: np.ndarray
    noise: np.ndarray
    #: (ny, nx): the degrees of freedom of the noise.
    dof: np.ndarray
    zone: np.ndarray

    @property
    def sigmas(self) -> np.ndarray:
        return self.values / self.noise * self.zone


def score(rows: Rows, sweep: Sweep, template: MatchedFilter, zone: np.ndarray) -> ScoreMaps:
    values = np.array([template.score(sums, rows.spectrum) for sums in sweep.sums])
    local = np.sqrt(sweep.information)
    scale, dof = radial_scale(values / local, zone, rows.fwhm, _NOISE_BANDWIDTH)
    # With one or two rolls, reversing the rotation gives no fresh noise.
    if rows.n_rolls <= 2:
        dof = np.maximum(dof / 2, 3)
    return ScoreMaps(template, sweep, values, scale * local, dof, zone)


def _fake_sets(rows: Rows, zone: np.ndarray) -> list[list[Source]]:
    """Return planets of flux 1 or -1 at whole pixels, in sets that hardly disturb each other."""
    distance, rng = radii(rows.shape)[zone], np.random.default_rng(0)
    step, rotation = _RING_SPACING * rows.fwhm / _FAKE_SETS, np.ptp(rows.sky.motion.angles)
    inner, outer = distance.min() + 0.5, distance.max() - 0.5
    sets: list[list[Source]] = [[] for _ in range(_FAKE_SETS)]
    for ring, r in enumerate(
        np.linspace(inner, outer, max(_FAKE_SETS, int((outer - inner) / step) + 1))
    ):
        spacing = (
            min(np.radians(rotation) * r / rows.fwhm + _CLEARANCE, _WIDEST_SPACING) * rows.fwhm
        )
        count = max(1, int(2 * np.pi * r / spacing))
        turns = ring * _GOLDEN_ANGLE + 2 * np.pi * np.arange(count) / count
        for point in np.round(r * np.exp(1j * turns)):
            fake = Source(point, rng.choice([-1, 1]) * rows.spectrum)
            if _is_in(zone, fake):
                sets[ring % _FAKE_SETS].append(fake)
    if not any(sets):  # the zone is a sliver
        y, x = np.argwhere(zone)[np.count_nonzero(zone) // 2]
        sets[0].append(
            Source(complex(x - rows.shape[1] // 2, y - rows.shape[0] // 2), rows.spectrum)
        )
    return [fakes for fakes in sets if fakes]


def _is_in(zone: np.ndarray, source: Source) -> bool:
    (y, x), (ny, nx) = source.pixel(zone.shape), zone.shape
    return bool(zone[y, x]) and complex(x - nx // 2, y - ny // 2) == source.point


def nearness(r: np.ndarray, centre: float, bandwidth: float) -> np.ndarray:
    """Return Gaussian weights in log radius, the largest of which is 1."""
    squares = (np.log(r / centre) / bandwidth) ** 2
    return np.exp(-0.5 * (squares - squares.min()))


def _tune(rows: Rows, scores: ScoreMaps, r: np.ndarray, gains: np.ndarray) -> MatchedFilter:
    """Return the template that gives fakes at `r` the best S/N against the reversed rotation.

    `gains` (fakes, terms) holds each term's response.
    """
    terms = scores.template.terms(scores.sweep.sums[1], rows.spectrum)[:, scores.zone]
    terms = terms / scores.noise[1][scores.zone]
    distance = radii(rows.shape)[scores.zone]
    knots, weights = np.geomspace(distance.min(), distance.max() + 1e-3, _KNOTS), []
    for knot in knots:
        near = nearness(distance, knot, _TUNING_BANDWIDTH)
        covariance = (terms * near) @ terms.T / near.sum()
        penalty = _PENALTY + _PENALTY_AREA * rows.fwhm**2 / near.sum()
        covariance += np.diag(np.diag(covariance) * penalty * (np.arange(N_TERMS) > 0))
        response = nearness(r, knot, _TUNING_BANDWIDTH) @ gains
        best = np.linalg.lstsq(covariance, response, rcond=None)[0]
        usable = response[0] > 0 and best @ response > 0
        weights.append(best * response[0] / (best @ response) if usable else np.eye(N_TERMS)[0])
    return scores.template.tuned(knots, np.transpose(weights))


def radial_trend(r: np.ndarray, values: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Return a smooth, positive curve through values at the separations `r`, at `distance`."""
    values = np.maximum(values, 1e-2 * np.median(abs(values)) + 1e-300)
    knots, levels = np.geomspace(r.min(), r.max() + 1e-3, 4 * _KNOTS), []
    for knot in knots:
        near, lever = nearness(r, knot, _RESPONSE_BANDWIDTH), np.log(r / knot)
        centred = lever - np.average(lever, weights=near)
        # A local power law follows the steep loss near the star, where planets hardly move.
        slope = near * centred @ np.log(values) / (near @ centred**2 + 0.01)
        levels.append(np.average(values * np.exp(-slope * lever), weights=near))
    return np.exp(np.interp(distance, knots, np.log(levels)))


@dataclass(frozen=True)
class Calibration:
    """Tuned scores, and what turns them into fluxes."""

    scores: ScoreMaps
    #: (ny, nx): the score that a faint planet of flux 1 adds.
    response: np.ndarray
    #: (ny, nx): the scores that the subtracted sources would add, if the map were linear.
    of_sources: np.ndarray
    #: One set of the fakes, and the score that each added.
    fakes: list[Source]
    fake_responses: np.ndarray


def calibrate(model: SoftModel, untuned: ScoreMaps, subtracted: list[Source]) -> Calibration:
    """Tune the template, and measure its throughput, on fakes."""
    rows, sweep = model.rows, untuned.sweep
    sets = _fake_sets(rows, untuned.zone)
    responses = model.respond([*sets, subtracted] if subtracted else sets)
    gains = []
    for fakes, sums in zip(sets, responses, strict=False):
        terms = untuned.template.terms(sums, rows.spectrum) / sweep.information[0]
        gains += [terms[:, *p.pixel(rows.shape)] * np.sign(p.flux.sum()) for p in fakes]
    r = np.array([fake.r for fakes in sets for fake in fakes])
    relative = np.array(gains) / radial_trend(r, np.array(gains)[:, 0], r)[:, None]
    template = _tune(rows, untuned, r, relative)
    tuned = np.einsum("pt,tp->p", gains, template.weights_at(r))
    response = radial_trend(r, tuned, radii(rows.shape)) * sweep.information[0]
    of_sources = (
        template.score(responses[-1], rows.spectrum) if subtracted else np.zeros(rows.shape)
    )
    fakes = sets[0]
    information = [sweep.information[0][fake.pixel(rows.shape)] for fake in fakes]
    return Calibration(
        scores=score(rows, sweep, template, untuned.zone),
        response=response,
        of_sources=of_sources,
        fakes=fakes,
        fake_responses=tuned[: len(fakes)] * information,
    )
