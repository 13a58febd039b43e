"""From a raw map and its reversed-rotation null to sigmas, and to a threshold."""

import numpy as np
from scipy import ndimage, optimize, stats

from .._sky.geometry import radii

#: Values beyond this many sigmas count as if they were at it, when the scale is measured.
_CLIP = 3.0
#: The tail is fitted to the peaks above this level.
_TAIL_START = 2.0
#: The area, in FWHM squared, of one independent value in a map.
_CELL = 0.5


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
        by_ring = np.bincount(ring, clipped) / counts / 0.995 + floor
        variance = np.exp(linear @ np.log(by_ring))
        variance *= kernel @ (by_ring / variance)
    dof = len(maps) / (linear**2 / counts).sum(axis=1) / max(1.0, _CELL * fwhm**2)
    scale = np.exp(0.5 * np.interp(distance, centres, np.log(variance)))
    return scale, np.interp(distance, centres, np.maximum(dof, 3))


def to_sigmas(maps: np.ndarray, valid: np.ndarray, fwhm: float, bandwidth: float) -> np.ndarray:
    """Divide by the radial scale, and allow for its own uncertainty (Mawet et al. 2014)."""
    scale, dof = radial_scale(maps, valid, fwhm, bandwidth)
    ratio = maps / scale
    # Wallace's (1959) conversion of Student's t to a Gaussian of the same tail probability.
    sigmas = (8 * dof + 1) / (8 * dof + 3) * np.sqrt(dof * np.log1p(ratio**2 / dof))
    return np.sign(ratio) * sigmas * valid


def peaks(frame: np.ndarray, fwhm: float, above: float) -> np.ndarray:
    """Return the (row, column) of each pixel that is the highest within a FWHM, highest first."""
    found = np.argwhere((frame == ndimage.maximum_filter(frame, 3)) & (frame > above))
    found = found[np.argsort(-frame[tuple(found.T)], kind="stable")]
    keep = np.ones(len(found), bool)
    for i in range(len(found)):
        if keep[i]:
            keep[i + 1 :] &= np.hypot(*(found[i + 1 :] - found[i]).T) > fwhm
    return found[keep]


def threshold_for(nulls: np.ndarray, fwhm: float, false_alarms: float, gaussian: bool) -> float:
    """Return the level that `false_alarms` peaks of a planet-free map exceed, on average.

    The peaks of a smooth Gaussian field above u number ``N u exp(-u**2 / 2 s**2)``. N is counted
    in the `nulls`, and s is fitted to them, held near 1.025: above 1, as low peaks more often
    hide beside higher ones, and are undercounted. Maps that are not `gaussian` get an exponential
    tail with a free slope.
    """
    start, power = _TAIL_START, 2 if gaussian else 1
    heights = np.concatenate([null[tuple(peaks(null, fwhm, start).T)] for null in nulls])
    count = (heights.size + 1) / len(nulls)

    def log_survival(u: np.ndarray | float, s: float) -> np.ndarray:
        return (power - 1) * np.log(u / start) - (u**power - start**power) / (power * s**power)

    def cost(s: float) -> float:
        hazard = heights ** (power - 1) / s**power - (power - 1) / heights
        prior = stats.norm.logpdf(np.log(s), *((0.025, 0.04) if gaussian else (-0.5, 0.5)))
        return -float((np.log(hazard) + log_survival(heights, s)).sum() + prior)

    s = optimize.minimize_scalar(cost, bounds=(0.2, 1.9 if gaussian else 20), method="bounded").x
    if false_alarms >= count:
        return start
    return optimize.brentq(lambda u: log_survival(u, s) - np.log(false_alarms / count), start, 1e5)
