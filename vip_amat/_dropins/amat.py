"""AMAT's runs for a VIP-style call."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from .._inputs.modes import is_soft
from .._inputs.observation import Channel
from .._paper.maps import solve_maps
from .._paper.options import AmatOptions
from .._paper.problems import AnnulusOptions, build_problem, half_width, open_checkpoint
from .._run.scheduler import Runner
from .._sky.geometry import radii
from .frames import derotate
from .reduction import Reduction, Runs, reduce, shaped_like_vip
from .settings import Settings
from .soft import run_soft


def _options(s: Settings) -> AmatOptions:
    return AmatOptions(
        norm=s.norm,
        solver=s.solver,
        noise_weights=s.noise_weights,
        rho=s.rho,
        max_iter=s.max_iter,
        tol=s.flux_tol,
        sweeps=s.sweeps,
        scaling=s.scaling,
        radius_int=s.radius_int,
        residuals=s.full_output or s.output == "residual",
    )


def _present(request: Runs, channel: Channel, maps: dict[str, np.ndarray]) -> Reduction:
    """Turn AMAT's maps into a frame in the cube's units, and the two residual cubes."""
    settings, aligned = request.settings, request.aligned
    # VIP's tools take no NaN, so a planet that the rank absorbs shows as nothing computed.
    maps = maps | {name: np.nan_to_num(maps[name]) for name in ("flux", "lrm")}
    cube_der: Any = maps.get("cube_der")
    if aligned is None:
        frame = maps["flux"] * channel.psfn.max()
    else:
        peaks = [original.psfn.max() for original in request.observation.channels]
        frame = aligned.crop(maps["flux"]) * np.mean(peaks[settings.channel_range(len(peaks))])
        if cube_der is not None:
            areas = aligned.scales[:, None, None] ** 2
            cube_der = np.array([aligned.merge(f * areas) for f in aligned.by_time(cube_der)])
    if settings.output == "residual":
        frame = request.combine(cube_der, channel)
    elif settings.output == "lrm":
        frame = aligned.crop(maps["lrm"]) if aligned else maps["lrm"]
    cube_out = (
        derotate(cube_der, request.observation.angles, settings, -1)
        if settings.full_output
        else None
    )
    return Reduction(cube_out, cube_der, frame)


def _run(request: Runs) -> list[Reduction]:
    s, observation = request.settings, request.observation
    if request.aligned:
        observation = replace(observation, inner=request.aligned.observation.inner)
    selected = observation.select(s.pixels, s.radius_int)
    separations = radii(observation.shape)[selected]
    if request.aligned:
        selected = request.aligned.embed(selected)
    problems = [
        build_problem(
            channel,
            replace(_options(s), fwhm=channel.fwhm, asize=half_width(channel, s.asize, False)),
            AnnulusOptions(ncomp, s.tol, s.n_segments, s.theta_init, s.radius_int),
            separations,
        )
        for channel, ncomp in request.runs
    ]
    channels = [channel for channel, _ in request.runs]
    store = open_checkpoint(s.checkpoint, channels, problems, selected)
    runner = Runner(s.nproc, bool(s.verbose), s.client, store)
    return [
        _present(request, channel, solve_maps(problem, selected, runner, number))
        for number, (channel, problem) in enumerate(zip(channels, problems, strict=True))
    ]


def _run_each(settings: Settings) -> Any:
    """Run a list of ranks that holds "soft", one entry at a time."""
    if np.ndim(settings.cube) == 4 and settings.scale_list is None:
        if not all(map(is_soft, settings.ncomp)):
            raise ValueError("ncomp must be 'soft' for every channel, or for none")
        return run_soft(settings)
    if settings.checkpoint is not None:
        raise ValueError("a checkpoint takes ncomp='soft' alone, not in a list")
    runs = [run_amat(replace(settings, ncomp=rank)) for rank in settings.ncomp]
    results = [
        Reduction(*run) if settings.full_output else Reduction(None, None, run) for run in runs
    ]
    return shaped_like_vip(results, settings, listed=True, joined=settings.scale_list is not None)


def run_amat(settings: Settings) -> Any:
    _options(settings)
    if settings.output != "residual" and settings.collapse not in ("median", "mean", "wmean"):
        warnings.warn(
            f"collapse={settings.collapse!r} only applies with output='residual'; "
            "the flux map is fitted to all the frames at once",
            stacklevel=3,
        )
    if is_soft(settings.ncomp):
        return run_soft(settings)
    if isinstance(settings.ncomp, list) and any(map(is_soft, settings.ncomp)):
        return _run_each(settings)
    return reduce(settings, _run, rotates=settings.full_output)
