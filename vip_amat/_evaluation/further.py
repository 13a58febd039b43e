"""The keywords for other kinds of data, as plain arrays."""

from typing import Any

import numpy as np

from .._inputs.modes import check_mode
from .._sky.mode import Mode


def check_starphot(starphot: Any) -> float:
    """Return the star's flux; with channels, its mean."""
    values = np.asarray(starphot)
    if (
        values.dtype.kind not in "fiu"
        or not values.size
        or not np.all((values > 0) & (values < np.inf))
    ):
        raise ValueError(
            f"starphot must be a positive number, or one for each channel; got {starphot!r}"
        )
    return float(values.mean())


def check_further(
    shape: tuple[int, ...], *, starphot: Any = None, **given: Any
) -> tuple[Mode, dict[str, Any]]:
    """Return the checked mode of a cube of this shape, and the keywords that describe it."""
    if np.size(starphot) > 1:
        if len(shape) != 4 or np.size(starphot) != shape[0]:
            raise ValueError(f"starphot has {np.size(starphot)} values for a cube of shape {shape}")
        if given.get("spectrum") is None:
            given["spectrum"] = starphot
    mode = check_mode(shape, **given)
    options: dict[str, Any] = {
        "scale_list": mode.scales,
        "spectrum": mode.spectrum,
        "frame_flux": mode.frame_flux,
        "transmission": mode.transmission,
    }
    if given.get("cube_ref") is not None:
        options |= {"cube_ref": given["cube_ref"], "ref_strategy": "RDI" if mode.rdi else "ARDI"}
    return mode, {name: value for name, value in options.items() if value is not None}
