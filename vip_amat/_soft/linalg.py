"""Inverses of many positive definite matrices at once."""

import numpy as np

#: Up to this size, LAPACK inverts a matrix faster than products of its halves do.
_SMALL_MATRIX = 20


def inverse_root(matrices: np.ndarray) -> np.ndarray:
    """Return ``inv(cholesky(matrices))``, by halves, which is quicker."""
    half = matrices.shape[-1] // 2
    if 2 * half <= _SMALL_MATRIX:
        return np.linalg.inv(np.linalg.cholesky(matrices))
    first, second, root = slice(half), slice(half, None), np.zeros_like(matrices)
    root[..., first, first] = upper = inverse_root(matrices[..., first, first])
    coupling = matrices[..., second, first] @ upper.swapaxes(-1, -2)
    rest = matrices[..., second, second] - coupling @ coupling.swapaxes(-1, -2)
    root[..., second, second] = lower = inverse_root(rest)
    root[..., second, first] = -(lower @ coupling) @ upper
    return root


def inverse(matrices: np.ndarray) -> np.ndarray:
    root = inverse_root(matrices)
    return root.swapaxes(-1, -2) @ root
