"""A checked ADI sequence, and the matrices read from it."""

from dataclasses import dataclass, replace

import numpy as np

from .geometry import Motion


def read_samples(cube: np.ndarray, frames: np.ndarray, flat: np.ndarray) -> np.ndarray:
    """Return the given pixels of the given frames as floats, with NaN where they are masked."""
    rows, columns = np.divmod(flat, cube.shape[-1])
    part = cube[frames[:, None], rows, columns]
    return np.ma.filled(part.astype(np.result_type(part.dtype, np.float32), copy=False), np.nan)


@dataclass(frozen=True)
class Block:
    """Some pixels of a sequence, as a matrix with one row for each pixel."""

    #: (pixels, science frames + reference frames) float32, about 1 in size. NaN if missing.
    data: np.ndarray
    #: The power of two by which the cube was divided.
    unit: float
    #: Flat indices of the pixels in a frame of `shape`.
    flat: np.ndarray
    shape: tuple[int, int]


@dataclass(frozen=True)
class Sequence:
    """The user's arrays, untouched, with what the input check learnt about them."""

    #: (frames, ny, nx), of any real dtype; may be masked or memory-mapped.
    cube: np.ndarray
    #: Indices of the frames that hold data.
    frames: np.ndarray
    #: The motion in those frames.
    motion: Motion
    #: (ny, nx) bool: pixels that hold data and vary.
    live: np.ndarray
    #: A power of two near the typical size of the data.
    unit: float
    #: (kept frames,): weights in the flux.
    weights: np.ndarray
    #: Planet-free frames (n, ny, nx), and the indices of those that hold data.
    reference: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.live.shape[0], self.live.shape[1]

    @property
    def n_rows(self) -> int:
        """The number of frames in the low-rank model."""
        return self.frames.size + (self.reference[1].size if self.reference else 0)

    def reversed(self) -> "Sequence":
        """Return the same data with the sky turning the other way, which blurs out planets."""
        return replace(self, motion=Motion(-self.motion.angles, self.motion.scales))

    def block(self, flat: np.ndarray) -> Block:
        """Read some pixels of every frame, a few frames at a time."""
        data = np.empty((flat.size, self.n_rows), np.float32)
        start = 0
        for cube, frames in filter(None, [(self.cube, self.frames), self.reference]):
            for chunk in np.array_split(frames, 1 + frames.size * flat.size // (1 << 20)):
                data[:, start : start + chunk.size] = read_samples(cube, chunk, flat).T / self.unit
                start += chunk.size
        return Block(data, self.unit, flat, self.shape)
