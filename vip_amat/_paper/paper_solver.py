"""Algorithms 2 and 3 of Daglayan et al. (2024), step by step as printed."""

import numpy as np

from .._kernels import flux, track
from .lowrank import l1_sweep, project, temporal_modes
from .ring import RingSolver, Solution


class PaperSolver(RingSolver):
    """Refits the whole annulus at each iteration of each trajectory."""

    def solve(self, where: np.ndarray) -> Solution:
        ring, options = self.ring, self.ring.options
        first, end = int(where[2]), int(where[3])
        pixels, samples = ring.aperture(where)
        footprint, planet = track.signature(ring.field, ring.motion, where, pixels, ring.slots)
        touched = (footprint - first, slice(ring.n_frames))
        cleaned = ring.data[first:end].astype(float if options.norm == 2 else np.float32)
        original, observed = cleaned[touched], ring.data[pixels]
        flux_step = flux.flux_l2 if options.norm == 2 else flux.flux_l1
        history, converged = [0.0], False
        while len(history) <= options.max_iter and not converged:
            self.poll()
            cleaned[touched] = original - history[-1] * planet.astype(cleaned.dtype)
            if options.norm == 2 or len(history) == 1:
                u = temporal_modes(cleaned, ring.rank, ring.prepared.centred)
                v = project(cleaned, u).T
            for _ in range(options.n_sweeps if options.norm == 1 else 0):
                u, v = l1_sweep(cleaned, u, v)
            residual = (observed - v[:, pixels - first].T @ u).astype(np.float32)
            precision = ring.precision(residual, pixels)
            estimate, error = flux_step(residual, samples, precision, ring.weighting)
            # An L1 flux is often exactly 0, so the relative test needs a floor.
            converged = abs(estimate - history[-1]) < options.tolerance * max(abs(estimate), error)
            history.append(estimate)
        return Solution(np.array(history[1:]), converged, pixels, samples, residual, precision)
