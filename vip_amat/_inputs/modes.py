"""The one check of wavelengths, spectra, references, weather and the coronagraph's throughput."""

from typing import Any

import numpy as np

from .._checks import check_choice
from .._sky.mode import Mode

#: The widest ratio of wavelengths that one speckle model is asked to hold.
_WIDEST_BAND = 5
#: Measured throughputs overshoot 1 a little; percentages would overshoot it by far.
_MOST_THROUGHPUT = 1.5


def is_soft(ncomp: Any) -> bool:
    return isinstance(ncomp, str) and ncomp == "soft"


def check_scales(scale_list: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return the magnifications relative to the smallest."""
    scales = np.asarray(scale_list, float).ravel()
    if len(shape) != 4 or scales.size != shape[0]:
        raise ValueError(
            f"scale_list has {scales.size} entries, and needs a 4-D cube with as many channels; "
            f"the cube has shape {shape}"
        )
    if not (np.isfinite(scales).all() and 0 < scales.max() <= _WIDEST_BAND * scales.min()):
        raise ValueError(
            f"scale_list must be positive, and span a factor of {_WIDEST_BAND} at most"
        )
    return scales / scales.min()


def _check_levels(name: str, given: Any, count: int, of: str) -> np.ndarray | None:
    if given is None:
        return None
    values = np.asarray(given, float).ravel()
    if values.size != count:
        raise ValueError(f"{name} has {values.size} values for {count} {of}")
    if not (np.isfinite(values).all() and values.min() >= 0 and values.max() > 0):
        raise ValueError(f"{name} must be finite, not negative and not all zero")
    return values


def _check_transmission(transmission: Any, n_channels: int) -> np.ndarray | None:
    if transmission is None:
        return None
    table = np.asarray(transmission, float)
    if table.ndim != 2 or len(table) not in (2, 1 + n_channels) or table.shape[1] < 2:
        raise ValueError(
            "transmission must have a row of separations in pixels, then one row of throughputs "
            f"or one for each channel; got shape {table.shape}"
        )
    table = table[:, np.argsort(table[0], kind="stable")]
    if not (
        np.isfinite(table).all() and table.min() >= 0 and 0 < table[1:].max() <= _MOST_THROUGHPUT
    ):
        raise ValueError("transmission needs separations from 0, then throughputs from 0 to 1")
    return table


def check_mode(
    shape: tuple[int, ...],
    *,
    scale_list: Any = None,
    spectrum: Any = None,
    cube_ref: Any = None,
    ref_strategy: Any = "ARDI",
    frame_flux: Any = None,
    transmission: Any = None,
) -> Mode:
    """Check what describes a cube of this shape, besides its angles and its PSF."""
    n_channels = shape[0] if len(shape) == 4 else 1
    strategy = check_choice("ref_strategy", ref_strategy, ("ARDI", "RDI"))
    return Mode(
        scales=None if scale_list is None else check_scales(scale_list, shape),
        spectrum=_check_levels("spectrum", spectrum, n_channels, "channel(s)"),
        frame_flux=_check_levels("frame_flux", frame_flux, shape[-3], "frames"),
        transmission=_check_transmission(transmission, n_channels),
        rdi=strategy == "RDI" and cube_ref is not None,
    )


def refuse_for_hard_rank(mode: Mode, *, takes_scales: bool = False) -> None:
    """A hard rank is the paper's algorithm, which knows of none of these."""
    given = {
        "scale_list": mode.scales is not None and not takes_scales,
        "spectrum": mode.spectrum is not None,
        "frame_flux": mode.frame_flux is not None,
        "transmission": mode.transmission is not None,
        "ref_strategy='RDI'": mode.rdi,
    }
    if names := [name for name, present in given.items() if present]:
        raise NotImplementedError(f"only AMAT with ncomp='soft' supports {', '.join(names)}")
