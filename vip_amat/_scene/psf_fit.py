"""Learning the PSF from what the brightest sources leave in the map, and what stays unknown of it.

An echo of a source adds to the map as a planet would. So the map round the source, with the map's
own noise, is a linear measurement of the echoes.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from .._sky.geometry import nearest_pixel, values_at
from .._sky.rows import Rows
from .._speckles.track_patches import TrackPatches
from .components import NUDGE, Point
from .descent import pseudo_inverse
from .likelihood import Likelihood
from .psf import AXIS, GRID, REACH
from .psf_prior import ECHOES, USED, Posterior, PsfPrior
from .sky_model import SkyModel

#: The PSF is learnt from at most this many sources, which bounds the time in a crowd.
_CALIBRATORS = 4
#: Before the data, a PSF that the user gave has these odds of being wrong. With higher ones, noise
#: widens the errors of planets that have its very shape.
_ODDS = 0.005
_STEP = AXIS[1] - AXIS[0]


class PsfErrors(NamedTuple):
    #: (3, 3): the covariance that the PSF gives to every source's relative flux, x and y.
    shared: np.ndarray = np.zeros((3, 3))
    #: (AXIS, AXIS): the variance of the share of its flux that a source can mimic beside itself.
    mimicry: np.ndarray = np.zeros(GRID.shape)

    def mimicked(self, sources: list[Point], points: np.ndarray, fwhm: float) -> np.ndarray:
        """Return the 1 sigma flux that the lobes of some sources could show at `points`."""
        total = np.zeros(points.shape)
        for each in sources:
            apart = (points - each.point) / (fwhm * _STEP)
            total += each.brightness**2 * values_at(self.mimicry, apart)
        return np.sqrt(total)


class PsfStep(NamedTuple):
    sky: SkyModel
    #: The fall of the chi-square; and that less what the PSF's prior charges.
    fall: float
    gain: float


def _echoes_of(offset: complex) -> np.ndarray:
    """Return the echoes (3, ECHOES) that stand for a source at an offset, and for its shifts."""
    apart = (ECHOES - offset - NUDGE * np.array([0, 1, -1, 1j, -1j])[:, None]) / _STEP
    x, y = (np.sinc(axis) * np.sinc(axis.clip(-4, 4) / 4) for axis in (apart.real, apart.imag))
    echoes = x * y  # Lanczos's kernel
    return np.array([echoes[0], *(echoes[1::2] - echoes[2::2]) / (2 * NUDGE)])


class _Constraint(NamedTuple):
    """What the map round one source tells of the patterns' weights."""

    #: (ECHOES,): each echo's own information; and (ECHOES, patterns) its products with them.
    own: np.ndarray
    products: np.ndarray
    #: The same, and the slope of the chi-square, if the sources' fluxes and places may follow.
    marginal_own: np.ndarray
    marginal: np.ndarray
    pull: np.ndarray
    #: (3, patterns): how its own relative flux and its position follow.
    follows: np.ndarray


@dataclass(frozen=True)
class PsfFit:
    """One step of the PSF. `sky` may hold faint sources that the map still shows."""

    likelihood: Likelihood
    prior: PsfPrior
    sky: SkyModel
    #: The sources that it is learnt from.
    calibrators: list[Point]

    @classmethod
    def among(
        cls, likelihood: Likelihood, prior: PsfPrior, sky: SkyModel, sources: list[Point]
    ) -> "PsfFit":
        """Learn from the brightest, but not from those with a quarter of the first's sigmas.

        Nor from one on extended light, unless that is so faint that it could be the PSF's error.
        """
        speckles = likelihood.speckles
        rows, depth = speckles.rows, speckles.zone / speckles.best.error
        sigmas = {
            each: each.brightness * depth[nearest_pixel(each.point, rows.shape)]
            for each in sources
            if not any(
                other.brightness > each.brightness / 20 and each.overlaps(other, rows.fwhm)
                for other in sky.extended
            )
        }
        ranked = sorted(sigmas, key=sigmas.__getitem__, reverse=True)[:_CALIBRATORS]
        least = max([0, *sigmas.values()]) / _CALIBRATORS
        return cls(likelihood, prior, sky, [each for each in ranked if sigmas[each] > least])

    @property
    def rows(self) -> Rows:
        return self.likelihood.speckles.rows

    def _constraint(self, source: Point, correlation: np.ndarray) -> _Constraint:
        speckles, patterns, fwhm = self.likelihood.speckles, self.prior.on_sky, self.rows.fwhm
        scores, places = speckles.best.scores, source.point + fwhm * ECHOES
        sigmas = source.brightness * values_at(speckles.zone / speckles.best.error, places)
        information = correlation * np.outer(sigmas, sigmas)
        pull = sigmas * values_at(scores.values[0] / scores.noise[0], places, order=3)
        apart = [(c.point - source.point) / fwhm for c in self.sky.points if c is not source]
        free = np.vstack([_echoes_of(offset) for offset in (0, *apart) if abs(offset) < REACH])
        overlaps, products = free @ information, information @ patterns
        taken = overlaps.T @ pseudo_inverse(overlaps @ free.T)
        follows = pseudo_inverse(overlaps[:3] @ free[:3].T) @ free[:3] @ products
        return _Constraint(
            own=sigmas**2,
            products=products,
            marginal_own=sigmas**2 - np.sum(taken * overlaps.T, axis=1),
            marginal=products - taken @ (free @ products),
            pull=(pull - taken @ (free @ pull)) @ patterns,
            follows=follows * np.array([1, fwhm, fwhm])[:, None],
        )

    @cached_property
    def _constraints(self) -> list[_Constraint]:
        lags = self.rows.fwhm * _STEP * np.arange(1 - AXIS.size, AXIS.size)
        frame = self.likelihood.speckles.correlation(abs(self.calibrators[0].point), lags)
        y, x = np.nonzero(USED)
        correlation = frame[y - y[:, None] + AXIS.size - 1, x - x[:, None] + AXIS.size - 1]
        return [self._constraint(each, correlation) for each in self.calibrators]

    @cached_property
    def _solution(self) -> tuple[Posterior, float, float]:
        """The best PSF; its evidence over the present one; and what that one's prior charges."""
        prior, now = self.prior, self.prior.or_nothing(self.sky.psf)
        information = prior.on_sky.T @ sum(each.marginal for each in self._constraints)
        taken = information @ now.weights
        pull = sum(each.pull for each in self._constraints) + taken
        best, evidence = prior.posterior(information, pull, now.log_scales), -np.inf
        charge = prior.chi2(now.weights, now.log_scales) + best.occam if self.sky.psf else 0.0
        # The scales converge slowly, and the last fiftieth of the evidence changes nothing.
        while (further := pull @ best.weights - best.occam) - evidence > 1 + abs(further) / 50:
            best, evidence = prior.posterior(information, pull, prior.better_scales(best)), further
        return best, further - (2 * pull - taken) @ now.weights + charge, charge

    def _stepped(self, length: float) -> tuple[SkyModel, float]:
        """Return the sky with its PSF moved so far towards the best, and the chi-square's fall."""
        best, now, fall = self._solution[0], self.prior.or_nothing(self.sky.psf), 0.0
        weights = now.weights + length * (best.weights - now.weights)
        sky = replace(
            self.sky, psf=self.prior.correction(weights, best.log_scales + np.log(length))
        )
        free = {each.name for each in self.calibrators}
        for calibrator in self.calibrators:
            names = {each.name for each in (calibrator, *sky.blended_with(calibrator, self.rows))}
            blend = sorted((c for c in sky.points if c.name in names), key=lambda c: -c.brightness)
            # A lobe that was taken for a source must fade, and not move in to mimic the core.
            start = [c if c.name in free else c.held() for c in blend]
            fitted = self.likelihood.fitted(sky, blend, start)
            sky = sky.replacing(blend, [replace(c, rigid=False) for c in fitted])
        for each, (patches, cost) in zip(self.calibrators, self._before, strict=True):
            after = patches.cost(self.likelihood.on(patches, sky).values)
            fall += (cost - after) / self.likelihood.speckles.cost_of_sigma(each.point)
        return sky, fall

    @cached_property
    def _before(self) -> list[tuple[TrackPatches, float]]:
        """The patches round each calibrator, and their cost."""
        nears = (self.likelihood.near(self.sky, [each], REACH / 2) for each in self.calibrators)
        return [(near.patches, near.patches.cost(near.values)) for near in nears]

    @property
    def promise(self) -> float:
        """The fall of the chi-square that the map predicts."""
        return self._solution[1] if self.calibrators else 0.0

    def has_new_neighbours(self) -> bool:
        """Return whether a faint source beside a calibrator has changed. It could be a lobe."""
        known = {*self.calibrators, *self.likelihood.subtracted.components}
        new = np.array([each.point for each in self.sky.points if each not in known])
        reach = REACH / 2 * self.rows.fwhm
        return any(np.any(abs(new - each.point) < reach) for each in self.calibrators)

    @cached_property
    def step(self) -> PsfStep:
        """A large misfit passes for speckles, so the map shows less of it than there is.

        The step then grows for as long as the cost falls.
        """
        if not self.calibrators:
            return PsfStep(self.sky, 0, 0)
        (best, promise, charge), length = self._solution, 1.0
        sky, fall = self._stepped(length)
        charge -= self.prior.chi2(best.weights, best.log_scales) + best.occam
        while fall + charge > promise and (further := self._stepped(2 * length))[1] > fall:
            (sky, fall), length = further, 2 * length
        return PsfStep(sky, fall, fall + min(charge, fall))

    @cached_property
    def errors(self) -> PsfErrors:
        if not self.calibrators:
            return PsfErrors()
        (found, promise, _), constraint = self._solution, self._constraints[0]
        now = self.prior.or_nothing(self.sky.psf)
        # What the data hint at has not been taken off. It joins the errors, as far as it is real.
        hinted = found.weights - now.weights
        odds = np.inf if self.prior.is_stand_in or self.sky.psf else _ODDS
        is_wrong = special.expit(promise / 2 + np.log(odds))
        covariance = is_wrong * (found.covariance + np.outer(hinted, hinted))

        shared = constraint.follows @ covariance @ constraint.follows.T
        if not self.prior.is_stand_in:
            # A wider core holds less of the light in the aperture: 2.5 times what its peak loses.
            spilt = 5 / 2 * self.prior.sharpening
            shared[0, 0] += (spilt @ now.weights) ** 2 + spilt @ covariance @ spilt

        variances = np.sum(constraint.products @ covariance * constraint.products, axis=1)
        constrained = np.sum(constraint.marginal @ found.covariance * constraint.marginal, axis=1)
        # A source there would keep the map under it from telling the PSF.
        unconstrained = (1 - constrained / (constraint.marginal_own.clip(0) + 1e-9)).clip(
            1 / 100, 1
        )
        mimicry, own = np.zeros((2, *GRID.shape))
        own[USED] = constraint.own
        # At the zone's edge an echo's own information vanishes, though its neighbours' does not.
        own = np.maximum(own, ndimage.maximum_filter(own, 5) / 4)[USED]
        mimicry[USED] = variances / (own + 1e-9) ** 2 / unconstrained
        return PsfErrors(shared, mimicry)
