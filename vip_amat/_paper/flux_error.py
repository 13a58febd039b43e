"""The error of a hard rank's flux, from the scatter of the map itself."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, special

from .._sky.geometry import by_radius, offsets, radii

#: The median of a Gaussian's absolute value, in sigmas.
_MEDIAN_SIGMAS = special.ndtri(0.75)
#: Half the width of a ring, in FWHM.
_RING = 0.5
#: A shorter arc, in FWHM, could be mostly one planet.
_SHORTEST_ARC = 6
#: The local noise is a median over this many samples to each side, half a FWHM apart.
_LOCAL_REACH = 6
#: The logarithm of the largest factor by which that median departs from its ring's by chance.
_CHANCE = 0.45
#: Fluxes beyond this many errors are sources, and even a median is better without them.
_SOURCE_SIGMAS = 4.5


def _median_by_radius(size: np.ndarray, valid: np.ndarray, fwhm: float) -> np.ndarray:
    """Return a frame with the median of `size` round each ring; NaN on rings that are too short."""
    flat, distance = by_radius(valid)
    dx, dy = (offset.ravel()[flat] for offset in offsets(size.shape))
    values, azimuth = size.ravel()[flat], np.arctan2(dy, dx) + np.pi
    rings, medians = np.unique(distance.round()), []
    for radius in rings:
        band = slice(*np.searchsorted(distance, radius + max(1, _RING * fwhm) * np.array([-1, 1])))
        arc = np.unique(azimuth[band] * radius // fwhm).size
        medians.append(np.median(values[band]) if arc >= _SHORTEST_ARC else np.nan)
    return np.interp(radii(size.shape), rings, medians)


def _local_factor(ratio: np.ndarray, fwhm: float) -> np.ndarray:
    """Return the median of `ratio` near each pixel, or 1 where that is as near to 1 as chance."""
    step, side = max(1, round(fwhm / 2)), 2 * _LOCAL_REACH + 1
    coarse = np.pad(np.log(ratio[::step, ::step]), _LOCAL_REACH, constant_values=np.nan)
    medians = []
    for row in sliding_window_view(coarse, (side, side)):
        windows = np.ma.masked_invalid(row.reshape(len(row), -1))
        # In a window that is mostly empty, chance goes further.
        enough = windows.count(axis=1) > side**2 / 4
        medians.append(np.ma.median(windows, axis=1).filled(0) * enough)
    excess = ndimage.map_coordinates(
        medians, np.indices(ratio.shape) / step, order=1, mode="nearest"
    )
    return np.exp(excess * (1 - (_CHANCE / np.maximum(abs(excess), _CHANCE)) ** 4))


def _scatter(size: np.ndarray, valid: np.ndarray, fwhm: float) -> np.ndarray:
    if not valid.any():
        return np.full(size.shape, np.nan)
    size = np.where(valid, size, np.nan)
    local = _local_factor(size / _median_by_radius(size, valid, fwhm), fwhm)
    return local * _median_by_radius(size / local, valid, fwhm) / _MEDIAN_SIGMAS


def flux_scatter(flux: np.ndarray, computed: np.ndarray, fwhm: float) -> np.ndarray:
    """Return the 1 sigma error of each flux in a map of shape (ny, nx).

    It is the robust scatter round the pixel's ring, adjusted where the noise is uneven. It is 0
    outside the pixels that were `computed`, and NaN where the flux is, or where too little of the
    ring was computed. L1 fluxes that are exactly 0 are left out of the scatter.
    """
    valid = computed & np.isfinite(flux) & (flux != 0)
    rough = _scatter(abs(flux), valid, fwhm)
    sources = ndimage.binary_dilation(abs(flux) > _SOURCE_SIGMAS * rough)
    error = _scatter(abs(flux), valid & ~sources, fwhm)
    if (known := computed & np.isfinite(error)).any():
        # A whole ring with few usable fluxes borrows the error of the nearest pixel that has one.
        nearest = ndimage.distance_transform_edt(
            ~known, return_distances=False, return_indices=True
        )
        whole = np.isfinite(_median_by_radius(np.ones(flux.shape), computed, fwhm))
        error = np.where(whole, error[tuple(nearest)], error)
    return np.where(computed, np.where(np.isnan(flux), np.nan, error), 0.0)
