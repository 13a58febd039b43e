"""Finding the bright sources and subtracting them, so that the covariance holds only speckles."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._run.scheduler import Runner
from .._sky.cleaning import without_spikes
from .._sky.rows import Rows, Source
from .bright import LocalNoise, SubtractedSource, examine, refit_least_squares
from .calibration import ScoreMaps, score
from .fit import minimise_cost, solve_scores
from .leftovers import residual_bound, shows_rings
from .matched_filter import MatchedFilter
from .model import SoftModel
from .seeds import bright_seeds, classical_adi_map
from .track_patches import FreeParameters, TrackPatches

#: In FWHM: sources closer than the first are one, and those closer than the second are fitted
#: together.
_DISTINCT, _BLENDED = 0.5, 2.0
_MAX_ROUNDS, _MAX_SOURCES, _MAX_REFITS, _MAX_JOINT = 10, 60, 6, 4
#: This many blended sources are a crowd.
_CROWD = 3
#: A round of the search ends after this many seeds in a row have come to nothing.
_PATIENCE = 3
#: A seed waits for the next round where a new source's lobes could reach this share of its flux.
_LOBE = 0.1
#: Refitting ends when a source changes by less than this many errors.
_SETTLED = 5.0
#: The angles' sign is suspect if a source is this much stronger when they are reversed.
_REVERSAL = 1.1
#: Outliers are sought in this many pixels at a time, which bounds the memory.
_PIXELS_AT_ONCE = 4000


def _try_seed(
    model: SoftModel, scores: ScoreMaps, point: complex, blend: list[SubtractedSource]
) -> list[SubtractedSource]:
    """Fit a new source, together with the subtracted ones that it blends with. It comes last."""
    local_noise, old = LocalNoise.beside(model, scores, point), [each.source for each in blend]
    initial_positions = [*(each.initial_position for each in blend), point]
    near = TrackPatches.around(model, initial_positions, old, core=True).comparable(old)
    start = [*(each.plain().source for each in blend), Source(point, 0 * model.rows.spectrum)]
    sources, chi2 = minimise_cost(
        near, start, initial_positions, FreeParameters(), local_noise.cost_of_sigma
    )
    moved = [replace(each.plain(), source=new) for each, new in zip(blend, sources, strict=False)]
    score = abs(scores.sigmas[0][sources[-1].pixel(model.rows.shape)])
    new = SubtractedSource(
        source=sources[-1],
        initial_position=point,
        sigmas=float(np.sqrt(chi2)),
        first_score=score,
        local_noise=local_noise,
    )
    return [*moved, new]


@dataclass(frozen=True, kw_only=True)
class SpeckleFit:
    """The speckle model of rows from which the bright sources are subtracted."""

    model: SoftModel
    #: (ny, nx) bool: the trajectories on which the noise is measured.
    zone: np.ndarray
    scores: ScoreMaps
    found: tuple[SubtractedSource, ...] = ()
    #: The bright peaks that a subtracted source could account for.
    suspects: tuple[complex, ...] = ()
    #: Whether a source shows far better with the rotation reversed.
    better_reversed: bool = False

    @property
    def rows(self) -> Rows:
        return self.model.rows

    def is_leftover(self, source: Source) -> bool:
        """Tell whether a subtracted source could account for this one."""
        return _is_leftover(self.rows, self.found, source)


def _is_leftover(rows: Rows, found: Iterable[SubtractedSource], source: Source) -> bool:
    return any(
        abs(source.point - each.source.point) < _DISTINCT * rows.fwhm
        or abs(source.flux.mean()) < residual_bound(rows, each, np.array(source.point))
        for each in found
    )


class _Search:
    """The state of one step below. It subtracts from its own copy of the rows."""

    def __init__(self, start: SpeckleFit) -> None:
        self.start, self.model, self.scores = start, start.model, start.scores
        self.zone, self.runner = start.zone, start.model.runner
        self.template = MatchedFilter.untuned(self.rows)
        self.found, self.suspects = list(start.found), list(start.suspects)
        #: The peaks that came to nothing.
        self.rejected: list[complex] = []

    @property
    def rows(self) -> Rows:
        return self.model.rows

    def result(self, *, better_reversed: bool) -> SpeckleFit:
        return SpeckleFit(
            model=self.model,
            zone=self.zone,
            scores=self.scores,
            found=tuple(self.found),
            suspects=tuple(self.suspects),
            better_reversed=better_reversed,
        )

    def _map(self) -> None:
        """Map what is left of the rows, with the soft model and without."""
        self.scores = score(self.rows, self.model.sweep(), self.template, self.zone)
        self.plain = classical_adi_map(self.rows, self.scores, self.runner)
        maps = [self.scores.sigmas[0], self.plain[0]]
        self.found = [replace(f, wings=shows_rings(self.rows, f, maps)) for f in self.found]

    def _blend(self, point: complex) -> list[int]:
        """Return the places in `found` of the nearest sources that blend with a point."""
        apart = [abs(each.source.point - point) / self.rows.fwhm for each in self.found]
        return [int(i) for i in np.argsort(apart)[: _MAX_JOINT - 1] if apart[i] < _BLENDED]

    def _update(self, places: list[int], fits: list[SubtractedSource]) -> None:
        """Replace some sources, and add any further ones."""
        if self.rows is self.start.rows:  # most fields have no bright source, and need no copy
            self.model = replace(self.model, rows=self.rows.without([]))
        change = [self.found[i].source for i in places] + [f.source.scaled(-1) for f in fits]
        self.rows.sky.inject(self.rows.values, self.rows.pixels, change)
        for i, each in zip(places, fits, strict=False):
            self.found[i] = each
        self.found += fits[len(places) :]

    def add(self, point: complex, *, always: bool = False) -> bool:
        """Fit a source near `point`, and subtract it if it is bright or is wanted `always`."""
        places = self._blend(point)
        fits = _try_seed(self.model, self.scores, point, [self.found[i] for i in places])
        if always or (
            fits[-1].is_bright and not _is_leftover(self.rows, self.found, fits[-1].source)
        ):
            self._update(places, fits)
            return True
        if not fits[-1].is_bright:
            self.rejected.append(point)
        elif fits[-1].snr > 0:
            self.suspects.append(fits[-1].source.point)
        return False

    def _refit(self, place: int) -> float:
        """Refit one source with its blend, and return by how many errors it has changed."""
        if self.found[place].least_squares:
            return 0.0
        places = self._blend(self.found[place].source.point)
        fits = [self.found[i] for i in places]
        sources, initial_positions = (
            [each.source for each in fits],
            [each.initial_position for each in fits],
        )
        unit = fits[0].local_noise.cost_of_sigma
        near = TrackPatches.around(
            self.model, [s.point for s in sources], sources, core=True
        ).comparable(sources)
        moved, _ = minimise_cost(
            near, sources, initial_positions, FreeParameters(spectrum=True), unit
        )
        fits = [replace(each, source=source) for each, source in zip(fits, moved, strict=True)]
        alone = replace(near, values=near.without(moved[1:]))
        # In a crowd, a shape or a light curve would only take up the neighbours' light.
        examined = examine(alone, fits[0]) if len(fits) < _CROWD else fits[0]
        # The cost heeds a PSF's cropped edge, which no real source has. The template does not.
        error = examined.local_noise.error
        final = solve_scores(
            alone,
            examined.source,
            self.template,
            FreeParameters(spectrum=True),
            initial_position=initial_positions[0],
            error=error,
        )
        if final.converged:
            examined = replace(examined, source=final.source)
        self._update(places, [examined, *fits[1:]])
        unit_image = near.image(Source(initial_positions[0], self.rows.spectrum))
        change = near.image(examined.source, sources[0].scaled(-1))
        return float(np.linalg.norm(change) / (error * np.linalg.norm(unit_image) + 1e-300))

    def settle(self) -> None:
        """Refit every source under the noise that the others leave, then map what remains."""
        unsettled = list(range(len(self.found)))
        for _ in range(_MAX_REFITS):
            self.model = SoftModel.fit(self.rows, self.zone, self.runner)
            moved = [place for place in unsettled if self._refit(place) > _SETTLED]
            # A crowd is refitted as each newcomer joins it, and would never stand still.
            unsettled = [p for p in moved if len(self._blend(self.found[p].source.point)) < _CROWD]
            if not unsettled:
                break
        for place, each in enumerate(self.found):
            if len(self._blend(each.source.point)) >= _CROWD:
                continue
            near = TrackPatches.around(self.model, [each.source.point], [each.source], core=True)
            if rescued := refit_least_squares(near, each, self.template):
                self._update([place], [rescued])
                self.model = SoftModel.fit(self.rows, self.zone, self.runner)
        self._map()

    def _is_fresh(self, point: complex, recent: list[SubtractedSource]) -> bool:
        """Tell whether a seed is neither tried already, nor a lobe of a source just subtracted."""
        fwhm = self.rows.fwhm
        lobes = (
            residual_bound(self.rows, replace(each, misfit=1), np.array(point))
            / abs(each.source.flux.mean() or 1)
            for each in recent
        )
        return all(abs(point - old) > fwhm for old in self.rejected) and all(
            lobe < _LOBE for lobe in lobes
        )

    def _add_seeds(self) -> bool:
        """Try the peaks of the latest maps, and tell whether any was a source."""
        count, failures = len(self.found), 0
        for seed in bright_seeds(self.scores.sigmas[0], self.plain[0], self.rows.fwhm):
            if failures == _PATIENCE or len(self.found) >= _MAX_SOURCES:
                break
            if self._is_fresh(seed.point, self.found[count:]):
                failures = 0 if self.add(seed.point) else failures + 1
        return len(self.found) > count

    def _reversed_sigmas(self) -> float:
        """Fit the highest seed of each reversed map that outdoes its true one; return the best."""
        model, best = self.model.reversed(), 0.0
        scores = replace(self.scores, noise=self.scores.noise[::-1])
        soft, plain, blank = (
            self.scores.sigmas.clip(0),
            self.plain.clip(0),
            np.zeros(self.rows.shape),
        )
        # Each map has its own turn, as a plain speckle can outrank a planet in the soft map.
        for true, in_soft, in_plain in ((soft[0], soft[1], blank), (plain[0], blank, plain[1])):
            for seed in bright_seeds(in_soft, in_plain, self.rows.fwhm)[:1]:
                if seed.sigmas > true.max():
                    fitted = _try_seed(model, scores, seed.point, [])[0]
                    if fitted.is_bright and fitted.snr > 0:
                        best = max(best, fitted.sigmas)
        return best

    def run(self, guesses: list[complex]) -> SpeckleFit:
        """Subtract a source near each guess, which then lead `found`, and every bright one."""
        self.plain = classical_adi_map(self.rows, self.scores, self.runner)
        reversed_sigmas = self._reversed_sigmas()
        if guesses:
            heights = [
                self.plain[0][Source(point, np.zeros(1)).pixel(self.rows.shape)]
                for point in guesses
            ]
            order = np.argsort(heights)[::-1]
            for place in order:
                self.add(guesses[place], always=True)
            self.found = [self.found[place] for place in np.argsort(order)]
            self.settle()
        rounds = 0
        while rounds < _MAX_ROUNDS and self._add_seeds():
            self.settle()
            rounds += 1
        if rounds == _MAX_ROUNDS or len(self.found) >= _MAX_SOURCES:
            warnings.warn(
                f"the field is crowded: the search stopped after {len(self.found)} bright sources, "
                "and further ones may be missed or too faint",
                stacklevel=2,
            )
        best = max((each.sigmas for each in self.found if each.source.flux.mean() > 0), default=0)
        return self.result(better_reversed=reversed_sigmas > _REVERSAL * best)


def fit_sources_and_speckles(
    rows: Rows, zone: np.ndarray, runner: Runner, guesses: Iterable[complex] = ()
) -> SpeckleFit:
    """Model the speckles without the bright sources, and without one near each guess."""
    model = SoftModel.fit(rows, zone, runner)
    scores = score(rows, model.sweep(), MatchedFilter.untuned(rows), zone)
    return _Search(SpeckleFit(model=model, zone=zone, scores=scores)).run(list(guesses))


def with_sources_at(fit: SpeckleFit, points: list[complex]) -> SpeckleFit:
    """Return the fit with further sources subtracted, however faint they are."""
    search = _Search(fit)
    for point in points:
        search.add(point, always=True)
    search.settle()
    return search.result(better_reversed=fit.better_reversed)


def without_outliers(fit: SpeckleFit) -> SpeckleFit:
    """Replace the samples that stand out in time, now that no source can be taken for one."""
    search, rows = _Search(fit), fit.rows.without([])
    for channel in rows.values:
        for start in range(0, len(channel), _PIXELS_AT_ONCE):
            part = slice(start, start + _PIXELS_AT_ONCE)
            channel[part] = without_spikes(channel[part])
    search.model = replace(fit.model, rows=rows)
    search.settle()
    return search.result(better_reversed=fit.better_reversed)
