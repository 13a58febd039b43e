"""`l1_lowrank`: any matrix, checked and scaled for L1-LRA."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import trange

from .._checks import check_count
from .._inputs.observation import check_rank
from .._paper import lowrank
from .._run.threads import serial_blas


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
            lowrank.fill_gaps(data, missing, rank)
        if init is None:
            u, v = lowrank.l1_factors(data, lowrank.leading_modes(data, rank), 0)
        else:
            u, v = (np.array(factor, float).T for factor in init)
            shapes = (rank, data.shape[1]), (rank, len(data))
            if (u.shape, v.shape) != shapes or not (np.isfinite(u).all() and np.isfinite(v).all()):
                raise ValueError(
                    f"init must be finite, of shapes {shapes[0][::-1]} and {shapes[1][::-1]}"
                )
            u /= unit
        for _ in trange(sweeps, desc="L1-LRA", disable=not verbose):
            u, v = lowrank.l1_sweep(data, u, v)
            if missing.any():
                data[missing] = (v.T @ u)[missing]
    return np.ascontiguousarray(u.T) * unit, np.ascontiguousarray(v.T)
