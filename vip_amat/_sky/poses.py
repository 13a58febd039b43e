"""A few angles of the sky that stand for all the rows, where a planet moves little between them."""

from dataclasses import dataclass

import numpy as np

from .geometry import Motion
from .rows import Pixels, Rows, Sky

#: Poses cost some products of their own, and save time up to this share of the number of rows.
_WORTHWHILE = 0.6


@dataclass(frozen=True)
class Poses:
    """A planet's image in each science row is a weighted sum of its images in these.

    The speckles keep every row. Only planets and their filters are painted, whitened and
    derotated at the poses, so that their cost does not grow with the number of frames.
    """

    #: Has a frame for each pose, in which the star's brightness is 1.
    sky: Sky
    #: (poses, science rows), with the rows' brightness.
    weights: np.ndarray

    def in_rows(self, values: np.ndarray, n_rows: int) -> np.ndarray:
        """Return `values` (..., poses) as (..., `n_rows`), with no light in the further rows."""
        return values @ self.padded(n_rows)

    def padded(self, n_rows: int) -> np.ndarray:
        return np.pad(self.weights, ((0, 0), (0, n_rows - self.weights.shape[1])))


def poses_for(rows: Rows, pixels: Pixels) -> Poses | None:
    """Return the poses that serve some pixels, or None if the rows themselves are as quick."""
    sky, radius = rows.sky, float(np.hypot(*pixels.places.T).max())
    distinct, which = np.unique(sky.motion.angles, return_inverse=True)
    finest = np.min(rows.widths * sky.motion.scales)
    nodes, weights = Motion(distinct, np.ones(1)).nodes(radius, finest)
    if len(weights) > _WORTHWHILE * rows.values.shape[2]:
        return None
    return Poses(
        Sky(Motion(nodes.angles, sky.motion.scales), np.ones(len(weights)), sky.stamps),
        (weights[:, which] * sky.brightness).astype(np.float32),
    )
