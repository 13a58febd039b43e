"""The leading eigenvectors of a small matrix that is nearly diagonal, from a warm start."""

import numpy as np

from .jit import kernel, leaf


@leaf
def _turn(rows: np.ndarray, p: int, q: int, cos: float, sin: float) -> None:
    first, second = rows[p], rows[q]
    for i in range(first.size):
        a, b = first[i], second[i]
        first[i], second[i] = cos * a - sin * b, sin * a + cos * b


@kernel
def _diagonalise(matrix: np.ndarray, rank: int, tol: float) -> np.ndarray:
    """Apply Jacobi rotations until the first `rank` axes are the leading invariant subspace.

    Within that subspace, and within the rest, only strong couplings are removed. Returns the
    rotation, one new axis a row.
    """
    n = len(matrix)
    rotation = np.zeros((n, n))
    for p in range(n):
        rotation[p, p] = 1.0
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
    return rotation


@leaf
def _orthonormalise(rows: np.ndarray) -> None:
    for p in range(len(rows)):
        row = rows[p]
        for q in range(p + 1):
            other, product = rows[q], 0.0
            for i in range(row.size):
                product += row[i] * other[i]
            if q < p:
                for i in range(row.size):
                    row[i] -= product * other[i]
            else:
                for i in range(row.size):
                    row[i] *= 1 / np.sqrt(product + 1e-300)


@kernel
def refine(matrix: np.ndarray, vectors: np.ndarray, rank: int, tol: float) -> bool:
    """Move the first `rank` rows of `vectors` onto the leading eigenspace of `matrix`, in place.

    The other rows guard against close eigenvalues. Each step is a Rayleigh-Ritz projection,
    then a correction preconditioned by the diagonal. `tol` bounds the error in the low-rank
    model, relative to its weakest component. Returns whether that was reached.
    """
    n, size = vectors.shape
    for step in range(12):
        images = np.dot(vectors, matrix)
        small = np.dot(images, vectors.T)
        images -= np.dot(small, vectors)
        rotation = _diagonalise(small, rank, 0.1 * tol)
        turned, errors = np.dot(rotation, vectors), np.dot(rotation, images)
        worst, weakest = 0.0, small[0, 0]
        floor = 0.15 if step < 4 else 0.55  # above a half, the iteration cannot overshoot
        for p in range(n):
            value, moved = abs(small[p, p]) + 1e-300, 0.0
            for i in range(size):
                change = errors[p, i] / max(abs(value - matrix[i, i]), floor * value)
                vectors[p, i] = turned[p, i] + change
                moved += change * change
            if p < rank:
                worst, weakest = max(worst, moved * value), min(weakest, value)
        _orthonormalise(vectors)
        if worst <= tol * tol * weakest:
            return True
    return False
