"""What a field holds: point sources, and any extended light that they must be told from."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._discs.evidence import bodies_at, is_core, ridge_sigmas
from .._discs.imaging import ROUNDS, Penalties, fit_image
from .._discs.projector import Projector
from .._discs.stiff import STEPS, StiffDisc, detail
from .._discs.throughput import disc_throughput
from .._run.scheduler import Runner
from .._sky.measurement import Measurement
from .._sky.rows import Rows, Source
from .._soft.candidates import Candidate, list_candidates, null_distribution
from .._soft.maps import SoftMap, flux_maps
from .._soft.photometry import Photometer
from .._soft.search import SpeckleFit, fit_sources_and_speckles
from .soft_problem import SearchRegion

#: A candidate whose flanks stand this many sigmas high is worth a fit of the disc. About one
#: point source in twenty is, which costs only time.
_RIDGE = 3.0
#: They must also reach this share of its own height. The rings that NIRCam has beyond an Airy
#: pattern's give up to 0.3, and a ridge or a galaxy over 0.5.
_RINGS = 0.4
#: So are two candidates within this many FWHM.
_TOUCHING = 1.6
#: A source stands alone if it is this many times brighter than any within this many FWHM.
_OUTSHINES, _BESIDE = 3.0, 2.5
#: Interpolating the disc widens a planet's errors by at most this. Lower throughputs are unsure.
_NOISIEST = 2.0
#: The disc makes room for a source at each peak of this many sigmas that it has left.
_LEFT_BY_DISC = 3.0


@dataclass(frozen=True, kw_only=True)
class PointSearch:
    fit: SpeckleFit
    maps: SoftMap
    threshold: float
    candidates: list[Candidate]

    def peaks(self, level: float) -> list[Source]:
        """Return the subtracted sources, and the other peaks of so many sigmas."""
        everywhere = list_candidates(self.fit, self.maps, self.fit.zone, level)
        return [each.source for each in everywhere]

    def neighbours(self, reach: float) -> np.ndarray:
        """Count for each candidate the others within `reach` FWHM."""
        points = np.array([each.source.point for each in self.candidates])
        return (abs(points - points[:, None]) < reach * self.fit.rows.fwhm).sum(axis=1) - 1

    def on_ridge(self, source: Source) -> bool:
        """Tell whether more light is left on both sides of a source than a PSF's rings would be."""
        rows, left = self.fit.rows, self.fit.calibration.scores.sigmas[0]
        own = self.maps.significance[source.pixel(rows.shape)]
        return ridge_sigmas(left, source.point, rows.fwhm) > max(_RIDGE, _RINGS * own)

    @property
    def calls_for_disc(self) -> bool:
        touching = self.fit.chained or self.neighbours(_TOUCHING).any()
        return bool(touching) or any(self.on_ridge(each.source) for each in self.candidates)

    def surely_points(self) -> list[Source]:
        """Return the subtracted sources that stand alone, on no ridge."""
        alone = _outshining(self.peaks(_LEFT_BY_DISC), self.fit.rows.fwhm)
        subtracted = (each for each in alone if any(each is one for one in self.fit.sources))
        return [each for each in subtracted if not self.on_ridge(each)]

    def in_doubt(self, factor: np.ndarray, searched: np.ndarray) -> "PointSearch":
        """Widen the map's errors by a factor at each pixel, and list what still passes."""
        maps = self.maps
        maps = replace(maps, error=maps.error * factor, significance=maps.significance / factor)
        candidates = list_candidates(self.fit, maps, searched, self.threshold)
        return replace(self, maps=maps, candidates=candidates)

    def lacks(self, other: Candidate) -> bool:
        """Tell whether another search's candidate has gone from this one."""
        source, fwhm = other.source, self.fit.rows.fwhm
        return all(abs(each.source.point - source.point) > fwhm / 2 for each in self.candidates)


@dataclass(frozen=True, kw_only=True)
class Scene:
    #: The search of the rows without any `disc`.
    points: PointSearch
    disc: StiffDisc | None = None
    #: At each pixel or at all: the factor by which the disc widens a fit's errors, and that by
    #: which it lowers a faint planet's significance below what the map's error says.
    widening: np.ndarray | float = 1.0
    dimming: np.ndarray | float = 1.0
    #: Each extended body's most significant peak, with the search that it is from.
    bodies: tuple[tuple[Candidate, PointSearch], ...] = ()
    #: The candidates of `points` that belong to those bodies.
    tips: tuple[Candidate, ...] = ()

    def measured(self) -> list[tuple[Measurement, float]]:
        """Return each candidate's fit and significance, the most significant first."""
        photometer, found = Photometer(self.points.fit), []
        widening = np.broadcast_to(self.widening, self.points.maps.flux.shape)
        for each in self.points.candidates:
            if all(each is not tip for tip in self.tips):
                factor = widening[each.source.pixel(widening.shape)]
                fitted = photometer.measure(each.source, each.subtracted)
                found.append((fitted.widened(factor), each.significance))
        for each, search in self.bodies:
            fitted = Photometer(search.fit).measure(each.source, each.subtracted)
            found.append((replace(fitted, extended=True), each.significance))
        return sorted(found, key=lambda pair: -pair[1])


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

    def _with_disc(self, first: PointSearch) -> Scene:
        """Fit the disc, search what it leaves, and do both again if that held any source."""
        rows, sky, local = self.rows, self.sky(), Runner(self.runner.nproc, self.runner.verbose)
        with local.progress("Disc", sum(ROUNDS) + 2 * STEPS) as tick:
            # A bright planet would spread into the image. What is taken off wrongly comes back.
            alone = first.surely_points()
            rest = rows.without(alone)
            image = fit_image(rest, sky, Projector.of(rows, local), Penalties(), tick)
            disc = StiffDisc.start_from(image, rest, sky, [each.point for each in alone])
            disc = disc.fitted(rest, tick).fitted(rest, tick)
        points = self._search(disc.taken_from(rows), stop_at_chain=True)
        # Room at every peak of a row would hold the ridge itself.
        if peaks := _outshining(points.peaks(_LEFT_BY_DISC), rows.fwhm, by=1):
            with local.progress("Disc", 2 * STEPS) as tick:
                rest = rows.without(peaks)
                disc = disc.with_room_at([each.point for each in peaks])
                disc = disc.fitted(rest, tick).fitted(rest, tick)
        if peaks or points.fit.chained:
            points = self._search(disc.taken_from(rows))
        with local.progress("Disc", 2 * STEPS) as tick:
            throughput = disc_throughput(disc, points.fit, tick)
        knots = np.hypot(1, disc.leftovers(rows.fwhm) / _peak(rows) / points.maps.error)
        # The disc under a planet is interpolated, which adds to the noise.
        widening = np.maximum(np.minimum(throughput**-0.5, _NOISIEST), knots)
        return Scene(
            points=points.in_doubt(widening, self.region.searched),
            disc=disc,
            widening=widening,
            dimming=np.minimum(throughput * widening, 1),
        )

    def _with_bodies(self, scene: Scene, first: PointSearch | None) -> Scene:
        """Name the bodies that hold knots of the `first` search, or tips that the disc has left."""
        assert scene.disc is not None
        disc, points, fwhm = scene.disc, scene.points, self.rows.fwhm
        image, peak = disc.projector.blurred(disc.light), _peak(self.rows)
        crowded = (points.neighbours(_BESIDE) > 1) | (points.neighbours(1) > 0)
        tips = [
            each
            for each, in_row in zip(points.candidates, crowded, strict=True)
            if is_core(image, each.source.point, peak * each.source.flux.mean(), fwhm)
            or (in_row and disc.support[each.source.pixel(image.shape)])
        ]
        parts = [(each, points) for each in tips]
        if first is not None:
            parts += [
                (each, first)
                for each in first.candidates
                if disc.support[each.source.pixel(image.shape)] and points.lacks(each)
            ]
        if not parts:
            return scene
        parts.sort(key=lambda part: -part[0].significance)
        places = [each.source.point for each, _ in parts]
        numbers = bodies_at(places, detail(disc.light, fwhm) / disc.noise.brightness, fwhm)
        leading = np.unique(numbers, return_index=True)[1]
        return replace(scene, bodies=tuple(parts[i] for i in leading), tips=tuple(tips))

    def scene(self, *, disc: bool) -> Scene:
        """Search the rows, and fit a disc if that is asked for, or if a peak calls for it."""
        first = self._search(self.rows, stop_at_chain=True)
        if disc:
            return self._with_bodies(self._with_disc(first), None)
        if not first.calls_for_disc:
            return Scene(points=first)
        scene = self._with_bodies(self._with_disc(first), first)
        if scene.bodies:
            return scene
        return Scene(points=self._search(self.rows) if first.fit.chained else first)


def _outshining(sources: list[Source], fwhm: float, by: float = _OUTSHINES) -> list[Source]:
    """Return the sources that are so many times brighter than all those beside them."""
    return [
        each
        for each in sources
        if all(
            other is each
            or abs(other.point - each.point) > _BESIDE * fwhm
            or each.flux.mean() > by * abs(other.flux.mean())
            for other in sources
        )
    ]


def _peak(rows: Rows) -> float:
    """Return the peak brightness of a planet of flux 1."""
    return float(np.mean([psf.max() for psf in rows.psfs]))
