"""The inverse Cholesky factor of many small matrices, where LAPACK's overhead would dominate."""

import numpy as np

from .jit import leaf


@leaf
def inverse_roots(matrices: np.ndarray, roots: np.ndarray) -> None:
    """Fill `roots`, which start at 0. Both are (matrices, size, size), and `matrices` is spoilt.

    Gaussian elimination on whole lines, so that every inner loop is a vector operation.
    """
    size = matrices.shape[1]
    for k in range(len(matrices)):
        matrix, root = matrices[k], roots[k]
        for i in range(size):
            root[i, i] = 1
            for j in range(i):
                factor = matrix[j, i]
                for m in range(np.uint64(i), np.uint64(size)):
                    matrix[i, m] -= factor * matrix[j, m]
                for m in range(np.uint64(j + 1)):
                    root[i, m] -= factor * root[j, m]
            scale = 1 / np.sqrt(matrix[i, i])
            for m in range(size):
                matrix[i, m] *= scale
                root[i, m] *= scale
