"""`detect`, as a list of steps."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._checks import check_choice
from .._inputs.hole import INNER_LIMIT
from .._inputs.modes import is_soft
from .._inputs.observation import Observation
from .._inputs.size import check_size
from .._options.searching import DetectOptions
from .._paper.fit import RankModel
from .._paper.fit_errors import measure_at_rank
from .._paper.search import PAPER_STATISTICS, search_paper_map
from .._results.detection import Detection
from .._run.scheduler import Runner
from .._run.threads import serial_blas
from .._sky.rows import Rows
from .._speckles.limits import detection_limits
from .companions import check_fit_rank, describe, in_users_units, rank_model
from .disc import image_zone
from .doubts import warn_of_doubts, warn_of_sign
from .prepare import HARD_RANK, SOFT_RANK, checked, prepare
from .reporting import (
    light_curves_by_frame,
    nothing_searched,
    to_detection,
    with_disc,
    with_soft_results,
)
from .scene import Field, Scene
from .soft_problem import (
    SearchRegion,
    flux_unit,
    open_soft_checkpoint,
    rows_of,
    search_region,
    soft_budget,
)

#: A hard rank works on this many further copies of the cube.
_RANK_COPIES = 3


def run_detect(options: DetectOptions, *, map_only: bool = False) -> Detection:
    """With `map_only`, the soft search stops before the fits and the limits."""
    options = checked(options)
    runner = Runner(nproc=options.nproc, verbose=options.verbose, client=options.client)
    observation = _prepare(options, runner)
    requested = _requested_region(observation, options)
    runner = replace(
        runner, checkpoint=open_soft_checkpoint(options.checkpoint, observation, requested)
    )
    if not observation.live_channels:
        return nothing_searched(observation, options)

    with serial_blas():
        rows = rows_of(observation, observation.live_channels, runner)
        region = search_region(observation, rows, requested)
        if not region.searched.any():
            return nothing_searched(observation, options)
        if options.statistic in PAPER_STATISTICS:
            return _paper_search(observation, options, rows, region, runner)
        hard_rank = None if is_soft(options.ncomp) else _rank_model(observation, options, rows)
        scene = Field(
            rows=rows,
            region=region,
            sky=partial(_room_for_disc, observation, options, rows),
            false_alarms=options.false_alarms,
            runner=runner,
        ).scene(disc=options.disk)
        if map_only:
            return to_detection(
                observation,
                options,
                significance=scene.points.maps.significance * region.searched,
                threshold=scene.points.threshold,
                companions=[],
                sigmas=[],
            )
        return _soft_results(observation, options, scene, region, hard_rank)


def _soft_results(
    observation: Observation,
    options: DetectOptions,
    scene: Scene,
    region: SearchRegion,
    hard_rank: RankModel | None,
) -> Detection:
    fit, maps, threshold = scene.points.fit, scene.points.maps, scene.points.threshold
    rows = fit.rows

    listed = scene.measured()
    measured = [measurement for measurement, _ in listed]
    light_curves = light_curves_by_frame(observation, rows, measured)
    if hard_rank:
        hard = measure_at_rank(hard_rank, [each.point for each in measured], Runner(options.nproc))
        measured = [
            replace(new, extended=old.extended) for new, old in zip(hard, measured, strict=True)
        ]
    companions = [
        describe(observation, in_users_units(m, observation, rows.unit)) for m in measured
    ]

    unit = flux_unit(observation, observation.live_channels, rows)
    limits = detection_limits(
        fit, maps, searched=region.searched, threshold=threshold, unit=unit / scene.dimming
    )

    warn_of_sign(fit)
    warn_of_doubts(observation, companions, fit)
    found = to_detection(
        observation,
        options,
        significance=maps.significance * region.searched,
        threshold=threshold,
        companions=companions,
        sigmas=[significance for _, significance in listed],
    )
    if scene.disc:
        found = with_disc(found, scene.disc.projector.blurred(scene.disc.light) * rows.unit)
    return with_soft_results(
        found,
        observation,
        maps,
        limits,
        unit=unit,
        searched=region.searched,
        light_curves=light_curves,
    )


def _paper_search(
    observation: Observation,
    options: DetectOptions,
    rows: Rows,
    region: SearchRegion,
    runner: Runner,
) -> Detection:
    model = _rank_model(observation, options, rows)
    found = search_paper_map(
        options.statistic,
        rows,
        model,
        region.searched,
        false_alarms=options.false_alarms,
        runner=replace(runner, checkpoint=None),
    )
    measured = measure_at_rank(model, found.points, Runner(runner.nproc))
    companions = [
        describe(observation, in_users_units(m, observation, rows.unit)) for m in measured
    ]

    warn_of_doubts(observation, companions, fit=None)
    return to_detection(
        observation,
        options,
        significance=found.map,
        threshold=found.threshold,
        companions=companions,
        sigmas=found.sigmas,
    )


def _room_for_disc(observation: Observation, options: DetectOptions, rows: Rows) -> np.ndarray:
    """Return where a disc would be fitted, or raise a `MemoryError` if it cannot be."""
    if not options.disk:
        check_size(
            observation.cube.shape, 1, 0, soft_budget(options, Runner(options.nproc), disc=True)
        )
    return image_zone(observation, rows)


def _prepare(options: DetectOptions, runner: Runner) -> Observation:
    soft = is_soft(options.ncomp) and options.statistic not in PAPER_STATISTICS
    if check_choice("disk", options.disk, (False, True)) and not soft:
        raise ValueError("disk needs the soft rank, and no integer ncomp or other statistic")
    budget = soft_budget(options, runner, cubes=0 if soft else _RANK_COPIES, disc=options.disk)
    observation = prepare(options, SOFT_RANK if soft else HARD_RANK, budget)
    if not is_soft(options.ncomp):
        nearest = max(observation.inner, options.radius_int, INNER_LIMIT * observation.fwhm)
        check_fit_rank(options.ncomp, observation, nearest)
    return observation


def _requested_region(observation: Observation, options: DetectOptions) -> np.ndarray:
    hole = INNER_LIMIT * observation.fwhm if options.pixels is None else 0
    corners = options.statistic not in PAPER_STATISTICS
    return observation.select(options.pixels, max(options.radius_int, hole), corners=corners)


def _rank_model(observation: Observation, options: DetectOptions, rows: Rows) -> RankModel:
    """Return the model of a hard rank: the user's, or for "soft" one that it chooses."""
    rank = None if is_soft(options.ncomp) else int(options.ncomp or 0)
    if rank is not None and rank >= (n_rows := rows.values.shape[2]):
        raise ValueError(f"ncomp must be from 1 to {n_rows - 1} once the frames are binned")
    return rank_model(observation, rows.sequences(), rank=rank)
