"""Where a planet falls in each frame: its signature P and its aperture Omega."""

from typing import NamedTuple

import numpy as np

from .jit import helper, kernel, leaf


class Field(NamedTuple):
    """The pixels of one job and the PSF that moves across them."""

    #: (ny, nx) int32: each pixel's row in the job's matrix, or -1.
    rows: np.ndarray
    #: (pixels,) float32: the factor that `scaling` applied to each pixel.
    gain: np.ndarray
    #: (pixels, frames) bool, or (0, 0) if no sample is missing.
    missing: np.ndarray
    #: (channels, 2 steps + 1, 2 steps + 1, size, size) float32: the PSF shifted by -1 to 1 px.
    stamps: np.ndarray


class Samples(NamedTuple):
    """The samples in Omega, one entry each."""

    #: Position in the trajectory's own list of pixels.
    slot: np.ndarray
    frame: np.ndarray
    #: The signature P there.
    psf: np.ndarray


class Entries(NamedTuple):
    """A signature as a list of the samples that it touches, frame after frame."""

    #: (frames + 1,) uint32: where each frame's entries start.
    starts: np.ndarray
    #: uint32 rows of the job's matrix, and float32 values.
    rows: np.ndarray
    values: np.ndarray


#: Cubic interpolation reads the pixels within this distance, in x and in y.
_CUBIC_REACH = 2.0

#: Columns of a `motion` array, which has a row for each frame: the cosine and sine of the
#: derotation angle times the magnification, the channel, and the factor on the frame.
COS, SIN, CHANNEL, GAIN = 0, 1, 2, 3


@leaf
def offset(motion: np.ndarray, frame: int, dx: float, dy: float) -> tuple[float, float]:
    """Return the offset from the star, in a frame, of a planet at (dx, dy) once derotated."""
    cos, sin = motion[frame, COS], motion[frame, SIN]
    return cos * dx + sin * dy, cos * dy - sin * dx


@helper
def shifted_stamp(
    stamps: np.ndarray, motion: np.ndarray, shift: tuple[float, float], rows: int, out: np.ndarray
) -> None:
    """Interpolate the PSF at the fractional part of `shift`, on its `rows` central rows."""
    steps, size = stamps.shape[1] // 2, stamps.shape[3]
    fx, fy = (shift[0] - int(shift[0]) + 1) * steps, (shift[1] - int(shift[1]) + 1) * steps
    ix, iy = min(int(fx), 2 * steps - 1), min(int(fy), 2 * steps - 1)
    wx, wy, gain = fx - ix, fy - iy, motion[GAIN]
    w00, w01 = np.float32(gain * (1 - wy) * (1 - wx)), np.float32(gain * (1 - wy) * wx)
    w10, w11 = np.float32(gain * wy * (1 - wx)), np.float32(gain * wy * wx)
    table, side, area = stamps.flat, 2 * steps + 1, np.uint64(size * size)
    here = np.uint64((int(motion[CHANNEL]) * side + iy) * side + ix) * area
    above = here + np.uint64(side) * area
    start = np.uint64(max(0, size - rows) // 2 * size)
    for i in range(start, area - start):
        out[i] = (
            w00 * table[here + i]
            + w01 * table[here + area + i]
            + w10 * table[above + i]
            + w11 * table[above + area + i]
        )


@kernel
def aperture(
    field: Field, motion: np.ndarray, where: np.ndarray, radius: float, slots: np.ndarray
) -> tuple[np.ndarray, Samples]:
    """List the pixels under a trajectory, and the samples within `radius` of it.

    `where` is (dx, dy, first row, end row). `slots` (pixels,) enters as -1 and leaves with each
    listed pixel's position. The list also holds the 4x4 pixels that derotation reads.
    """
    index, missing, gain = field.rows, field.missing, field.gain
    ny, nx = index.shape
    first, end = int(where[2]), int(where[3])
    size = field.stamps.shape[3]
    zoom = 1.0
    for t in range(len(motion)):
        zoom = max(zoom, motion[t, COS] ** 2 + motion[t, SIN] ** 2)
    reach = int(max(radius * np.sqrt(zoom), _CUBIC_REACH)) + 1
    capacity = len(motion) * (2 * reach + 1) ** 2
    pixels = np.empty(min(capacity, end - first), np.int32)
    slot, frame = np.empty(capacity, np.uint32), np.empty(capacity, np.uint32)
    psf, stamp = np.empty(capacity, np.float32), np.empty(size * size, np.float32)
    n_pixels = n = 0
    for t in range(len(motion)):
        sx, sy = offset(motion, t, where[0], where[1])
        limit = radius * np.sqrt(motion[t, COS] ** 2 + motion[t, SIN] ** 2)
        shifted_stamp(field.stamps, motion[t], (sx, sy), 2 * reach + 1, stamp)
        x, y, box = nx // 2 + sx, ny // 2 + sy, max(limit, _CUBIC_REACH)
        left, top = nx // 2 + int(sx) - size // 2, ny // 2 + int(sy) - size // 2
        for py in range(max(0, int(y - box + 1)), min(ny, int(y + box) + 1)):
            for px in range(max(0, int(x - box + 1)), min(nx, int(x + box) + 1)):
                found = index[np.uint64(py), np.uint64(px)]
                if not first <= found < end:
                    continue
                # The processor cannot foresee these tests, so they are sums and not branches.
                inside = (px - x) ** 2 + (py - y) ** 2 < limit * limit
                listed = inside | (max(abs(px - x), abs(py - y)) < _CUBIC_REACH)
                row = np.uint64(found)
                if listed & (slots[row] < 0):
                    slots[row], pixels[n_pixels] = n_pixels, found
                    n_pixels += 1
                if 0 <= py - top < size and 0 <= px - left < size:
                    here = np.uint64(n)
                    slot[here], frame[here] = np.uint32(slots[row]), t
                    psf[here] = stamp[np.uint64((py - top) * size + px - left)] * gain[row]
                    n += inside & (missing.size == 0 or not missing[row, t])
    return pixels[:n_pixels], Samples(slot[:n], frame[:n], psf[:n])


@helper
def list_signature(
    field: Field, motion: np.ndarray, where: np.ndarray, stamp: np.ndarray, out: Entries
) -> None:
    """Fill `out` with the signature P in each frame of `motion`; `stamp` is scratch."""
    index, gain = field.rows, field.gain
    starts, rows, values = out
    ny, nx = index.shape
    first, count = int(where[2]), np.uint32(where[3] - where[2])
    size = field.stamps.shape[3]
    n = starts[0] = 0
    for t in range(len(motion)):
        sx, sy = offset(motion, t, where[0], where[1])
        shifted_stamp(field.stamps, motion[t], (sx, sy), size, stamp)
        left, top = nx // 2 + int(sx) - size // 2, ny // 2 + int(sy) - size // 2
        for py in range(max(0, top), min(ny, top + size)):
            for px in range(max(0, left), min(nx, left + size)):
                found = index[np.uint64(py), np.uint64(px)]
                rows[np.uint64(n)] = np.uint32(found)
                values[np.uint64(n)] = stamp[np.uint64((py - top) * size + px - left)]
                n += int(np.uint32(found - first) < count)
        starts[t + 1] = n
    for i in range(n):
        values[i] *= gain[rows[i]]


@helper
def scatter_signature(
    entries: Entries, n_known: int, slots: np.ndarray, pixels: np.ndarray, out: np.ndarray
) -> int:
    """Write P to `out` (pixels, frames), and return the number of pixels.

    Those beyond the `n_known` that `slots` numbers are added to it and to `pixels`. The entries'
    rows become their slots.
    """
    starts, rows, values = entries
    n = n_known
    for i in range(starts[-1]):
        row = rows[i]
        if slots[row] < 0:
            slots[row], pixels[n] = n, row
            n += 1
        rows[i] = slots[row]
    flat = out.flat
    for i in range(n * out.shape[1]):
        flat[i] = 0
    for t in range(starts.size - 1):
        for i in range(starts[t], starts[t + 1]):
            out[rows[i], t] = values[i]
    return n


@kernel
def signature(
    field: Field, motion: np.ndarray, where: np.ndarray, known: np.ndarray, slots: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the pixels that the planet touches, and P on them, shape (pixels, len(motion)).

    The list starts with `known`, the pixels that `slots` already numbers. `slots` is extended.
    """
    area, n_rows = field.stamps.shape[3] ** 2, len(motion)
    annulus = int(where[3] - where[2])
    room = n_rows * min(area, annulus) + 1
    entries = Entries(
        np.empty(n_rows + 1, np.uint32), np.empty(room, np.uint32), np.empty(room, np.float32)
    )
    list_signature(field, motion, where, np.empty(area, np.float32), entries)
    pixels = np.empty(min(known.size + room, annulus), np.int32)
    values = np.empty((pixels.size, n_rows), np.float32)
    for i in range(known.size):
        pixels[i] = known[i]
    n = scatter_signature(entries, known.size, slots, pixels, values)
    return pixels[:n], values[:n]


@helper
def _cubic(distance: float) -> float:
    d = abs(distance)
    return (1.5 * d - 2.5) * d * d + 1 if d < 1 else ((2.5 - 0.5 * d) * d - 4) * d + 2


@kernel
def derotate(
    index: np.ndarray,
    motion: np.ndarray,
    where: np.ndarray,
    slots: np.ndarray,
    residual: np.ndarray,
    out: np.ndarray,
) -> None:
    """Read `residual` (slots, frames) along the trajectory, by cubic convolution (Keys 1981)."""
    ny, nx = index.shape
    across = np.empty(4)
    for t in range(len(motion)):
        sx, sy = offset(motion, t, where[0], where[1])
        x, y = nx // 2 + sx, ny // 2 + sy
        left, top = int(np.floor(x)) - 1, int(np.floor(y)) - 1
        for i in range(4):
            across[i] = _cubic(left + i - x)
        total = 0.0
        for py in range(max(0, top), min(ny, top + 4)):
            weight = _cubic(py - y)
            for px in range(max(0, left), min(nx, left + 4)):
                row = index[np.uint64(py), np.uint64(px)]
                slot = slots[np.uint64(row)] if row >= 0 else row
                if 0 <= slot < len(residual):
                    total += weight * across[np.uint64(px - left)] * residual[np.uint64(slot), t]
        out[t] = total
