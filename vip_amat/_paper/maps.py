"""AMAT over many trajectories: split them into rings, solve each ring, and fill the maps."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._run.scheduler import Piece, Runner, Task
from .._sky.geometry import by_radius, offsets, radii
from .._sky.sequence import Sequence
from .fast_solver import FastL1, FastL2
from .options import AmatOptions
from .paper_solver import PaperSolver
from .prepared import AutoRank
from .ring import Ring, RingJob, RingSolver


@dataclass(frozen=True)
class Zones:
    """The rank and the number of segments, by annulus of `width` pixels from `start`."""

    ranks: tuple[int | AutoRank, ...]
    segments: tuple[int, ...] = (1,)
    start: float = 0.0
    width: float = np.inf
    theta_init: float = 0.0


@dataclass(frozen=True)
class Problem:
    """A sequence, the table of its PSF, and how to model it."""

    sequence: Sequence
    stamps: np.ndarray
    zones: Zones
    options: AmatOptions


def _sector(problem: Problem, segment: int, count: int) -> np.ndarray:
    """Select the pixels that planets in one segment of the sky cross, with a FWHM to spare."""
    shape, angles = problem.sequence.shape, problem.sequence.motion.angles
    dx, dy = offsets(shape)
    middle = problem.zones.theta_init + (segment + 0.5) * 360 / count
    away = np.degrees(np.arctan2(dy, dx)) - (middle - (angles.max() + angles.min()) / 2)
    margin = np.degrees(problem.options.fwhm / np.maximum(radii(shape), 0.1))
    return abs((away + 180) % 360 - 180) <= 180 / count + np.ptp(angles) / 2 + margin


def plan(
    problem: Problem, dx: np.ndarray, dy: np.ndarray, number: int = 0
) -> list[tuple[Task, np.ndarray]]:
    """Group trajectories into tasks, outermost first, each with the indices that it solves.

    A ring's pixels do not depend on which of its trajectories are asked for, so neither do
    the results. `number` tells apart the problems that share a checkpoint.
    """
    sequence, zones, options = problem.sequence, problem.zones, problem.options
    r, width = np.sqrt(dx**2 + dy**2), max(1.0, options.fwhm / 5)
    zone = np.maximum((r - zones.start) // zones.width, 0).astype(int)
    counts = np.take(zones.segments, zone, mode="clip")
    turn = (np.degrees(np.arctan2(dy, dx)) - zones.theta_init) % 360 / 360
    keys = np.column_stack([r // width, zone, np.minimum(turn * counts, counts - 1)]).astype(int)
    groups, membership = np.unique(keys, axis=0, return_inverse=True)
    everywhere = by_radius(sequence.live & (radii(sequence.shape) >= options.radius_int))
    stretch = np.array([sequence.motion.scales.min(), sequence.motion.scales.max()])
    reach = options.asize * stretch[1] * np.array([-1, 1])
    tasks = []
    for group, (ring, annulus, segment) in reversed(list(enumerate(groups))):
        members = np.flatnonzero(membership.ravel() == group)
        members = members[np.argsort(r[members], kind="stable")]
        edges = np.array([ring, ring + 1]) * width
        rows = slice(*np.searchsorted(everywhere[1], edges * stretch + reach))
        flat, distance = everywhere[0][rows], everywhere[1][rows]
        if counts[members[0]] > 1:
            keep = _sector(problem, segment, counts[members[0]]).ravel()[flat]
            flat, distance = flat[keep], distance[keep]
        rank = zones.ranks[min(annulus, len(zones.ranks) - 1)]
        bounds = np.searchsorted(distance, r[members, None] * stretch + reach)
        usable = bounds[:, 1] - bounds[:, 0] > (2 if isinstance(rank, AutoRank) else rank)
        if usable.any():
            where = np.column_stack([dx[members], dy[members], bounds])[usable].astype(float)
            load = partial(_load, problem, flat, where, edges[1], rank)
            name = f"ring-{number}-{ring:04d}-{annulus}-{segment}"
            tasks.append((Task(name, load, len(where)), members[usable]))
    return tasks


def _load(
    problem: Problem, flat: np.ndarray, where: np.ndarray, outer: float, rank: int | AutoRank
) -> RingJob:
    sequence = problem.sequence
    data = sequence.block(flat), where, outer, sequence.motion, sequence.weights
    return RingJob(*data, problem.stamps, rank, problem.options)


def make_solver(ring: Ring, poll: Callable[[], None]) -> RingSolver:
    if ring.options.solver == "paper":
        return PaperSolver(ring, poll)
    return FastL2(ring, poll) if ring.options.norm == 2 else FastL1(ring, poll)


def solve_ring(job: RingJob, poll: Callable[[], None]) -> Piece:
    """Solve each trajectory of a ring, in the units of the cube."""
    ring = Ring(job)
    piece = make_solver(ring, poll).solve_all()._asdict()
    piece["flux"] *= job.block.unit
    piece["series"] *= np.float32(ring.prepared.residual_unit)
    return piece


def warn_of_absorption(problem: Problem, flux: np.ndarray | float) -> None:
    """Explain the fluxes that are NaN."""
    if count := np.count_nonzero(np.isnan(flux)):
        ranks = {
            "auto" if isinstance(rank, AutoRank) else str(rank) for rank in problem.zones.ranks
        }
        warnings.warn(
            f"at rank {' or '.join(sorted(ranks))} the speckle model absorbs all of a planet at "
            f"{count} position(s), which have no flux; lower ncomp, or use ncomp='soft'",
            stacklevel=2,
        )


def solve_maps(
    problem: Problem, selected: np.ndarray, runner: Runner, number: int = 0
) -> dict[str, np.ndarray]:
    """Return the maps named by `solve_ring`, and `cube_der` if the options ask for residuals."""
    sequence = problem.sequence
    flat = np.flatnonzero(selected)
    dx, dy = offsets(sequence.shape)
    tasks = plan(problem, dx.ravel()[flat], dy.ravel()[flat], number)
    kinds = {"flux": float, "lrm": float, "iterations": np.int32, "converged": bool}
    maps: dict[str, np.ndarray] = {k: np.zeros(sequence.shape, kind) for k, kind in kinds.items()}
    if problem.options.residuals:
        maps["cube_der"] = np.zeros(sequence.cube.shape, np.float32)

    def place(task: int, piece: Piece) -> None:
        pixels = flat[tasks[task][1]]
        for name in kinds:
            maps[name].ravel()[pixels] = piece[name]
        if problem.options.residuals:
            frames = maps["cube_der"].reshape(len(sequence.cube), -1)
            frames[sequence.frames[:, None], pixels] = piece["series"].T

    runner.run(solve_ring, [task for task, _ in tasks], place, f"AMAT-L{problem.options.norm}")
    warn_of_absorption(problem, maps["flux"])
    return maps
