"""`amat_trajectory`, as a list of steps."""

import numpy as np

from .._inputs.modes import is_soft
from .._inputs.observation import Observation
from .._inputs.size import ANNULUS_WIDTH, Budget
from .._options.searching import DataOptions, TrajectoryOptions
from .._paper.maps import Problem, make_solver, plan, warn_of_absorption
from .._paper.ring import Ring
from .._results.maps import AmatTrajectory
from .._run.scheduler import Runner
from .._run.threads import serial_blas
from .._sky.geometry import nearest_pixel, offsets
from .._speckles.maps import iterate
from .._speckles.residuals import along_trajectories, by_frame, residual_rows
from .hard_problem import channel_problems
from .maps import by_channel, fit_channels
from .prepare import HARD_RANK, SOFT_RANK, prepare
from .soft_problem import refuse_for_soft_rank, soft_budget

#: Copies of the cube that the soft model's residuals take while they are made.
_RESIDUAL_COPIES = 3


def run_trajectory(options: TrajectoryOptions) -> AmatTrajectory:
    runner, given = Runner(nproc=options.nproc), DataOptions.among(vars(options))
    if is_soft(options.ncomp):
        refuse_for_soft_rank(options.norm, options.solver)
        observation = prepare(given, SOFT_RANK, soft_budget(given, runner, _RESIDUAL_COPIES))
    else:
        budget = Budget(copies=1, width=np.inf if options.full_frame else ANNULUS_WIDTH)
        observation = prepare(given, HARD_RANK, budget)
    point = _one_position(observation, options)

    with serial_blas():
        if is_soft(options.ncomp):
            results = [
                _soft_trajectory(observation, channel, point, runner, options.radius_int)
                for channel in range(len(observation.channels))
            ]
        else:
            problems = channel_problems(observation, options, np.array([abs(point)]))
            results = [_hard_trajectory(problem, point) for problem in problems]
    for result in results if options.verbose else ():
        print(f"flux {result.flux:.6g} after {result.iterations} iterations")
    return by_channel(observation, results)


def _one_position(observation: Observation, options: TrajectoryOptions) -> complex:
    points = observation.positions(options.xy)
    if len(points) != 1:
        raise ValueError(f"xy must be one position (x, y); got {len(points)}")
    if abs(points[0]) < options.radius_int:
        raise ValueError(f"xy = {options.xy!r} is inside radius_int = {options.radius_int}")
    return complex(points[0])


def _no_data(shape: tuple[int, ...]) -> AmatTrajectory:
    return AmatTrajectory(
        flux=0.0,
        history=np.zeros(1),
        iterations=0,
        converged=False,
        lrm=0.0,
        residuals=np.zeros(shape, np.float32),
        series=np.zeros(shape[0], np.float32),
    )


def _hard_trajectory(problem: Problem, point: complex) -> AmatTrajectory:
    sequence, blank = problem.sequence, _no_data(problem.sequence.cube.shape)
    if not (tasks := plan(problem, np.array([point.real]), np.array([point.imag]))):
        return blank
    ring = Ring(tasks[0][0].load())
    where, unit, n = ring.job.where[0], sequence.unit, ring.n_frames
    solution = make_solver(ring, lambda: None).solve(where)
    history, along = solution.history * unit, np.empty(n, np.float32)
    ring.derotate(where, solution, along)
    series, residuals = blank.series, blank.residuals
    series[sequence.frames] = along * unit
    samples = np.ix_(sequence.frames, ring.job.block.flat[solution.pixels])
    residuals.reshape(len(residuals), -1)[samples] = solution.residual[:, :n].T * unit
    warn_of_absorption(problem, history[-1])
    return AmatTrajectory(
        flux=history[-1],
        history=history,
        iterations=history.size,
        converged=bool(solution.converged),
        lrm=ring.likelihood_ratio(solution),
        residuals=residuals,
        series=series,
    )


def _soft_trajectory(
    observation: Observation, channel: int, point: complex, runner: Runner, radius_int: float
) -> AmatTrajectory:
    dx, dy = offsets(observation.shape)
    grid = dx + 1j * dy
    if (
        found := fit_channels(observation, [channel], abs(grid - point) < 1, runner, radius_int)
    ) is None:
        return _no_data(observation.cube.shape[-3:])
    fit, unit = found
    rows, calibration = fit.rows, fit.calibration
    here = [each.source for each in fit.found if abs(each.source.point - point) < rows.fwhm / 2]
    solution = iterate(fit, point, here)
    residuals, pixel = (
        residual_rows(fit.model, fit.sources),
        nearest_pixel(point, rows.shape),
    )
    crossed = np.any([abs(grid - at) <= rows.fwhm for at in rows.sky.track(point).ravel()], axis=0)
    sigmas = solution.history[-1] * solution.slopes.item() / calibration.scores.noise[0][pixel]
    return AmatTrajectory(
        flux=solution.history[-1] * unit[pixel],
        history=solution.history * unit[pixel],
        iterations=solution.history.size,
        converged=solution.converged,
        lrm=0.5 * max(sigmas, 0) ** 2,
        residuals=by_frame(rows, residuals.mean(axis=0) * crossed),
        series=by_frame(rows, along_trajectories(rows, residuals, np.array([point])))[:, 0],
    )
