"""An oversampled image of the star, on the detector's pixels."""

import numpy as np
from scipy.interpolate import CubicSpline

from .core import fill_from_nearest, guess_core


def binned(image: np.ndarray, factor: float) -> np.ndarray:
    """Sum squares of `factor` pixels a side, which need not be whole, with one on the core."""
    image = fill_from_nearest(image)
    core = guess_core(image - np.median(image))
    for axis, centre in enumerate((core.y, core.x)):
        n, middle = image.shape[axis], centre + 0.5
        before, after = (int(room / factor - 0.5) for room in (middle, n - middle))
        edges = middle + factor * (np.arange(-before, after + 2) - 0.5)
        totals = np.insert(np.cumsum(image, axis=axis), 0, 0, axis=axis)
        image = np.diff(CubicSpline(np.arange(n + 1), totals, axis=axis)(edges), axis=axis)
    return image
