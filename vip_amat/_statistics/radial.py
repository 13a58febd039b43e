"""The noise of a map at each separation, and how well it is known."""

import numpy as np
from scipy import ndimage

from .._sky.geometry import on_rings, radii

#: Values beyond this many sigmas count as if they were at it, when the scale is measured. A
#: Gaussian's variance then comes out at the second number times the truth.
_CLIP, _CLIPPED_VARIANCE = 3.0, 0.995
#: The area, in FWHM squared, of one independent value in a map.
CELL = 0.5
#: With fewer degrees of freedom, Student's t has no variance.
FEWEST_DOF = 3
#: A peak and its lobes fill about this many of them, and at most this share of a ring.
_PEAK_CELLS, _FULLEST = 1.5, 0.6
#: The filter's weights and the limits are found at this many separations, each from this range of
#: log radius. Twice the range costs 1% of depth.
_KNOTS, _BANDWIDTH = 12, 0.3
#: The noise round a pixel is measured between these Gaussian radii, in FWHM.
_SURROUNDINGS = (2.5, 0.8)


def knots_over(r: np.ndarray, count: int = _KNOTS) -> np.ndarray:
    """Return separations that span `r`, evenly in their logarithm."""
    return np.geomspace(r.min(), r.max() + 1e-3, count)


def nearness(r: np.ndarray, centre: float, bandwidth: float = _BANDWIDTH) -> np.ndarray:
    """Return Gaussian weights in log radius, the largest of which is 1."""
    squares = (np.log(r / centre) / bandwidth) ** 2
    return np.exp(-0.5 * (squares - squares.min()))


def radial_scale(
    maps: np.ndarray, valid: np.ndarray, fwhm: float, bandwidth: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return frames of the robust rms of `maps` at each radius, and of its degrees of freedom.

    `bandwidth`, in FWHM, is the radial distance over which the rms is smoothed.
    """
    distance = radii(valid.shape)
    centres, ring, counts = np.unique(
        distance[valid].round(), return_inverse=True, return_counts=True
    )
    power = maps[:, valid] ** 2
    apart = (centres - centres[:, None]) / max(bandwidth * fwhm, 0.7)
    kernel = np.exp(-0.5 * apart**2) * counts
    kernel /= kernel.sum(axis=1, keepdims=True)
    # A local straight line in the logarithm follows a steep profile to its ends.
    lever = apart - (kernel * apart).sum(axis=1, keepdims=True)
    tilt = (kernel * apart).sum(axis=1) / ((kernel * lever**2).sum(axis=1) + 0.05)
    linear = kernel * (1 - lever * tilt[:, None])
    floor = 1e-12 * power.mean() + 1e-300
    variance = np.full(centres.size, np.inf)
    for _ in range(4):
        clipped = np.minimum(power, _CLIP**2 * variance[ring]).mean(axis=0)
        by_ring = np.bincount(ring, clipped) / counts / _CLIPPED_VARIANCE + floor
        variance = np.exp(linear @ np.log(by_ring))
        variance *= kernel @ (by_ring / variance)
    dof = len(maps) / (linear**2 / counts).sum(axis=1) / max(1.0, CELL * fwhm**2)
    scale = np.exp(0.5 * np.interp(distance, centres, np.log(variance)))
    return scale, np.interp(distance, centres, np.maximum(dof, FEWEST_DOF))


def own_share(sigmas: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """Return the share of `radial_scale`'s variance that comes from a peak of this height."""
    return np.minimum(_PEAK_CELLS * np.minimum(sigmas**2, _CLIP**2) / dof, _FULLEST)


def local_excess(sigmas: np.ndarray, valid: np.ndarray, fwhm: float) -> np.ndarray:
    """Return the factor by which a map is noisier round each pixel than on the rest of its ring.

    It is 1 wherever chance could explain the difference. A peak has no part in its own.
    """
    wide, core = fwhm * np.array(_SURROUNDINGS)

    def around(frame: np.ndarray) -> np.ndarray:
        blurred = (
            ndimage.gaussian_filter(frame, each, mode="constant") * each**2 for each in (wide, core)
        )
        return next(blurred) - next(blurred)

    area = np.maximum(around(1.0 * valid), 1e-9)
    chance, variance = _CLIP**2 * 2 * CELL * fwhm**2 / (4 * np.pi * area), np.ones(valid.shape)
    for _ in range(2):
        excess = around(np.minimum(sigmas**2, _CLIP**2 * variance) * valid) / area - 1
        variance = 1 + np.maximum(excess - chance / np.maximum(excess, 1e-9), 0)
    return np.sqrt(variance)


def radial_correlation(
    pair: np.ndarray, valid: np.ndarray, fwhm: float, bandwidth: float
) -> np.ndarray:
    """Return a frame of the correlation between two maps in sigmas, at each radius."""
    first, second = pair.clip(-_CLIP, _CLIP)
    product, *powers = (
        on_rings(each, valid, bandwidth * fwhm) for each in (first * second, first**2, second**2)
    )
    return product / (np.sqrt(powers[0] * powers[1]) + 1e-300)
