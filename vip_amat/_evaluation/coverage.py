"""Which samples of a cube are missing, and which parts of the sky that leaves to search."""

import numpy as np
from scipy import ndimage

from .._sky.geometry import offsets, radii

#: A position is searched if it has this share of the data of the best one on its ring. With less,
#: the stand-ins for missing samples would pass for low noise.
_SHARE_OF_RING = 0.75
#: A position with less than this share of its samples is not searched, whatever its ring has.
_LEAST_SHARE = 0.25


def find_missing(cube: np.ndarray) -> np.ndarray:
    """Mark the samples that are not finite, in empty frames, or in pixels that never vary."""
    missing = ~np.isfinite(cube)
    missing |= ~cube.any(axis=(-2, -1), where=~missing, keepdims=True)
    if cube.shape[-3] == 1:
        return missing | (cube == 0)
    low = cube.min(axis=-3, where=~missing, initial=np.inf, keepdims=True)
    high = cube.max(axis=-3, where=~missing, initial=-np.inf, keepdims=True)
    return missing | (low >= high)


def fill_with_means(cube: np.ndarray) -> np.ndarray:
    """VIP's algorithms refuse NaN, so a sample that is not finite becomes its pixel's mean."""
    known = np.ma.masked_invalid(cube)
    means = known.mean(axis=-3, keepdims=True).filled(0)
    return np.where(np.isfinite(cube), cube, means).astype(np.float32)


def searched_pixels(missing: np.ndarray, angles: np.ndarray, fwhm: float) -> np.ndarray:
    """Select the pixels of the derotated frame whose trajectories have enough data."""
    shape = missing.shape[-2:]
    if not missing.any():
        return np.ones(shape, bool)
    by_channel = ~missing.reshape(-1, *missing.shape[-3:])
    by_channel = by_channel[by_channel.any(axis=(1, 2, 3))]
    if not len(by_channel):
        return np.zeros(shape, bool)
    (dx, dy), share = offsets(shape), np.zeros(shape)
    for frames, angle in zip(by_channel.swapaxes(0, 1), np.radians(angles), strict=True):
        under_psf = ndimage.uniform_filter(frames.mean(axis=0), 2 * int(fwhm / 2) + 1)
        track = (dx + 1j * dy) * np.exp(-1j * angle) + complex(shape[1] // 2, shape[0] // 2)
        share += ndimage.map_coordinates(
            under_psf, [track.imag, track.real], order=1, mode="nearest"
        )
    share /= len(angles)
    rings = radii(shape).round().astype(int)
    best = ndimage.maximum(share, rings, np.arange(rings.max() + 1))
    return share >= np.maximum(_SHARE_OF_RING * best[rings], _LEAST_SHARE)
