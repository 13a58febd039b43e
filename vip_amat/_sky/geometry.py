"""The one trajectory geometry: pixel order, sub-pixel PSFs and the motion of a planet."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._kernels.track import CHANNEL, COS, GAIN, SIN

#: Nodes per FWHM along a track, and nodes on top of those.
_NODE_DENSITY, _SPARE_NODES = 2.3, 5
#: Fewer steps between angles than this are a telescope's rolls.
_FEWEST_STEPS = 4


def offsets(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return each pixel's (dx, dy) from the star, which VIP puts at (nx // 2, ny // 2)."""
    dy, dx = np.indices(shape[-2:])
    return dx - shape[-1] // 2, dy - shape[-2] // 2


def radii(shape: tuple[int, ...]) -> np.ndarray:
    """Return each pixel's distance from the star."""
    dy, dx = (np.arange(n) - n // 2 for n in shape[-2:])
    return np.sqrt(dx**2 + dy[:, None] ** 2)


def nearest_pixel(point: complex, shape: tuple[int, ...]) -> tuple[int, int]:
    """Return the (y, x) of the frame's pixel that is nearest to an offset dx + i dy."""
    ny, nx = shape[-2:]
    y, x = round(point.imag) + ny // 2, round(point.real) + nx // 2
    return min(max(y, 0), ny - 1), min(max(x, 0), nx - 1)


def pixel_offsets(shape: tuple[int, ...]) -> np.ndarray:
    """Return each pixel's offset from the star as dx + i dy."""
    dy, dx = (np.arange(n) - n // 2 for n in shape[-2:])
    return dx + 1j * dy[:, None]


def values_at(frame: np.ndarray, points: np.ndarray, order: int = 1) -> np.ndarray:
    """Interpolate a frame at some offsets dx + i dy. It is 0 outside."""
    places = [points.imag + frame.shape[0] // 2, points.real + frame.shape[1] // 2]
    return ndimage.map_coordinates(frame, places, order=order)


def sector_of(points: np.ndarray, count: int) -> np.ndarray:
    """Return the number of the sector, of `count` from +x, in which each offset lies."""
    # Pixels on a diagonal lie on an edge, where each processor's rounding would choose their side.
    return np.round(np.angle(points) / (2 * np.pi) * count + 1e-9).astype(int) % count


def on_rings(frame: np.ndarray, valid: np.ndarray, width: float = 0) -> np.ndarray:
    """Return a frame of the mean of the `valid` pixels at each radius, over a `width` in pixels."""
    distance = radii(frame.shape)
    if not valid.any():
        return np.zeros(frame.shape)
    ring = distance[valid].round().astype(int)
    sums = np.array([np.bincount(ring, frame[valid]), np.bincount(ring)])
    total, count = ndimage.gaussian_filter(sums, (0, width), mode="constant")
    held = np.flatnonzero(count > 0)
    return np.interp(distance, held, total[held] / count[held])


def to_polar(x: float, y: float, shape: tuple[int, ...]) -> tuple[float, float]:
    """Return the separation in pixels, and the angle from +x in degrees."""
    dx, dy = x - shape[-1] // 2, y - shape[-2] // 2
    return float(np.hypot(dx, dy)), float(np.degrees(np.arctan2(dy, dx)) % 360)


def from_polar(r: float, theta: float, shape: tuple[int, ...]) -> tuple[float, float]:
    """Invert `to_polar`."""
    angle = np.radians(theta)
    return float(shape[-1] // 2 + r * np.cos(angle)), float(shape[-2] // 2 + r * np.sin(angle))


def by_radius(selected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat indices of a mask and their radii, sorted so that annuli are slices."""
    flat = np.flatnonzero(selected)
    distance = radii(selected.shape).ravel()[flat]
    order = np.argsort(distance, kind="stable")
    return flat[order], distance[order]


def row_index(flat: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Return a frame with each pixel's position in `flat`, or -1."""
    index = np.full(shape, -1, np.int32)
    index.ravel()[flat] = np.arange(len(flat))
    return index


def distinct_lines(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the place of one of each kind of line, and each line's kind.

    ``np.unique(axis=0)`` compares them number by number, which is slower.
    """
    lines = np.ascontiguousarray(table).view(f"V{table.shape[1] * table.itemsize}")
    return np.unique(lines.ravel(), return_index=True, return_inverse=True)[1:]


def turn_per_frame(angles: np.ndarray) -> float:
    """Return the usual step of unwrapped angles; 0 for rolls, in which the sky stands still."""
    steps = abs(np.diff(angles))
    return float(np.median(steps)) if steps.size >= _FEWEST_STEPS else 0.0


def stamp_table(psfs: np.ndarray, fwhm: float) -> np.ndarray:
    """Tabulate odd, square PSFs (channels, size, size) at shifts from -1 to 1 pixel.

    The shift is that of VIP's injection: a Fourier shift on a grid 3 pixels larger. The step
    keeps linear interpolation in the table within 0.15% of the peak.
    """
    size = psfs.shape[-1]
    steps = max(3, int(np.ceil(40 / fwhm)))
    shifts = np.arange(-steps, steps + 1) / steps
    phases = np.exp(-2j * np.pi * np.outer(shifts, np.fft.fftfreq(size + 3)))
    lags = np.subtract.outer(np.arange(size), np.arange(size))
    movers = np.fft.ifft(phases).real[:, lags]
    table = np.empty((len(psfs), shifts.size, shifts.size, size, size), np.float32)
    for stamps, psf in zip(table, psfs, strict=True):
        stamps[:] = np.tensordot(movers @ psf, movers, (2, 2)).swapaxes(1, 2)
    return table


@dataclass(frozen=True)
class Motion:
    """How the sky moves through the science frames, which are ordered by channel, then time."""

    #: (times,): derotation angles in degrees, without jumps.
    angles: np.ndarray
    #: (channels,): the magnification of each channel.
    scales: np.ndarray

    @property
    def n_frames(self) -> int:
        return self.angles.size * self.scales.size

    def table(self, gain: np.ndarray | float = 1.0) -> np.ndarray:
        """Return the `motion` array of the kernels."""
        out = np.empty((self.n_frames, 4))
        out[:, COS] = np.outer(self.scales, np.cos(np.radians(self.angles))).ravel()
        out[:, SIN] = np.outer(self.scales, np.sin(np.radians(self.angles))).ravel()
        out[:, CHANNEL] = np.repeat(np.arange(self.scales.size), self.angles.size)
        out[:, GAIN] = gain
        return out

    def n_nodes(self, radius: float, fwhm: float) -> int:
        length = np.radians(np.ptp(self.angles)) * radius / fwhm
        return min(_SPARE_NODES + int(length * _NODE_DENSITY), self.angles.size)

    def nodes(self, radius: float, fwhm: float) -> tuple["Motion", np.ndarray]:
        """Return a few evenly spaced angles, and the weights that rebuild every frame from them.

        The signature is smooth in the angle, so its cost need not grow with the number of
        frames. The weights have shape (nodes, frames).
        """
        start, span = self.angles.min(), np.ptp(self.angles)
        length, count = np.radians(span) * radius / fwhm, self.n_nodes(radius, fwhm)
        if count >= self.angles.size:
            return self, np.eye(self.n_frames)
        steps = np.linspace(0, 1, count)
        # The least-squares interpolation of a moving Gaussian, a little narrower than the PSF.
        sharpness = 2.5 * np.log(2) * max(length, 1.0) ** 2
        among, towards = (
            np.exp(-sharpness * np.subtract.outer(steps, points) ** 2)
            for points in (steps, (self.angles - start) / (span or 1.0))
        )
        weights = np.linalg.solve(among + 1e-6 * np.eye(count), towards)
        weights[abs(weights) < 1e-8] = 0  # subnormal float32 products are slow
        nodes = Motion(start + span * steps, self.scales)
        return nodes, np.kron(np.eye(self.scales.size), weights)

    def smallest_radius(self, fwhm: float) -> float:
        """Return the separation at which a planet moves by half a FWHM over the sequence."""
        travel = np.hypot(min(np.radians(np.ptp(self.angles)), 2.0), np.ptp(np.log(self.scales)))
        return float(0.5 * fwhm / travel) if travel > 0 else np.inf


def searchable(shape: tuple[int, int], angles: np.ndarray) -> np.ndarray:
    """Select the pixels whose trajectory stays in the frame for at least half the time."""
    distance = radii(shape)
    selected = distance <= (min(shape) - 1) // 2
    if shape[0] != shape[1]:
        dx, dy = offsets(shape)
        sample = np.radians(np.quantile(angles, np.linspace(0, 1, 21)))
        inside = sum(
            (abs(np.cos(a) * dx + np.sin(a) * dy) <= (shape[1] - 1) // 2)
            & (abs(np.cos(a) * dy - np.sin(a) * dx) <= (shape[0] - 1) // 2)
            for a in sample
        )
        selected |= (2 * inside > sample.size) & (distance <= (max(shape) - 1) // 2)
    return selected
