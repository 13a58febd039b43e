"""A few angles of the sky that stand for all the rows, where a planet moves little between them."""

from dataclasses import dataclass

import numpy as np

from .geometry import Motion
from .rows import Rows, Sky

#: Angle nodes cost products of their own, and save time up to this share of the number of rows.
_WORTHWHILE = 0.6


@dataclass(frozen=True)
class AngleNodes:
    """A planet's image in each science row is a weighted sum of its images in these.

    The speckles keep every row. Only planets and their filters are painted, whitened and
    derotated at the angle nodes, so that their cost does not grow with the number of frames.
    """

    #: Has a frame for each angle node, in which the star's brightness is 1.
    sky: Sky
    #: (angle nodes, science rows), with the rows' brightness.
    weights: np.ndarray

    def padded(self, n_rows: int) -> np.ndarray:
        return np.pad(self.weights, ((0, 0), (0, n_rows - self.weights.shape[1])))


def angle_nodes_for(rows: Rows, radius: float) -> AngleNodes | None:
    """Return the angle nodes for light out to `radius` in the rows; None if rows are as quick."""
    sky = rows.sky
    distinct, which = np.unique(sky.motion.angles, return_inverse=True)
    motion, finest = Motion(distinct, np.ones(1)), np.min(rows.widths * sky.motion.scales)
    if motion.n_nodes(radius, finest) > _WORTHWHILE * rows.values.shape[2]:
        return None
    nodes, weights = motion.nodes(radius, finest)
    return AngleNodes(
        Sky(Motion(nodes.angles, sky.motion.scales), np.ones(len(weights)), sky.stamps, sky.mask),
        (weights[:, which] * sky.brightness).astype(np.float32),
    )
