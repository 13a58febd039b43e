"""AMAT for one trajectory."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._amat.maps import Problem, make_solver, plan, warn_of_absorption
from .._amat.options import AmatOptions
from .._amat.ring import Ring
from .._inputs.modes import is_soft
from .._inputs.observation import observe
from .._inputs.problem import Layout, build_problem, half_width
from .._inputs.size import ANNULUS_WIDTH, Budget
from .._inputs.soft_problem import observe_soft
from .._inputs.zones import per_channel
from .._run.scheduler import Runner
from .._run.threads import serial_blas
from .._sky.mode import Mode
from ._soft import by_channel, refuse_for_soft_rank, solve_soft_trajectory


@dataclass(frozen=True)
class AmatTrajectory:
    """The result of `amat_trajectory`.

    For a 4-D cube each field has a leading axis of channels, and `history` is a list.

    Attributes
    ----------
    flux : float
        As a multiple of `psfn`.
    history : ndarray, shape (iterations,)
        The flux after each iteration.
    iterations : int
    converged : bool
    lrm : float
        The log likelihood ratio, as in `AmatMaps`.
    residuals : ndarray of float32, shape (frames, ny, nx)
        M - L, which includes the planet, at the pixels that the trajectory crosses; 0 elsewhere.
        It is not derotated.
    series : ndarray of float32, shape (frames,)
        `residuals` at the planet's position in each frame.
    """

    flux: Any
    history: Any
    iterations: Any
    converged: Any
    lrm: Any
    residuals: np.ndarray
    series: np.ndarray


def _solve(problem: Problem, dx: float, dy: float) -> dict[str, Any]:
    sequence = problem.sequence
    tasks = plan(problem, np.array([dx]), np.array([dy]))
    result: dict[str, Any] = {"flux": 0.0, "history": np.zeros(1), "lrm": 0.0}
    result |= {"iterations": 0, "converged": False}
    residuals = np.zeros(sequence.cube.shape, np.float32)
    series = np.zeros(len(residuals), np.float32)
    for task, _ in tasks:  # none, if the annulus holds no data
        ring = Ring(task.load())
        where, unit, n = ring.job.where[0], sequence.unit, ring.n_frames
        solution = make_solver(ring, lambda: None).solve(where)
        history, along = solution.history * unit, np.empty(n, np.float32)
        ring.derotate(where, solution, along)
        series[sequence.frames] = along * unit
        samples = np.ix_(sequence.frames, ring.job.block.flat[solution.pixels])
        residuals.reshape(len(residuals), -1)[samples] = solution.residual[:, :n].T * unit
        result = {"flux": history[-1], "history": history, "lrm": ring.likelihood_ratio(solution)}
        result |= {"iterations": history.size, "converged": bool(solution.converged)}
    warn_of_absorption(problem, result["flux"])
    return {**result, "residuals": residuals, "series": series}


def amat_trajectory(
    cube: ArrayLike,
    angle_list: ArrayLike,
    psfn: ArrayLike | None,
    fwhm: ArrayLike | None,
    xy: ArrayLike,
    *,
    ncomp: Any = "soft",
    norm: int = 2,
    solver: str = "fast",
    noise_weights: bool = True,
    cube_ref: ArrayLike | None = None,
    asize: float | None = None,
    full_frame: bool = False,
    radius_int: float = 0,
    rho: float = 1.0,
    max_iter: int = 100,
    tol: float | None = None,
    sweeps: int | None = None,
    nproc: int | None = None,
    verbose: bool = False,
) -> AmatTrajectory:
    """Run AMAT for a planet at one position. At a pixel's centre it equals `amat_maps`.

    With the soft rank the two agree only within the error, as a map iterates only at its peaks.

    Parameters
    ----------
    xy : (float, float)
        The position (x, y) in the derotated frame, in pixels. It may be fractional.
    nproc : int, optional
        Threads for the soft rank, which maps the ring's noise; every core by default.
    verbose : bool
        Print the flux.
    cube, angle_list, psfn, fwhm, ncomp, norm, solver, noise_weights, cube_ref, asize
        As in `amat_maps`.
    full_frame, radius_int, rho, max_iter, tol, sweeps
        As in `amat_maps`.

    Returns
    -------
    AmatTrajectory
    """
    inputs, runner, soft = (cube, angle_list, psfn, fwhm), Runner(nproc), is_soft(ncomp)
    if soft:
        refuse_for_soft_rank(norm, solver)
        observation = observe_soft(inputs, runner, cube_ref=cube_ref, mode=Mode(), cubes=3)
    else:
        budget = Budget(copies=1, width=np.inf if full_frame else ANNULUS_WIDTH)
        observation = observe(*inputs, budget, cube_ref=cube_ref)
    points = observation.positions(xy) - np.array(observation.shape[::-1]) // 2
    if len(points) != 1:
        raise ValueError(f"xy must be one position (x, y); got {len(points)}")
    if np.hypot(*points[0]) < radius_int:
        raise ValueError(f"xy = {xy!r} is inside radius_int = {radius_int}")
    results = []
    for number, rank in enumerate(per_channel(ncomp, observation.cube.shape)):
        channel = observation.channels[number]
        if soft:
            results.append(
                solve_soft_trajectory(
                    observation, [number], complex(*points[0]), runner, radius_int
                )
            )
        else:
            options = AmatOptions(
                fwhm=channel.fwhm,
                asize=half_width(channel, asize, full_frame),
                norm=norm,
                solver=solver,
                noise_weights=noise_weights,
                rho=rho,
                max_iter=max_iter,
                tol=tol,
                sweeps=sweeps,
                radius_int=radius_int,
            )
            layout = Layout(rank, radius_int=radius_int)
            problem = build_problem(channel, options, layout, np.hypot(*points.T))
            with serial_blas():
                results.append(_solve(problem, *points[0]))
        if verbose:
            print("flux {flux:.6g} after {iterations} iterations".format(**results[-1]))
    histories = [result.pop("history") for result in results]
    history = histories if observation.cube.ndim == 4 else histories[0]
    return AmatTrajectory(history=history, **by_channel(observation, results))
