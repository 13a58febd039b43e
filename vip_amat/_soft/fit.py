"""AMAT's alternation with a soft rank, on the patches along a few trajectories."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._sky.rows import Source
from .._speckles.covariance import covariances, with_fixed_ridge
from .._speckles.patches import Region
from .model import SoftModel
from .template import Template

State = TypeVar("State")

#: The step of the position's finite differences in pixels, and its largest move in FWHM.
_NUDGE, _LARGEST_MOVE = 0.05, 0.25
_MAX_DESCENTS, _MAX_NEWTON_STEPS = 40, 10
#: An iteration ends when its next step is worth less than this many sigmas.
_SETTLED = 0.1
#: The kernels that widen an image along x, along y and along a diagonal.
WIDENINGS = np.array(
    [
        [[0, 0, 0], [1, -2, 1], [0, 0, 0]],
        [[0, 1, 0], [0, -2, 0], [0, 1, 0]],
        [[0.5, 0, -0.5], [0, 0, 0], [-0.5, 0, 0.5]],
    ]
)


class Term(NamedTuple):
    """An image in a neighbourhood's rows, and a factor on each of its channels."""

    values: np.ndarray
    spectrum: np.ndarray | None = None


class Equations(NamedTuple):
    """The cost, and what its steps need."""

    cost: float
    #: How fast the cost falls with each unknown.
    gradient: np.ndarray
    #: The cost's second derivatives; and what they would be if the covariance stood still,
    #: which bounds them. Steps on the bound are AMAT's own: slow, but never too long.
    curvature: np.ndarray
    bound: np.ndarray


@dataclass(frozen=True)
class Freedom:
    """What a fit may change, besides the overall flux."""

    position: bool = True
    spectrum: bool = False
    shape: bool = False


@dataclass(frozen=True)
class Neighbourhood:
    """The patches along some trajectories, with their sources still in the data."""

    model: SoftModel
    region: Region
    values: np.ndarray

    @classmethod
    def around(
        cls, model: SoftModel, points: list[complex], subtracted: list[Source] | None = None
    ) -> "Neighbourhood":
        """Take the rows as they stand, and put back any `subtracted` sources."""
        region = model.region_along(points)
        values = model.rows.values.take(region.pixels.flat, axis=1)
        return cls(model, region, model.rows.sky.paint(values, region.pixels, subtracted or []))

    def comparable(self, sources: list[Source]) -> "Neighbourhood":
        """Return a copy whose ridge stays what it is without these sources."""
        return replace(self, region=with_fixed_ridge(self.region, self.without(sources)))

    def image(self, *sources: Source) -> np.ndarray:
        return self.model.rows.sky.paint(np.zeros_like(self.values), self.region.pixels, [*sources])

    def without(self, sources: list[Source]) -> np.ndarray:
        return self.values - self.image(*sources)

    def _spectra(self, source: Source, free: Freedom) -> np.ndarray:
        """Return the patterns of flux, as rows, whose amplitudes are unknown."""
        return np.eye(source.flux.size) if free.spectrum else self.model.rows.spectrum[None]

    def directions(self, source: Source, free: Freedom) -> list[Term]:
        """Return the derivatives of a source's image: fluxes, then position, then shape."""
        unit = self.image(replace(source, flux=np.ones(source.flux.size)))
        terms = [Term(unit, spectrum) for spectrum in self._spectra(source, free)]
        for axis in (source.outwards, 1j * source.outwards) if free.position else ():
            sides = [
                replace(
                    source.scaled(sign / (2 * _NUDGE)), point=source.point + sign * _NUDGE * axis
                )
                for sign in (1, -1)
            ]
            terms.append(Term(self.image(*sides)))
        if free.shape:
            terms += [Term(self.image(replace(source, blur=kernel))) for kernel in WIDENINGS]
        return terms

    def tests(self, source: Source, free: Freedom, template: Template) -> list[Term]:
        """Return the templates that match `directions`, but for the shape."""
        rows, (images, corner) = self.model.rows, template.images(source.point)
        sky = rows.sky
        if source.light_curve is not None:
            sky = replace(sky, brightness=sky.brightness * source.light_curve)
        flux, *slopes = (
            sky.spread(np.zeros_like(self.values), self.region.pixels, image, corner)
            for image in images[: 3 if free.position else 1]
        )
        terms = [Term(flux, spectrum) for spectrum in self._spectra(source, free)]
        return terms + [Term(slope, rows.spectrum) for slope in slopes]

    def moved(self, source: Source, free: Freedom, step: np.ndarray) -> Source:
        spectra = self._spectra(source, free)
        fluxes, rest = np.split(step, [len(spectra)])
        point, blur = source.point, source.blur
        if free.position:
            move, largest = complex(*rest[:2]), _LARGEST_MOVE * self.model.rows.fwhm
            point += source.outwards * move * largest / max(abs(move), largest)
        if free.shape:
            blur = blur + np.tensordot(rest[-len(WIDENINGS) :], WIDENINGS, 1)
        return replace(source, point=point, flux=source.flux + fluxes @ spectra, blur=blur)

    def descent(self, sources: list[Source], directions: list[Term]) -> Equations:
        """Return the cost without `sources`, and its derivatives along `directions`."""
        count, cost = len(directions), 0.0
        gradient, curvature, bound = np.zeros(count), *np.zeros((2, count, count))
        for covariance in covariances(self.region, self.without(sources)):
            changes = np.array([covariance.gather(*term) for term in directions])
            flat = changes.reshape(count, -1)
            cost += covariance.cost()
            gradient += flat @ covariance.whitened.ravel()
            for column, change in enumerate(changes):
                held = covariance.whiten(change)
                bound[:, column] += flat @ held.ravel()
                curvature[:, column] += flat @ covariance.respond(change).ravel()
        return Equations(cost, gradient, curvature, bound)

    def scores(
        self, sources: list[Source], tests: list[Term], directions: list[Term]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the score of each test without `sources`, and its slope along each direction."""
        values, slopes = np.zeros(len(tests)), np.zeros((len(tests), len(directions)))
        for covariance in covariances(self.region, self.without(sources)):
            flat = np.array([covariance.gather(*term).ravel() for term in tests])
            values += flat @ covariance.whitened.ravel()
            for column, term in enumerate(directions):
                slopes[:, column] += flat @ covariance.respond(covariance.gather(*term)).ravel()
        return values, slopes

    def by_frame(self, source: Source) -> Equations:
        """Return the cost without a source, and its derivatives along the source's light curve."""
        planet, n_science = self.image(replace(source, light_curve=None)), self.model.rows.n_science
        totals: list[Any] = [0.0] * len(Equations._fields)
        for covariance in covariances(self.region, self.without([source])):
            parts = covariance.cost(), *covariance.by_row(planet)
            totals = [total + part for total, part in zip(totals, parts, strict=True)]
        cost, *arrays = totals
        return Equations(cost, *(np.asarray(a)[(slice(n_science),) * np.ndim(a)] for a in arrays))

    def effective_rank(self, source: Source) -> int:
        batches = covariances(self.region, self.without([source]))
        return round(float(np.mean(np.concatenate([c.effective_rank() for c in batches]))))


def solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Solve for unknowns of very different sizes; those that nothing constrains stay at 0."""
    size = np.sqrt(abs(np.diag(matrix))) + 1e-150
    return np.linalg.lstsq(matrix / np.outer(size, size), vector / size, 1e-9)[0] / size


def _is_positive(matrix: np.ndarray) -> bool:
    size = np.sqrt(abs(np.diag(matrix))) + 1e-150
    return bool(np.linalg.eigvalsh((matrix + matrix.T) / np.outer(size, size))[0] > -1e-9)


def minimise(
    start: State,
    evaluate: Callable[[State], Equations],
    move: Callable[[State, np.ndarray], State],
    cost_of_sigma: float,
) -> tuple[State, float]:
    """Return the state of least cost near `start`, and how far the cost fell.

    Each step lies between AMAT's and Newton's, and nearer to Newton's while the cost keeps falling.
    `cost_of_sigma` is the cost of an error of 1 sigma.
    """
    state, now = start, evaluate(start)
    first, caution, length = now.cost, 0.1, 1.0
    for _ in range(_MAX_DESCENTS):
        while caution < 1 and not _is_positive(
            now.curvature + caution * (now.bound - now.curvature)
        ):
            caution = min(1.0, 3 * caution)
        step = length * solve(now.curvature + caution * (now.bound - now.curvature), now.gradient)
        if step @ now.gradient < cost_of_sigma * (3 * _SETTLED) ** 2:
            break
        moved = move(state, step)
        trial = evaluate(moved)
        if trial.cost < now.cost:
            state, now, caution, length = moved, trial, caution / 5, min(1.0, 2 * length)
        elif caution < 1:
            caution = min(1.0, max(5 * caution, 0.1))
        else:
            length /= 3
    return state, first - now.cost


def _leashed(source: Source, home: complex, reach: float) -> Source:
    away = source.point - home
    return source if abs(away) <= reach else replace(source, point=home + away * reach / abs(away))


def descend(
    near: Neighbourhood,
    sources: list[Source],
    homes: list[complex],
    free: Freedom,
    cost_of_sigma: float,
) -> tuple[list[Source], float]:
    """Fit sources together, each within a FWHM of its home, however bright they are.

    Also returns the square of the significance of the change.
    """

    def evaluate(state: list[Source]) -> Equations:
        return near.descent(
            state, [term for source in state for term in near.directions(source, free)]
        )

    def move(state: list[Source], step: np.ndarray) -> list[Source]:
        return [
            _leashed(near.moved(source, free, part), home, near.model.rows.fwhm)
            for source, home, part in zip(state, homes, np.split(step, len(state)), strict=True)
        ]

    fitted, fall = minimise(sources, evaluate, move, cost_of_sigma)
    return fitted, fall / cost_of_sigma


@dataclass(frozen=True)
class Solution:
    """A source that leaves no score."""

    source: Source
    #: The slope of each test's score along each unknown: the fluxes, then the position.
    slopes: np.ndarray
    converged: bool
    #: The mean flux over the channels after each step.
    history: np.ndarray


def polish(
    near: Neighbourhood,
    source: Source,
    template: Template,
    free: Freedom,
    *,
    home: complex,
    error: float,
) -> Solution:
    """Zero the template's scores by Newton's method, from a start within a few sigmas.

    `error` is that of the mean flux, roughly.
    """
    history, fwhm = [], near.model.rows.fwhm
    for _ in range(_MAX_NEWTON_STEPS):
        values, slopes = near.scores(
            [source], near.tests(source, free, template), near.directions(source, free)
        )
        step = solve(slopes, values)
        n_fluxes = len(step) - 2 * free.position
        if free.position and (np.diag(slopes)[n_fluxes:] <= 0).any():  # no peak to climb yet
            step = np.r_[solve(slopes[:n_fluxes, :n_fluxes], values[:n_fluxes]), 0, 0]
        elif free.position and (move := np.hypot(*step[n_fluxes:])) > _LARGEST_MOVE * fwhm:
            step[n_fluxes:] *= _LARGEST_MOVE * fwhm / move
            rest = values[:n_fluxes] - slopes[:n_fluxes, n_fluxes:] @ step[n_fluxes:]
            step[:n_fluxes] = solve(slopes[:n_fluxes, :n_fluxes], rest)
        if (np.diag(slopes)[:n_fluxes] < 0).all():  # past the fold, where the slope misleads
            step[:n_fluxes] = np.sign(values[:n_fluxes]) * 2 * error
        # The slope fades towards the fold, so a long step would overshoot.
        step[:n_fluxes] /= max(1.0, abs(step[:n_fluxes].mean()) / (4 * error))
        previous, unleashed = source, near.moved(source, free, step)
        source = _leashed(unleashed, home, fwhm)
        history.append(source.flux.mean())
        change = np.linalg.norm(source.flux - previous.flux) / source.flux.size
        change += abs(source.flux.mean()) * abs(source.point - previous.point) / fwhm
        if change < 3 * _SETTLED * error:
            peaked = bool((np.diag(slopes)[n_fluxes:] > 0).all())
            return Solution(source, slopes, peaked and unleashed is source, np.array(history))
    return Solution(source, slopes, False, np.array(history))
