"""From checked inputs to an AMAT problem, and to the checkpoint that belongs to it."""

import os
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from .._formats.checkpoints import Checkpoint, open_revision
from .._inputs.observation import Channel, Observation, annulus_size
from .._inputs.size import ANNULUS_WIDTH, Budget
from .._options.searching import MapOptions, SolverOptions
from .._pipeline.maps import by_channel, residual_copies
from .._pipeline.prepare import HARD_RANK, prepare
from .._results.maps import AmatMaps
from .._run.scheduler import Runner, digest
from .._sky.geometry import radii
from .annuli import check_ranks, check_segments, count_annuli, per_channel
from .flux_error import flux_scatter
from .maps import Problem, Zones, solve_maps
from .options import AmatOptions

#: Raised when a solver changes enough that its rings must not be mixed with earlier ones.
_SOLVER_REVISION = 1
#: The fields of `AmatOptions`, under the names that checkpoints hold them by.
_STORED_OPTIONS = (
    *("fwhm", "asize", "norm", "solver", "noise_weights", "rho", "max_iter", "tol", "sweeps"),
    *("scaling", "radius_int", "residuals"),
)


@dataclass(frozen=True)
class AnnulusOptions:
    """The unchecked arguments that become `Zones`."""

    ncomp: Any
    auto_tol: float = 0.1
    n_segments: Any = 1
    theta_init: float = 0.0
    #: Where pca_annular's annuli would start; it can be negative.
    radius_int: float = 0.0


def solver_options(given: SolverOptions) -> AmatOptions:
    """Check the options that do not depend on the channel."""
    shared = (vars(given).keys() & _STORED_OPTIONS) - {"fwhm", "asize"}
    return AmatOptions(**{name: getattr(given, name) for name in shared})


def channel_problems(
    observation: Observation, given: SolverOptions, r: np.ndarray
) -> list[Problem]:
    """Return each channel's problem, for trajectories at the separations `r`."""
    options, ranks = solver_options(given), per_channel(given.ncomp, observation.cube.shape)
    return [
        build_problem(
            channel,
            replace(
                options, fwhm=channel.fwhm, asize=half_width(channel, given.asize, given.full_frame)
            ),
            AnnulusOptions(ncomp=rank, radius_int=given.radius_int),
            r,
        )
        for channel, rank in zip(observation.channels, ranks, strict=True)
    ]


def half_width(channel: Channel, asize: float | None, full_frame: bool) -> float:
    """Return the half-width of the annulus around each trajectory."""
    if full_frame and asize is not None:
        raise ValueError("asize has no meaning with full_frame=True; give only one of them")
    return np.inf if full_frame else channel.fwhm if asize is None else asize


def _zone_width(layout: AnnulusOptions, shape: tuple[int, int], asize: float) -> float:
    """A tuple written for pca_annular's default width of 4 px keeps that width."""
    for listed in (layout.ncomp, layout.n_segments):
        if isinstance(listed, tuple | list | np.ndarray) and np.ndim(listed) == 1:
            counts = [count_annuli(shape, layout.radius_int, width) for width in (asize, 4)]
            return 4.0 if asize < np.inf and counts[0] != len(listed) == counts[1] else asize
    return np.inf if np.ndim(layout.n_segments) == 0 and layout.n_segments != "auto" else asize


def build_problem(
    channel: Channel, options: AmatOptions, layout: AnnulusOptions, r: np.ndarray
) -> Problem:
    """Check the rank against the annuli of trajectories at the separations `r`."""
    sequence, start = channel.sequence, layout.radius_int
    if options.asize < options.aperture_radius / 2:
        raise ValueError(
            f"asize is the half-width of the annulus in pixels, and {options.asize:g} is too "
            f"narrow for a FWHM of {options.fwhm:.3g} px"
        )
    width = _zone_width(layout, sequence.shape, options.asize)
    n_zones = max(1, count_annuli(sequence.shape, start, width))
    segments = check_segments(layout.n_segments, n_zones)
    nearest = r.min(initial=radii(sequence.shape)[0].min())
    sizes = []
    for zone, count in enumerate(segments):
        radius = max(nearest, start + zone * width if zone else 0)
        inner = max(radius - options.asize, options.radius_int)
        sizes.append(annulus_size(sequence.shape, inner, radius + options.asize) // count)
    ranks = check_ranks(layout.ncomp, layout.auto_tol, sequence.n_rows, sizes)
    zones = Zones(ranks, segments, start, width, float(layout.theta_init))
    return Problem(sequence, channel.stamps, zones, options)


def open_checkpoint(
    folder: str | os.PathLike[str] | None,
    channels: list[Channel],
    problems: list[Problem],
    selected: np.ndarray,
    *,
    unchecked: tuple[str, ...] = (),
) -> Checkpoint | None:
    """Open a folder under the fingerprint of everything that decides the results."""
    if folder is None:
        return None
    sequences = [problem.sequence for problem in problems]
    zones = [problem.zones for problem in problems]
    options = [asdict(problem.options) for problem in problems]
    fingerprint = {name: [repr(entry[name]) for entry in options] for name in _STORED_OPTIONS}
    # The PSF is often computed, and the FWHM and the widths are measured on it. 0 is for infinite.
    computed = {name: [entry[name] for entry in options] for name in ("fwhm", "asize")}
    computed["psfn"] = [value for channel in channels for value in channel.psfn.ravel()]
    computed["annuli"] = [n for z in zones for n in (*z.segments, z.start, z.width, z.theta_init)]
    return open_revision(
        folder,
        {
            **fingerprint,
            "cube": digest(frame for s in sequences for frame in s.cube),
            "cube_ref": digest(f for s in sequences if s.reference for f in s.reference[0]),
            "angle_list": digest(s.motion.angles for s in sequences),
            "scale_list": digest(s.motion.scales for s in sequences),
            "weights": digest(s.weights for s in sequences),
            "psfn": digest(channel.psfn for channel in channels),
            "pixels": digest([selected]),
            "ncomp": [[getattr(rank, "tol", rank) for rank in z.ranks] for z in zones],
            "annuli": [(z.segments, z.start, repr(z.width), z.theta_init) for z in zones],
        },
        _SOLVER_REVISION,
        computed={name: np.nan_to_num(values, posinf=0) for name, values in computed.items()},
        unchecked=unchecked,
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
        copies=residual_copies(options),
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
