"""Between the sky and the rows, whose values have shape (channels, pixels, rows).

`motion` has a row for each channel and science frame, as in `track`.
"""

import numpy as np

from .jit import helper, kernel
from .track import COS, GAIN, SIN, offset, shifted_stamp

#: Pixels that go through every frame together, so that their values stay in the cache.
_BLOCK = 64

Taps = tuple[float, float, float, float]


@kernel
def paint(
    values: np.ndarray,
    index: np.ndarray,
    box: np.ndarray,
    motion: np.ndarray,
    stamps: np.ndarray,
    planets: np.ndarray,
    blur: np.ndarray,
) -> None:
    """Add planets, each a row of (dx, dy, flux in each channel), to `values`.

    `index` (ny, nx) gives each pixel's place in `values` or -1, and is -1 outside `box`: (top,
    bottom, left, right). The PSF is first convolved with `blur`, of shape (3, 3).
    """
    ny, nx = index.shape
    size, n_frames = stamps.shape[3], len(motion) // len(values)
    stamp = np.empty(size * size, np.float32)
    for planet in planets:
        for row in range(len(motion)):
            channel, frame = row // n_frames, row % n_frames
            sx, sy = offset(motion, row, planet[0], planet[1])
            left, top = nx // 2 + int(sx) - size // 2, ny // 2 + int(sy) - size // 2
            if top > box[1] or top + size < box[0] or left > box[3] or left + size < box[2]:
                continue
            shifted_stamp(stamps, motion[row], (sx, sy), size, stamp)
            for tap in range(9):
                weight = np.float32(blur[tap // 3, tap % 3] * planet[2 + channel])
                if weight == 0:
                    continue
                y, x = top + tap // 3 - 1, left + tap % 3 - 1
                for py in range(max(box[0], y), min(box[1], y + size)):
                    for px in range(max(box[2], x), min(box[3], x + size)):
                        pixel = index[py, px]
                        if pixel >= 0:
                            values[channel, pixel, frame] += (
                                weight * stamp[(py - y) * size + px - x]
                            )


@helper
def _taps(fraction: float) -> Taps:
    """Return the weights of cubic convolution (Keys 1981) on four neighbouring pixels."""
    f, g = fraction, 1 - fraction
    return (
        -0.5 * f * g * g,
        (1.5 * f - 2.5) * f * f + 1,
        (1.5 * g - 2.5) * g * g + 1,
        -0.5 * f * f * g,
    )


@helper
def _deposit(
    image: np.ndarray, start: int, width: int, across: Taps, down: Taps, value: float
) -> None:
    for i in range(4):
        line = start + np.uint64(i * width)
        for j in range(4):
            image[line + np.uint64(j)] += value * down[i] * across[j]


@helper
def _read(image: np.ndarray, start: int, width: int, across: Taps, down: Taps) -> float:
    total = 0.0
    for i in range(4):
        line = start + np.uint64(i * width)
        for j in range(4):
            total += down[i] * across[j] * image[line + np.uint64(j)]
    return total


@kernel
def exchange(
    values: np.ndarray,
    places: np.ndarray,
    motion: np.ndarray,
    sky: np.ndarray,
    corner: np.ndarray,
    to_sky: bool,
) -> None:
    """Add `values` to `sky` (channels, height, width), derotated; or add `sky` to `values`.

    The two directions are each other's transpose. `places` (pixels, 2) and `corner` are the
    offsets (dx, dy) from the star of the pixels, and of the first pixel of `sky`.
    """
    height, width = sky.shape[1:]
    n_frames = len(motion) // len(values)
    for channel in range(len(values)):
        image = sky[channel].ravel()
        for first in range(0, len(places), _BLOCK):
            for frame in range(n_frames):
                row = channel * n_frames + frame
                area = motion[row, COS] ** 2 + motion[row, SIN] ** 2
                cos, sin = motion[row, COS] / area, motion[row, SIN] / area
                gain = motion[row, GAIN] / area
                for pixel in range(np.uint64(first), np.uint64(min(first + _BLOCK, len(places)))):
                    x = cos * places[pixel, 0] - sin * places[pixel, 1] - corner[0]
                    y = sin * places[pixel, 0] + cos * places[pixel, 1] - corner[1]
                    if not (1 <= x < width - 2 and 1 <= y < height - 2):
                        continue
                    across, down = _taps(x - int(x)), _taps(y - int(y))
                    start = np.uint64((int(y) - 1) * width + int(x) - 1)
                    if to_sky:
                        _deposit(
                            image, start, width, across, down, gain * values[channel, pixel, frame]
                        )
                    else:
                        values[channel, pixel, frame] += gain * _read(
                            image, start, width, across, down
                        )
