"""The error of an image, from a second fit whose answer is known."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from .._sky.geometry import on_rings
from .._sky.rows import Rows
from .imaging import Penalties, SkyImage, fit_image

#: A disc that fills its ring is taken to hide this many times its own light, all round the star.
#: The open discs of benchmarks/disc_scenes.py lose 1 to 1.7 times the flux that they keep.
_HIDDEN = 2.0


class ImageErrors(NamedTuple):
    """Frames (ny, nx), for the blurred disc."""

    whole: np.ndarray
    #: Without the error that is the same all round the star, which makes no feature appear.
    of_features: np.ndarray


def image_errors(
    found: SkyImage, rows: Rows, zone: np.ndarray, penalties: Penalties, tick: Callable[[], Any]
) -> ImageErrors:
    """Put the disc back into what it left of the rows, with the rotation reversed, and fit again.

    What that fit misses or adds is averaged around each pixel. Light that went to the halo is in
    doubt too.
    """
    projector, fwhm = found.cost.projector, rows.fwhm
    backwards = projector.reversed()
    # The square of the mean root is the ring's mean times the share of it that is lit.
    truth = found.disc + _HIDDEN * on_rings(np.sqrt(found.disc), zone, fwhm / 2) ** 2 * zone
    trial = backwards.without(projector.without(rows, found.disc + found.halo), -truth)
    again = fit_image(trial.turning_back(), zone, backwards, penalties, tick)
    missed, halo = projector.blurred(again.disc - truth), projector.blurred(found.halo)

    def error(misses: np.ndarray) -> np.ndarray:
        squares = misses**2 + halo**2
        local = np.maximum(ndimage.gaussian_filter(squares, fwhm), on_rings(squares, zone, fwhm))
        return np.sqrt(local + found.noise.brightness**2)

    lost_all_round = np.minimum(on_rings(missed, zone, fwhm / 2), 0)
    return ImageErrors(error(missed), error(missed - lost_all_round))
