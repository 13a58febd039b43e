"""The working copy that a search runs on: no hot pixels, and a bounded number of frames."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from .._kernels import track
from .._sky.geometry import Motion, radial_mean, row_index
from .._sky.sequence import Sequence

#: Longer sequences are averaged down to about this many frames.
MAX_FRAMES = 400
#: A spike stands this many sigmas above its neighbours.
_SPIKE = 6.0
#: It also exceeds this fraction of the brightest smooth feature within the PSF's reach.
_RINGS = 0.08


def _frame(cube: np.ndarray, number: int, sequence: Sequence) -> np.ndarray:
    values = np.ma.filled(cube[number].astype(float), np.nan) / sequence.unit
    return np.where(sequence.live & np.isfinite(values), values, np.nan).astype(np.float32)


class _SpikeFilter:
    """Finds samples that are both transient and sharper than any planet can be."""

    def __init__(self, sequence: Sequence, psfn: np.ndarray) -> None:
        chosen = sequence.frames[:: 1 + sequence.frames.size // 32]
        sample = np.array([_frame(sequence.cube, number, sequence) for number in chosen])
        self.static = np.ma.median(np.ma.masked_invalid(sample), axis=0).filled(np.nan)
        roughness = np.median([abs(self._split(frame)[1]) for frame in sample], axis=0)
        self.limit = _SPIKE * 1.6 * radial_mean(roughness, sequence.live)
        drop = 1 - ndimage.median_filter(psfn, 3).max() / psfn.max()
        self.sharpness, self.reach = max(0.5, drop + 0.2), len(psfn) + 2

    def _split(self, frame: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return what differs from the static pattern: all of it, its sharp part, and the rest."""
        change = np.nan_to_num(frame - self.static)
        smooth = ndimage.median_filter(change, 3, mode="mirror")
        return change, change - smooth, smooth

    def __call__(self, frame: np.ndarray) -> np.ndarray:
        change, sharp, smooth = self._split(frame)
        spikes = (abs(sharp) > self.limit) & (abs(sharp) > self.sharpness * abs(change))
        if not spikes.any():
            return frame
        # The diffraction rings of a very bright companion are as sharp as spikes.
        spikes &= abs(sharp) > _RINGS * ndimage.maximum_filter(abs(smooth), self.reach)
        # The static pattern is added back, as subtracting a huge spike would lose precision.
        return np.where(spikes, self.static + smooth, frame)


def _groups(angles: np.ndarray, step: float) -> list[np.ndarray]:
    """Split frames into runs to be averaged, none spanning more than `step` degrees."""
    size = -(-angles.size // MAX_FRAMES)
    starts = [0]
    for i in range(1, angles.size):
        if i - starts[-1] >= size or abs(angles[i] - angles[starts[-1]]) > step:
            starts.append(i)
    return np.split(np.arange(angles.size), starts[1:])


def condense(sequence: Sequence, psfn: np.ndarray, fwhm: float) -> Sequence:
    """Return a float32 copy in units of `sequence.unit`, with spikes replaced and NaN in gaps."""
    despike = _SpikeFilter(sequence, psfn)

    def average(cube: np.ndarray, frames: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
        out = np.empty((len(groups), *sequence.shape), np.float32)
        for frame, group in zip(out, groups, strict=True):
            total, count = np.zeros(sequence.shape), np.zeros(sequence.shape)
            for number in frames[group]:
                values = despike(_frame(cube, number, sequence))
                total += np.nan_to_num(values)
                count += np.isfinite(values)
            frame[:] = total / np.where(count > 0, count, np.nan)
        return out

    angles, reference = sequence.motion.angles, sequence.reference
    # Within a group, a planet at the frame's edge moves by a third of a FWHM at most.
    groups = _groups(angles, np.degrees(fwhm / 3 / (max(sequence.shape) / 2)))
    if reference is not None:
        library = average(*reference, _groups(np.zeros(reference[1].size), 1.0))
        reference = library, np.arange(len(library))
    motion = Motion(np.array([angles[group].mean() for group in groups]), np.ones(1))
    cube, n = average(sequence.cube, sequence.frames, groups), len(groups)
    return Sequence(cube, np.arange(n), motion, sequence.live, 1.0, np.ones(n), reference)


def with_planets(
    sequence: Sequence, stamps: np.ndarray, planets: list[tuple[float, float, float]]
) -> Sequence:
    """Return a copy of a condensed sequence with planets (dx, dy, flux) added."""
    size, motion = sequence.live.size, sequence.motion.table()
    index = row_index(np.arange(size), sequence.shape)
    field = track.Field(index, np.ones(size, np.float32), np.zeros((0, 0), bool), stamps)
    cube = sequence.cube.copy()
    for dx, dy, flux in planets:
        where, slots = np.array([dx, dy, 0, size], float), np.full(size, -1, np.int32)
        pixels, values = track.signature(field, motion, where, np.empty(0, np.int32), slots)
        cube.reshape(len(cube), -1)[:, pixels] += np.float32(flux) * values.T
    return replace(sequence, cube=cube)
