"""Where the patches lie. There are two grids of them, and the data choose how much each counts.

Narrow patches follow speckles, which share few modes only close together. Wide ones have many
more samples for each mode, and ignore a smooth background, which would lead the narrow ones astray.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._sky.rows import Rows


class Size(NamedTuple):
    #: The distance between patches, in speckle widths. A patch reaches its neighbours' centres.
    spacing: float
    #: Whether each row of a patch loses the quadratic surface that fits it best.
    loses_background: bool


#: The depth changes by about 1% from 0.7 to 1.3 for the first, and from 2 to 5 for the second.
NARROW, WIDE = Size(1.0, loses_background=False), Size(4.0, loses_background=True)
#: Patches are spaced as if a speckle were at least this many pixels wide: 49 to a narrow patch.
_FINEST_SPECKLE = 4.0


def _axis(n: int, step: int) -> np.ndarray:
    """Return the centres along a side of `n` pixels, as offsets from the star."""
    regular = step * np.arange(-(n // 2 // step), (n - 1) // 2 // step + 1)
    # The last patch stands at the frame's edge, if the grid stops far from it.
    edges = [edge for edge in (-(n // 2), (n - 1) // 2) if abs(regular - edge).min() > step / 2]
    return np.unique([*regular, *edges])


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Patches whose windows add up to 1 at every pixel."""

    size: Size
    #: The distance between patches, in pixels.
    step: int
    shape: tuple[int, int]

    @classmethod
    def over(cls, rows: Rows, size: Size) -> "Grid":
        step = round(size.spacing * max(rows.speckle_width, _FINEST_SPECKLE))
        return cls(size=size, step=step, shape=rows.shape)

    def nodes_between(self, inner: float, outer: float) -> np.ndarray:
        """Return the patches' centres between two radii, as offsets dx + i dy."""
        y, x = (_axis(n, self.step) for n in self.shape)
        nodes = (x + 1j * y[:, None]).ravel()
        distance = abs(nodes)
        return nodes[(distance >= min(inner, distance.max())) & (distance <= outer)]

    @property
    def steps(self) -> np.ndarray:
        """The offsets of a patch's pixels from its centre, along either axis."""
        return np.arange(1 - self.step, self.step)

    def windows(self, nodes: np.ndarray) -> np.ndarray:
        """Return each patch's Hann window, (patches, pixels), which is 0 off the frame."""
        sides = []
        for n, centres in zip(self.shape, (nodes.imag, nodes.real), strict=True):
            axis, places = _axis(n, self.step), centres[:, None] + self.steps
            apart = np.interp(places, axis, range(axis.size)) - axis.searchsorted(centres)[:, None]
            inside = (abs(apart) < 1) & (places >= -(n // 2)) & (places <= (n - 1) // 2)
            sides.append(np.cos(np.pi / 2 * apart) ** 2 * inside)
        return (sides[0][:, :, None] * sides[1][:, None]).reshape(nodes.size, -1)
