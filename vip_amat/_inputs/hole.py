"""The central disc that maps leave out by default."""

import numpy as np
from scipy import ndimage

from .._sky.geometry import radii

#: In FWHM. Closer in, the annulus of a trajectory takes in the core of the star, and speckles
#: give fluxes above those of any planet.
INNER_LIMIT = 1.25


def _misleads_vip(hole: float, fwhm: float) -> bool:
    """Tell whether VIP's approximated S/N would see a false source at the edge of a hole.

    It smooths the frame, and takes the noise from the ring just inside each pixel. If that ring
    is mostly zeros the S/N soars, and `completeness_curve` never converges.
    """
    r, side = radii((2 * int(2.5 * fwhm) + 3,) * 2), 2 * int(fwhm / 2) + 1
    cover = ndimage.convolve(1.0 * (r >= hole), 1.0 * (radii((side, side)) <= fwhm / 2))
    rings = ndimage.mean(cover, r.round(), np.arange(int(2 * fwhm) + 1))
    tested = (r >= fwhm / 2 + 1) & (r < 2 * fwhm)
    return bool(np.any(cover[tested] > 2.2 * rings[r[tested].astype(int)]))


def hole_radius(fwhm: float) -> float:
    """Return INNER_LIMIT in pixels, or less if the pixel grid makes that a trap for VIP."""
    safe = (limit for limit in (INNER_LIMIT, 1.0) if not _misleads_vip(limit * fwhm, fwhm))
    return next(safe, 0.75) * fwhm
