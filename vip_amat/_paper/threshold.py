"""From a raw map and its reversed-rotation null to sigmas, and to a threshold."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from .._statistics.radial import radial_scale
from .._statistics.significance import gaussian_sigmas, peaks

#: The tail is fitted to the peaks above this level.
_TAIL_START = 2.0


class Tail(NamedTuple):
    """A law for the heights of noise peaks, and what is known of its width beforehand."""

    #: 2 for a Gaussian, and 1 for an exponential.
    power: int
    log_width: float
    prior_width: float
    widest: float


#: The width is held above 1, as low peaks more often hide beside higher ones, and are undercounted.
GAUSSIAN = Tail(power=2, log_width=0.035, prior_width=0.04, widest=1.9)
#: For L1 fluxes and likelihood ratios, whose width only the data can tell.
EXPONENTIAL = Tail(power=1, log_width=-0.5, prior_width=0.5, widest=20)


def to_sigmas(maps: np.ndarray, valid: np.ndarray, fwhm: float, bandwidth: float) -> np.ndarray:
    """Divide by the radial scale, and allow for its own uncertainty (Mawet et al. 2014)."""
    scale, dof = radial_scale(maps, valid, fwhm, bandwidth)
    return gaussian_sigmas(maps / scale, dof) * valid


def threshold_for(nulls: np.ndarray, fwhm: float, false_alarms: float, tail: Tail) -> float:
    """Return the level that `false_alarms` peaks of a planet-free map exceed, on average.

    The peaks of a smooth Gaussian field above u number ``N u exp(-u**2 / 2 s**2)``. N is counted
    in the `nulls`, and the width s is fitted to them, under the prior that `tail` gives.
    """
    start, power = _TAIL_START, tail.power
    heights = np.concatenate([null[tuple(peaks(null, fwhm, start).T)] for null in nulls])
    count = (heights.size + 1) / len(nulls)

    def log_survival(u: np.ndarray | float, s: float) -> np.ndarray:
        return (power - 1) * np.log(u / start) - (u**power - start**power) / (power * s**power)

    def cost(s: float) -> float:
        hazard = heights ** (power - 1) / s**power - (power - 1) / heights
        prior = -0.5 * ((np.log(s) - tail.log_width) / tail.prior_width) ** 2
        return -float((np.log(hazard) + log_survival(heights, s)).sum() + prior)

    s = optimize.minimize_scalar(cost, bounds=(0.2, tail.widest), method="bounded").x
    if false_alarms >= count:
        return start
    return optimize.brentq(lambda u: log_survival(u, s) - np.log(false_alarms / count), start, 1e5)
