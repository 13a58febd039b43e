"""`ncomp` and `n_segments` in pca_annular's forms, which count annuli as it does."""

from typing import Any

import numpy as np

from .._checks import check_count, check_positive
from .._inputs.observation import check_rank
from .prepared import AutoRank

#: Half the length of an "auto" segment, in annulus widths. VIP takes this tangent in radians.
_AUTO_HALF_LENGTH = np.tan(45)


def count_annuli(shape: tuple[int, int], radius_int: float, asize: float) -> int:
    """Return pca_annular's number of annuli; 1 for the full frame."""
    return 1 if asize == np.inf else int((shape[0] / 2 - radius_int) / asize)


def per_channel(ncomp: Any, cube_shape: tuple[int, ...]) -> list[Any]:
    """Return `ncomp` for each channel; for a 4-D cube a list holds one entry for each."""
    if len(cube_shape) == 3:
        return [ncomp]
    if not isinstance(ncomp, list):
        return [ncomp] * cube_shape[0]
    if len(ncomp) not in (1, cube_shape[0]):
        raise ValueError(f"ncomp has {len(ncomp)} entries for {cube_shape[0]} channels")
    return ncomp * (cube_shape[0] // len(ncomp))


def check_ranks(
    ncomp: Any, tol: float, n_frames: int, sizes: list[int]
) -> tuple[int | AutoRank, ...]:
    """Return a rank for each annulus, given the pixels that each is fitted on."""
    if isinstance(ncomp, str) and ncomp == "auto":
        return (AutoRank(check_positive("tol", tol)),) * len(sizes)
    if isinstance(ncomp, str) or np.ndim(ncomp) == 0 or isinstance(ncomp, list):
        return (check_rank(ncomp, n_frames, min(sizes)),) * len(sizes)
    if len(ncomp) != len(sizes):
        raise ValueError(
            f"a tuple for ncomp gives one rank to each annulus, but it has {len(ncomp)} entries "
            f"for {len(sizes)} annuli"
        )
    return tuple(check_rank(rank, n_frames, n) for rank, n in zip(ncomp, sizes, strict=True))


def check_segments(n_segments: Any, n_annuli: int) -> tuple[int, ...]:
    """Return a number of segments for each annulus; "auto" gives pca_annular's."""
    if isinstance(n_segments, str) and n_segments == "auto":
        angles = 2 * np.arctan(_AUTO_HALF_LENGTH / np.arange(2, n_annuli))
        return (2, 3, *(int(np.ceil(2 * np.pi / angle)) for angle in angles))[:n_annuli]
    if np.ndim(n_segments) == 0:
        return (check_count("n_segments", n_segments),) * n_annuli
    if len(n_segments) != n_annuli:
        raise ValueError(f"n_segments has {len(n_segments)} entries for {n_annuli} annuli")
    return tuple(check_count("n_segments", count) for count in n_segments)
