"""What a field holds: point sources, and any extended light that they must be told from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._discs.evidence import bodies_at, is_core, ridge_sigmas
from .._discs.imaging import ROUNDS, Penalties, fit_image
from .._discs.projector import Projector
from .._discs.stiff import STEPS, StiffDisc, detail
from .._run.scheduler import Runner
from .._sky.measurement import Measurement
from .._sky.rows import Rows
from .._soft.candidates import Candidate, list_candidates, null_distribution
from .._soft.maps import SoftMap, flux_maps
from .._soft.photometry import Photometer
from .._soft.proposals import peaks_above
from .._soft.search import SpeckleFit, fit_sources_and_speckles
from .soft_problem import SearchRegion

#: A candidate whose flanks stand this many sigmas high is worth a fit of the disc. About one
#: point source in twenty is, which costs only time.
_RIDGE = 3.0
#: The disc makes room for a source at each peak of this many sigmas that it has left.
_LEFT_BY_DISC = 3.5
#: A candidate was part of the disc if under this share of its flux is left once that is taken off.
_KNOT = 0.5


@dataclass(frozen=True, kw_only=True)
class PointSearch:
    fit: SpeckleFit
    maps: SoftMap
    threshold: float
    candidates: list[Candidate]

    def lacks(self, other: Candidate) -> bool:
        """Tell whether another search's candidate has gone from this one."""
        source, fwhm = other.source, self.fit.rows.fwhm
        if any(abs(each.source.point - source.point) < fwhm / 2 for each in self.candidates):
            return False
        return bool(self.maps.flux[source.pixel(self.maps.flux.shape)] < _KNOT * source.flux.mean())


@dataclass(frozen=True, kw_only=True)
class Scene:
    #: The search of the rows without any `disc`.
    points: PointSearch
    disc: StiffDisc | None = None
    #: Each extended body's most significant peak, with the search that it is from.
    bodies: tuple[tuple[Candidate, PointSearch], ...] = ()
    #: The candidates of `points` that belong to those bodies.
    tips: tuple[Candidate, ...] = ()

    def measured(self) -> list[tuple[Measurement, float]]:
        """Return each candidate's fit and significance, the most significant first."""
        photometer, found = Photometer(self.points.fit), []
        for each in self.points.candidates:
            if all(each is not tip for tip in self.tips):
                # The disc under a planet is interpolated, which adds to the noise.
                kept = self.throughput[each.source.pixel(self.throughput.shape)]
                fitted = photometer.measure(each.source, each.subtracted)
                found.append((fitted.widened(kept**-0.5), each.significance))
        for each, search in self.bodies:
            fitted = Photometer(search.fit).measure(each.source, each.subtracted)
            found.append((replace(fitted, extended=True), each.significance))
        return sorted(found, key=lambda pair: -pair[1])

    @cached_property
    def throughput(self) -> np.ndarray:
        """(ny, nx): the share of a faint planet's significance that any disc leaves."""
        rows = self.points.fit.rows
        return np.ones(rows.shape) if self.disc is None else self.disc.throughput(rows.fwhm)


@dataclass(frozen=True, kw_only=True)
class Field:
    """Rows, and how they are to be searched."""

    rows: Rows
    region: SearchRegion
    #: Selects where a disc would be fitted.
    sky: Callable[[], np.ndarray]
    false_alarms: float
    runner: Runner

    def _search(self, rows: Rows, *, stop_at_chain: bool = False) -> PointSearch:
        region = self.region
        fit = fit_sources_and_speckles(rows, region.noise, self.runner, stop_at_chain=stop_at_chain)
        maps = flux_maps(fit)
        threshold = null_distribution(fit, region.searched).level(self.false_alarms)
        candidates = list_candidates(fit, maps, region.searched, threshold)
        return PointSearch(fit=fit, maps=maps, threshold=threshold, candidates=candidates)

    def _with_disc(self) -> Scene:
        """Fit the disc, search what it leaves, and do both again if that held any source."""
        rows, sky, local = self.rows, self.sky(), Runner(self.runner.nproc, self.runner.verbose)
        with local.progress("Disc", sum(ROUNDS) + 2 * STEPS) as tick:
            image = fit_image(rows, sky, Projector.of(rows, local), Penalties(), tick)
            disc = StiffDisc.start_from(image, sky, rows.fwhm)
            disc = disc.fitted(rows, tick).fitted(rows, tick)
        points = self._search(disc.taken_from(rows), stop_at_chain=True)
        if peaks := peaks_above(points.maps.significance, rows.fwhm, _LEFT_BY_DISC):
            with local.progress("Disc", 2 * STEPS) as tick:
                rest = rows.without(points.fit.sources)
                disc = disc.with_room_at(peaks).fitted(rest, tick).fitted(rest, tick)
            points = self._search(disc.taken_from(rows))
        return Scene(points=points, disc=disc)

    def _with_bodies(self, scene: Scene, first: PointSearch | None) -> Scene:
        """Name the bodies that hold knots of the `first` search, or tips that the disc has left."""
        assert scene.disc is not None
        disc, points, fwhm = scene.disc, scene.points, self.rows.fwhm
        image, peak = disc.projector.blurred(disc.light), np.mean([p.max() for p in self.rows.psfs])
        tips = [
            each
            for each in points.candidates
            if is_core(image, each.source.point, peak * each.source.flux.mean(), fwhm)
        ]
        parts = [(each, points) for each in tips]
        if first is not None:
            parts += [(each, first) for each in first.candidates if points.lacks(each)]
        if not parts:
            return scene
        parts.sort(key=lambda part: -part[0].significance)
        places = [each.source.point for each, _ in parts]
        numbers = bodies_at(places, detail(disc.light, fwhm) / disc.noise.brightness, fwhm)
        leading = np.unique(numbers, return_index=True)[1]
        return replace(scene, bodies=tuple(parts[i] for i in leading), tips=tuple(tips))

    def scene(self, *, disc: bool) -> Scene:
        """Search the rows, and fit a disc if that is asked for, or if a peak calls for it."""
        if disc:
            return self._with_bodies(self._with_disc(), None)
        first = self._search(self.rows, stop_at_chain=True)
        if not (first.fit.chained or _is_on_ridge(first)):
            return Scene(points=first)
        scene = self._with_bodies(self._with_disc(), first)
        if scene.bodies:
            return scene
        return Scene(points=self._search(self.rows) if first.fit.chained else first)


def _is_on_ridge(search: PointSearch) -> bool:
    sigmas, fwhm = search.maps.significance, search.fit.rows.fwhm
    return any(ridge_sigmas(sigmas, c.source.point, fwhm) > _RIDGE for c in search.candidates)
