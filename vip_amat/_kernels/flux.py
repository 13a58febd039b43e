"""The flux steps and the likelihood ratio, on the residual under one trajectory."""

from typing import NamedTuple

import numpy as np

from .jit import LANES, kernel, leaf, scalar_leaf
from .median import weighted_median
from .track import Samples

#: Data are scaled to about 1, so this only acts on pixels without noise.
VARIANCE_FLOOR = 1e-18


class Weighting(NamedTuple):
    """How much each sample counts in a flux step."""

    #: (frames,) float32: the user's weight of each science frame.
    frames: np.ndarray
    #: (pixels,) float32: each pixel's number of samples that are not missing.
    counts: np.ndarray
    #: Whether to divide by the noise of each pixel.
    by_noise: bool


@leaf
def inverse_noise(
    residual: np.ndarray, pixels: np.ndarray, weighting: Weighting, out: np.ndarray
) -> None:
    """Write 1/sigma for each row of `residual` to `out`: its scatter over the science frames."""
    n = weighting.frames.size
    for i in range(pixels.size):
        mean = power = np.float32(0)
        for t in range(n):
            mean += residual[i, t]
        mean /= np.float32(n)
        for t in range(n):
            power += (residual[i, t] - mean) * (residual[i, t] - mean)
        out[i] = 1 / np.sqrt(power / weighting.counts[pixels[i]] + VARIANCE_FLOOR)


@scalar_leaf
def flux_l2(
    residual: np.ndarray, samples: Samples, precision: np.ndarray, weighting: Weighting
) -> tuple[float, float]:
    """Return the least-squares flux, and its error if the samples were independent."""
    slot, frame, psf = samples
    product = power = information = 0.0
    for i in range(psf.size):
        inverse_variance = float(precision[slot[i]]) ** 2
        weight = psf[i] * weighting.frames[frame[i]]
        information += weight * psf[i] * inverse_variance
        if weighting.by_noise:
            weight *= inverse_variance
        product += weight * residual[slot[i], frame[i]]
        power += weight * psf[i]
    if power <= 0:
        return 0.0, 1.0
    return product / power, 1 / np.sqrt(information)


@kernel
def flux_l1(
    residual: np.ndarray, samples: Samples, precision: np.ndarray, weighting: Weighting
) -> tuple[float, float]:
    """Return the least-absolute-deviation flux, and its error as in `flux_l2`."""
    slot, frame, psf = samples
    length = (psf.size // LANES + 1) * LANES
    ratios, weights = np.zeros(length, np.float32), np.zeros(length, np.float32)
    total = information = 0.0
    for i in range(psf.size):
        if abs(psf[i]) > 1e-20:
            ratios[i] = residual[slot[i], frame[i]] / psf[i]
            weight = abs(psf[i]) * weighting.frames[frame[i]]
            information += weight * abs(psf[i]) * float(precision[slot[i]]) ** 2
            weights[i] = weight * precision[slot[i]] if weighting.by_noise else weight
            total += weights[i]
    if total <= 0:
        return 0.0, 1.0
    error = 1 / np.sqrt(information)
    slope = 2.5 * error * np.sqrt(psf.size) / total
    return weighted_median(ratios, weights, 0.5 * total, slope), error


@scalar_leaf
def _likelihood_ratio(
    residual: np.ndarray, samples: Samples, precision: np.ndarray, frames: np.ndarray, flux: float
) -> float:
    """Return the Laplacian log likelihood ratio of a flux; `frames` holds their weights."""
    slot, frame, psf = samples
    total = 0.0
    for i in range(psf.size):
        value = residual[slot[i], frame[i]]
        weight = precision[slot[i]] * frames[frame[i]]
        total += (abs(value) - abs(value - flux * psf[i])) * weight
    return total


@kernel
def best_ratio(
    residual: np.ndarray, samples: Samples, precision: np.ndarray, weighting: Weighting
) -> float:
    """Return the log likelihood ratio of the best L1 flux, or 0 if that is negative."""
    # A literal True would be a type of its own, and compile `flux_l1` a second time.
    by_noise = Weighting(weighting.frames, weighting.counts, precision.size >= 0)
    flux = flux_l1(residual, samples, precision, by_noise)[0]
    if flux <= 0:
        return 0.0
    return max(_likelihood_ratio(residual, samples, precision, weighting.frames, flux), 0.0)
