"""One sequence through `detect`, as both the command and a survey run it."""

import json
import warnings
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._companions.recipes import RECIPES
from .._inputs.data import AdiData
from ..invprob import AmatMaps, amat_maps
from ._detect import detect
from ._detection import Detection

#: Folders inside a checkpoint that already holds the rings of a fixed rank: one for the search,
#: and one for rings that cannot join those of release 0.1.0.
_SEARCH_FOLDER, _RINGS_FOLDER = "search", "rings"
#: The paper's statistics come with AMAT's maps at this rank, if there are 3 frames for each mode.
_MAP_RANK, _FRAMES_PER_MODE = 10, 3


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """The flags of ``vip-amat detect`` that do not describe the sequence."""

    false_alarms: float = 0.1
    statistic: str = "whitened"
    ncomp: int | str | None = None
    radius_int: float = 0
    ref_strategy: str | None = None
    checkpoint: str | None = None
    nproc: int | None = None

    @classmethod
    def from_options(cls, options: dict[str, Any]) -> "SearchOptions":
        """Take the entries that are fields, and ignore the rest."""
        return cls(**{name: options[name] for name in options.keys() & cls.__annotations__})


def _map_rank(search: SearchOptions, n_frames: int) -> int | None:
    """Return the rank of the flux map that is saved, or None for the soft model's own."""
    if isinstance(search.ncomp, int):
        return search.ncomp
    if search.statistic in RECIPES:
        return max(1, min(_MAP_RANK, n_frames // _FRAMES_PER_MODE))
    return None


def _is_of_first_release(checkpoint: Path) -> bool:
    try:
        manifest = json.loads((checkpoint / "checkpoint.json").read_bytes())
        return bool(manifest.keys() == {"format_version", "fingerprint"})
    except (OSError, ValueError, AttributeError):
        return False


def _rank_maps(data: AdiData, rank: int, checkpoint: Path | None, **shared: Any) -> AmatMaps:
    """Return AMAT's maps at a fixed rank.

    Release 0.1.0 prepared a PSF in another way, so the same command can find that its rings do
    not match. They are then left as they are.
    """
    solve = partial(amat_maps, *data.inputs, ncomp=rank, residuals=False, **shared)
    try:
        return solve(checkpoint=checkpoint)
    except ValueError:
        if checkpoint is None or not _is_of_first_release(checkpoint):
            raise
    maps = solve(checkpoint=checkpoint / _RINGS_FOLDER)
    warnings.warn(
        f"the rings that vip_amat 0.1.0 left in {checkpoint} are for another PSF or other "
        f"settings; this run's are in {checkpoint / _RINGS_FOLDER}",
        stacklevel=2,
    )
    return maps


def run_target(
    data: AdiData,
    search: SearchOptions,
    record: dict[str, Any],
    *,
    client: Any = None,
    verbose: bool = False,
) -> Detection:
    """Search a sequence. `record` says where it came from, and joins the result's options."""
    shared: dict[str, Any] = {"radius_int": search.radius_int, **data.options}
    shared |= {"nproc": search.nproc, "client": client, "verbose": verbose}
    if search.ref_strategy is not None:
        if data.cube_ref is None:
            raise ValueError("ref_strategy needs reference frames")
        shared["ref_strategy"] = search.ref_strategy
    checkpoint = None if search.checkpoint is None else Path(search.checkpoint).expanduser()
    options = record | {"origin": [float(value) for value in data.origin]}
    rank, frames = _map_rank(search, data.cube.shape[-3]), {}
    if rank is not None:
        maps = _rank_maps(data, rank, checkpoint, **shared)
        error = np.array(maps.flux_err, float)
        error[error == 0] = np.nan
        frames = {"flux": maps.flux, "lrm": maps.lrm, "flux_err": error}
        options["map_ncomp"] = rank
    if checkpoint is not None and (rank is not None or _is_of_first_release(checkpoint)):
        checkpoint /= _SEARCH_FOLDER
    found = detect(
        *data.inputs,
        ncomp=search.ncomp if isinstance(search.ncomp, int) else "auto",
        false_alarms=search.false_alarms,
        statistic=search.statistic,
        pxscale=data.pxscale,
        starphot=data.starphot,
        checkpoint=checkpoint,
        **shared,
    )
    # A field where nothing could be searched still has the maps that programs read by name.
    blank = {name: np.zeros(found.map.shape) for name in ("flux", "lrm")}
    return replace(found, frames=blank | found.frames | frames, options=options | found.options)
