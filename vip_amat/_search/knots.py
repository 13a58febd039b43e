"""What a ring of dust does to the planets on it: its knots mimic them, and its fit absorbs them."""

import numpy as np
from scipy import linalg, ndimage, special

from .._scene.sky_model import SkyModel
from .._sky.geometry import pixel_offsets
from .._speckles.calibration import Speckles


def knots_of_ring(sky: SkyModel, speckles: Speckles, usual: float) -> np.ndarray:
    """Return a frame of the 1 sigma flux of its knots, which are a share of its light.

    That share is how far the ridge scatters beyond its errors: a median, which ignores planets.
    It cannot rule out the `usual` share where that would be under half of the error.
    """
    rows, best = speckles.rows, speckles.best
    if not sky.ring:
        return np.zeros(rows.shape)
    light = abs(sky.only([sky.ring]).extended_light(rows)) / rows.psf_peak
    sigmas = light / best.error * speckles.zone
    ridge = sigmas >= sigmas.max() / 4
    left, grid = best.scores.values[0] / best.response, pixel_offsets(rows.shape)
    for each in sky.points:  # dark ones are no planets
        left += min(each.brightness, 0) * np.exp2(-2 * abs((grid - each.point) / rows.fwhm) ** 2)
    left = (left / best.error)[ridge] / special.ndtri(3 / 4)
    share = np.sqrt(max(np.median((left**2 - 1) / (sigmas[ridge] ** 2 + 1e-9)), 0))
    return np.maximum(share * light, np.minimum(usual * light, best.error / 2))


def absorbed_by_ring(sky: SkyModel, speckles: Speckles) -> np.ndarray:
    """Return a frame of the share of a faint planet that a change of its shape could take in."""
    rows, sigma = speckles.rows, speckles.rows.fwhm / np.sqrt(8 * np.log(2))
    if not sky.ring:
        return np.zeros(rows.shape)
    parts = [[sky.ring], *sky.ring.derivatives(rows.fwhm)]
    changes = np.array([sky.only(each).extended_light(rows) for each in parts])
    changes -= ndimage.gaussian_filter(changes, 2 * rows.fwhm, axes=(1, 2))  # as the speckles do
    changes *= speckles.zone / speckles.best.error
    changes /= np.linalg.norm(changes, axis=(1, 2), keepdims=True) + 1e-300
    modes = linalg.orth(changes.reshape(len(parts), -1).T).T.reshape(-1, *rows.shape)
    overlaps = ndimage.gaussian_filter(modes, sigma, axes=(1, 2)) * np.sqrt(4 * np.pi) * sigma
    return np.square(overlaps).sum(axis=0).clip(0, 3 / 4)
