"""Between the rows (channels, pixels, rows) and patches (patches, channels, pixels, rows).

`index` (patches, pixels) lists each patch's pixels. A sample is multiplied by its pixel's `gain`
(patches, channels, pixels) and its row's `scale` (patches, channels, rows).
"""

import numpy as np

from .jit import leaf


@leaf
def gather(
    values: np.ndarray,
    index: np.ndarray,
    gain: np.ndarray,
    scale: np.ndarray,
    patches: np.ndarray,
    centring: float,
) -> None:
    """Fill `patches`; with a `centring` of 1, less each pixel's weighted mean."""
    for k in range(patches.shape[0]):
        for channel in range(patches.shape[1]):
            rows, total = scale[k, channel], 1e-300
            for t in range(rows.size):
                total += rows[t] ** 2
            for p in range(patches.shape[2]):
                series, mean = values[channel, index[k, p]], 0.0
                for t in range(rows.size):
                    mean += rows[t] ** 2 * series[t]
                mean *= centring / total
                for t in range(rows.size):
                    patches[k, channel, p, t] = gain[k, channel, p] * rows[t] * (series[t] - mean)


@leaf
def scatter(
    values: np.ndarray, index: np.ndarray, gain: np.ndarray, scale: np.ndarray, patches: np.ndarray
) -> None:
    """Add `patches` to `values`: the transpose of `gather` with centring."""
    for k in range(patches.shape[0]):
        for channel in range(patches.shape[1]):
            rows, total = scale[k, channel], 1e-300
            for t in range(rows.size):
                total += rows[t] ** 2
            for p in range(patches.shape[2]):
                series, source, mean = values[channel, index[k, p]], patches[k, channel, p], 0.0
                for t in range(rows.size):
                    mean += rows[t] * source[t]
                mean /= total
                for t in range(rows.size):
                    series[t] += gain[k, channel, p] * rows[t] * (source[t] - rows[t] * mean)
