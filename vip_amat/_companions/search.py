"""Finding candidates one at a time, subtracting each before looking for the next."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from .._kernels.stack import stack
from .._sky.geometry import offsets
from .cleaning import with_planets
from .rank_fit import Companion, Scene, fit_sources
from .statistics import Calibrated, Statistic
from .threshold import peaks

#: Sources above this many sigmas are subtracted before the statistic is tuned.
_BRIGHT = 7.0
#: After this many subtractions, the remaining peaks are listed as they stand.
_MAX_SUBTRACTED = 20


@dataclass(frozen=True)
class Candidate:
    """A peak, and the map around it as it was found."""

    #: The offset from the star, as a complex number.
    point: complex
    sigmas: float
    #: (ny, nx) bool, and the map's values there.
    disc: np.ndarray
    values: np.ndarray


def covered(scene: Scene) -> np.ndarray:
    """Select the trajectories that fall on data in at least half of the frames."""
    share = np.zeros(scene.sequences[0].shape)
    for sequence in scene.sequences:
        present = np.isfinite(sequence.cube).mean(axis=0, dtype=np.float32)
        present = ndimage.uniform_filter(present, 3)
        share = np.maximum(
            share, stack(present[None], sequence.motion.table()) / len(sequence.cube)
        )
    return share > 0.5


def _subtract(scene: Scene, fits: list[Companion]) -> Scene:
    sources = [fit.source for fit in fits if fit.source.flux.sum() > 0]
    sequences = [
        with_planets(sequence, stamps, [(s.dx, s.dy, -s.flux[channel]) for s in sources])
        for channel, (sequence, stamps) in enumerate(
            zip(scene.sequences, scene.stamps, strict=True)
        )
    ]
    return replace(scene, sequences=sequences)


def search(
    scene: Scene, statistic: Statistic, report: Callable[[str], None]
) -> tuple[Calibrated, list[tuple[Candidate, Companion]]]:
    """Return the map of what is left after the candidates, and each candidate with its fit."""
    dx, dy = offsets(statistic.valid.shape)
    grid, taken = dx + 1j * dy, np.zeros(dx.shape, bool)
    found: list[Candidate] = []
    fits: list[Companion] = []
    cleaned, tuned = scene, False
    while True:
        result = statistic.measure(cleaned)
        listed = [
            (y, x) for y, x in peaks(result.map, scene.fwhm, result.threshold) if not taken[y, x]
        ]
        if not tuned and (
            not listed or result.map[listed[0]] < _BRIGHT or len(found) >= _MAX_SUBTRACTED
        ):
            report("Tuning the noise model on fake planets")
            statistic.tune(cleaned)
            tuned = True
            continue
        last = len(found) >= _MAX_SUBTRACTED
        for pixel in listed[: None if last else 1]:
            disc = abs(grid - grid[pixel]) <= scene.fwhm
            found.append(Candidate(grid[pixel], result.map[pixel], disc, result.map[disc]))
            report(f"Fitting a peak of {result.map[pixel]:.1f} sigma at {pixel[1]}, {pixel[0]}")
            # A bright source dents its own peak, which can then lie well off its position.
            leash = scene.leash * (2 if result.map[pixel] >= _BRIGHT else 1)
            fits += fit_sources(replace(cleaned, leash=leash), [grid[pixel]])
            taken |= disc | (abs(grid - fits[-1].source.point) <= scene.fwhm)
        if last or not listed:
            return result, list(zip(found, fits, strict=True))
        # Companions that share an annulus bias each other unless they are fitted together.
        near = [
            i
            for i, fit in enumerate(fits)
            if abs(fit.source.r - fits[-1].source.r) < 3 * scene.fwhm
        ]
        if len(near) > 1:
            rest = _subtract(scene, [fit for i, fit in enumerate(fits) if i not in near])
            starts = [(fits[i].source if found[i].sigmas >= _BRIGHT else found[i]) for i in near]
            for i, fit in zip(near, fit_sources(rest, [s.point for s in starts]), strict=True):
                fits[i] = fit
        cleaned = _subtract(scene, fits)
