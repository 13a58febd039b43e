"""From a sweep to scores with a known noise, and a known response to a planet's flux."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, ndimage, special

from .._run.scheduler import Runner
from .._sky.geometry import nearest_pixel, on_rings, pixel_offsets, radii, values_at
from .._sky.rows import MARGIN, Rows, Source
from .._statistics.radial import (
    FEWEST_DOF,
    knots_over,
    local_excess,
    nearness,
    own_share,
    radial_correlation,
    radial_scale,
)
from .matched_filter import N_TERMS, MatchedFilter
from .model import SpeckleModel, Sweep
from .tuning import tune

#: The noise is smoothed over this many FWHM in radius.
_NOISE_BANDWIDTH = 1.0
#: Fakes are faint fake planets, in this many sets. In each, their rings are this many FWHM apart.
_FAKE_SETS, _RING_SPACING = 3, 2.0
#: On a ring they stand this many FWHM clear of each other's tracks, but no further apart than
#: the second number, beyond which their lobes are slight.
_CLEARANCE, _WIDEST_SPACING = 3.0, 8.0
#: This many references are left out in turn. Each takes a tenth of a search.
_LEFT_OUT = 4
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
#: The fakes' response is smoothed over this range of log radius, at this many separations.
_RESPONSE_BANDWIDTH, _KNOTS = 0.2, 32
#: A fake's response counts as at least this share of its neighbours', so that it has a logarithm.
_LEAST_RESPONSE = 0.02


@dataclass(frozen=True, kw_only=True)
class ScoreMaps:
    """A template's product with the whitened rows. Axis 0 is the direction of rotation."""

    template: MatchedFilter
    #: (channels,): the template's fluxes.
    spectrum: np.ndarray
    #: (2, ny, nx): the scores, and their 1 sigma noise.
    values: np.ndarray
    noise: np.ndarray
    #: (ny, nx): the degrees of freedom of the noise.
    dof: np.ndarray
    #: (ny, nx): the correlation between the two directions. It is 1 for one roll, and -1 for two
    #: rolls alone and wherever a planet hardly moves.
    correlation: np.ndarray

    @cached_property
    def sigmas(self) -> np.ndarray:
        """The scores over the noise of the rest of their ring, which follow Student's t."""
        ratios = self.values / self.noise
        return ratios / np.sqrt(1 - own_share(ratios, self.dof))


def score(
    rows: Rows, sweep: Sweep, template: MatchedFilter, zone: np.ndarray, spectrum: np.ndarray
) -> ScoreMaps:
    """Return the scores of a planet with this spectrum, and their noise as `zone` shows it."""
    values = np.array([template.score(sums, spectrum) for sums in sweep.sums])
    lit = np.square(spectrum / np.where(rows.spectrum > 0, rows.spectrum, 1))
    variance = np.sum([lit[c] * sweep.variance[:, c] for c in np.flatnonzero(lit)], axis=0)
    of_all = sweep.whole_variance
    # Where its channels drop out, the filter still gathers their noise from further in.
    usual = np.median(variance[0][zone] / of_all[0][zone])
    local = np.sqrt(np.maximum(variance, usual / 2 * of_all))
    scale, dof = radial_scale(values / local, zone, rows.fwhm, _NOISE_BANDWIDTH)
    noise = scale * local
    correlation = radial_correlation(values / noise, zone, rows.fwhm, _NOISE_BANDWIDTH)
    return ScoreMaps(
        template=template,
        spectrum=spectrum,
        values=values,
        noise=noise,
        dof=np.maximum(dof / (1 + correlation**2), FEWEST_DOF),
        correlation=correlation,
    )


def _fake_sets(rows: Rows, zone: np.ndarray, turn: float = 0) -> list[list[Source]]:
    """Return planets of flux 1 or -1 at whole pixels, in sets that hardly disturb each other."""
    distance, rng = radii(rows.shape)[zone], np.random.default_rng(0)
    step, motion = _RING_SPACING * rows.fwhm / _FAKE_SETS, rows.sky.motion
    travel = np.radians(np.ptp(motion.angles)) + 2 * np.ptp(np.log(motion.scales))
    inner, outer = distance.min() + 0.5, distance.max() - 0.5
    sets: list[list[Source]] = [[] for _ in range(_FAKE_SETS)]
    middle = turn + np.radians(motion.angles.mean())  # so that north does not matter
    for ring, r in enumerate(
        np.linspace(inner, outer, max(_FAKE_SETS, int((outer - inner) / step) + 1))
    ):
        spacing = min(travel * r / rows.fwhm + _CLEARANCE, _WIDEST_SPACING) * rows.fwhm
        count = max(1, int(2 * np.pi * r / spacing))
        turns = middle + ring * _GOLDEN_ANGLE + 2 * np.pi * np.arange(count) / count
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


def radial_trend(r: np.ndarray, values: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Return a smooth, positive curve through values at the separations `r`, at `distance`."""
    knots = knots_over(r, _KNOTS)
    near = np.array([nearness(r, knot, _RESPONSE_BANDWIDTH) for knot in knots])
    lever, total = np.log(r / knots[:, None]), near.sum(axis=1, keepdims=True)

    def weighted(terms: np.ndarray) -> np.ndarray:
        return np.sum(near * terms, axis=1, keepdims=True)

    floored = np.maximum(values, _LEAST_RESPONSE * weighted(abs(values)) / total + 1e-300)
    centred = lever - weighted(lever) / total
    # A local power law follows the steep loss near the star, where planets hardly move.
    slope = weighted(centred * np.log(floored)) / (weighted(centred**2) + 0.01)
    levels = (weighted(floored * np.exp(-slope * lever)) / total).ravel()
    return np.exp(np.interp(distance, knots, np.log(levels)))


@dataclass(frozen=True)
class Calibration:
    """Scores, and what turns them into fluxes."""

    scores: ScoreMaps
    #: (ny, nx): the score that a faint planet of flux 1 adds.
    response: np.ndarray
    #: (sets, ny, nx): the scores that each set of fakes adds.
    of_fakes: np.ndarray

    @cached_property
    def error(self) -> np.ndarray:
        """(ny, nx): the 1 sigma error of a faint planet's flux."""
        return self.scores.noise[0] / self.response


def _relative_to_information(
    frames: np.ndarray, fakes: list[list[Source]], sweep: Sweep
) -> np.ndarray:
    """Return the value (fakes, ...) of frames (sets, ..., ny, nx) at each set's own fakes."""
    information = sweep.information[0].sum(axis=0)
    return np.array(
        [
            frame[..., *(pixel := fake.pixel(information.shape))]
            * np.sign(fake.flux.sum())
            / information[pixel]
            for frame, each in zip(frames, fakes, strict=True)
            for fake in each
        ]
    )


@dataclass(frozen=True, kw_only=True)
class Speckles:
    """The model of some rows' speckles, and the maps of what it leaves."""

    model: SpeckleModel
    #: (ny, nx) bool: the trajectories on which the noise is measured.
    zone: np.ndarray
    sweep: Sweep
    fakes: list[list[Source]]
    #: The matched filter, if it has been tuned.
    template: MatchedFilter | None = None
    #: The layer of patches whose cost is fitted: the one that sees fakes best.
    layer: int = 0

    @classmethod
    def of(cls, rows: Rows, zone: np.ndarray, runner: Runner) -> "Speckles":
        """Map the rows quickly: on narrow patches, with the PSF as the filter."""
        model, fakes = SpeckleModel.fit(rows, zone, runner), _fake_sets(rows, zone)[:1]
        return cls(model=model, zone=zone, sweep=model.sweep(fakes), fakes=fakes)

    def tuned(self) -> "Speckles":
        """Add the wide patches, and tune the filter on fakes."""
        rows, zone, plain = self.rows, self.zone, self.plain.scores
        model, fakes = self.model.widened(zone), _fake_sets(rows, zone)
        sweep = model.completed(self.sweep, fakes)

        def terms(sums: np.ndarray) -> np.ndarray:
            return np.concatenate([plain.template.terms(layer, rows.spectrum) for layer in sums])

        gains = _relative_to_information(np.array([*map(terms, sweep.responses)]), fakes, sweep)
        r = np.array([fake.r for each in fakes for fake in each])
        gains /= radial_trend(r, gains[:, 0], r)[:, None]
        noise = np.stack([*map(terms, sweep.sums)], axis=1)[..., zone] / plain.noise[:, zone]
        weights = tune(noise, pixel_offsets(rows.shape)[zone], gains, r, rows.fwhm)
        depths = gains[:, ::N_TERMS].mean(axis=0) / np.sqrt(
            np.mean(noise[::N_TERMS] ** 2, (1, 2)) + 1e-300
        )
        return Speckles(
            model=model,
            zone=zone,
            sweep=sweep,
            fakes=fakes,
            template=plain.template.tuned(*weights),
            layer=int(depths.argmax()),
        )

    def further_fakes(self, radius: float) -> tuple[list[list[Source]], list[np.ndarray]]:
        """Return more sets of fakes within a radius, and the scores that each adds around them."""
        rows, inner = self.rows, self.zone & (radii(self.zone.shape) < radius)
        if not inner.any():
            return [], []
        fakes = [
            each for turn in np.arange(1, 4) * np.pi / 2 for each in _fake_sets(rows, inner, turn)
        ]
        sums = self.model.responses_within(radius, fakes)
        cuts = [max(n // 2 - int(radius + _CLEARANCE * rows.fwhm), 0) for n in rows.shape]
        sums = sums[..., *(slice(cut, -cut or None) for cut in cuts)]
        ny, nx = np.subtract(sums.shape[-2:], 2 * MARGIN).tolist()
        template = replace(self.best.scores.template, shape=(ny, nx))
        return fakes, [template.score(each, rows.spectrum) for each in sums]

    def of_references(self) -> list["Speckles"]:
        """Return maps of references in the science's place, each row left out of its own model."""
        first, end = self.rows.n_science, self.rows.values.shape[2]
        count = min(_LEFT_OUT, (end - first) // 2)
        sets = np.array_split(np.arange(first, end), count) if count else []
        chosen = [each[np.arange(first) * min(first, each.size) // first] for each in sets]
        if not chosen:
            return []
        sums = self.model.sums_of_references(chosen)
        return [replace(self, sweep=replace(self.sweep, sums=each)) for each in sums]

    @property
    def rows(self) -> Rows:
        return self.model.rows

    def _calibration(self, template: MatchedFilter) -> Calibration:
        rows, sweep = self.rows, self.sweep
        of_fakes = np.array([template.score(sums, rows.spectrum) for sums in sweep.responses])
        r = np.array([fake.r for each in self.fakes for fake in each])
        gains = _relative_to_information(of_fakes, self.fakes, sweep)
        response = radial_trend(r, gains, radii(rows.shape)) * sweep.information[0].sum(axis=0)
        return Calibration(
            score(rows, sweep, template, self.zone, rows.spectrum), response, of_fakes
        )

    @cached_property
    def untuned(self) -> MatchedFilter:
        return MatchedFilter.untuned(self.rows)

    @cached_property
    def plain(self) -> Calibration:
        """With the PSF as the filter, whose score is the slope of the cost."""
        weights = np.zeros((len(self.model.layers), N_TERMS, 1, 1))
        weights[self.layer, 0] = 1
        return self._calibration(self.untuned.tuned(np.ones(1), weights.reshape(-1, 1, 1)))

    @cached_property
    def best(self) -> Calibration:
        return self._calibration(self.template) if self.template else self.plain

    @cached_property
    def excess(self) -> np.ndarray:
        """(2, ny, nx): the factor by which the best maps are noisier there than on their ring."""
        scores, fwhm = self.best.scores, self.rows.fwhm
        return np.array(
            [local_excess(each, self.zone, fwhm) for each in scores.values / scores.noise]
        )

    @cached_property
    def _in_every_channel(self) -> np.ndarray:
        """The rings of the zone that no shrunk channel has lost, or else all of them."""
        rows, distance = self.rows, radii(self.zone.shape)
        if not rows.missing.any():
            return self.zone
        common = ndimage.binary_fill_holes(
            rows.live & ~rows.missing.all(axis=2).any(axis=0).reshape(rows.shape)
        )
        inner = self.zone & (distance < distance[~common].min(initial=np.inf))
        return inner if inner.any() else self.zone

    def scores_of(self, spectrum: np.ndarray) -> ScoreMaps:
        """Where channels drop out, a line's noise changes round a ring, and is not measured."""
        return score(
            self.rows, self.sweep, self.best.scores.template, self._in_every_channel, spectrum
        )

    @cached_property
    def by_channel(self) -> list[ScoreMaps]:
        """The scores of a planet of flux 1 in one channel."""
        channels = np.eye(len(self.rows.values))
        return [*map(self.scores_of, channels)] if len(channels) > 1 else [self.best.scores]

    @cached_property
    def costs_of_sigma(self) -> np.ndarray:
        """(ny, nx): the `cost_of_sigma` at each pixel."""
        plain = self.plain
        halved = np.log(0.5 * plain.scores.noise[0] * plain.error)
        return np.exp(on_rings(halved, self.zone, self.rows.fwhm))

    def cost_of_sigma(self, point: complex) -> float:
        """Return the rise of the cost for a planet's flux that is wrong by 1 sigma."""
        return float(self.costs_of_sigma[nearest_pixel(point, self.zone.shape)])

    @property
    def usual_cost_of_sigma(self) -> float:
        return float(np.median(self.costs_of_sigma[self.zone]))

    def correlation(self, r: float, lags: np.ndarray) -> np.ndarray:
        """Return the correlation (lags, lags) of the best map's noise, near a separation."""
        scores, shape = self.best.scores, self.zone.shape
        window = self.zone * np.sqrt(nearness(np.maximum(radii(shape), 1), r, 0.5))
        sigmas = (scores.values / scores.noise).clip(-3, 3) * window
        power = np.square(abs(fft.rfft2(sigmas.astype(np.float32)))).sum(axis=0)
        products = fft.fftshift(fft.irfft2(power, shape))
        points = lags + 1j * lags[:, None]
        frame = values_at(products, points, 3) * np.exp(
            -0.5 * abs(points / (2 * self.rows.fwhm)) ** 2
        )
        frame = fft.fftshift(fft.ifft2(fft.fft2(fft.ifftshift(frame)).real.clip(0)).real)
        return frame / frame.max()

    def noise_of(self, images: np.ndarray) -> float:
        """Return the noise of the cost's slope along images of the sky, by trying them elsewhere.

        They have shape (channels, ny, nx).
        """
        noise, shape = self.plain.scores.noise[0], self.zone.shape
        sums = self.sweep.sums[0, self.layer]
        sums, local = (
            sums[:, MARGIN:-MARGIN, MARGIN:-MARGIN] / noise * self.zone,
            images * noise * self.zone,
        )
        tried = fft.irfft2((fft.rfft2(sums) * fft.rfft2(local).conj()).sum(axis=0), shape)
        power = np.square(local).sum(axis=0) + 1e-300
        # Each shift counts as far as it keeps the images on the zone.
        kept = fft.irfft2(fft.rfft2(self.zone) * fft.rfft2(power).conj(), shape) / power.sum()
        usable = kept > kept.max() / 2
        return float(np.median(abs(tried[usable]) / np.sqrt(kept[usable])) / special.ndtri(0.75))
