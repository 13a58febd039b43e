"""The `algo_options` of our drop-ins inside VIP's NEGFC tools."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_count, check_positive
from .._inputs.modes import is_soft
from .._inputs.size import MAX_SIDE
from .._psf.normalised import check_psfs
from .._sky.geometry import radii, to_polar

#: How far, in pixels, the companion may be from the position given.
_LEEWAY = 1


@dataclass(frozen=True)
class _Region:
    """Makes `pixels` once the frames' shape is known. Unlike a closure, it can be pickled."""

    x: float
    y: float
    radius: float
    #: How far the ring reaches towards the star; None for the aperture alone.
    inwards: float | None

    def __call__(self, shape: tuple[int, int]) -> np.ndarray:
        if self.inwards is not None:
            beyond = radii(shape) - to_polar(self.x, self.y, shape)[0]
            return (beyond >= -self.inwards) & (beyond <= self.radius)
        y, x = np.indices(shape)
        return np.hypot(x - self.x, y - self.y) <= self.radius


def options_for_negfc(
    psfn: ArrayLike,
    fwhm: ArrayLike | None,
    xy: ArrayLike,
    *,
    ncomp: int | str,
    aperture_radius: float,
    whole_ring: bool,
    annulus_width: float | None,
    **options: Any,
) -> dict[str, Any]:
    channels = np.shape(psfn)[:-2]
    widths = [width for _, width in check_psfs(psfn, fwhm, (*channels, 2, MAX_SIDE, MAX_SIDE))]
    point = np.asarray(xy, float)
    if point.shape != (2,) or not np.isfinite(point).all():
        raise ValueError(f"xy must be one position (x, y) in pixels; got {xy!r}")
    radius = max(1.0, check_positive("aperture_radius", aperture_radius)) * max(widths) + _LEEWAY
    inwards = np.inf
    if annulus_width is not None:  # VIP also rounds the ring's start down
        inwards = max(radius, check_positive("annulus_width", annulus_width) / 2 + _LEEWAY + 1)
    region = _Region(float(point[0]), float(point[1]), radius, inwards if whole_ring else None)
    return {
        "psfn": np.array(psfn),
        "fwhm": widths if channels else widths[0],
        "asize": float(np.mean(widths)),
        "ncomp": ncomp if is_soft(ncomp) else check_count("ncomp", ncomp),
        "pixels": region,
        "nproc": 1,
        "verbose": False,
        **options,
    }
