"""S/N maps: VIP's on apertures, for a whole frame at once, and the paper's on pixels."""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, signal

from .._checks import check_positive
from .._run.threads import thread_count
from .._sky.geometry import offsets, radii

#: Aperture sums are tabulated on a grid this many times finer than the pixels.
_FINE = 8
#: Fewer apertures give no scatter to speak of.
_FEWEST_APERTURES = 3


def _aperture_sums(frame: np.ndarray, fwhm: float) -> np.ndarray:
    from photutils.aperture import CircularAperture

    half = int(fwhm / 2) + 2
    sums = np.empty((frame.shape[0], _FINE, frame.shape[1], _FINE))
    for i, j in np.ndindex(_FINE, _FINE):
        circle = CircularAperture((half + j / _FINE, half + i / _FINE), fwhm / 2)
        disc = circle.to_mask(method="exact").to_image((2 * half + 1,) * 2)
        sums[:, i, :, j] = signal.fftconvolve(frame, disc[::-1, ::-1], "same")
    return sums.reshape(frame.shape[0] * _FINE, -1)


def aperture_snr(frame: np.ndarray, fwhm: float, usable: np.ndarray | None = None) -> np.ndarray:
    """Return `vip_hci.metrics.snrmap` (Mawet et al. 2014), to within 1% of a sigma.

    Apertures centred outside `usable` are left out of the noise.
    """
    (ny, nx), (dx, dy), r = frame.shape, offsets(frame.shape), radii(frame.shape)
    sums, out = _aperture_sums(np.nan_to_num(frame), fwhm), np.zeros(frame.shape)
    valid = (frame != 0) & (r >= fwhm) & (r < min(ny, nx) / 2 - fwhm / 2)
    steps = 2 * np.arcsin(fwhm / 2 / np.maximum(r, fwhm))
    counts = (2 * np.pi / steps).astype(int) * valid
    for count in np.unique(counts[valid]):
        ring = counts == count
        turns = np.exp(-1j * np.outer(steps[ring], np.arange(count)))
        centres = ((dx[ring] + 1j * dy[ring])[:, None] * turns + complex(nx // 2, ny // 2)) * _FINE
        fluxes = ndimage.map_coordinates(sums, [centres.imag, centres.real], order=1)
        noise, others = fluxes[:, 1:], centres[:, 1:] / _FINE
        used = np.ones(noise.shape, bool)
        if usable is not None:
            used = ndimage.map_coordinates(
                usable, [others.imag, others.real], order=0, mode="nearest"
            )
        n = np.maximum(used.sum(axis=1), 2)
        mean = (used * noise).sum(axis=1) / n
        variance = (used * (noise - mean[:, None]) ** 2).sum(axis=1) / (n - 1) * (1 + 1 / n)
        out[ring] = (n >= _FEWEST_APERTURES) * (fluxes[:, 0] - mean) / (np.sqrt(variance) + 1e-300)
    return out


def pixel_snr(frame: ArrayLike, fwhm: float, *, nproc: int | None) -> np.ndarray:
    fwhm = check_positive("fwhm", fwhm)
    thread_count(nproc)
    values: np.ndarray = np.ma.filled(np.ma.asarray(frame, float), np.nan)
    if values.ndim != 2:
        raise ValueError(f"frame must have shape (ny, nx); got {values.shape}")
    if n_bad := np.count_nonzero(~np.isfinite(values)):
        warnings.warn(f"left out: {n_bad} NaN, infinite or masked pixels", stacklevel=2)
    values = np.where(np.isfinite(values), values, 0)
    (ny, nx), (dx, dy) = values.shape, offsets(values.shape)
    bordered, out = np.pad(values, 1), np.zeros(values.shape)
    counts = np.where(values != 0, 2 * np.pi * radii(values.shape) // fwhm, 0).astype(int)
    for count in np.unique(counts[counts >= 6]):
        ring = counts == count
        turns = np.exp(2j * np.pi * np.arange(2, count - 1) / count)
        centres = np.outer(dx[ring] + 1j * dy[ring], turns)
        rows = np.clip(np.floor(centres.imag + 0.5 + 1e-9).astype(int) + ny // 2, -1, ny)
        columns = np.clip(np.floor(centres.real + 0.5 + 1e-9).astype(int) + nx // 2, -1, nx)
        noise = bordered[rows + 1, columns + 1]
        used = noise != 0
        n = np.maximum(used.sum(axis=1), 2)
        mean = noise.sum(axis=1) / n
        scatter = np.sqrt((used * (noise - mean[:, None]) ** 2).sum(axis=1) / (n - 1) * (1 + 1 / n))
        good = (n >= 3) & (scatter > 1e-12 * abs(mean))
        out[ring] = np.divide(values[ring] - mean, scatter, out=np.zeros(n.size), where=good)
    return out
