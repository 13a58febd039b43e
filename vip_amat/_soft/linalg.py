"""Inverses of many positive definite matrices at once."""

import numpy as np

from .._kernels.cholesky import inverse_roots

#: Up to this size, a plain loop inverts a matrix faster than products of its halves do.
_SMALL_MATRIX = 48


def across(matrices: np.ndarray) -> np.ndarray:
    """Return each matrix's transpose."""
    return matrices.swapaxes(-1, -2)


def _small_inverse_root(matrices: np.ndarray) -> np.ndarray:
    stack = np.array(matrices, float, order="C").reshape(-1, *matrices.shape[-2:])
    roots = np.zeros_like(stack)
    inverse_roots(stack, roots)
    if not np.isfinite(roots).all():
        raise np.linalg.LinAlgError("a covariance is not positive definite")
    return roots.reshape(matrices.shape)


def inverse_root(matrices: np.ndarray) -> np.ndarray:
    """Return ``inv(cholesky(matrices))``, by halves, which is quicker."""
    half = matrices.shape[-1] // 2
    if 2 * half <= _SMALL_MATRIX:
        return _small_inverse_root(matrices)
    first, second, root = slice(half), slice(half, None), np.zeros_like(matrices)
    root[..., first, first] = upper = inverse_root(matrices[..., first, first])
    coupling = matrices[..., second, first] @ across(upper)
    rest = matrices[..., second, second] - coupling @ across(coupling)
    root[..., second, second] = lower = inverse_root(rest)
    root[..., second, first] = -(lower @ coupling) @ upper
    return root


def inverse_and_log_det(matrices: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the inverses in single precision, and the sum of the matrices' log determinants."""
    root = inverse_root(matrices)
    log_det = -2 * float(np.log(np.einsum("...ii->...i", root)).sum())
    single = root.astype(np.float32)
    return across(single) @ single, log_det
