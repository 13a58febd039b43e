"""Likelihood ratios for a ring of trajectories, on residuals that they all share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_positive
from .._inputs.size import Budget
from .._kernels import flux
from .._options.searching import DataOptions
from .._pipeline.prepare import LIKELIHOOD_MAP, prepare
from .._run.scheduler import Piece, Runner
from .._sky.geometry import offsets
from .maps import Problem, Zones, plan
from .options import AmatOptions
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


def _adder(total: np.ndarray, pixels: list[np.ndarray]) -> Callable[[int, Piece], None]:
    def place(number: int, piece: Piece) -> None:
        total.ravel()[pixels[number]] += piece["lrm"]

    return place


def likelihood_map(
    cube_res: ArrayLike,
    angle_list: ArrayLike,
    psfn: ArrayLike | None,
    fwhm: ArrayLike | None,
    *,
    rho: float,
    pixels: Any,
    nproc: int | None,
    verbose: bool,
) -> np.ndarray:
    runner, rho = Runner(nproc, verbose), check_positive("rho", rho)
    given = DataOptions(cube_res, angle_list, psfn, fwhm)
    observation = prepare(given, LIKELIHOOD_MAP, Budget(nproc=nproc))
    flat = np.flatnonzero(observation.select(pixels))
    dx, dy = (offset.ravel()[flat] for offset in offsets(observation.shape))
    total = np.zeros(observation.shape)
    for channel in observation.channels:
        options = AmatOptions(channel.fwhm, rho * channel.fwhm / 2, rho=rho)
        tasks = plan(Problem(channel.sequence, channel.stamps, Zones((0,)), options), dx, dy)
        place = _adder(total, [flat[members] for _, members in tasks])
        runner.run(solve_likelihood, [task for task, _ in tasks], place, "Likelihood")
    return total
