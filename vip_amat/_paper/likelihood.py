"""Likelihood ratios for a ring of trajectories, on residuals that they all share."""

from collections.abc import Callable

import numpy as np

from .._kernels import flux
from .._run.checkpoint import Piece
from .ring import Ring, RingJob


def solve_likelihood(job: RingJob, poll: Callable[[], None]) -> Piece:
    """Return each trajectory's log likelihood ratio; the job's data are the residuals."""
    ring = Ring(job)
    everywhere = np.arange(len(ring.data), dtype=np.int32)
    precision = ring.precision(ring.data, everywhere)
    ratios = np.empty(len(job.where))
    for i, where in enumerate(job.where):
        poll()
        pixels, samples = ring.aperture(where)
        samples = samples._replace(slot=pixels.view(np.uint32)[samples.slot])
        ratios[i] = flux.best_ratio(ring.data, samples, precision, ring.weighting)
    return {"lrm": ratios}
