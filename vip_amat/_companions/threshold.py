"""From a raw map and its reversed-rotation null to sigmas, and to a threshold."""

import numpy as np
from scipy import optimize, stats

from .._sky.statistics import gaussian_sigmas, peaks, radial_scale

#: The tail is fitted to the peaks above this level.
_TAIL_START = 2.0


def to_sigmas(maps: np.ndarray, valid: np.ndarray, fwhm: float, bandwidth: float) -> np.ndarray:
    """Divide by the radial scale, and allow for its own uncertainty (Mawet et al. 2014)."""
    scale, dof = radial_scale(maps, valid, fwhm, bandwidth)
    return gaussian_sigmas(maps / scale, dof) * valid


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
