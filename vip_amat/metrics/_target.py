"""One sequence through `detect`, as both the command and a survey run it."""

from dataclasses import dataclass, replace
from typing import Any

from .._inputs.data import AdiData
from ..invprob import amat_maps
from ._detect import detect
from ._detection import Detection

#: The rank of the flux map that `detect` saves.
_MAP_RANK = 10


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
    rank = search.ncomp
    if not isinstance(rank, int):
        rank = max(1, min(_MAP_RANK, data.cube.shape[-3] // 3))
    maps = amat_maps(
        *data.inputs, ncomp=rank, residuals=False, checkpoint=search.checkpoint, **shared
    )
    found = detect(
        *data.inputs,
        ncomp=search.ncomp if isinstance(search.ncomp, int) else "auto",
        false_alarms=search.false_alarms,
        statistic=search.statistic,
        pxscale=data.pxscale,
        starphot=data.starphot,
        **shared,
    )
    options = record | {"origin": [float(value) for value in data.origin], "map_ncomp": rank}
    frames = found.frames | {"flux": maps.flux, "lrm": maps.lrm}
    return replace(found, frames=frames, options=options | found.options)
