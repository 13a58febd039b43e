"""The soft rank: each patch Z costs half of log det(Z Z^T + ridge). docs/method.md derives it."""

from collections.abc import Iterator

import numpy as np

from .._kernels import patches
from .patches import Region

#: The ridge is this many times the white noise, plus this share of the patch's variance.
RIDGE, RELATIVE_RIDGE = 0.5, 0.003
#: Samples in one batch of patches: enough to hide Python, and few enough for the cache.
_BATCH = 200_000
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


def _as_patches(array: np.ndarray) -> np.ndarray:
    """Merge the axes of patches and of their copies, which the kernels treat alike."""
    return array.reshape(-1, *array.shape[2:])


class Covariance:
    """A batch of patches, factorised. Its arrays have shape (patches, channels, pixels, rows).

    With several channels, the second axis counts their principal combinations. The rows of a
    patch's shifted copies follow its own. The covariance of the rows and that of the pixels give
    the same results, so the smaller one is used.
    """

    def __init__(self, region: Region, batch: slice, values: np.ndarray) -> None:
        self.region, self.batch = region, batch
        self.index, self.row_gain = region.index[batch], region.row_gain[batch]
        self.pixel_gain = region.pixel_gain[batch]
        self.basis = None if region.basis is None else region.basis[batch]
        self.data = self.gather(values)
        self._tall = self.data.shape[2] > self.data.shape[3]
        # Only the covariance itself, which squares the data's range, needs double precision.
        double = self.data.astype(float)
        gram = self._outer(double, double)
        diagonal = np.einsum("...ii->...i", gram)
        if region.ridge is None:
            variance = diagonal.sum(axis=2) / values.shape[2]
            self.ridge = RIDGE + RELATIVE_RIDGE * variance
        else:
            self.ridge = region.ridge[batch]
        diagonal += self.ridge[..., None]
        root = inverse_root(gram)
        self.cost = -float(np.log(np.einsum("...ii->...i", root)).sum())
        self._inverse = (root.swapaxes(2, 3) @ root).astype(np.float32)
        #: The gradient of the cost.
        self.whitened = self.whiten(self.data)

    def _outer(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return first.swapaxes(2, 3) @ second if self._tall else first @ second.swapaxes(2, 3)

    def _apply(self, matrix: np.ndarray, block: np.ndarray) -> np.ndarray:
        return block @ matrix if self._tall else matrix @ block

    @staticmethod
    def _mix(matrix: np.ndarray, block: np.ndarray) -> np.ndarray:
        return (matrix @ block.reshape(*block.shape[:2], -1)).reshape(block.shape)

    def gather(
        self, values: np.ndarray, spectrum: np.ndarray | None = None, *, centred: bool = True
    ) -> np.ndarray:
        """Return the patches of `values` (channels, pixels, rows), times any `spectrum`."""
        gain = self.pixel_gain if spectrum is None else self.pixel_gain * spectrum[:, None]
        block = np.empty((*gain.shape, values.shape[2]), np.float32)
        arrays = map(_as_patches, (self.index, gain, self.row_gain, block))
        patches.gather(values, *arrays, float(centred))
        block = np.moveaxis(block, 1, 3).reshape(len(block), *gain.shape[2:], -1)
        return block if self.basis is None else self._mix(self.basis, block)

    def scatter(self, block: np.ndarray, values: np.ndarray) -> None:
        """Add patches to `values`: the transpose of `gather`."""
        block = block if self.basis is None else self._mix(self.basis.swapaxes(1, 2), block)
        copies = np.moveaxis(block.reshape(*block.shape[:3], self.index.shape[1], -1), 3, 1)
        arrays = (
            self.index,
            self.pixel_gain,
            self.row_gain,
            np.ascontiguousarray(copies, np.float32),
        )
        patches.scatter(values, *map(_as_patches, arrays))

    def whiten(self, block: np.ndarray) -> np.ndarray:
        """Divide by the covariance as it stands."""
        return self._apply(self._inverse, block)

    def absorbed(self, change: np.ndarray) -> np.ndarray:
        """Return the part of a small change in the data that the covariance takes up."""
        shift = self._outer(change, self.data)
        return self._apply(shift + shift.swapaxes(2, 3), self.whitened)

    def respond(self, change: np.ndarray) -> np.ndarray:
        """Return how `whitened` changes with the data, when the covariance follows them."""
        return self.whiten(change - self.absorbed(change))

    def _leverage(self) -> np.ndarray:
        """Return the share of each row that the model absorbs, (patches, channels, rows)."""
        return np.einsum("kcpt,kcpt->kct", self.data, self.whitened)

    def information(self) -> np.ndarray:
        """Return, up to a factor, what each row tells of a planet at its patch's centre.

        The shape is (patches, channels, rows), in the channels themselves.
        """
        spot = (self.region.spot * self.pixel_gain[:, 0]).mean(axis=1, dtype=np.float32)[
            :, None, None
        ]
        absorbed = ((spot @ self.data) * (spot @ self.whitened)).sum(axis=(2, 3))
        in_space = (np.square(spot).sum(axis=(2, 3)) - absorbed) / self.ridge
        combined = in_space[..., None] * (1 - self._leverage()[..., : self.row_gain.shape[3]])
        if self.basis is not None:
            combined = np.square(self.basis).swapaxes(1, 2) @ combined
        return combined * self.row_gain[:, 0] ** 2

    def by_row(self, planet: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the gradient, curvature and bound for a planet's flux in each row."""
        patch = self.gather(planet, centred=False)
        across = patch.swapaxes(2, 3)
        absorbed = (across @ self.data) @ (across @ self.whitened).swapaxes(2, 3)
        in_space = (across @ patch - absorbed) / self.ridge[..., None, None]
        _, n_copies, _, n_rows = self.row_gain.shape
        static = self.row_gain[:, 0].mean(axis=1, keepdims=True)
        static = static / (np.linalg.norm(static, axis=2, keepdims=True) + 1e-30)
        centring = np.eye(n_rows) - static[..., None] * static[..., None, :]
        bound = in_space * np.kron(np.eye(n_copies), centring)
        curvature = bound - in_space * (self.data.swapaxes(2, 3) @ self.whitened)
        curvature, bound = (
            matrix.sum(axis=(0, 1)).reshape(n_copies, n_rows, n_copies, n_rows).sum(axis=(0, 2))
            for matrix in (curvature, bound)
        )
        whitened = np.zeros_like(planet)
        self.scatter(self.whitened, whitened)
        return np.einsum("cpt,cpt->t", planet, whitened), curvature, bound

    def effective_rank(self) -> np.ndarray:
        """Return the number of modes that each patch absorbs, counting each by its share."""
        return self._leverage().sum(axis=2).max(axis=1)


def batches(region: Region) -> list[slice]:
    """Split a region's patches into those that are factorised together."""
    samples = region.pixel_gain.size * region.row_gain.shape[3]
    step = -(-len(region.index) // -(-samples // _BATCH))
    return [slice(start, start + step) for start in range(0, len(region.index), step)]


def covariances(region: Region, values: np.ndarray) -> Iterator[Covariance]:
    """Factorise a region's patches of `values` (channels, pixels, rows), a few at a time."""
    return (Covariance(region, batch, values) for batch in batches(region))
