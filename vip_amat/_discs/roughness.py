"""Derivatives of an image as sparse matrices, along the axes and along its own ridges."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage, sparse

#: An image's slopes are taken under a blur of this many FWHM, and their directions averaged over
#: the second number. From 1, a planet makes no ridge of its own.
_SLOPE_BLUR, _DIRECTION_BLUR = 0.4, 1.5


def _along_axes(shape: tuple[int, ...], taps: dict[int, float]) -> tuple[Any, Any]:
    """Return a stencil along x and along y. It gives 0 where it would leave the frame."""
    lines = []
    for n in shape:
        inside = (np.arange(n) >= -min(taps)) & (np.arange(n) < n - max(taps))
        band = sparse.diags(list(taps.values()), list(taps), shape=(n, n))
        lines.append(sparse.diags(1.0 * inside) @ band)
    ny, nx = shape
    return (
        sparse.kron(sparse.identity(ny), lines[1], "csr"),
        sparse.kron(lines[0], sparse.identity(nx), "csr"),
    )


def weighted_square(operator: Any, weights: np.ndarray) -> Any:
    """Return the matrix Q for which x Q x is the weighted sum of the squares of operator(x)."""
    return operator.T @ sparse.diags(weights.ravel()) @ operator


def slope_penalty(weights: np.ndarray) -> Any:
    """Return the `weighted_square` of the steps between neighbouring pixels."""
    along_x, along_y = _along_axes(weights.shape, {0: -1.0, 1: 1.0})
    return weighted_square(along_x, weights) + weighted_square(along_y, weights)


@dataclass(frozen=True, kw_only=True)
class Ridges:
    """The directions in which an image changes least, from its structure tensor."""

    #: (ny, nx): unit steps dx + i dy.
    direction: np.ndarray
    #: (ny, nx): 1 on a straight ridge, and 0 on a round blob or in noise.
    coherence: np.ndarray

    @classmethod
    def of(cls, image: np.ndarray, fwhm: float) -> "Ridges":
        dy, dx = np.gradient(ndimage.gaussian_filter(image, _SLOPE_BLUR * fwhm))
        squared = (dx + 1j * dy) ** 2  # opposite slopes agree once squared
        mean, size = (
            ndimage.gaussian_filter(z, _DIRECTION_BLUR * fwhm) for z in (squared, abs(squared))
        )
        return cls(
            direction=1j * np.exp(0.5j * np.angle(mean)), coherence=abs(mean) / (size + 1e-300)
        )

    def slope(self) -> Any:
        """Return the derivative along the ridges."""
        along_x, along_y = _along_axes(self.direction.shape, {-1: -0.5, 1: 0.5})
        step = self.direction.ravel()
        return sparse.diags(step.real) @ along_x + sparse.diags(step.imag) @ along_y
