"""The soft rank's cost on a batch of patches. docs/method.md derives it.

A patch Z costs half of log det(Z^T Z + prior), plus half of trace(Z linear Z^T).
"""

from collections.abc import Iterator

import numpy as np

from .._kernels import patches
from .linalg import inverse_root
from .patches import Region

#: Samples in one batch of patches: enough to hide Python, and few enough for the cache.
_BATCH = 200_000


def _across(block: np.ndarray) -> np.ndarray:
    return block.swapaxes(-1, -2)


class Covariance:
    """A batch of patches, factorised. Its blocks have shape (patches, channels, pixels, rows).

    With several channels, the second axis counts their principal combinations.
    """

    def __init__(self, region: Region, batch: slice, values: np.ndarray) -> None:
        self.region, self.batch, self.index = region, batch, region.index[batch]
        self.row_gain, self.pixel_gain = region.row_gain[batch], region.pixel_gain[batch]
        self.basis = None if region.basis is None else region.basis[batch]
        self.background = None if region.background is None else region.background[batch]
        self.data, self._prior = self.gather(values), region.prior_index[batch]
        # Only the covariance itself, which squares the data's range, needs double precision.
        double = self.data.astype(float)
        gram = _across(double) @ double
        gram += region.priors.matrix[self._prior]
        root = inverse_root(gram)
        self._log_det = -2 * float(np.log(np.einsum("...ii->...i", root)).sum())
        self._own = (_across(root) @ root).astype(np.float32)
        self.linear = region.priors.linear[self._prior]
        self.inverse = self._own + self.linear
        # Kept by hand: in Python 3.11, `cached_property` makes all threads wait for one lock.
        self._whitened: np.ndarray | None = None
        self._softened: np.ndarray | None = None

    @property
    def whitened(self) -> np.ndarray:
        """The gradient of the cost."""
        if self._whitened is None:
            self._whitened = self.whiten(self.data)
        return self._whitened

    @property
    def _soft(self) -> np.ndarray:
        """The gradient of its logarithmic term alone."""
        if self._softened is None:
            self._softened = self.data @ self._own
        return self._softened

    @property
    def cost(self) -> float:
        squares = np.einsum("kcpt,kcpt->", self.data, self.data @ self.linear, dtype=float)
        return 0.5 * (self._log_det + float(squares))

    @staticmethod
    def _mix(matrix: np.ndarray, block: np.ndarray) -> np.ndarray:
        return (matrix @ block.reshape(*block.shape[:2], -1)).reshape(block.shape)

    def _without_background(self, block: np.ndarray) -> np.ndarray:
        if self.background is None:
            return block
        return block - self.background @ (_across(self.background) @ block)

    def gather(self, values: np.ndarray, spectrum: np.ndarray | None = None) -> np.ndarray:
        """Return the patches of `values` (channels, pixels, rows), times any `spectrum`."""
        (n_patches, n_pixels), (n_channels, _, n_rows) = self.index.shape, values.shape
        block = np.empty((n_patches, n_channels, n_pixels, n_rows), np.float32)
        patches.gather(values, self.index, self.pixel_gain, self.row_gain, block)
        if spectrum is not None:
            block *= spectrum[:, None, None].astype(np.float32)
        block = self._without_background(block)
        return block if self.basis is None else self._mix(self.basis, block)

    def scatter(self, block: np.ndarray, values: np.ndarray) -> None:
        """Add patches, which have no background, to `values`: the transpose of `gather`."""
        block = block if self.basis is None else self._mix(_across(self.basis), block)
        patches.scatter(values, self.index, self.pixel_gain, self.row_gain, block)

    def whiten(self, block: np.ndarray) -> np.ndarray:
        """Divide by the covariance as it stands."""
        return block @ self.inverse

    def absorbed(self, change: np.ndarray) -> np.ndarray:
        """Return what `whiten` overstates of a small change, as the covariance takes it up."""
        shift = _across(change) @ self.data
        shift = shift + _across(shift)
        n_pixels, n_rows = change.shape[-2:]
        return (
            self._soft @ (shift @ self._own)
            if n_pixels > n_rows
            else self._soft @ shift @ self._own
        )

    def respond(self, change: np.ndarray) -> np.ndarray:
        """Return how `whitened` changes with the data, when the covariance follows them."""
        return self.whiten(change) - self.absorbed(change)

    def unabsorbed(self, image: np.ndarray) -> np.ndarray:
        """Return the power of images (patches, pixels) that the patches' modes cannot take up."""
        image = image[:, None, None]
        whole = np.square(image).sum(axis=(2, 3))
        absorbed = ((image @ self.data) * (image @ self._soft)).sum(axis=(2, 3))
        own, total = (np.einsum("kctt->kc", each) for each in (self._own, self.inverse))
        return whole - np.minimum(absorbed, whole) * own / total

    def by_row(self, planet: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the gradient, curvature and bound for a planet's flux in each row."""
        patch = self.gather(planet)
        overlap, across = _across(patch) @ patch, _across(patch) @ self._soft
        absorbed = (across @ (_across(self.data) @ patch)) * self._own + across * _across(across)
        bound = overlap * self.inverse
        gradient = np.einsum("kcpt,kcpt->t", patch, self.whitened, dtype=float)
        return gradient, (bound - absorbed).sum(axis=(0, 1)), bound.sum(axis=(0, 1))

    def residual(self) -> np.ndarray:
        """Return the part of the patches that is white noise, on average."""
        return self._soft * self.region.priors.white[self._prior][..., None, None]

    def effective_rank(self) -> np.ndarray:
        """Return the number of modes that each patch absorbs, counting each by its share."""
        return np.einsum("kcpt,kcpt->kc", self.data, self._soft).max(axis=1)


def batches(region: Region) -> list[slice]:
    """Split a region's patches into those that are factorised together."""
    (n_patches, n_pixels), (_, n_channels, n_rows, _) = (
        region.index.shape,
        region.priors.matrix.shape,
    )
    samples = n_patches * n_channels * n_rows * max(n_pixels, n_rows)
    step = -(-n_patches // -(-samples // _BATCH))
    return [slice(start, start + step) for start in range(0, n_patches, step)]


def covariances(region: Region, values: np.ndarray) -> Iterator[Covariance]:
    """Factorise a region's patches of `values` (channels, pixels, rows), a few at a time."""
    return (Covariance(region, batch, values) for batch in batches(region))
