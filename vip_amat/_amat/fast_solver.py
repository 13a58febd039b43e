"""The fast solvers: the work that the trajectories of a ring share. See docs/method.md."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._kernels import fast, l1, track
from .._kernels.jit import HUGE
from .._speckles import lowrank
from .ring import Ring, Solution


class _NodeSolver:
    """Evaluates the signature at a few angles only, and hands a trajectory to a kernel."""

    def __init__(self, ring: Ring) -> None:
        self.ring = ring
        nodes, weights = ring.job.motion.nodes(ring.job.outer, ring.options.fwhm)
        self.nodes = nodes.table()
        #: (nodes, frames): rebuilds the signature in every frame; 0 in reference frames.
        self.spread = np.zeros((len(weights), ring.data.shape[1]), np.float32)
        self.spread[:, : ring.n_frames] = weights * ring.prepared.frame_gain[: ring.n_frames]

    def _run(self, kernel: Any, data: np.ndarray, model: Any, where: np.ndarray) -> Solution:
        ring = self.ring
        pixels, samples = ring.aperture(where)
        signature = track.signature(ring.field, self.nodes, where, pixels, ring.slots)
        path = fast.Trajectory(pixels, samples, *signature)
        history = np.empty(ring.options.max_iter)
        residual, steps, converged = kernel(
            data, self.spread, model, path, ring.weighting, ring.options.tolerance, history
        )
        return Solution(history[:steps], converged, pixels, samples, residual)


class FastL2(_NodeSolver):
    """Solves each trajectory's eigenproblems in one small temporal basis for the ring.

    The basis holds the leading modes of the data, well beyond the rank, and every light curve
    that a planet on the ring can give a pixel.
    """

    def __init__(self, ring: Ring, poll: Callable[[], None]) -> None:
        super().__init__(ring)
        n_frames = ring.data.shape[1]
        fixed = lowrank.constant_mode(n_frames, ring.prepared.centred)
        n_modes = 3 * ring.rank + 16
        if n_modes + len(self.spread) >= n_frames:
            span = np.eye(n_frames)
        else:
            span = np.vstack([lowrank.leading_modes(ring.data, n_modes), self.spread])
        poll()
        basis = np.linalg.qr(np.vstack([fixed, span]).T)[0].T[len(fixed) :]
        coordinates = lowrank.project(ring.data, basis)
        # Along its own eigenvectors, each coordinate keeps its full precision in float32.
        self.values, rotation = np.linalg.eigh(coordinates.T @ coordinates)
        self.basis, self.coordinates = rotation.T @ basis, coordinates @ rotation
        self.single = self.coordinates.astype(np.float32)
        self.fixed = fixed.astype(np.float32)
        self.spread_in_basis = self.basis @ self.spread.T
        self.spaces: dict[tuple[int, int], fast.Subspace] = {}

    def _subspace(self, first: int, end: int) -> fast.Subspace:
        outside = np.vstack([self.coordinates[:first], self.coordinates[end:]])
        values, vectors = np.linalg.eigh(np.diag(self.values) - outside.T @ outside)
        rotation = vectors.T[::-1].copy()
        arrays = (rotation, rotation @ self.basis, rotation @ self.spread_in_basis)
        turn, modes, spread = (array.astype(np.float32) for array in arrays)
        rank = min(self.ring.rank, len(values))
        return fast.Subspace(
            values[::-1].copy(), turn, modes, spread, self.single, self.fixed, rank
        )

    def solve(self, where: np.ndarray) -> Solution:
        annulus = int(where[2]), int(where[3])
        if annulus not in self.spaces:
            self.spaces = {annulus: self._subspace(*annulus)}
        solution = self._run(fast.solve_l2, self.ring.data, self.spaces[annulus], where)
        if solution.history[-1] == HUGE:
            solution.history[-1], solution.residual[:] = np.nan, 0
        return solution


class FastL1(_NodeSolver):
    """Fits L1-LRA once for the ring; a trajectory refits only the pixels under it."""

    def __init__(self, ring: Ring, poll: Callable[[], None]) -> None:
        super().__init__(ring)
        # The modes only start the sweeps, so they need not be exact.
        modes = lowrank.temporal_modes(ring.data, ring.rank, ring.prepared.centred, passes=2)
        u, v = lowrank.l1_factors(ring.data, modes, ring.options.n_sweeps, poll)
        self.residual = lowrank.padded(lowrank.residual_of(ring.data, u, v), np.float32)
        self.spread = lowrank.padded(self.spread, np.float32)
        u = lowrank.padded(u, np.float32)
        self.factors = u, l1.invert_factors(u)

    def solve(self, where: np.ndarray) -> Solution:
        return self._run(fast.solve_l1, self.residual, self.factors, where)
