"""L1 low-rank approximation of any matrix."""

import numpy as np
from numpy.typing import ArrayLike

from .._paper.lowrank import factorise_l1


def l1_lowrank(
    matrix: ArrayLike,
    rank: int,
    *,
    sweeps: int = 5,
    init: tuple[ArrayLike, ArrayLike] | None = None,
    verbose: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Approximate a matrix by ``U @ V.T``, lowering the sum of absolute residuals.

    This is Algorithm 1 of Daglayan et al. (2024), after Gillis & Vavasis (2018): exact
    coordinate descent by weighted medians. It finds a local minimum only.

    Parameters
    ----------
    matrix : array, shape (rows, columns)
        NaN, infinite and masked entries are left out. Float32 is the fastest.
    rank : int
        From 1 to ``min(rows, columns) - 1``.
    sweeps : int
        Passes over all the components; 0 returns the starting point.
    init : (U, V), optional
        The starting point; the truncated SVD by default.
    verbose : bool
        Show progress.

    Returns
    -------
    U : ndarray, shape (rows, rank)
    V : ndarray, shape (columns, rank)
    """
    return factorise_l1(matrix, rank, sweeps=sweeps, init=init, verbose=verbose)
