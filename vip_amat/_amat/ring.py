"""The unit of work of AMAT: trajectories at nearly one radius, and the pixels around them."""

from dataclasses import dataclass

import numpy as np

from .._kernels import flux, track
from .._sky.geometry import Motion
from .._sky.sequence import Block
from .._speckles.prepared import AutoRank, prepare, resolve_rank
from .options import AmatOptions


@dataclass(frozen=True)
class RingJob:
    """All that a worker needs for one ring."""

    block: Block
    #: (trajectories, 4): dx and dy from the star, then the annulus as first and end row of
    #: the block. Trajectories with the same annulus are neighbours.
    where: np.ndarray
    #: The largest radius that the ring can hold.
    outer: float
    motion: Motion
    weights: np.ndarray
    stamps: np.ndarray
    rank: int | AutoRank
    options: AmatOptions


@dataclass(frozen=True)
class Solution:
    """One trajectory's result, in the units of its block."""

    #: The flux after each iteration. The last is NaN if the model has absorbed the planet.
    history: np.ndarray
    converged: bool
    #: The block's rows under the aperture, the samples in it, and M - L on those rows.
    pixels: np.ndarray
    samples: track.Samples
    residual: np.ndarray


class Ring:
    """A job's data in the form that the kernels read."""

    def __init__(self, job: RingJob) -> None:
        self.job, self.options = job, job.options
        self.rank = resolve_rank(job.rank, job.block, job.options.scaling)
        self.prepared = prepare(job.block, self.rank, job.options.scaling)
        self.data = self.prepared.data
        self.n_frames = job.motion.n_frames
        self.field = self.prepared.field(job.stamps)
        self.motion = job.motion.table(self.prepared.frame_gain[: self.n_frames])
        self.weighting = flux.Weighting(
            job.weights.astype(np.float32),
            self.prepared.counts(self.n_frames),
            job.options.noise_weights,
        )
        #: Each row's position in the latest trajectory's list of pixels, or -1.
        self.slots = np.empty(len(self.data), np.int32)

    def aperture(self, where: np.ndarray) -> tuple[np.ndarray, track.Samples]:
        """Start on a trajectory."""
        self.slots.fill(-1)
        radius = self.options.aperture_radius
        return track.aperture(self.field, self.motion, where, radius, self.slots)

    def likelihood_ratio(self, solution: Solution) -> float:
        if np.isnan(solution.history[-1]):
            return np.nan
        precision = flux.inverse_noise(solution.residual, solution.pixels, self.weighting)
        return flux.likelihood_ratio(solution.residual, solution.samples, precision, self.weighting)

    def derotate(self, where: np.ndarray, solution: Solution, out: np.ndarray) -> None:
        """Write the latest trajectory's residual in each frame to `out`."""
        track.derotate(self.field.rows, self.motion, where, self.slots, solution.residual, out)
