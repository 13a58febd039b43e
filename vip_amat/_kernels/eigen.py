"""The leading eigenvectors of a small matrix that is nearly diagonal, from a warm start."""

import numpy as np

from .jit import helper, kernel

#: Beyond this many steps, a full decomposition is quicker.
MOST_STEPS = 12


@helper
def _turn(rows: np.ndarray, p: int, q: int, cos: float, sin: float) -> None:
    first, second = rows[p], rows[q]
    for i in range(first.size):
        a, b = first[i], second[i]
        first[i], second[i] = cos * a - sin * b, sin * a + cos * b


@helper
def _diagonalise(matrix: np.ndarray, rank: int, tol: float, rotation: np.ndarray) -> None:
    """Apply Jacobi rotations until the first `rank` axes are the leading invariant subspace.

    Within that subspace, and within the rest, only strong couplings are removed. `rotation`
    takes the new axes, one a row.
    """
    n = len(matrix)
    for p in range(n):
        for q in range(n):
            rotation[p, q] = p == q
    for _ in range(30):
        turned = False
        for p in range(n - 1):
            for q in range(p + 1, n):
                a, b, c = matrix[p, p], matrix[q, q], matrix[p, q]
                across = p < rank <= q
                limit = tol if across else 0.1
                if c * c <= limit * limit * abs(a * b) and (a >= b or not across):
                    continue
                # Of the two rotations that cancel c, take the one that sorts the pair.
                half = 0.5 * (a - b)
                root = np.sqrt(half * half + c * c)
                if root <= 1e-150:
                    continue
                if half >= 0:
                    cos = np.sqrt(0.5 * (1 + half / root))
                    sin = -0.5 * c / (root * cos)
                else:
                    sin = np.sqrt(0.5 * (1 - half / root))
                    cos = -0.5 * c / (root * sin)
                _turn(matrix, p, q, cos, sin)
                _turn(rotation, p, q, cos, sin)
                matrix[p, p], matrix[q, q] = b + half + root, b + half - root
                matrix[p, q] = matrix[q, p] = 0.0
                for i in range(n):
                    matrix[i, p], matrix[i, q] = matrix[p, i], matrix[q, i]
                turned = True
        if not turned:
            break


@helper
def _invert_root(overlaps: np.ndarray) -> None:
    """Replace the overlaps of some rows by the triangle that does Gram-Schmidt on them."""
    n = len(overlaps)
    for p in range(n):
        row, scale = overlaps[p], 1 / np.sqrt(max(overlaps[p, p], 1e-300))
        row[p] = 1.0
        for q in range(p + 1, n):
            other, factor = overlaps[q], overlaps[q, p] * scale * scale
            other[p] = 0.0
            for i in range(n):
                other[i] -= factor * row[i]
        for i in range(n):
            row[i] = row[i] * scale if i <= p else 0.0


@kernel
def leading_eigenvectors(matrix: np.ndarray, vectors: np.ndarray, rank: int, tol: float) -> int:
    """Move the first `rank` rows of `vectors` onto the leading eigenspace of `matrix`, in place.

    The other rows guard against close eigenvalues. Each step is a Rayleigh-Ritz projection,
    then a correction preconditioned by the diagonal. `tol` bounds the error in the low-rank
    model, relative to its weakest component. If that is not reached, LAPACK takes over.
    Returns the number of steps.
    """
    n, size = vectors.shape
    images, turned, errors = np.empty((n, size)), np.empty((n, size)), np.empty((n, size))
    small, rotation, diagonal = np.empty((n, n)), np.empty((n, n)), np.empty(size)
    for i in range(size):
        diagonal[i] = matrix[i, i]
    for step in range(MOST_STEPS):
        np.dot(np.dot(vectors, matrix, images), vectors.T, small)
        _diagonalise(small, rank, 0.1 * tol, rotation)
        np.dot(rotation, vectors, turned)
        np.dot(rotation, images, errors)
        np.dot(small, turned, images)
        worst, weakest = 0.0, small[0, 0]
        floor = 0.15 if step < 4 else 0.55  # above a half, the iteration cannot overshoot
        for p in range(n):
            value, moved = abs(small[p, p]) + 1e-300, 0.0
            for i in range(size):
                change = (errors[p, i] - images[p, i]) / max(
                    abs(value - diagonal[i]), floor * value
                )
                turned[p, i] += change
                moved += change * change
            if p < rank:
                worst, weakest = max(worst, moved * value), min(weakest, value)
        _invert_root(np.dot(turned, turned.T, small))
        np.dot(small, turned, vectors)
        if worst <= tol * tol * weakest:
            return step + 1
    exact = np.linalg.eigh(matrix)[1]
    for p in range(n):
        for i in range(size):
            vectors[p, i] = exact[i, size - 1 - p]
    return MOST_STEPS + 1
