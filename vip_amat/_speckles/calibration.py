"""From a sweep to scores with a known noise, and a known response to a planet's flux."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._sky.geometry import offsets, radii
from .._sky.rows import Rows, Source
from .._statistics.radial import (
    FEWEST_DOF,
    knots_over,
    nearness,
    own_share,
    radial_correlation,
    radial_scale,
)
from .matched_filter import MatchedFilter
from .model import SoftModel, Sweep
from .tuning import tune

#: The noise is smoothed over this many FWHM in radius.
_NOISE_BANDWIDTH = 1.0
#: Fakes are faint fake planets, in this many sets. In each, their rings are this many FWHM apart.
_FAKE_SETS, _RING_SPACING = 3, 2.0
#: On a ring they stand this many FWHM clear of each other's tracks, but no further apart than
#: the second number, beyond which their lobes are slight.
_CLEARANCE, _WIDEST_SPACING = 3.0, 8.0
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
#: The fakes' response is smoothed over this range of log radius, at this many separations.
_RESPONSE_BANDWIDTH, _KNOTS = 0.2, 32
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
    if rows.under_disc is not None and (clear := zone & ~rows.under_disc).any():
        scale = np.maximum(
            scale, radial_scale(values / local, clear, rows.fwhm, _NOISE_BANDWIDTH)[0]
        )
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


def _all_terms(template: MatchedFilter, sums: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    """Return the terms of one layer after another, (terms, ny, nx)."""
    return np.concatenate([template.terms(layer, spectrum) for layer in sums])


def radial_trend(r: np.ndarray, values: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Return a smooth, positive curve through values at the separations `r`, at `distance`."""
    knots, levels = knots_over(r, _KNOTS), []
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
    rows, sets = model.rows, _fake_sets(model.rows, before.zone)
    responses, sweep = model.respond(sets, before.sweep)
    gains = []
    for fakes, sums in zip(sets, responses, strict=True):
        terms = _all_terms(before.template, sums, rows.spectrum) / sweep.information[0]
        gains += [terms[:, *p.pixel(rows.shape)] * np.sign(p.flux.sum()) for p in fakes]
    places = np.array([fake.point for fakes in sets for fake in fakes])
    r, (dx, dy), zone = abs(places), offsets(rows.shape), before.zone
    relative = np.array(gains) / radial_trend(r, np.array(gains)[:, 0], r)[:, None]
    terms = np.stack([_all_terms(before.template, s, rows.spectrum) for s in sweep.sums], axis=1)
    noise = terms[..., zone] / before.noise[:, zone]
    template = before.template.tuned(*tune(noise, (dx + 1j * dy)[zone], relative, r, rows.fwhm))
    tuned = np.einsum("pt,tp->p", gains, template.weights_at(places).reshape(-1, r.size))
    response = radial_trend(r, tuned, radii(rows.shape)) * sweep.information[0]
    return Calibration(
        scores=score(rows, sweep, template, before.zone),
        response=response,
        fakes=sets,
        of_fakes=np.array([template.score(sums, rows.spectrum) for sums in responses]),
    )
