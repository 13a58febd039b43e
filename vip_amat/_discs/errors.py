"""The errors of an image: its noise, its bias, and the light that the data cannot show."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._sky.geometry import on_rings, radii
from .imaging import SkyImage

#: A disc that fills its ring is taken to hide this many times its own light, all round the star.
#: The open discs of benchmarks/disc_scenes.py lose 1 to 1.7 times the flux that they keep.
_HIDDEN = 2.0
#: A PSF's outermost part begins at this share of its side.
_WINGS = 0.4


class ImageErrors(NamedTuple):
    """Frames (ny, nx), for the blurred disc."""

    of_features: np.ndarray
    #: That of the light that is the same all round the star, which makes no feature appear.
    all_round: np.ndarray
    #: That of a ring's scale, which makes none either.
    of_scale: np.ndarray


def _of_ring(found: SkyImage) -> np.ndarray:
    """Return the variance of the ring's light."""
    if not found.ring_fit:
        return 0 * found.ring
    (ring, covariance, *_), canvas = found.ring_fit, found.cost.near.in_rows
    parts = [[ring.with_flux(ring.spectrum)], *ring.derivatives(found.scene.rows.fwhm)]
    slopes = np.array([*map(canvas.frame, parts)])
    return np.einsum("jyx,jk,kyx->yx", slopes, covariance, slopes, optimize=True)


def _of_wings(found: SkyImage) -> np.ndarray:
    """Where only a ring's detail shows, the rest follows from the PSF's wings.

    A cropped PSF lacks about as much light as its outermost part holds.
    """
    psf = found.scene.rows.psfs[0]
    wings = abs(psf[radii(psf.shape) > _WINGS * len(psf)].sum()) / abs(psf).sum()
    return (1 - found.cost.all_round) * wings * found.cost.seen(found.ring)


def _bumps(found: SkyImage) -> np.ndarray:
    """Return how far the star's halo stands above its neighbouring separations, as on a ring."""
    rows = found.scene.rows
    static = np.ma.masked_invalid([*map(rows.pattern, range(len(rows.values)))]).mean(axis=0)
    static, r = static.filled(np.nan), radii(rows.shape)
    halo, order = on_rings(static, np.isfinite(static), rows.fwhm / 4).clip(0), np.argsort(r, None)
    inside, outside = (
        np.interp(r + step * rows.fwhm, r.flat[order], halo.flat[order]) for step in (-2, 2)
    )
    return (halo - np.sqrt(inside * outside)).clip(0)


def _all_round(found: SkyImage) -> np.ndarray:
    """Bound it by what a ring could hide; and by the data, as far as they respond to it."""
    cost, rows = found.cost, found.scene.rows
    # The square of the mean root is the ring's mean times the share of it that is lit.
    lit = on_rings(np.sqrt(cost.seen(found.light.image).clip(0)), cost.zone, rows.fwhm / 2) ** 2
    bound = np.hypot(_HIDDEN * lit, _bumps(found))
    return bound / np.sqrt(1 + cost.all_round * (bound / (cost.noise * cost.spread)) ** 2)


def image_errors(found: SkyImage, left: np.ndarray) -> ImageErrors:
    """What the copy's fit missed or added is averaged around each pixel, with the wind's halo.

    The image has taken the positive side of any smooth noise. The negative side is still `left`.
    """
    cost, fwhm = found.cost, found.scene.rows.fwhm
    misses = found.copy.image - found.light.image, found.light.halo(fwhm)
    squares = np.square([*map(cost.seen, misses)]).sum(axis=0)
    local = np.maximum(ndimage.gaussian_filter(squares, fwhm), on_rings(squares, cost.zone, fwhm))
    dark = 2 * on_rings(ndimage.gaussian_filter(left, fwhm / 2).clip(None, 0) ** 2, cost.zone, fwhm)
    noise = np.maximum(np.square(cost.noise * cost.spread), dark)
    return ImageErrors(
        np.sqrt(local + noise + _of_ring(found)), _all_round(found), _of_wings(found)
    )
