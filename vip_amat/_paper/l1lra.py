"""L1-LRA residuals of a sequence, region by region."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._run.scheduler import Piece, Runner, Task
from .._sky.sequence import Block, Sequence
from . import lowrank
from .prepared import AutoRank, prepare, resolve_rank


@dataclass(frozen=True)
class _Job:
    block: Block
    rank: int | AutoRank
    sweeps: int
    scaling: str | None
    n_science: int


def _solve(job: _Job, poll: Callable[[], None]) -> Piece:
    rank = resolve_rank(job.rank, job.block, job.scaling)
    prepared = prepare(job.block, rank, job.scaling, job.n_science)
    modes = lowrank.leading_modes(prepared.data, rank)
    factors = lowrank.l1_factors(prepared.data, modes, job.sweeps, poll)
    residual = lowrank.residual_of(prepared.data, *factors) * np.float32(prepared.residual_unit)
    if prepared.missing.size:
        residual[prepared.missing] = 0
    return {"residual": residual}


def l1_residuals(
    sequence: Sequence,
    regions: list[tuple[np.ndarray, int | AutoRank]],
    sweeps: int,
    scaling: str | None,
    runner: Runner,
) -> np.ndarray:
    """Return M - L for regions given as (flat pixel indices, rank); 0 elsewhere.

    Where regions overlap, the later one is kept, as in pca_annular.
    """
    owner = np.full(sequence.live.size, -1)
    usable: list[tuple[np.ndarray, int | AutoRank]] = []
    for flat, rank in regions:
        flat = flat[sequence.live.ravel()[flat]]
        if flat.size > (2 if isinstance(rank, AutoRank) else rank):
            owner[flat] = len(usable)
            usable.append((flat, rank))
    out = np.zeros((len(sequence.cube), owner.size), np.float32)

    def load(flat: np.ndarray, rank: int | AutoRank) -> _Job:
        return _Job(sequence.block(flat), rank, sweeps, scaling, n_science=sequence.frames.size)

    def place(number: int, piece: Piece) -> None:
        flat = usable[number][0]
        own = owner[flat] == number
        out[sequence.frames[:, None], flat[own]] = piece["residual"][own, : sequence.frames.size].T

    tasks = [Task(f"region-{i}", partial(load, *job), job[0].size) for i, job in enumerate(usable)]
    runner.run(_solve, tasks, place, "L1-LRA")
    return out.reshape(sequence.cube.shape)
