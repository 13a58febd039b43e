"""Derotating and summing a cube in one pass."""

import numpy as np

from .jit import kernel
from .track import offset


@kernel
def stack(frames: np.ndarray, motion: np.ndarray) -> np.ndarray:
    """Sum `frames` along the trajectory of every pixel, interpolating linearly.

    One frame stands for all of them. Outside the frame the data are 0.
    """
    ny, nx = frames.shape[1:]
    out = np.zeros((ny, nx))
    for t in range(len(motion)):
        frame = frames[min(t, len(frames) - 1)]
        for row in range(ny):
            for column in range(nx):
                sx, sy = offset(motion, t, float(column - nx // 2), float(row - ny // 2))
                x, y = nx // 2 + sx, ny // 2 + sy
                if -1e-6 < x < nx - 1 + 1e-6 and -1e-6 < y < ny - 1 + 1e-6:
                    i, j = min(int(y), ny - 2), min(int(x), nx - 2)
                    low = frame[i, j] + (x - j) * (frame[i, j + 1] - frame[i, j])
                    high = frame[i + 1, j] + (x - j) * (frame[i + 1, j + 1] - frame[i + 1, j])
                    out[row, column] += low + (y - i) * (high - low)
    return out
