"""The keywords for other kinds of data, as plain arrays."""

from typing import Any

import numpy as np

from .._checks import check_choice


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
    shape: tuple[int, ...],
    *,
    scale_list: Any = None,
    spectrum: Any = None,
    cube_ref: Any = None,
    ref_strategy: str = "ARDI",
    frame_flux: Any = None,
    transmission: Any = None,
    starphot: Any = None,
) -> dict[str, Any]:
    """Return those that apply to a cube of this shape."""
    n_channels = shape[0] if len(shape) == 4 else 1
    if spectrum is None and np.size(starphot) > 1:
        spectrum = starphot
    options: dict[str, Any] = {}
    for name, values, size in (
        ("scale_list", scale_list, n_channels),
        ("spectrum", spectrum, n_channels),
        ("frame_flux", frame_flux, shape[-3]),
    ):
        if values is not None:
            options[name] = np.asarray(values, float).ravel()
            if options[name].size != size:
                raise ValueError(f"{name} has {options[name].size} values, and needs {size}")
    if transmission is not None:
        options["transmission"] = np.asarray(transmission, float)
    if cube_ref is not None:
        options["cube_ref"] = cube_ref
        options["ref_strategy"] = check_choice("ref_strategy", ref_strategy, ("ARDI", "RDI"))
    return options
