"""The one check of wavelengths, spectra, references, weather and the coronagraph's throughput."""

from typing import Any

import numpy as np

from .._checks import check_choice
from .._options.searching import DataOptions
from .._sky.mode import Mode
from .cubes import check_cube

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


def check_mode(given: DataOptions) -> Mode:
    """Check what describes a cube, besides its angles and its PSF."""
    shape = check_cube(given.cube).shape
    n_channels = shape[0] if len(shape) == 4 else 1
    strategy = check_choice("ref_strategy", given.ref_strategy, ("ARDI", "RDI"))
    return Mode(
        scales=None if given.scale_list is None else check_scales(given.scale_list, shape),
        spectrum=_check_levels("spectrum", given.spectrum, n_channels, "channel(s)"),
        spectrum_is_given=given.spectrum is not None,
        frame_flux=_check_levels("frame_flux", given.frame_flux, shape[-3], "frames"),
        transmission=_check_transmission(given.transmission, n_channels),
        rdi=strategy == "RDI" and given.cube_ref is not None,
    )
