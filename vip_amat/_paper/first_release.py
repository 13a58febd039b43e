"""The rings that ``vip-amat detect`` of release 0.1.0 left in a checkpoint.

That release prepared a PSF's file in another way, and stored only a digest of the outcome. So one
ring is computed again. If it gives the stored fluxes, the others are right too.
"""

import json
import warnings
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._formats.checkpoints import Checkpoint
from .._options.searching import MapOptions
from .._results.maps import AmatMaps
from .._run.scheduler import Runner
from .._run.threads import serial_blas
from .._sky.geometry import offsets
from .maps import plan, solve_ring
from .problems import HardJob, hard_job, solve_hard_maps

#: Where the rings go that cannot join the stored ones.
_RINGS_FOLDER = "rings"
#: The two releases' PSFs of a clean star differ in their wings and, slightly, in their FWHM. These
#: bound the change of the FWHM, of the scale of the fluxes, and of one flux over the ring's rms.
_SAME_WIDTH, _SAME_SCALE, _SAME_FLUXES = 0.01, 0.03, 0.2
_UNCHECKED = ("psfn",)


class StoredRun(NamedTuple):
    folder: Path
    rank: int
    #: One for each channel.
    widths: list[float]


def first_release_run(folder: Path) -> StoredRun | None:
    """Return what release 0.1.0 ran in this folder, or None if it is not that release's."""
    try:
        manifest = json.loads((folder / "checkpoint.json").read_bytes())
        stored = manifest["fingerprint"]
        run = StoredRun(folder, int(stored["ncomp"][0][0]), [float(w) for w in stored["fwhm"]])
    except (OSError, ValueError, TypeError, LookupError):
        return None
    return None if "computed" in manifest else run


def _gives_stored_fluxes(job: HardJob, checkpoint: Checkpoint) -> bool:
    """Compute each channel's innermost stored ring again, which is the cheapest."""
    dx, dy = (offset[job.requested] for offset in offsets(job.requested.shape))
    for number, problem in enumerate(job.problems):
        tasks = (task for task, _ in reversed(plan(problem, dx, dy, number)))
        for task, piece in islice(((t, p) for t in tasks if (p := checkpoint.load(t.name))), 1):
            with serial_blas():
                now = np.nan_to_num(solve_ring(task.load(), lambda: None)["flux"])
            then = np.nan_to_num(piece["flux"])
            if abs(now @ (then - now)) > _SAME_SCALE * (now @ now):
                return False
            if np.linalg.norm(then - now) > _SAME_FLUXES * np.linalg.norm(now):
                return False
    return True


def resume(run: StoredRun, options: MapOptions, runner: Runner) -> AmatMaps | None:
    """Finish the stored maps; or return None if they are wrong for these inputs."""
    widths = np.resize(np.asarray(options.fwhm, float), len(run.widths))
    if not np.allclose(widths, run.widths, rtol=_SAME_WIDTH, atol=0):
        return None
    try:
        job = hard_job(replace(options, fwhm=run.widths))
        checkpoint = job.open(run.folder, unchecked=_UNCHECKED)
    except (ValueError, NotImplementedError):  # other data, other options, or another mode
        return None
    if checkpoint is None or not _gives_stored_fluxes(job, checkpoint):
        return None
    return solve_hard_maps(job, runner, run.folder, unchecked=_UNCHECKED)


def resume_or_set_aside(run: StoredRun, options: MapOptions, *, needed: bool) -> AmatMaps | None:
    """Finish the stored maps. If they are wrong, say so, and compute any `needed` ones afresh."""
    runner = Runner(nproc=options.nproc, verbose=options.verbose, client=options.client)
    afresh = run.folder / _RINGS_FOLDER
    if needed and afresh.exists():
        return solve_hard_maps(hard_job(options), runner, afresh)
    if (maps := resume(run, options, runner)) is not None:
        return maps
    warnings.warn(
        f"the rings that vip_amat 0.1.0 left in {run.folder} are for other inputs, or for a PSF "
        "that is now corrected; they are kept, and this run starts afresh",
        stacklevel=2,
    )
    return solve_hard_maps(hard_job(options), runner, afresh) if needed else None
