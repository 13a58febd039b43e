"""The results of `amat_maps` and `amat_trajectory`."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class AmatMaps:
    """The result of `amat_maps`. Everything is 0 where no trajectory was computed.

    For a 4-D cube each field has a leading axis of channels, unless `scale_list` or `spectrum`
    joins them. The flux is then the mean over the channels.

    Attributes
    ----------
    flux : ndarray, shape (ny, nx)
        The flux of a planet at each pixel of the derotated frame, as a multiple of `psfn`.
        With ``norm=1`` it is biased low: a detection statistic, not photometry. It is NaN where
        a hard rank leaves nothing of the planet to measure.
    lrm : ndarray, shape (ny, nx)
        The log likelihood ratio: Gaussian for the soft rank; for a hard one Laplacian, from each
        trajectory's own residual.
    iterations : ndarray of int, shape (ny, nx)
        For the soft rank, 2 where a source was fitted and subtracted, and 1 elsewhere.
    converged : ndarray of bool, shape (ny, nx)
        For the soft rank, true wherever the map was computed.
    cube_der : ndarray of float32, shape (frames, ny, nx), or None
        Each trajectory's residual M - L, which includes the planet, along its own path. The soft
        rank's is scaled so that a faint planet keeps its flux.
    flux_err : ndarray, shape (ny, nx)
        The 1 sigma error of `flux`.
    """

    flux: np.ndarray
    lrm: np.ndarray
    iterations: np.ndarray
    converged: np.ndarray
    cube_der: np.ndarray | None = None
    flux_err: np.ndarray | None = None


@dataclass(frozen=True)
class AmatTrajectory:
    """The result of `amat_trajectory`.

    For a 4-D cube each field has a leading axis of channels, and `history` is a list.

    Attributes
    ----------
    flux : float
        As a multiple of `psfn`.
    history : ndarray, shape (iterations,)
        The flux after each iteration.
    iterations : int
    converged : bool
    lrm : float
        The log likelihood ratio, as in `AmatMaps`.
    residuals : ndarray of float32, shape (frames, ny, nx)
        M - L, which includes the planet, at the pixels that the trajectory crosses; 0 elsewhere.
        It is not derotated.
    series : ndarray of float32, shape (frames,)
        `residuals` at the planet's position in each frame.
    """

    flux: Any
    history: Any
    iterations: Any
    converged: Any
    lrm: Any
    residuals: np.ndarray
    series: np.ndarray
