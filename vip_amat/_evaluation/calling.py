"""Calling any algorithm with VIP's convention, and reading what it returns."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from .._inputs.modes import is_soft
from .._sky.geometry import radii

#: What pca_annular needs with `scale_list` when it is given one rank: the rank of its spectral
#: pass, and a separation between channels, in FWHM, that the innermost annulus can meet.
_SPECTRAL_RANK, _SPECTRAL_SEPARATION = 1, 0.001
#: Our drop-ins name these, but refuse them at a hard rank, as they do RDI.
_SOFT_ONLY = {"spectrum", "frame_flux", "transmission"}


def accepted_names(function: Callable[..., Any]) -> set[str]:
    """Return the keywords that a function takes; VIP's list theirs in a class beside them."""
    parameters = inspect.signature(function).parameters
    names = set(parameters)
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        names |= {"fwhm", "verbose"}
        inner = getattr(function, "func", function)
        listing = f"{getattr(inner, '__name__', '').upper()}_Params"
        if dataclasses.is_dataclass(known := getattr(inspect.getmodule(inner), listing, None)):
            names |= {field.name for field in dataclasses.fields(known)} - {"psfn"}
    return names


def call_keywords(
    function: Callable[..., Any], offered: Mapping[str, Any], options: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the `offered` keywords that a function takes, under its own `options`."""
    from vip_hci.psfsub import pca_annular

    names = accepted_names(function)
    ours = getattr(function, "__module__", "").startswith("vip_amat.psfsub")
    if ours and function.__name__ != "amat_soft" and not is_soft(options.get("ncomp")):
        offered = {**offered, "ref_strategy": "ARDI"}
        names -= _SOFT_ONLY
    keywords = {**{name: offered[name] for name in offered.keys() & names}, **options}
    spectral = function is pca_annular and keywords.get("scale_list") is not None
    if spectral and not isinstance(rank := keywords.get("ncomp", 1), tuple):
        keywords["ncomp"] = _SPECTRAL_RANK, rank
        keywords.setdefault("delta_sep", _SPECTRAL_SEPARATION)
    return keywords


def find_residuals(
    outputs: Any, shape: tuple[int, ...], name: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return the residuals before and after derotation, out of an algorithm's `full_output`.

    VIP's algorithms put them at different places, among models and components of the same
    shape. They are the two neighbours with the same power, which rotation preserves.
    """
    listed = outputs if isinstance(outputs, tuple | list) else ()
    cubes = [item for item in listed if getattr(item, "shape", None) in (shape, shape[-3:])]
    pairs = [pair for pair in pairwise(cubes) if pair[0].shape == pair[1].shape]
    if not pairs:
        raise ValueError(
            f"{name} returns no residual cubes before and after derotation with full_output=True; "
            "score it with 'snr'"
        )
    disc = radii(shape) < min(shape[-2:]) / 2

    def mismatch(pair: tuple[np.ndarray, np.ndarray]) -> float:
        before, after = (np.nansum(np.square(cube[..., disc], dtype=float)) for cube in pair)
        return abs(before - after) / (before + after or 1.0)

    return min(pairs, key=mismatch)
