"""The star in users' files: its PSF, its centring, and cropping around it."""

import warnings
from typing import Any

import numpy as np
from scipy import ndimage

from .._checks import check_count
from .._sky.geometry import radii
from .psf import check_fwhm, measure_fwhm

#: A star further than this from VIP's centre, in pixels, gets a warning.
_OFF_CENTRE = 0.6


def crop(cube: np.ndarray, size: int | None) -> np.ndarray:
    """Return a view of the central `size` pixels, with the star still at (size // 2, size // 2)."""
    if size is None:
        return cube
    if check_count("crop", size, 5) > min(cube.shape[-2:]):
        raise ValueError(f"cannot crop frames of {cube.shape[-2:]} pixels to {size}")
    top, left = (n // 2 - size // 2 for n in cube.shape[-2:])
    return cube[..., top : top + size, left : left + size]


def _around_peak(psf: np.ndarray, half: int) -> np.ndarray:
    """Cut an odd square around the PSF's peak; a hot pixel cannot pass for it."""
    smooth = ndimage.gaussian_filter(ndimage.median_filter(psf, 3), 1)
    y, x = np.unravel_index(smooth.argmax(), psf.shape)
    half = min(half, max(psf.shape) // 2)
    return np.pad(psf, half)[y : y + 2 * half + 1, x : x + 2 * half + 1]


def _normalise_one(psf: np.ndarray, fwhm: float | None) -> tuple[np.ndarray, float]:
    from vip_hci.fm import normalize_psf
    from vip_hci.preproc import frame_shift
    from vip_hci.var import fit_2dgaussian

    psf = np.where(np.isfinite(psf), psf, 0)
    if psf.max() <= 0 or np.ptp(psf) == 0:
        raise ValueError("the PSF has no positive peak")
    # At this size VIP never takes the PSF for one that is already normalised.
    psf = 100 * psf / psf.max()
    fwhm = fwhm or measure_fwhm(_around_peak(psf, 40))
    stamp = _around_peak(psf, int(2 * fwhm))
    # normalize_psf does not recentre a PSF that is off centre along one axis only.
    y, x = np.subtract(fit_2dgaussian(stamp, full_output=False, debug=False), len(stamp) // 2)
    if 0.02 < np.hypot(x, y) < 2:
        stamp = frame_shift(stamp, -y, -x)
    return normalize_psf(stamp, fwhm=fwhm, verbose=False), fwhm


def normalise_psf(raw: np.ndarray, fwhm: Any, shape: tuple[int, ...]) -> tuple[np.ndarray, Any]:
    """Centre, crop to 4 FWHM and normalise the PSF of each channel, averaging any repeats."""
    psfs = np.asarray(raw, float)
    by_channel = len(shape) == 4 and psfs.ndim > 2
    if by_channel and len(psfs) != shape[0]:
        raise ValueError(f"the PSF has shape {psfs.shape}, for a cube of {shape[0]} channels")
    count = shape[0] if by_channel else 1
    means = np.ma.masked_invalid(psfs.reshape(count, -1, *psfs.shape[-2:])).mean(axis=1).filled(0)
    done = [_normalise_one(*pair) for pair in zip(means, check_fwhm(fwhm, count), strict=True)]
    if not by_channel:
        return done[0]
    size = max(len(psf) for psf, _ in done)
    padded = [np.pad(psf, (size - len(psf)) // 2) for psf, _ in done]
    return np.array(padded), np.array([width for _, width in done])


def star_offset(cube: np.ndarray, fwhm: float) -> tuple[float, float]:
    """Return (dx, dy) from VIP's centre to the point about which the halo is most symmetric."""
    from skimage.registration import phase_cross_correlation

    frames = cube[(0,) * (cube.ndim - 3)]
    half = min((min(frames.shape[1:]) - 1) // 2, int(10 * fwhm))
    sample = np.ma.masked_invalid(
        crop(frames[:: 1 + len(frames) // 20], 2 * half + 1).astype(float)
    )
    image = np.ma.median(sample, axis=0).filled(0)
    # The root keeps a few bright speckles from deciding, and the filter removes the background.
    image = np.sqrt(np.maximum(image - np.percentile(image, 10), 0))
    image -= ndimage.gaussian_filter(image, 2 * fwhm)
    image *= np.clip(3 - 3 * radii(image.shape) / half, 0, 1)
    if not image.any():
        return 0.0, 0.0
    dy, dx = phase_cross_correlation(
        image, image[::-1, ::-1], upsample_factor=10, normalization=None
    )[0]
    return float(dx / 2), float(dy / 2)


def warn_if_off_centre(cube: np.ndarray, fwhm: float) -> None:
    dx, dy = star_offset(cube, fwhm)
    if np.hypot(dx, dy) > max(_OFF_CENTRE, fwhm / 8):
        x, y = cube.shape[-1] // 2, cube.shape[-2] // 2
        warnings.warn(
            f"the star seems off centre: near ({x + dx:.1f}, {y + dy:.1f}), where VIP expects "
            f"({x}, {y}). That blurs planets and shifts their positions; recentre the cube, for "
            "example with vip_hci.preproc.cube_shift",
            stacklevel=2,
        )
