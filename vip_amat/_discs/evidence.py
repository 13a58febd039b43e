"""Whether a search's peaks could be knots of extended light, and which belong to one body."""

import numpy as np
from scipy import ndimage
from scipy.sparse import csgraph

from .._sky.geometry import around, offsets

#: A ridge is sought at these distances from a peak, in FWHM: beyond a point source's core.
_FLANKS = np.array([1.1, 2.0])
#: It is sought in this many directions, and can bend by this many of them at the peak.
_DIRECTIONS, _BEND = 24, 3
_TURNS = np.exp(2j * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS)
#: A body is the light above this many sigmas, and what lies within this many FWHM of that.
_BODY, _BODY_REACH = 1.0, 1.5


def _at(frame: np.ndarray, points: np.ndarray, order: int = 1) -> np.ndarray:
    places = [points.imag + frame.shape[0] // 2, points.real + frame.shape[1] // 2]
    return ndimage.map_coordinates(frame, places, order=order)


def _opposite(arms: np.ndarray) -> np.ndarray:
    """Return for each direction the largest value on about the other side."""
    return ndimage.maximum_filter1d(np.roll(arms, _DIRECTIONS // 2), 2 * _BEND + 1, mode="wrap")


def ridge_sigmas(sigmas: np.ndarray, point: complex, fwhm: float) -> float:
    """Return the significance of the best ridge through a point, from both of its flanks."""
    arms = _at(sigmas, point + fwhm * np.outer(_TURNS, _FLANKS)).sum(axis=1)
    return float((arms + _opposite(arms)).max() / np.sqrt(2 * _FLANKS.size))


def is_crossed(mask: np.ndarray, point: complex, reach: float) -> bool:
    """Tell whether a mask is set on both sides of a point, at this distance."""
    arms = _at(1.0 * mask, point + reach * _TURNS, 0)
    return bool((arms * _opposite(arms)).any())


def is_core(image: np.ndarray, point: complex, peak: float, fwhm: float) -> bool:
    """Tell whether a source of this `peak` brightness is only the tip of a blob in the image."""
    dx, dy = offsets(image.shape)
    distance = abs(dx + 1j * dy - point) / fwhm
    inside, around = image[distance < 0.5], image[(distance > 1) & (distance < 1.5)]
    return bool(inside.max(initial=0) - around.max(initial=0) > peak / 4)


def bodies_at(points: list[complex], sigmas: np.ndarray, fwhm: float) -> np.ndarray:
    """Give the same number to the points that lie on the same body of an image in sigmas.

    A disc falls apart near the star, where it cannot be seen. So light that is opposite across the
    star counts as joined.
    """
    places, lit = np.array(points), (sigmas > _BODY) | around(points, 1, sigmas.shape)
    near = ndimage.distance_transform_edt(~lit) < _BODY_REACH * fwhm
    labels, count = ndimage.label(near)
    own, facing = _at(labels, places, 0), _at(labels, -places, 0)
    joined = np.zeros((count + 1, count + 1), bool)
    joined[own, np.where(facing > 0, facing, own)] = True
    return csgraph.connected_components(joined)[1][own]
