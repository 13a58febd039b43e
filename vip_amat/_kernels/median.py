"""Exact weighted medians, by bracketing instead of sorting."""

import numpy as np

from .jit import HUGE, leaf
from .simd import split


@leaf
def weighted_median(values: np.ndarray, weights: np.ndarray, half: float, slope: float) -> float:
    """Return the first sorted value whose cumulative weight reaches `half`.

    The search starts at 0 and snaps both ends of its bracket to data values, so it ends on
    the answer itself. `slope`, a guess of the distance covered per unit of weight, only affects
    the number of passes. Arrays are padded to a multiple of LANES with zero weights.
    """
    real = values.dtype.type
    low, high = real(-HUGE), real(HUGE)
    under = over = pivot = real(0)
    target, reach = real(half), real(slope)
    for step in range(values.size + 2):
        weight, left, right = split(values, weights, pivot)
        if weight >= target:
            high, over = left, weight
        else:
            low, under = right, weight
        if low >= high:
            break
        if low == real(-HUGE):
            pivot = high - (over - target) * reach
        elif high == real(HUGE):
            pivot = low + (target - under) * reach
        elif step > 8 and step % 2:  # outliers slow interpolation down
            pivot = real(0.5) * (low + high)
        else:
            pivot = low + (high - low) * ((target - under) / (over - under))
        reach *= real(2)
        if not low <= pivot < high:
            pivot = low if low > real(-HUGE) else np.nextafter(high, real(-HUGE))
    return high if abs(high) < real(HUGE) else real(0)
