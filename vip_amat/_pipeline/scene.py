"""What a field holds: point sources, and any extended light that they must be told from."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._discs.evidence import bodies_at, is_core
from .._discs.imaging import ROUNDS, Penalties, fit_image
from .._discs.projector import Projector
from .._discs.stiff import STEPS, StiffDisc, detail
from .._discs.throughput import disc_throughput
from .._run.scheduler import Runner
from .._sky.geometry import around
from .._sky.measurement import Measurement
from .._sky.rows import Rows, Source
from .._speckles.candidates import Candidate
from .._speckles.photometry import Photometer
from .._speckles.search import fit_sources_and_speckles
from .point_search import PointSearch
from .soft_problem import SearchRegion

#: Interpolating the disc widens a planet's errors by at most this. Lower throughputs are unsure.
_NOISIEST = 2.0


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
        points = [c for c in self.points.candidates if all(c is not tip for tip in self.tips)]
        fits = self.points.fit.model.for_each_source(
            lambda each: photometer.measure(each.source, each.subtracted), points
        )
        for each, fitted in zip(points, fits, strict=True):
            factor = widening[each.source.pixel(widening.shape)]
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
    #: Selects where a disc would be fitted; a `MemoryError` if it cannot be.
    sky: Callable[[], np.ndarray]
    false_alarms: float
    runner: Runner

    def _search(self, rows: Rows, *, stop_at_chain: bool = False) -> PointSearch:
        fit = fit_sources_and_speckles(
            rows, self.region.noise, self.runner, stop_at_chain=stop_at_chain
        )
        return PointSearch.of(fit, self.region.searched, self.false_alarms)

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
        if peaks := points.peaks(outshining=1):
            with local.progress("Disc", 2 * STEPS) as tick:
                rest = rows.without(peaks)
                disc = disc.with_room_at([each.point for each in peaks])
                disc = disc.fitted(rest, tick).held_anew(rest).fitted(rest, tick)
        if peaks or points.fit.chained:
            points = self._search(disc.taken_from(rows))
        with local.progress("Disc", 2 * STEPS) as tick:
            throughput = disc_throughput(disc, points.fit, tick)
        knots = np.hypot(1, disc.leftovers(rows.fwhm) / _peak(rows) / points.maps.error)
        # The disc under a planet is interpolated, which adds to the noise.
        widening = np.maximum(np.minimum(throughput**-0.5, _NOISIEST), knots)
        # That is no noise of the map's, so it widens only fits and limits.
        traded = disc.ridge_doubt(rows.fwhm) / _peak(rows) / (points.maps.error * widening)
        return Scene(
            points=points.in_doubt(
                _no_less_sure(widening, alone, first, points), self.region.searched
            ),
            disc=disc,
            widening=widening * np.hypot(1, traded),
            dimming=np.minimum(throughput * widening, 1) / np.hypot(1, traded),
        )

    def _with_bodies(self, scene: Scene, first: PointSearch | None) -> Scene:
        """Name the bodies that hold knots of the `first` search, or tips that the disc has left."""
        assert scene.disc is not None
        disc, points, fwhm = scene.disc, scene.points, self.rows.fwhm
        image, peak = disc.projector.blurred(disc.light), _peak(self.rows)
        tips = [
            each
            for each, in_row in zip(points.candidates, points.crowded, strict=True)
            if is_core(image, each.source.point, peak * each.source.flux.mean(), fwhm)
            or (in_row and disc.support[each.source.pixel(image.shape)])
        ]
        parts = [(each, points) for each in tips]
        if first is not None:
            parts += [
                (each, first) for each in first.candidates if points.lacks(each, disc.support)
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
        try:
            if (scene := self._with_bodies(self._with_disc(first), first)).bodies:
                return scene
        except MemoryError as error:
            warnings.warn(
                "some candidates may be knots of a disc, and none is flagged, as there is no room "
                f"to fit one as disk_image would: {error}",
                stacklevel=2,
            )
        return Scene(points=self._search(self.rows) if first.fit.chained else first)


def _no_less_sure(
    widening: np.ndarray, planets: list[Source], first: PointSearch, last: PointSearch
) -> np.ndarray:
    """Cap the widening at planets that stood alone, so that they keep their first significance."""
    capped = widening.copy()
    for planet in planets:
        pixel = planet.pixel(widening.shape)
        gain = last.maps.significance[pixel] / first.maps.significance[pixel]
        core = around([planet.point], last.fit.rows.fwhm / 2, widening.shape)
        capped[core] = np.minimum(capped[core], max(gain, 1))
    return capped


def _peak(rows: Rows) -> float:
    """Return the peak brightness of a planet of flux 1."""
    return float(np.mean([psf.max() for psf in rows.psfs]))
