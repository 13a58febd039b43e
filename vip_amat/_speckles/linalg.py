"""Products and inverses of many small matrices. Inverses are made in double precision."""

import numpy as np

from .._kernels import cholesky
from .._kernels.blocks import LINE_BYTES, LINES, multiply


def across(matrices: np.ndarray) -> np.ndarray:
    """Return each matrix's transpose."""
    return matrices.swapaxes(-1, -2)


def times(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return ``left @ right`` for float32 stacks (patches, combinations or 1, height, width).

    BLAS would spend as long on copying such small matrices as on multiplying them.
    """
    height, width = left.shape[2], right.shape[3]
    if height < 2 * LINES or width < LINE_BYTES // 4:
        return left @ right
    products = np.empty((len(left), max(left.shape[1], right.shape[1]), height, width), np.float32)
    multiply(across(left), np.ascontiguousarray(right), products)
    return products


def _invert(
    samples: np.ndarray, priors: np.ndarray, which: np.ndarray, *, as_roots: bool
) -> tuple[np.ndarray, float]:
    count, size = which.size, priors.shape[-1]
    inverses, pivots = np.empty((count, size, size), np.float32), np.empty((count, size + LINES))
    cholesky.invert(
        np.ascontiguousarray(samples, np.float32).reshape(count, samples.shape[-2], size),
        np.ascontiguousarray(priors, float).reshape(-1, size, size),
        np.ascontiguousarray(which, np.int64).ravel(),
        as_roots,
        inverses,
        pivots,
    )
    if not (pivots[:, :size] > 0).all():
        raise np.linalg.LinAlgError("a covariance is not positive definite")
    return inverses.reshape(*which.shape, size, size), float(np.log(pivots[:, :size]).sum())


def inverse_and_log_det(
    samples: np.ndarray, priors: np.ndarray, which: np.ndarray
) -> tuple[np.ndarray, float]:
    """Invert ``samples^T samples + priors[which]``; also return the sum of the log determinants.

    `samples` are (patches, combinations, samples, size). The priors' second axis is that too, or 1.
    """
    combinations = np.arange(samples.shape[1]) % priors.shape[1]
    return _invert(samples, priors, which[:, None] * priors.shape[1] + combinations, as_roots=False)


def inverse(matrices: np.ndarray, *, as_roots: bool = False) -> np.ndarray:
    """Return ``inv(matrices)``, or `as_roots` ``inv(cholesky(matrices))``."""
    *shape, size, _ = matrices.shape
    which = np.arange(np.prod(shape)).reshape(shape)
    return _invert(np.zeros((*shape, 0, size)), matrices, which, as_roots=as_roots)[0]
