"""The unit of work of AMAT: trajectories at nearly one radius, and the pixels around them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._kernels import flux, track
from .._kernels.batch import Results
from .._sky.geometry import Motion
from .._sky.sequence import Block
from .options import AmatOptions
from .prepared import AutoRank, prepare, resolve_rank


@dataclass(frozen=True)
class RingJob:
    """All that a worker needs for one ring."""

    block: Block
    #: (trajectories, 4): dx and dy from the star, then the annulus as first and end row of
    #: the block.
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
    #: 1/sigma of each row of `residual`.
    precision: np.ndarray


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

    def precision(self, residual: np.ndarray, pixels: np.ndarray) -> np.ndarray:
        """Return 1/sigma for a residual on some rows of the block."""
        out = np.empty(pixels.size, np.float32)
        flux.inverse_noise(residual, pixels, self.weighting, out)
        return out

    def likelihood_ratio(self, solution: Solution) -> float:
        if np.isnan(solution.history[-1]):
            return np.nan
        return flux.best_ratio(
            solution.residual, solution.samples, solution.precision, self.weighting
        )

    def derotate(self, where: np.ndarray, solution: Solution, out: np.ndarray) -> None:
        """Write the latest trajectory's residual in each frame to `out`."""
        track.derotate(self.field.rows, self.motion, where, self.slots, solution.residual, out)

    def empty_results(self, count: int) -> Results:
        n_samples = self.n_frames if self.options.residuals else 0
        return Results(
            flux=np.zeros(count),
            lrm=np.zeros(count),
            iterations=np.zeros(count, np.int32),
            converged=np.zeros(count, bool),
            series=np.zeros((count, n_samples), np.float32),
        )


class RingSolver(ABC):
    """Solves trajectories of one ring."""

    def __init__(self, ring: Ring, poll: Callable[[], None]) -> None:
        self.ring, self.poll = ring, poll

    @abstractmethod
    def solve(self, where: np.ndarray) -> Solution:
        """Solve the trajectory that a row of `RingJob.where` describes."""

    def solve_all(self) -> Results:
        """Solve the job's trajectories, in the units of its block."""
        ring, out = self.ring, self.ring.empty_results(len(self.ring.job.where))
        for i in by_azimuth(ring.job.where):
            self.poll()
            solution = self.solve(ring.job.where[i])
            out.flux[i], out.lrm[i] = solution.history[-1], ring.likelihood_ratio(solution)
            out.iterations[i], out.converged[i] = solution.history.size, solution.converged
            if out.series.size:
                ring.derotate(ring.job.where[i], solution, out.series[i])
        return out


def by_azimuth(where: np.ndarray) -> np.ndarray:
    """Order trajectories so that each finds the last one's pixels in the processor's cache."""
    return np.argsort(np.arctan2(where[:, 1], where[:, 0]))
