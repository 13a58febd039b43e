"""Low-rank models of a pixels-by-frames matrix, in the L2 and L1 norms."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from tqdm import trange

from .._checks import check_count
from .._inputs.observation import check_rank
from .._kernels import l1
from .._kernels.jit import LANES
from .._run.threads import serial_blas

#: Above this many frames, no frames-by-frames matrix is formed.
_MAX_GRAM = 600
#: Elements converted to float64 at a time.
_BLOCK = 1 << 21


def blocks(matrix: np.ndarray) -> list[slice]:
    """Split the rows so that a float64 copy of each part is small."""
    step = max(1, _BLOCK // max(1, matrix.shape[1]))
    return [slice(i, min(i + step, len(matrix))) for i in range(0, len(matrix), step)]


def project(matrix: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return ``matrix @ basis.T`` in float64."""
    return np.concatenate([matrix[rows] @ basis.T for rows in blocks(matrix)])


def leading_modes(matrix: np.ndarray, rank: int, passes: int = 5) -> np.ndarray:
    """Return the first `rank` temporal singular vectors, as rows, in float64.

    Long sequences use `passes` of seeded subspace iteration (Halko et al. 2011).
    """
    n_frames = matrix.shape[1]
    rank = min(rank, n_frames)
    if n_frames <= _MAX_GRAM:
        parts = (matrix[rows].astype(float, copy=False) for rows in blocks(matrix))
        gram = sum(part.T @ part for part in parts)
        return np.linalg.eigh(gram)[1].T[::-1][:rank].copy()
    basis = np.random.default_rng(0).standard_normal((min(n_frames, rank + 20), n_frames))
    for _ in range(passes):
        parts = (matrix[rows].astype(float, copy=False) for rows in blocks(matrix))
        basis = linalg.qr(sum(part.T @ (part @ basis.T) for part in parts), mode="economic")[0].T
    coordinates = project(matrix, basis)
    return np.linalg.eigh(coordinates.T @ coordinates)[1].T[::-1][:rank] @ basis


def constant_mode(n_frames: int, wanted: bool) -> np.ndarray:
    """Return the unit vector that is constant in time, shape (1, n_frames), or no rows."""
    return np.full((int(wanted), n_frames), n_frames**-0.5)


def temporal_modes(matrix: np.ndarray, rank: int, centred: bool, passes: int = 5) -> np.ndarray:
    """Return `leading_modes`; if `centred`, the constant and the modes of what it leaves."""
    if not centred:
        return leading_modes(matrix, rank, passes)
    modes = leading_modes(matrix - matrix.mean(axis=1, keepdims=True), rank, passes)
    return np.vstack([constant_mode(matrix.shape[1], True), modes])


def padded(matrix: np.ndarray, dtype: type | np.dtype) -> np.ndarray:
    """Copy a matrix, extending its rows with zeros to the length that the kernels need."""
    out = np.zeros((len(matrix), -(-matrix.shape[1] // LANES) * LANES), dtype)
    step = 64 if matrix.strides[0] < matrix.strides[1] else max(1, matrix.shape[1])
    for start in range(0, matrix.shape[1], step):  # a transpose in strips stays in the cache
        strip = matrix[:, start : start + step]
        out[:, start : start + strip.shape[1]] = strip
    return out


def residual_of(matrix: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Return ``matrix - v.T @ u``, computed in float64 and stored like `matrix`."""
    out = np.empty(matrix.shape, matrix.dtype)
    for rows in blocks(matrix):
        out[rows] = matrix[rows] - v[:, rows].T @ u
    return out


def l1_sweep(matrix: np.ndarray, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `u` (rank, frames) and `v` (rank, pixels) after one sweep of Algorithm 1."""
    n_pixels, n_frames = matrix.shape
    by_pixel = padded(residual_of(matrix, u, v), matrix.dtype)
    by_frame = padded(by_pixel[:, :n_frames].T, matrix.dtype)
    u, v = padded(u, float), padded(v, float)
    l1.sweep(by_frame, by_pixel, u, v)
    return u[:, :n_frames], v[:, :n_pixels]


def l1_factors(
    matrix: np.ndarray, modes: np.ndarray, sweeps: int, poll: Callable[[], None] = lambda: None
) -> tuple[np.ndarray, np.ndarray]:
    """Run L1-LRA from the least-squares fit on `modes`, calling `poll` before each sweep."""
    u, v = modes, project(matrix, modes).T
    for _ in range(sweeps):
        poll()
        u, v = l1_sweep(matrix, u, v)
    return u, v


def fill_gaps(matrix: np.ndarray, missing: np.ndarray, rank: int) -> None:
    """Replace missing samples, in place, by the model that the other samples give.

    A sample that equals the model pulls on it no more than an absent one. The rank grows
    slowly, so that no component settles on the error of the first guess. Rank 0 gives each
    pixel's mean.
    """
    pixels, frames = np.nonzero(missing)
    matrix[pixels, frames] = 0
    counts = np.maximum(matrix.shape[1] - missing.sum(axis=1), 1)
    matrix[pixels, frames] = (matrix.sum(axis=1, dtype=float) / counts)[pixels]
    holed = np.unique(pixels)
    for step in np.unique(np.geomspace(1, rank, 5).round().astype(int)) if rank else ():
        modes = leading_modes(matrix, step)
        part, gaps = matrix[holed], missing[holed]
        for _ in range(6):
            part = np.where(gaps, (part @ modes.T) @ modes, part)
        matrix[holed] = part


def rank_by_decay(matrix: np.ndarray, tol: float) -> int:
    """Return the first rank, from 2, that lowers the rms residual by less than `tol`.

    This is the meaning of ``ncomp="auto"`` in VIP. It stops at half the frames or pixels.
    """
    most = max(1, min(min(matrix.shape) // 2, 100))
    power = (project(matrix, leading_modes(matrix, most)) ** 2).sum(axis=0)
    total = sum(np.square(matrix[rows], dtype=float).sum() for rows in blocks(matrix))
    rms = np.sqrt(np.maximum(total - np.cumsum(power), 0) / matrix.size)
    flat = np.flatnonzero(-np.diff(rms) < tol)
    return int(flat[0]) + 2 if flat.size else most


def factorise_l1(
    matrix: ArrayLike,
    rank: int,
    *,
    sweeps: int,
    init: tuple[ArrayLike, ArrayLike] | None,
    verbose: bool,
) -> tuple[np.ndarray, np.ndarray]:
    values: Any = np.ma.asarray(matrix)
    if values.ndim != 2 or values.dtype.kind not in "fiu":
        raise ValueError(f"matrix must be 2-D and real; got {values.dtype} of shape {values.shape}")
    rank = check_rank(rank, values.shape[0], values.shape[1], "rank")
    sweeps = check_count("sweeps", sweeps, 0)
    single = values.dtype.kind == "f" and values.dtype.itemsize <= 4
    data = np.array(values.astype(np.float32 if single else float).filled(np.nan).T, order="C")
    missing = ~np.isfinite(data)
    unit = 2.0 ** int(np.frexp(abs(data[~missing]).max(initial=0))[1])
    data /= unit
    with serial_blas():
        if missing.any():
            warnings.warn(f"left out of the fit: {missing.sum()} missing entries", stacklevel=2)
            fill_gaps(data, missing, rank)
        if init is None:
            u, v = l1_factors(data, leading_modes(data, rank), 0)
        else:
            u, v = (np.array(factor, float).T for factor in init)
            shapes = (rank, data.shape[1]), (rank, len(data))
            if (u.shape, v.shape) != shapes or not (np.isfinite(u).all() and np.isfinite(v).all()):
                raise ValueError(
                    f"init must be finite, of shapes {shapes[0][::-1]} and {shapes[1][::-1]}"
                )
            u /= unit
        for _ in trange(sweeps, desc="L1-LRA", disable=not verbose):
            u, v = l1_sweep(data, u, v)
            if missing.any():
                data[missing] = (v.T @ u)[missing]
    return np.ascontiguousarray(u.T) * unit, np.ascontiguousarray(v.T)
