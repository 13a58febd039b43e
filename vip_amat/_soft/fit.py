"""AMAT's alternation with a soft rank, on the patches along a few trajectories."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._sky.rows import Source
from .._speckles.covariance import Covariance, batches
from .._speckles.patches import Region
from .model import CORE_REACH, TRACK_REACH, SoftModel
from .template import Template

State = TypeVar("State")

#: The step of the position's finite differences in pixels, and its largest move in FWHM.
_NUDGE, _LARGEST_MOVE = 0.05, 0.25
_MAX_DESCENTS, _MAX_NEWTON_STEPS = 40, 10
#: A descent ends when its next step is worth less than the first number of sigmas, and Newton's
#: method after a step of less than the second, which leaves a far smaller error.
_NEAR_ENOUGH, _SETTLED = 0.7, 0.3
#: The share of the bound in a descent's first step, and the factor by which it then changes.
_FIRST_CAUTION, _CAUTION_FACTOR = 0.03, 8.0
#: Up to this many dot products are quicker one by one than as a product of matrices.
_FEW_PRODUCTS = 36
#: The kernels that widen an image along x, along y and along a diagonal.
WIDENINGS = np.array(
    [
        [[0, 0, 0], [1, -2, 1], [0, 0, 0]],
        [[0, 1, 0], [0, -2, 0], [0, 1, 0]],
        [[0.5, 0, -0.5], [0, 0, 0], [-0.5, 0, 0.5]],
    ]
)


def _products(first: list[np.ndarray], second: list[np.ndarray]) -> np.ndarray:
    """Return the dot product of each block in `first` with each in `second`."""
    if len(first) * len(second) <= _FEW_PRODUCTS:
        return np.array([[np.vdot(a, b) for b in second] for a in first])
    return np.reshape(first, (len(first), -1)) @ np.reshape(second, (len(second), -1)).T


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
        cls,
        model: SoftModel,
        points: list[complex],
        subtracted: list[Source] | None = None,
        *,
        core: bool = False,
    ) -> "Neighbourhood":
        """Take the rows as they stand, and put back any `subtracted` sources.

        The `core` of the patches is quicker, and is enough to subtract a source by.
        """
        region = model.region_along(points, CORE_REACH if core else TRACK_REACH)
        values = model.rows.values.take(region.pixels.flat, axis=1)
        return cls(model, region, model.rows.sky.paint(values, region.pixels, subtracted or []))

    def comparable(self, sources: list[Source], stiffness: float = 1.0) -> "Neighbourhood":
        """Return a copy whose ridge stays what it is without these sources, times `stiffness`."""
        ridges = self._map(lambda covariance: stiffness * covariance.ridge, sources)
        return replace(self, region=replace(self.region, ridge=np.concatenate(ridges)))

    def _map(self, function: Callable[[Covariance], Any], sources: list[Source]) -> list[Any]:
        """Return `function` of each batch of patches, without `sources`."""
        values = self.without(sources)
        return self.model.runner.map_locally(
            lambda batch: function(Covariance(self.region, batch, values)), batches(self.region)
        )

    def _sum(self, function: Callable[[Covariance], tuple], sources: list[Source]) -> list[Any]:
        return [
            np.sum(parts, axis=0, dtype=float)
            for parts in zip(*self._map(function, sources), strict=True)
        ]

    def image(self, *sources: Source) -> np.ndarray:
        return self.model.rows.sky.paint(np.zeros_like(self.values), self.region.pixels, [*sources])

    def without(self, sources: list[Source]) -> np.ndarray:
        return self.values - self.image(*sources)

    def _spectra(self, source: Source, free: Freedom) -> np.ndarray:
        """Return the patterns of flux, as rows, whose amplitudes are unknown."""
        return np.eye(source.flux.size) if free.spectrum else self.model.rows.spectrum[None]

    def directions(self, source: Source, free: Freedom) -> list[Term]:
        """Return the derivatives of a source's image: fluxes, then position, then shape."""
        images = [[replace(source, flux=np.ones(source.flux.size))]]
        for axis in (source.outwards, 1j * source.outwards) if free.position else ():
            nudges = _NUDGE, -_NUDGE
            images.append(
                [replace(source.scaled(0.5 / n), point=source.point + n * axis) for n in nudges]
            )
        if free.shape:
            images += [[replace(source, blur=kernel)] for kernel in WIDENINGS]
        unit, *others = self.model.runner.map_locally(lambda parts: self.image(*parts), images)
        return [*(Term(unit, each) for each in self._spectra(source, free)), *map(Term, others)]

    def tests(self, source: Source, free: Freedom, template: Template) -> list[Term]:
        """Return the templates that match `directions`, but for the shape."""
        rows, (images, corner) = self.model.rows, template.images(source.point)
        sky = rows.sky
        if source.light_curve is not None:
            sky = replace(sky, brightness=sky.brightness * source.light_curve)
        flux, *slopes = self.model.runner.map_locally(
            lambda image: sky.spread(np.zeros_like(self.values), self.region.pixels, image, corner),
            list(images[: 3 if free.position else 1]),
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

        def equations(covariance: Covariance) -> Equations:
            changes = [covariance.gather(*term) for term in directions]
            held = [covariance.whiten(change) for change in changes]
            bound = _products(held, changes)
            curvature = bound - _products(held, [covariance.absorbed(each) for each in changes])
            gradient = _products(changes, [covariance.whitened])[:, 0]
            return Equations(covariance.cost, gradient, curvature, bound)

        return Equations(*self._sum(equations, sources))

    def scores(
        self, sources: list[Source], tests: list[Term], directions: list[Term]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the score of each test without `sources`, and its slope along each direction."""

        def products(covariance: Covariance) -> tuple[np.ndarray, np.ndarray]:
            templates = [covariance.gather(*term) for term in tests]
            responses = [covariance.respond(covariance.gather(*term)) for term in directions]
            found = _products(templates, [covariance.whitened, *responses])
            return found[:, 0], found[:, 1:]

        values, slopes = self._sum(products, sources)
        return values, slopes

    def by_frame(self, source: Source) -> Equations:
        """Return the cost without a source, and its derivatives along the source's light curve."""
        planet, science = (
            self.image(replace(source, light_curve=None)),
            slice(self.model.rows.n_science),
        )
        cost, gradient, curvature, bound = self._sum(
            lambda covariance: (covariance.cost, *covariance.by_row(planet)), [source]
        )
        return Equations(
            cost, gradient[science], curvature[science, science], bound[science, science]
        )

    def effective_rank(self, source: Source) -> int:
        return round(float(np.concatenate(self._map(Covariance.effective_rank, [source])).mean()))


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
    first, caution, length = now.cost, _FIRST_CAUTION, 1.0
    for _ in range(_MAX_DESCENTS):
        while caution < 1 and not _is_positive(
            now.curvature + caution * (now.bound - now.curvature)
        ):
            caution = min(1.0, 3 * caution)
        step = length * solve(now.curvature + caution * (now.bound - now.curvature), now.gradient)
        if step @ now.gradient < 2 * cost_of_sigma * _NEAR_ENOUGH**2:
            break
        moved = move(state, step)
        trial = evaluate(moved)
        if trial.cost < now.cost:
            state, now, caution, length = (
                moved,
                trial,
                caution / _CAUTION_FACTOR,
                min(1.0, 2 * length),
            )
        elif caution < 1:
            caution = min(1.0, max(_CAUTION_FACTOR * caution, _FIRST_CAUTION))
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
        if change < _SETTLED * error:
            peaked = bool((np.diag(slopes)[n_fluxes:] > 0).all())
            return Solution(source, slopes, peaked and unleashed is source, np.array(history))
    return Solution(source, slopes, False, np.array(history))
