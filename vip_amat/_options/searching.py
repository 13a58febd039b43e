"""The arguments of `detect`, `fit_companion`, `amat_maps` and `amat_trajectory`.

A field is an argument of the function, whose docstring says what it means. One that is declared
with `flag` is also a flag of ``vip-amat detect`` and a column of a survey's table.
"""

from __future__ import annotations

import os
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

from .declaring import Kind, Options, flag
from .loading import OTHER_DATA
from .metadata import Metadata

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@dataclass(frozen=True)
class SequenceOptions(Options):
    cube: ArrayLike
    angle_list: ArrayLike
    psfn: ArrayLike | None
    fwhm: ArrayLike | None
    _: KW_ONLY
    cube_ref: ArrayLike | None = None
    metadata: Metadata | None = None


@dataclass(frozen=True, kw_only=True)
class DataOptions(SequenceOptions):
    """All that describes an observation."""

    scale_list: ArrayLike | None = None
    spectrum: ArrayLike | None = None
    ref_strategy: str = flag(
        "ARDI",
        Kind.WORD,
        "model the speckles on the reference and the cube (ARDI, the default), or on it alone",
        choices=("ARDI", "RDI"),
        group=OTHER_DATA,
    )
    frame_flux: ArrayLike | None = None
    transmission: ArrayLike | None = None


@dataclass(frozen=True, kw_only=True)
class MeasuringOptions(DataOptions):
    """What `detect` and `fit_companion` share."""

    ncomp: int | str | None = flag("auto", Kind.RANK, "'soft' (the default), or a fixed rank")
    pxscale: float | None = None
    starphot: ArrayLike | None = None
    nproc: int | None = flag(None, Kind.COUNT, "threads (default: every core)", recorded=False)

    def stated(self, name: str) -> Any:
        """Return `pxscale` or `starphot`: the caller's, or else the one that was loaded."""
        value = getattr(self, name)
        return getattr(self.metadata, name, None) if value is None else value


@dataclass(frozen=True, kw_only=True)
class DetectOptions(MeasuringOptions):
    false_alarms: float = flag(
        0.1, Kind.POSITIVE, "false candidates expected in the map (default: 0.1)", metavar="N"
    )
    statistic: str = flag(
        "whitened",
        Kind.WORD,
        "the map to search: the soft model's (whitened, the default), or one of the paper's",
        choices=("whitened", "l2-flux", "l1-flux", "l2-lrm", "l1-lrm"),
    )
    radius_int: float = flag(0, Kind.FROM_ZERO, "search from here out", metavar="PIXELS")
    pixels: Any = None
    client: Any = None
    checkpoint: str | os.PathLike[str] | None = flag(
        None, Kind.FOLDER, "keep finished work here, to resume from", recorded=False
    )
    verbose: bool = True


@dataclass(frozen=True)
class FitOptions(MeasuringOptions):
    xy: ArrayLike
    _: KW_ONLY
    norm: int = 2
    n_fakes: int = 32
    verbose: bool = False


@dataclass(frozen=True, kw_only=True)
class SolverOptions(Options):
    """What `amat_maps` and `amat_trajectory` share."""

    ncomp: Any = "soft"
    norm: int = 2
    solver: str = "fast"
    noise_weights: bool = True
    asize: float | None = None
    full_frame: bool = False
    radius_int: float = 0
    rho: float = 1.0
    max_iter: int = 100
    tol: float | None = None
    sweeps: int | None = None
    nproc: int | None = None


@dataclass(frozen=True, kw_only=True)
class MapOptions(SolverOptions, DataOptions):
    pixels: Any = None
    residuals: bool = True
    client: Any = None
    checkpoint: str | os.PathLike[str] | None = None
    verbose: bool = True


@dataclass(frozen=True)
class TrajectoryOptions(SolverOptions, SequenceOptions):
    xy: ArrayLike
    _: KW_ONLY
    verbose: bool = False
