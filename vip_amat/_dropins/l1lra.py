"""L1-LRA's runs for a VIP-style call."""

from typing import Any

import numpy as np

from .._inputs.observation import Channel
from .._paper.annuli import check_ranks, check_segments, count_annuli
from .._paper.l1lra import l1_residuals
from .._paper.prepared import AutoRank
from .._run.scheduler import Runner
from .._sky.geometry import radii
from .frames import derotate
from .reduction import Reduction, Runs, reduce
from .settings import Settings


def _annuli(settings: Settings, shape: tuple[int, int], count: int) -> list[list[np.ndarray]]:
    """Return the flat indices of each segment of each annulus, laid out as in pca_annular."""
    from vip_hci.var import get_annulus_segments

    width = settings.asize or 4.0
    if width == np.inf:
        return [[np.flatnonzero(radii(shape) >= settings.radius_int)]]
    annuli = []
    for i, n_segments in enumerate(check_segments(settings.n_segments, count)):
        inner = settings.radius_int + i * width - (i == count - 1)
        found = get_annulus_segments(np.zeros(shape), inner, width, n_segments, settings.theta_init)
        annuli.append([np.ravel_multi_index(indices, shape) for indices in found])
    return annuli


def _regions(
    request: Runs, channel: Channel, ncomp: Any
) -> list[tuple[np.ndarray, int | AutoRank]]:
    settings, sequence = request.settings, channel.sequence
    count = count_annuli(sequence.shape, settings.radius_int, settings.asize or 4.0)
    if count < 1:
        raise ValueError(
            f"no annulus of asize={settings.asize} fits between radius_int={settings.radius_int} "
            f"and the edge of frames of {sequence.shape} pixels"
        )
    annuli = _annuli(settings, sequence.shape, count)
    # A negative radius_int, which VIP's completeness tools pass, leaves a stub at the centre.
    stubs = settings.radius_int < 0
    sizes = [
        sequence.live.size
        if stubs and i < 2
        else min(s.size or sequence.live.size for s in annulus)
        for i, annulus in enumerate(annuli)
    ]
    ranks = check_ranks(ncomp, settings.tol, sequence.n_rows, sizes)
    regions = [(flat, rank) for flats, rank in zip(annuli, ranks, strict=True) for flat in flats]
    if settings.pixels is None or request.aligned:
        return regions
    distance = radii(sequence.shape)
    wanted = distance[request.observation.select(settings.pixels)]
    near = (distance > wanted.min(initial=np.inf) - 2) & (distance < wanted.max(initial=0) + 2)
    return [(flat, rank) for flat, rank in regions if near.ravel()[flat].any()]


def _run(request: Runs) -> list[Reduction]:
    settings, aligned = request.settings, request.aligned
    runner = Runner(settings.nproc, bool(settings.verbose), settings.client)
    plans = [(channel, _regions(request, channel, ncomp)) for channel, ncomp in request.runs]
    shown = True if settings.pixels is None else request.observation.select(settings.pixels)
    results = []
    for channel, regions in plans:
        sweeps = settings.sweeps or 5
        cube_out = l1_residuals(channel.sequence, regions, sweeps, settings.scaling, runner)
        if aligned:
            cube_out = np.array(
                [aligned.merge(aligned.shrink(f)) for f in aligned.by_time(cube_out)]
            )
        cube_der = derotate(cube_out, request.observation.angles, settings)
        frame = request.combine(cube_der, channel) * shown
        whole = Reduction(cube_out, cube_der, frame)
        results.append(whole if settings.full_output else Reduction(None, None, frame))
    return results


def run_l1lra(settings: Settings) -> Any:
    return reduce(settings, _run, rotates=True)
