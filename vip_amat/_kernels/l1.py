"""Coordinate descent on the L1 norm of a low-rank residual (Algorithm 1 of the paper).

Residuals and factors are zero-padded along their last axis to a multiple of LANES.
"""

import numpy as np

from .jit import helper, kernel
from .median import weighted_median


@helper
def _invert(factor: np.ndarray, inverse: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """Fill 1/factor and |factor|; return half the weight, and the slope per unit of |residual|."""
    largest = total = power = 0.0
    used = 0
    for i in range(factor.size):
        largest = max(largest, abs(factor[i]))
    for i in range(factor.size):
        keep = abs(factor[i]) > 1e-12 * largest
        inverse[i] = 1 / factor[i] if keep else 0
        weights[i] = abs(factor[i]) if keep else 0
        total += weights[i]
        power += float(weights[i]) ** 2
        used += keep
    return 0.5 * total, 2.5 / (power * used) if total > 0 else 0.0


@kernel
def _half_step(
    residual: np.ndarray, factor: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Subtract the rank-2 term ``rows.T @ columns``, then return each row's best L1 step.

    The step of a row minimises ``|row - step * factor|``. The subtraction is the update left
    over from the two previous half-steps; fusing it here saves a pass over memory.
    """
    n = factor.size
    ratios, inverse, weights = np.empty_like(factor), np.empty_like(factor), np.empty_like(factor)
    steps = np.zeros(rows.shape[1], factor.dtype)
    half, slope = _invert(factor, inverse, weights)
    for row in range(residual.shape[0]):
        first, second = rows[0, row], rows[1, row]
        size = factor.dtype.type(0)
        for i in range(n):
            value = residual[row, i] - first * columns[0, i] - second * columns[1, i]
            residual[row, i] = value
            ratios[i] = value * inverse[i]
            size += abs(value)
        if half > 0:
            steps[row] = weighted_median(ratios, weights, half, slope * size)
    return steps


@helper
def _advance(factor: np.ndarray, steps: np.ndarray, pending: np.ndarray, new: np.ndarray) -> None:
    for i in range(steps.size):
        factor[i] += steps[i]
        pending[i] = steps[i]
        new[i] = factor[i]


@kernel
def sweep(by_frame: np.ndarray, by_pixel: np.ndarray, u: np.ndarray, v: np.ndarray) -> None:
    """Update each row of `u` (rank, frames), then of `v` (rank, pixels), in turn and in place.

    `by_frame` is the residual and `by_pixel` its transpose, so that both half-steps read
    contiguous rows. Both are used as scratch.
    """
    # The updates not yet applied: row 0 holds (step of u, old v), row 1 (new u, step of v).
    temporal = np.zeros((2, u.shape[1]), by_frame.dtype)
    spatial = np.zeros((2, v.shape[1]), by_frame.dtype)
    new_u, old_v = np.empty(u.shape[1], by_frame.dtype), np.empty(v.shape[1], by_frame.dtype)
    for j in range(u.shape[0]):
        for i in range(old_v.size):
            old_v[i] = v[j, i]
        _advance(u[j], _half_step(by_frame, old_v, temporal, spatial), temporal[0], new_u)
        for i in range(old_v.size):
            spatial[0, i] = old_v[i]
        _advance(v[j], _half_step(by_pixel, new_u, spatial, temporal), spatial[1], old_v)
        for i in range(new_u.size):
            temporal[1, i] = new_u[i]


@kernel
def invert_factors(u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Prepare fixed temporal factors (rank, frames) for `refit_pixels`."""
    inverse, weights, sums = np.empty_like(u), np.empty_like(u), np.empty((u.shape[0], 2))
    for j in range(u.shape[0]):
        sums[j, 0], sums[j, 1] = _invert(u[j], inverse[j], weights[j])
    return inverse, weights, sums


@kernel
def refit_pixels(
    residual: np.ndarray, u: np.ndarray, inverted: tuple[np.ndarray, np.ndarray, np.ndarray]
) -> None:
    """Run one sweep on the spatial factors alone, updating `residual` (pixels, frames)."""
    inverse, weights, sums = inverted
    rank, n = u.shape
    ratios = np.empty(n, np.float32)
    for pixel in range(residual.shape[0]):
        size = np.float32(0)
        for i in range(n):
            size += abs(residual[pixel, i])
        for j in range(rank):
            if sums[j, 0] == 0:
                continue
            for i in range(n):
                ratios[i] = residual[pixel, i] * inverse[j, i]
            step = weighted_median(ratios, weights[j], sums[j, 0], sums[j, 1] * size)
            for i in range(n):
                residual[pixel, i] -= step * u[j, i]
