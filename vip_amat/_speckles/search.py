"""One life for a source: it is proposed by the map, fitted, subtracted, and kept if it holds."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from .._run.heap import keep_freed_memory
from .._run.scheduler import Runner
from .._sky.cleaning import without_spikes
from .._sky.geometry import nearest_pixel
from .._sky.rows import Rows, Source
from .calibration import Calibration, ScoreMaps, calibrate, score
from .classical import classical_maps
from .leftovers import is_leftover, is_lobe, shows_rings
from .matched_filter import MatchedFilter
from .model import SoftModel
from .proposals import LEVEL, peaks_above, proposals
from .source_fits import blend_of, first_fit, has_chain, refit
from .sources import SubtractedSource

#: The search stops after this many maps, or with this many sources.
_MAX_ROUNDS, _MAX_SOURCES = 20, 60
#: Sources are fitted again until their images change by less than this many errors, but at most
#: this many times, as a crowd never stands still. One that hardly moves needs about six, since
#: what is left of it joins the static pattern.
_SETTLED, _MAX_REFITS = 3.0, 8
#: The angles' sign is suspect if a source is this much stronger when they are reversed, and
#: stands at this many errors, which noise does not reach.
_REVERSAL, _BEYOND_NOISE = 1.1, 7.0
#: Outliers are sought in this many pixels at a time, which bounds the memory.
_PIXELS_AT_ONCE = 4000


@dataclass(frozen=True, kw_only=True)
class SpeckleFit:
    """The speckle model of rows from which the sources are subtracted."""

    model: SoftModel
    calibration: Calibration
    found: tuple[SubtractedSource, ...]
    #: The peaks that a subtracted source could account for.
    suspects: tuple[complex, ...]
    #: Whether a source shows far better with the rotation reversed.
    better_reversed: bool
    #: Whether the search stopped at a chain of sources, as asked.
    chained: bool

    @property
    def rows(self) -> Rows:
        return self.model.rows

    @property
    def sources(self) -> list[Source]:
        return [each.source for each in self.found]

    @property
    def zone(self) -> np.ndarray:
        """(ny, nx) bool: the trajectories on which the noise is measured."""
        return self.calibration.scores.zone


class _Search:
    """The state of `fit_sources_and_speckles`. It subtracts from its own copy of the rows."""

    def __init__(self, rows: Rows, zone: np.ndarray, runner: Runner) -> None:
        self.given, self.rows, self.zone, self.runner = rows, rows, zone, runner
        self.template = self.untuned = MatchedFilter.untuned(rows)
        self.found: list[SubtractedSource] = []
        #: The first of `found` are the user's, and are kept however faint they are.
        self.n_given = 0
        #: The peaks that came to nothing, and those that were left for being leftovers.
        self.rejected: list[complex] = []
        self.suspects: list[complex] = []
        #: The sources that have been subtracted or put back since the last map.
        self.changed: list[SubtractedSource] = []
        self._map()

    def _map(self) -> None:
        """Model the speckles in what is left of the rows, and map that."""
        self.model = SoftModel.fit(self.rows, self.zone, self.runner)
        if self.template is not self.untuned:
            self.model = self.model.widened(self.zone)
        self.scores: ScoreMaps = score(self.rows, self.model.sweep(), self.template, self.zone)
        self.classical = classical_maps(self.rows, self.scores, self.untuned, self.runner)
        maps = self.scores.sigmas[0], *(each.sigmas for each in self.classical)
        self.found = [replace(f, wings=shows_rings(self.rows, f, maps)) for f in self.found]

    def _replace(self, places: list[int], fits: list[SubtractedSource]) -> None:
        """Put some sources back into the rows, and subtract others, which take their places."""
        if self.rows is self.given:  # most fields have no source, and need no copy
            self.rows = self.given.without([])
        old = [self.found[i] for i in places]
        change = [each.source for each in old] + [each.source.scaled(-1) for each in fits]
        self.rows.sky.inject(self.rows.values, self.rows.pixels, change)
        self.model = self.model.with_rows(self.rows)
        self.changed += [*old, *fits]
        successors = dict(zip_longest(places, fits[: len(places)]))
        kept = (successors.get(place, each) for place, each in enumerate(self.found))
        self.found = [each for each in kept if each] + fits[len(places) :]

    def _try(self, point: complex, *, given: bool = False) -> None:
        places = blend_of(self.found, point, self.rows.fwhm)
        fits = first_fit(self.model, self.scores, point, [self.found[i] for i in places])
        new = fits[-1]
        sigmas = max(abs(new.snr), abs(self.scores.sigmas[0][new.source.pixel(self.rows.shape)]))
        if given or (sigmas > LEVEL and not is_leftover(self.rows, self.found, new.source)):
            self._replace(places, fits)
        else:
            self.rejected.append(point)
            self.suspects += [new.source.point] * (new.snr > _BEYOND_NOISE)

    def _subtract_proposals(self) -> None:
        for point in proposals(self.scores.sigmas[0], self.classical, self.rows.fwhm):
            is_new = all(abs(point - old) > self.rows.fwhm for old in self.rejected)
            # A changed source's lobes are still in this map, so peaks among them wait for the next.
            waits = any(is_lobe(self.rows, each, point) for each in self.changed)
            if is_new and not waits and len(self.found) < _MAX_SOURCES:
                self._try(point)

    def _judge(self, place: int) -> None:
        """Fit a source under the latest noise, and put it back if it no longer holds."""
        old = self.found[place]
        places = blend_of(self.found, old.source.point, self.rows.fwhm)
        places = [place, *(other for other in places if other != place)]
        fits, change = refit(self.model, self.scores, [self.found[i] for i in places])
        if change > _SETTLED:
            self._replace(places, fits)
        elif fits[0].sigmas < LEVEL and place >= self.n_given:
            self.rejected.append(old.initial_position)
            self._replace([place], [])
        else:  # the map shows what little is left of it
            self.found[place] = replace(fits[0], source=old.source)

    def _map_and_judge(self) -> None:
        """Map the rows again, and judge the sources that have changed, and their neighbours."""
        moved, self.changed = np.array([each.source.point for each in self.changed]), []
        self._map()
        for place in reversed(range(len(self.found))):
            each = self.found[place]
            is_near = np.any(abs(moved - each.source.point) < self.rows.fwhm)
            if is_near and each.refits < _MAX_REFITS:
                self._judge(place)

    def _reversed_snr(self) -> float:
        """Fit the reversed map's highest peak, if it outdoes the true map's."""
        true, reverse = self.scores.sigmas
        points = peaks_above(reverse, self.rows.fwhm, max(LEVEL, true.max()))
        scores = replace(self.scores, noise=self.scores.noise[::-1])
        return first_fit(self.model.reversed(), scores, points[0], [])[0].snr if points else 0.0

    def _subtract_guesses(self, guesses: list[complex]) -> None:
        """Subtract a source near each guess, the highest first, and list them in their order."""
        pixels = [nearest_pixel(point, self.rows.shape) for point in guesses]
        order = np.argsort([-self.scores.sigmas[0][pixel] for pixel in pixels])
        for place in order:
            self._try(guesses[place], given=True)
        self.found, self.n_given = [self.found[i] for i in np.argsort(order)], len(guesses)

    def _calibrate(self) -> Calibration:
        if self.template is self.untuned:
            self.model = self.model.widened(self.zone)
        calibration = calibrate(self.model, self.scores)
        self.scores, self.template = calibration.scores, calibration.scores.template
        return calibration

    def run(self, guesses: list[complex], stop_at_chain: bool) -> SpeckleFit:
        reversed_snr = self._reversed_snr()
        if guesses:
            self._subtract_guesses(guesses)
        calibration, most = None, len(self.found)
        for _ in range(_MAX_ROUNDS):
            self._subtract_proposals()
            if chained := stop_at_chain and has_chain(self.found, self.rows.fwhm):
                calibration = None
                break
            if self.changed:
                calibration = None
                self._map_and_judge()
            elif calibration is None:  # the tuned filter can show further sources
                calibration = self._calibrate()
            else:
                break
            if len(self.found) > most:  # the others were judged under a new source's light
                most, self.rejected, self.suspects = len(self.found), [], []
        if not chained and (calibration is None or len(self.found) >= _MAX_SOURCES):
            warnings.warn(
                f"the field is crowded: the search stopped after {len(self.found)} bright sources, "
                "and further ones may be missed or too faint",
                stacklevel=2,
            )
        if calibration is None:
            self._map()
            calibration = self._calibrate()
        best = max((each.snr for each in self.found), default=0)
        return SpeckleFit(
            model=self.model,
            calibration=calibration,
            found=tuple(self.found),
            suspects=tuple(self.suspects),
            better_reversed=reversed_snr > max(_REVERSAL * best, _BEYOND_NOISE),
            chained=chained,
        )


def fit_sources_and_speckles(
    rows: Rows,
    zone: np.ndarray,
    runner: Runner,
    guesses: Iterable[complex] = (),
    *,
    stop_at_chain: bool = False,
) -> SpeckleFit:
    """Model the speckles without the sources, and without one near each guess, which lead."""
    keep_freed_memory()
    return _Search(rows, zone, runner).run(list(guesses), stop_at_chain)


def without_outliers(fit: SpeckleFit) -> Rows:
    """Return the rows with their sources, but without the other samples that stand out in time."""
    rows = fit.rows.without([])
    for channel in rows.values:
        for start in range(0, len(channel), _PIXELS_AT_ONCE):
            part = slice(start, start + _PIXELS_AT_ONCE)
            channel[part] = without_spikes(channel[part])
    rows.sky.inject(rows.values, rows.pixels, fit.sources)
    return rows
