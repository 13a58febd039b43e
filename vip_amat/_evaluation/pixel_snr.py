"""Signal-to-noise with one pixel for each aperture."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_positive
from .._run.threads import thread_count
from .._sky.geometry import offsets, radii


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
