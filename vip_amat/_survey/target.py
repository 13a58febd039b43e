"""One loaded sequence through `detect`, as both the command and a survey run it."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._backends import run_detect, run_maps
from .._inputs.data import AdiData
from .._options.searching import DetectOptions, MapOptions
from .._paper.first_release import StoredRun, first_release_run, resume_or_set_aside
from .._paper.search import PAPER_STATISTICS
from .._pipeline.prepare import checked
from .._results.detection import Detection

#: The search's folder, inside a checkpoint that holds the rings of a fixed rank.
_SEARCH_FOLDER = "search"
#: The paper's statistics come with AMAT's maps at this rank, if there are 3 frames for each mode.
_MAP_RANK, _FRAMES_PER_MODE = 10, 3


class _RankMaps(NamedTuple):
    rank: int
    frames: dict[str, np.ndarray]


def _map_rank(options: DetectOptions) -> int | None:
    """Return the rank of the flux map that is saved, or None for the soft model's own."""
    if isinstance(options.ncomp, int):
        return options.ncomp
    if options.statistic in PAPER_STATISTICS:
        return max(1, min(_MAP_RANK, np.shape(options.cube)[-3] // _FRAMES_PER_MODE))
    return None


def _rank_maps(options: DetectOptions, stored: StoredRun | None) -> _RankMaps | None:
    """Return the maps of a fixed rank: those that the options ask for, or a checkpoint began."""
    asked = _map_rank(options)
    if (rank := stored.rank if asked is None and stored else asked) is None:
        return None
    mapping = MapOptions.among(vars(options) | {"ncomp": rank, "residuals": False})
    needed = asked is not None
    maps = resume_or_set_aside(stored, mapping, needed=needed) if stored else run_maps(mapping)
    if maps is None:
        return None
    if not needed:  # they stand beside the soft maps, which a checkpoint must not change
        return _RankMaps(rank, {"flux_rank": maps.flux, "lrm_rank": maps.lrm})
    error = np.array(maps.flux_err, float)
    error[error == 0] = np.nan
    return _RankMaps(rank, {"flux": maps.flux, "lrm": maps.lrm, "flux_err": error})


def run_target(
    data: AdiData,
    flags: dict[str, Any],
    record: dict[str, Any],
    *,
    client: Any = None,
    verbose: bool = False,
) -> Detection:
    """Search a sequence. `flags` are `detect`'s; `record` joins the result's options."""
    if "ref_strategy" in flags and data.cube_ref is None:
        raise ValueError("ref_strategy needs reference frames")
    given: Any = data.options | flags
    options = checked(DetectOptions(*data.inputs, **given, client=client, verbose=verbose).plain())
    folder = None if options.checkpoint is None else Path(options.checkpoint).expanduser()
    stored = first_release_run(folder) if folder else None
    hard = _rank_maps(options, stored)
    if folder and (hard or stored):
        options = replace(options, checkpoint=folder / _SEARCH_FOLDER)
    found = run_detect(options)

    # A field where nothing could be searched still has the maps that programs read by name.
    frames = {name: np.zeros(found.map.shape) for name in ("flux", "lrm")} | found.frames
    record = record | {"origin": [float(value) for value in data.origin]}
    if hard:
        frames, record = frames | hard.frames, record | {"map_ncomp": hard.rank}
    return replace(found, frames=frames, options=record | found.options)
