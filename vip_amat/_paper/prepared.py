"""A block of pixels made ready for a low-rank model: gaps, scaling and the automatic rank."""

from dataclasses import dataclass, replace

import numpy as np

from .._kernels.track import Field
from .._sky.geometry import row_index
from .._sky.sequence import Block
from .lowrank import blocks, fill_gaps, rank_by_decay


@dataclass(frozen=True)
class Prepared:
    """A block without gaps, after `scaling`."""

    data: np.ndarray
    #: (pixels, frames) bool, or (0, 0) if nothing is missing.
    missing: np.ndarray
    #: The factors that the scaling applied to each pixel and to each frame.
    pixel_gain: np.ndarray
    frame_gain: np.ndarray
    #: Whether the model holds each pixel's mean on top of its rank.
    centred: bool
    #: The factor that turns residuals into the units that VIP gives them.
    residual_unit: float
    index: np.ndarray

    def field(self, stamps: np.ndarray) -> Field:
        return Field(self.index, self.pixel_gain, self.missing, stamps)

    def counts(self, n_frames: int) -> np.ndarray:
        """Return each pixel's number of samples in the first `n_frames` frames, at least 1."""
        lost = self.missing[:, :n_frames].sum(axis=1) if self.missing.size else 0
        return np.maximum(np.full(len(self.data), n_frames) - lost, 1).astype(np.float32)


def prepare(
    block: Block, rank: int, scaling: str | None = None, n_science: int | None = None
) -> Prepared:
    """Fill the gaps with a model of the given rank, and apply one of VIP's scalings.

    Given `n_science`, the reference frames after those are scaled on their own, as VIP does.
    """
    data, missing = block.data, np.zeros((0, 0), bool)
    if not all(np.isfinite(data[rows]).all() for rows in blocks(data)):
        data, missing = data.copy(), ~np.isfinite(data)
        fill_gaps(data, missing, rank)
    gains: list[np.ndarray] = [np.ones(n, np.float32) for n in data.shape]
    unit, temporal = block.unit, bool(scaling and scaling.startswith("temp"))
    if scaling and temporal and n_science is not None and n_science < data.shape[1]:
        sets = [
            prepare(replace(block, data=part), rank, scaling)
            for part in np.hsplit(data, [n_science])
        ]
        return replace(
            sets[0],
            data=np.hstack([each.data for each in sets]),
            missing=missing,
            frame_gain=gains[1],
        )
    if scaling:
        axis = int(temporal)
        data = data - data.mean(axis=axis, keepdims=True)
        if scaling.endswith("standard"):
            scatter = data.std(axis=axis)
            gains[1 - axis] = 1 / np.where(scatter > 0, scatter, np.float32(1))
            data *= np.expand_dims(gains[1 - axis], axis)
            unit = 1.0
    index = row_index(block.flat, block.shape)
    return Prepared(data, missing, gains[0], gains[1], temporal, unit, index)


@dataclass(frozen=True)
class AutoRank:
    """Choose the rank with `lowrank.rank_by_decay`."""

    tol: float


def resolve_rank(rank: int | AutoRank, block: Block, scaling: str | None) -> int:
    if not isinstance(rank, AutoRank):
        return rank
    rough = prepare(block, 2, scaling)
    return rank_by_decay(rough.data, rank.tol / rough.residual_unit)
