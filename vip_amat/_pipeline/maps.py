"""`amat_maps`, as a list of steps. The soft drop-ins share them."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from .._inputs.modes import is_soft
from .._inputs.observation import Observation
from .._inputs.size import ANNULUS_WIDTH, Budget
from .._options.searching import MapOptions
from .._paper.flux_error import flux_scatter
from .._paper.maps import Problem, solve_maps
from .._results.maps import AmatMaps, AmatTrajectory
from .._run.checkpoint import Checkpoint
from .._run.scheduler import Runner
from .._run.threads import serial_blas
from .._sky.geometry import radii
from .._speckles.maps import flux_maps
from .._speckles.residuals import derotated_residuals
from .._speckles.search import SpeckleFit, fit_sources_and_speckles
from .doubts import warn_of_sign
from .hard_problem import channel_problems, open_checkpoint, solver_options
from .prepare import HARD_RANK, SOFT_RANK, prepare
from .soft_problem import (
    flux_unit,
    noise_region,
    open_soft_checkpoint,
    refuse_for_soft_rank,
    rows_of,
    soft_budget,
)

Result = TypeVar("Result", AmatMaps, AmatTrajectory)


def run_maps(options: MapOptions) -> AmatMaps:
    runner = Runner(nproc=options.nproc, verbose=options.verbose, client=options.client)
    if not is_soft(options.ncomp):
        return solve_hard_maps(hard_job(options), runner, options.checkpoint)

    solver = solver_options(options)
    refuse_for_soft_rank(options.norm, options.solver)
    observation = prepare(options, SOFT_RANK, soft_budget(options, runner, 2 * _cubes(options)))
    requested = observation.select(options.pixels, solver.radius_int, corners=True)
    runner = replace(
        runner, checkpoint=open_soft_checkpoint(options.checkpoint, observation, requested)
    )
    maps = [
        soft_maps(
            observation,
            group,
            requested,
            runner,
            radius_int=solver.radius_int,
            residuals=solver.residuals,
        )
        for group in channel_groups(observation)
    ]
    return by_channel(observation, maps)


def _cubes(options: MapOptions) -> int:
    """Return the copies of the cube that the residuals take."""
    return options.residuals * (np.ndim(options.cube) - 2)


def channel_groups(observation: Observation) -> list[list[int]]:
    """Return the channels that share each map: all with `scale_list` or `spectrum`, or else one."""
    channels = list(range(len(observation.channels)))
    return [channels] if observation.mode.joins_channels else [[i] for i in channels]


def by_channel(observation: Observation, results: list[Result]) -> Result:
    """Give each field an axis of channels, if the channels of a 4-D cube were fitted one by one."""
    if observation.mode.joins_channels or observation.cube.ndim == 3:
        return results[0]
    lists = {
        k: [vars(each)[k] for each in results] for k, v in vars(results[0]).items() if v is not None
    }
    # Channels can take different numbers of iterations.
    arrays: dict[str, Any] = {k: v if k == "history" else np.array(v) for k, v in lists.items()}
    return replace(results[0], **arrays)


def fit_channels(
    observation: Observation,
    channels: list[int],
    requested: np.ndarray,
    runner: Runner,
    radius_int: float,
) -> tuple[SpeckleFit, np.ndarray] | None:
    """Return the soft model of some channels and its `flux_unit`; None if they hold no data."""
    if not (live := [i for i in channels if i in observation.live_channels]):
        return None
    rows = rows_of(observation, live, runner, radius_int)
    region = noise_region(observation, rows, requested)
    if not (region & requested).any():
        return None
    fit = fit_sources_and_speckles(rows, region, runner)
    warn_of_sign(fit)
    return fit, flux_unit(observation, live, rows)


def _blank_maps(observation: Observation, residuals: bool) -> AmatMaps:
    shape = observation.shape
    return AmatMaps(
        flux=np.zeros(shape),
        flux_err=np.zeros(shape),
        lrm=np.zeros(shape),
        iterations=np.zeros(shape, np.int32),
        converged=np.zeros(shape, bool),
        cube_der=np.zeros((observation.angles.size, *shape), np.float32) if residuals else None,
    )


def soft_maps(
    observation: Observation,
    channels: list[int],
    requested: np.ndarray,
    runner: Runner,
    *,
    radius_int: float,
    residuals: bool,
    lrm: bool = True,
) -> AmatMaps:
    """Return the maps of some channels together. Without `lrm`, that map is only rough."""
    with serial_blas():
        if (found := fit_channels(observation, channels, requested, runner, radius_int)) is None:
            return _blank_maps(observation, residuals)
        fit, unit = found
        maps, shown = flux_maps(fit, weighed=lrm), fit.zone & requested
        return AmatMaps(
            flux=np.where(shown, maps.flux * unit, 0),
            flux_err=np.where(shown, maps.error * unit, 0),
            lrm=np.where(shown, maps.log_likelihood_ratio, 0),
            iterations=maps.iterations * shown,
            converged=shown,
            cube_der=derotated_residuals(fit.model, fit.sources, shown) if residuals else None,
        )


@dataclass(frozen=True, kw_only=True)
class HardJob:
    """The checked inputs of a hard rank's maps."""

    observation: Observation
    requested: np.ndarray
    problems: list[Problem]

    def open(self, folder: Any, *, unchecked: tuple[str, ...] = ()) -> Checkpoint | None:
        channels = self.observation.channels
        return open_checkpoint(folder, channels, self.problems, self.requested, unchecked=unchecked)


def hard_job(options: MapOptions) -> HardJob:
    radius_int = solver_options(options).radius_int
    budget = Budget(
        copies=_cubes(options),
        width=np.inf if options.full_frame else ANNULUS_WIDTH,
        nproc=options.nproc,
        remote=options.client is not None,
    )
    observation = prepare(options, HARD_RANK, budget)
    requested = observation.select(options.pixels, radius_int)
    problems = channel_problems(observation, options, radii(observation.shape)[requested])
    return HardJob(observation=observation, requested=requested, problems=problems)


def solve_hard_maps(
    job: HardJob, runner: Runner, folder: Any, *, unchecked: tuple[str, ...] = ()
) -> AmatMaps:
    runner, results = replace(runner, checkpoint=job.open(folder, unchecked=unchecked)), []
    for number, problem in enumerate(job.problems):
        maps = solve_maps(problem, job.requested, runner, number)
        error = flux_scatter(maps["flux"], maps["iterations"] > 0, problem.options.fwhm)
        results.append(AmatMaps(**maps, flux_err=error))
    return by_channel(job.observation, results)
