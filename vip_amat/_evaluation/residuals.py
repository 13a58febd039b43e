"""Gaussian and Laplacian fits to residuals."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .._checks import check_positive
from .._inputs.cubes import check_cube
from .._sky.geometry import radii


@dataclass(frozen=True)
class ResidualFit:
    """Maximum-likelihood fits to the residuals in an annulus.

    Attributes
    ----------
    values : ndarray
        The samples.
    mean, std : float
        The Gaussian.
    median, scale : float
        The Laplacian; `scale` is the mean absolute deviation from the median.
    laplace_gain : float
        The Laplacian's log likelihood less the Gaussian's, for each sample. It is -0.048 for
        Gaussian noise and +0.072 for Laplacian noise.
    """

    values: np.ndarray
    mean: float
    std: float
    median: float
    scale: float
    laplace_gain: float


def fit_annulus(cube_res: ArrayLike, separation: float, width: float) -> ResidualFit:
    cube, half = check_cube(cube_res, "cube_res"), check_positive("width", width) / 2
    ring = abs(radii(cube.shape) - check_positive("separation", separation)) < half
    samples = np.ma.filled(cube[..., ring].astype(float), np.nan).reshape(-1, max(1, ring.sum()))
    samples = samples[:, np.nan_to_num(samples).any(axis=0)]
    values = samples[np.isfinite(samples)]
    if values.size < 2 or np.ptp(values) == 0:
        raise ValueError(f"there are no residuals at a separation of {separation:g} px")
    gaussian, laplacian = stats.norm.fit(values), stats.laplace.fit(values)
    gain = stats.laplace.logpdf(values, *laplacian) - stats.norm.logpdf(values, *gaussian)
    mean, std, median, scale = map(float, (*gaussian, *laplacian))
    return ResidualFit(values, mean, std, median, scale, float(gain.mean()))
