"""The patches along a few trajectories: their cost, its derivatives, and the template's scores."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .._sky.rows import Pixels, Source
from .covariance import Covariance, batches, covariances
from .matched_filter import MatchedFilter
from .model import CORE_REACH, TRACK_REACH, SoftModel
from .patches import Region
from .terms import Gathered, Term

#: The step of the position's finite differences in pixels, and its largest move in FWHM.
_NUDGE, LARGEST_MOVE = 0.05, 0.25
#: The kernels that widen an image along x, along y and along a diagonal.
WIDENINGS = np.array(
    [
        [[0, 0, 0], [1, -2, 1], [0, 0, 0]],
        [[0, 1, 0], [0, -2, 0], [0, 1, 0]],
        [[0.5, 0, -0.5], [0, 0, 0], [-0.5, 0, 0.5]],
    ]
)

#: A source's shape is the weight of each of those, and its smear.
N_SHAPE = len(WIDENINGS) + 1


def shape_of(source: Source) -> np.ndarray:
    """Return the `N_SHAPE` numbers by which a source departs from the PSF."""
    return np.array([source.blur[1, 0], source.blur[0, 1], 2 * source.blur[0, 0], source.smear])


class Equations(NamedTuple):
    """The cost, and what its steps need."""

    cost: float
    #: How fast the cost falls with each unknown.
    gradient: np.ndarray
    #: The cost's second derivatives; and what they would be if the covariance stood still,
    #: which bounds them. Steps on the bound are AMAT's own: slow, but never too long.
    curvature: np.ndarray
    bound: np.ndarray


def _equations(jacobian: list[Term], planet: np.ndarray | None, patches: Covariance) -> Equations:
    """Return those of a batch, for the unknowns of `jacobian` and a `planet`'s flux in each row."""
    changes = Gathered(patches, jacobian, by_row=planet)
    gradient = changes.dot(patches.whitened)
    bound, absorbed = (changes.products(changes, f) for f in (patches.whiten, patches.absorbed))
    curvature = bound - absorbed
    if changes.by_row is not None:
        curvature, bound = (
            np.hstack([left, np.vstack([left[changes.size :].T, corner])])
            for left, corner in zip((curvature, bound), patches.by_row(changes.by_row), strict=True)
        )
    return Equations(patches.cost, gradient, curvature, bound)


@dataclass(frozen=True)
class FreeParameters:
    """What a fit may change, besides the overall flux."""

    position: bool = True
    spectrum: bool = False
    shape: bool = False


FLUX_ONLY = FreeParameters(position=False)


@dataclass(frozen=True)
class TrackPatches:
    """The patches along some trajectories, with their sources still in the data."""

    model: SoftModel
    #: Those of each layer. The cost is that of the first; the scores are from all.
    regions: list[Region]
    values: np.ndarray

    @classmethod
    def around(
        cls,
        model: SoftModel,
        points: list[complex],
        subtracted: list[Source] | None = None,
        *,
        core: bool = False,
    ) -> "TrackPatches":
        """Take the rows as they stand, and put back any `subtracted` sources.

        The `core` of the patches is quicker, and is enough to subtract a source by.
        """
        regions = model.regions_along(points, CORE_REACH if core else TRACK_REACH)
        pixels = regions[-1].pixels
        values = model.rows.sky.inject(model.samples.at(pixels.flat), pixels, subtracted or [])
        return cls(model, regions, values)

    @property
    def pixels(self) -> Pixels:
        return self.regions[-1].pixels

    @cached_property
    def in_rows(self) -> "TrackPatches":
        """The same without poses, as a source needs whose light changes from row to row."""
        return replace(self, regions=[region.without_poses() for region in self.regions])

    def _for(self, *sources: Source) -> "TrackPatches":
        return self if all(each.light_curve is None for each in sources) else self.in_rows

    def _with_terms(self, *lists: list[Term]) -> tuple["TrackPatches", list[list[Term]]]:
        """Return some lists of terms all at the poses or all in the rows, and patches to suit."""
        poses, n_rows = self.regions[0].poses, self.values.shape[2]
        if poses is None or all(term.values.shape[2] < n_rows for each in lists for term in each):
            return self, [*lists]

        def in_rows(term: Term) -> Term:
            is_posed = term.values.shape[2] < n_rows
            return term._replace(values=poses.in_rows(term.values, n_rows)) if is_posed else term

        return self.in_rows, [[*map(in_rows, each)] for each in lists]

    def _map(
        self, functions: list[Callable[[Covariance], Any]], sources: list[Source]
    ) -> list[Any]:
        """Return each layer's function of each batch of its patches, without `sources`."""
        values = self.without(sources)
        # The wide patches take longest, so they go first.
        jobs = [
            (function, region, batch)
            for function, region in reversed([*zip(functions, self.regions, strict=False)])
            for batch in batches(region)
        ]
        return self.model.runner.map_locally(
            lambda job: job[0](Covariance(job[1], job[2], values)), jobs
        )

    def _sum(self, function: Callable[[Covariance], tuple], sources: list[Source]) -> list[Any]:
        return [
            np.sum(parts, axis=0, dtype=float)
            for parts in zip(*self._map([function], sources), strict=True)
        ]

    def image(self, *sources: Source) -> np.ndarray:
        return self.model.rows.sky.inject(np.zeros_like(self.values), self.pixels, [*sources])

    def _posed_image(self, *sources: Source) -> np.ndarray:
        region = self.regions[-1]
        return region.sky.inject(region.blank(), self.pixels, [*sources])

    def without(self, sources: list[Source]) -> np.ndarray:
        negated = [source.scaled(-1) for source in sources]
        return self.model.rows.sky.inject(self.values.copy(), self.pixels, negated)

    def _spectra(self, source: Source, free: FreeParameters) -> np.ndarray:
        """Return the patterns of flux, as rows, whose amplitudes are unknown."""
        return np.eye(source.flux.size) if free.spectrum else self.model.rows.spectrum[None]

    def jacobian(self, source: Source, free: FreeParameters) -> list[Term]:
        """Return the derivatives of a source's image: fluxes, then position, then shape."""
        images = [[replace(source, flux=np.ones(source.flux.size))]]
        for axis in (source.outwards, 1j * source.outwards) if free.position else ():
            nudges = _NUDGE, -_NUDGE
            images.append(
                [replace(source.scaled(0.5 / n), point=source.point + n * axis) for n in nudges]
            )
        if free.shape:
            images += [[replace(source, blur=kernel)] for kernel in WIDENINGS]
            images.append([replace(source, smear=source.smear + 1), source.scaled(-1)])
        paint = self._for(source)._posed_image
        unit, *others = (paint(*parts) for parts in images)
        return [Term(unit, self._spectra(source, free)), *map(Term, others)]

    def filters(
        self, source: Source, free: FreeParameters, template: MatchedFilter
    ) -> list[list[Term]]:
        """Return each layer's templates that match `jacobian`, but for the shape."""
        rows, (layers, corner) = self.model.rows, template.images(source.point)
        regions = self._for(source).regions
        sky = regions[0].sky
        if source.light_curve is not None:
            sky = replace(sky, brightness=sky.brightness * source.light_curve)
        used = zip(regions, layers[:, : 3 if free.position else 1], strict=False)
        spread = self.model.runner.map_locally(
            lambda job: [sky.spread(job[0].blank(), job[0].pixels, i, corner) for i in job[1]],
            list(used),
        )
        return [
            [Term(flux, self._spectra(source, free))]
            + [Term(slope, rows.spectrum[None]) for slope in slopes]
            for flux, *slopes in spread
        ]

    def moved(self, source: Source, free: FreeParameters, step: np.ndarray) -> Source:
        spectra = self._spectra(source, free)
        fluxes, rest = np.split(step, [len(spectra)])
        point, blur, smear = source.point, source.blur, source.smear
        if free.position:
            move, largest = complex(*rest[:2]), LARGEST_MOVE * self.model.rows.fwhm
            point += source.outwards * move * largest / max(abs(move), largest)
        if free.shape:
            blur = blur + np.tensordot(rest[-N_SHAPE:-1], WIDENINGS, 1)
            smear += rest[-1]
        flux = source.flux + fluxes @ spectra
        return replace(source, point=point, flux=flux, blur=blur, smear=smear)

    def descent(self, sources: list[Source], jacobian: list[Term]) -> Equations:
        """Return the cost without `sources`, and its derivatives along `jacobian`."""
        near, (jacobian,) = self._with_terms(jacobian)
        return Equations(*near._sum(partial(_equations, jacobian, None), sources))

    def scores(
        self, sources: list[Source], filters: list[list[Term]], jacobian: list[Term]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the score of each test without `sources`, and its slope along each direction."""
        near, (jacobian, *filters) = self._with_terms(jacobian, *filters)

        def products(terms: list[Term], covariance: Covariance) -> np.ndarray:
            templates = Gathered(covariance, terms, are_filters=True)
            slopes = templates.products(Gathered(covariance, jacobian), covariance.respond)
            return np.column_stack([templates.dot(covariance.whitened), slopes])

        parts = near._map([partial(products, terms) for terms in filters], sources)
        found = np.sum(parts, axis=0, dtype=float)
        return found[:, 0], found[:, 1:]

    def response_map(self, source: Source, template: MatchedFilter) -> np.ndarray:
        """Return the scores (ny, nx) that a source here would add, if the map were linear."""
        rows, near, values = self.model.rows, self._for(source), self.without([source])
        image = near._posed_image(source)

        def summed(region: Region) -> np.ndarray:
            change = region.blank()
            for covariance in covariances(region, values):
                covariance.scatter(covariance.respond(covariance.gather(image)), change)
            return region.sky.derotate_and_sum(change, region.pixels)

        sums = self.model.runner.map_locally(summed, near.regions)
        return template.score(np.array(sums), rows.spectrum)

    def by_frame(self, source: Source, jacobian: Sequence[Term] = ()) -> Equations:
        """Return the cost without a source, and its derivatives along the source's light curve.

        Those along any `jacobian`, which is given in the rows, come first.
        """
        planet = self.image(replace(source, light_curve=None))
        cost, gradient, curvature, bound = self.in_rows._sum(
            partial(_equations, [*jacobian], planet), [source]
        )
        used = slice(gradient.size - planet.shape[2] + self.model.rows.n_science)
        return Equations(cost, gradient[used], curvature[used, used], bound[used, used])

    def effective_rank(self, source: Source) -> int:
        return round(float(np.concatenate(self._map([Covariance.effective_rank], [source])).mean()))
