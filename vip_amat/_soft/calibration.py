"""From a sweep to scores with a known noise, and a known response to a planet's flux."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._sky.geometry import radii
from .._sky.rows import Rows, Source
from .._statistics.radial import FEWEST_DOF, own_share, radial_correlation, radial_scale
from .matched_filter import N_TERMS, MatchedFilter
from .model import SoftModel, Sweep

#: The noise is smoothed over this many FWHM in radius.
_NOISE_BANDWIDTH = 1.0
#: Fakes are faint fake planets, in this many sets. In each, their rings are this many FWHM apart.
_FAKE_SETS, _RING_SPACING = 3, 2.0
#: On a ring they stand this many FWHM clear of each other's tracks, but no further apart than
#: the second number, beyond which their lobes are slight.
_CLEARANCE, _WIDEST_SPACING = 3.0, 8.0
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
#: The fakes' response, and the template's weights, are smoothed over these ranges of log radius.
_RESPONSE_BANDWIDTH, _TUNING_BANDWIDTH = 0.2, 0.5
#: The curvatures' weights are held towards 0 by this share of their variance, plus the second
#: number over the area, in FWHM squared, that tunes them.
_PENALTY, _PENALTY_AREA = 0.002, 3.0
_KNOTS = 8
#: A fake's response counts as at least this share of its neighbours', so that it has a logarithm.
_LEAST_RESPONSE = 0.02


@dataclass(frozen=True, kw_only=True)
class ScoreMaps:
    """The template's product with the whitened rows. Axis 0 is the sense of rotation."""

    template: MatchedFilter
    sweep: Sweep
    #: (2, ny, nx): the scores, and their 1 sigma noise.
    values: np.ndarray
    noise: np.ndarray
    #: (ny, nx): the degrees of freedom of the noise.
    dof: np.ndarray
    #: (ny, nx): the correlation between the two senses. It is 1 for one roll, and -1 for two
    #: rolls alone and wherever a planet hardly moves.
    correlation: np.ndarray
    zone: np.ndarray

    @cached_property
    def own_share(self) -> np.ndarray:
        """(2, ny, nx): the share of the noise's variance that a peak at each pixel has made."""
        return own_share(self.values / self.noise, self.dof)

    @cached_property
    def sigmas(self) -> np.ndarray:
        """The scores over the noise of the rest of their ring, which follow Student's t."""
        return self.values / self.noise / np.sqrt(1 - self.own_share) * self.zone


def score(rows: Rows, sweep: Sweep, template: MatchedFilter, zone: np.ndarray) -> ScoreMaps:
    values = np.array([template.score(sums, rows.spectrum) for sums in sweep.sums])
    local = np.sqrt(sweep.variance)
    scale, dof = radial_scale(values / local, zone, rows.fwhm, _NOISE_BANDWIDTH)
    noise = scale * local
    correlation = radial_correlation(values / noise, zone, rows.fwhm, _NOISE_BANDWIDTH)
    return ScoreMaps(
        template=template,
        sweep=sweep,
        values=values,
        noise=noise,
        dof=np.maximum(dof / (1 + correlation**2), FEWEST_DOF),
        correlation=correlation,
        zone=zone,
    )


def _fake_sets(rows: Rows, zone: np.ndarray) -> list[list[Source]]:
    """Return planets of flux 1 or -1 at whole pixels, in sets that hardly disturb each other."""
    distance, rng = radii(rows.shape)[zone], np.random.default_rng(0)
    step, motion = _RING_SPACING * rows.fwhm / _FAKE_SETS, rows.sky.motion
    travel = np.radians(np.ptp(motion.angles)) + 2 * np.ptp(np.log(motion.scales))
    inner, outer = distance.min() + 0.5, distance.max() - 0.5
    sets: list[list[Source]] = [[] for _ in range(_FAKE_SETS)]
    for ring, r in enumerate(
        np.linspace(inner, outer, max(_FAKE_SETS, int((outer - inner) / step) + 1))
    ):
        spacing = min(travel * r / rows.fwhm + _CLEARANCE, _WIDEST_SPACING) * rows.fwhm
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
    knots, levels = np.geomspace(r.min(), r.max() + 1e-3, 4 * _KNOTS), []
    for knot in knots:
        near, lever = nearness(r, knot, _RESPONSE_BANDWIDTH), np.log(r / knot)
        floored = np.maximum(
            values, _LEAST_RESPONSE * np.average(abs(values), weights=near) + 1e-300
        )
        centred = lever - np.average(lever, weights=near)
        # A local power law follows the steep loss near the star, where planets hardly move.
        slope = near * centred @ np.log(floored) / (near @ centred**2 + 0.01)
        levels.append(np.average(floored * np.exp(-slope * lever), weights=near))
    return np.exp(np.interp(distance, knots, np.log(levels)))


@dataclass(frozen=True)
class Calibration:
    """Tuned scores, and what turns them into fluxes."""

    scores: ScoreMaps
    #: (ny, nx): the score that a faint planet of flux 1 adds.
    response: np.ndarray
    #: Each set of fakes, and (sets, ny, nx) the scores that it adds.
    fakes: list[list[Source]]
    of_fakes: np.ndarray


def calibrate(model: SoftModel, before: ScoreMaps) -> Calibration:
    """Tune the template, and measure its throughput, on fakes."""
    rows, sweep = model.rows, before.sweep
    sets = _fake_sets(rows, before.zone)
    responses = model.respond(sets)
    gains = []
    for fakes, sums in zip(sets, responses, strict=True):
        terms = before.template.terms(sums, rows.spectrum) / sweep.information[0]
        gains += [terms[:, *p.pixel(rows.shape)] * np.sign(p.flux.sum()) for p in fakes]
    r = np.array([fake.r for fakes in sets for fake in fakes])
    relative = np.array(gains) / radial_trend(r, np.array(gains)[:, 0], r)[:, None]
    template = _tune(rows, before, r, relative)
    tuned = np.einsum("pt,tp->p", gains, template.weights_at(r))
    response = radial_trend(r, tuned, radii(rows.shape)) * sweep.information[0]
    return Calibration(
        scores=score(rows, sweep, template, before.zone),
        response=response,
        fakes=sets,
        of_fakes=np.array([template.score(sums, rows.spectrum) for sums in responses]),
    )
