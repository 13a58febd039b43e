"""A star seen through a coronagraph's mask: its core is a planet's, but its rings are not."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from .core import fit_core
from .repair import StarImage

#: Light that leaks through a mask lies on a pedestal of more than this fraction of its peak.
_PEDESTAL = 0.03
#: The power in the lopsided part of the rings, over the core's. It is 0.011 for NACO's image of
#: beta Pic, whose rings are real, and 0.11 for Keck's of kappa And through its mask.
_LOPSIDED = 0.02
#: In FWHM: where the rings lie, and where the core gives way to them.
_RINGS, _BLEND = (1.0, 3.0), (0.7, 1.1)
#: The percentile of a ring that stands for the light that all its sides share.
_SHARED = 10


def is_masked(star: StarImage) -> bool:
    """Tell whether an image has both a pedestal and lopsided rings."""
    core, image = star.core, np.nan_to_num(star.image)
    if (star.background or 0) < _PEDESTAL * core.peak:
        return False
    y, x = np.indices(image.shape)
    opposite = ndimage.map_coordinates(image, [2 * core.y - y, 2 * core.x - x], cval=np.nan)
    distance = core.distance(image.shape) / core.fwhm
    rings = (distance > _RINGS[0]) & (distance < _RINGS[1]) & np.isfinite(opposite)
    lopsided = np.sum(((image - opposite)[rings] / 2) ** 2 - star.noise**2 / 2)
    return bool(lopsided > _LOPSIDED * np.sum(image[distance <= _RINGS[0]] ** 2))


def with_round_rings(star: StarImage) -> StarImage:
    """Keep the core, and of each ring only the level that all its sides reach."""
    image, distance = star.image, star.core.distance(star.image.shape)
    finite = np.isfinite(image)
    steps = np.unique(distance[finite].round())
    levels = [np.percentile(image[finite & (distance.round() == r)], _SHARED) for r in steps]
    rings = np.interp(distance, steps, np.maximum(levels, 0))
    # Around the core the light falls too fast for a percentile of whole pixels to follow it.
    rings = np.maximum(rings, star.core.image(image.shape))
    share = np.interp(distance / star.core.fwhm, _BLEND, (0, 1))
    rounded = (1 - share) * image + share * rings
    return replace(star, image=rounded, core=fit_core(rounded, star.core))
