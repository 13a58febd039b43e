"""The inputs that describe the channels, the weather and the optics."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._inputs.modes import check_scales
from .._options.loading import LoadOptions
from .._options.quantities import Scales, has_unit
from . import columns
from .agreement import Headers
from .frames import Stack
from .sources import InputFile, is_name
from .transmission import read_transmission


def read_pxscale(given: Any, stack: Stack, headers: Headers) -> float | None:
    if given is not None:
        return columns.read_values(given, columns.PXSCALE, 1, "cube").item()
    if (saved := stack.saved("px_scale", None)) is not None and saved.ndim == 0 and saved > 0:
        return float(saved)
    return headers.number("pxscale", "{:.6g} arcsec a pixel")


@dataclass(frozen=True)
class _NotingUnits(Scales):
    """Converts as `Scales` does, and keeps the names of the arguments that had a unit."""

    converted: set[str] = field(default_factory=set)

    def convert(self, name: str, value: Any) -> Any:
        if has_unit(value) and getattr(value, "unit", None) != "":
            self.converted.add(name)
        return super().convert(name, value)


def _channels(request: LoadOptions, stack: Stack) -> dict[str, Any]:
    """Return `scale_list`, and the wavelengths if they are known."""
    shape, scales = stack.cube.shape, _NotingUnits()
    if len(shape) == 3 or (given := stack.saved("wavelengths", request.wavelengths)) is None:
        return {}
    values = columns.read_values(given, columns.WAVELENGTHS, shape[0], "channels", scales)
    if values[-1] == values.min() == 1 < values.max():
        if request.wavelengths is None:  # VIP's own classes keep scale factors in this field
            return {"scale_list": values}
        warnings.warn(
            "the wavelengths fall to exactly 1, as VIP's scale factors do; if that is what they "
            "are, give their inverses",
            stacklevel=2,
        )
    return {
        "scale_list": check_scales(values.max() / values, shape),
        "wavelengths": values,
        "wavelength_unit": "um" if scales.converted else None,
    }


def read_physical(request: LoadOptions, stack: Stack, scales: Scales) -> dict[str, Any]:
    """Return the fields of `AdiData` that are vectors, but for the transmission."""
    shape = stack.cube.shape
    n_channels = shape[0] if len(shape) == 4 else 1
    for name in ("wavelengths", "spectrum"):
        if getattr(request, name) is not None and n_channels == 1:
            raise ValueError(
                f"{name} needs a cube of shape (channels, frames, y, x), and this one is {shape}"
            )
    found = _channels(request, stack)
    for name, kind, count, of in (
        ("spectrum", columns.SPECTRUM, n_channels, "channels"),
        ("starphot", columns.STARPHOT, n_channels, "channel(s)"),
        ("frame_flux", columns.FRAME_FLUX, shape[-3], "frames"),
    ):
        if (given := getattr(request, name)) is not None:
            values = columns.read_values(given, kind, count, of, scales)
            found[name] = values.item() if name == "starphot" and values.size == 1 else values
    return found


def _image_in(name: Any, shape: tuple[int, ...]) -> np.ndarray | None:
    images = [a for a in (InputFile(name).contents or {}).values() if np.shape(a) == shape[-2:]]
    return np.asarray(images[0], float) if len(images) == 1 else None


def _radial_profile(image: np.ndarray, star: np.ndarray) -> np.ndarray:
    """Return separations in pixels and the median at each, which a support's shadow misses."""
    y, x = np.indices(image.shape)
    distance, finite = np.hypot(x - star[0], y - star[1]).ravel(), np.isfinite(image).ravel()
    order = np.flatnonzero(finite)[np.argsort(distance[finite])]
    rings = np.split(order, np.unique(distance[order].round(), return_index=True)[1][1:])
    return np.transpose([(distance[r].mean(), np.median(image.ravel()[r])) for r in rings])


def read_throughput(
    given: Any, stack: Stack, headers: Headers, *, star: np.ndarray, pxscale: float | None
) -> np.ndarray | None:
    """Return the transmission: a table, or the profile of an image that lies as the frames do."""
    shape, entry = stack.cube.shape, headers.instrument
    if given is None and entry and entry.throughput:
        beside = (file.path.with_stem(file.path.stem + entry.throughput) for file in stack.files)
        if (given := next((path for path in beside if path.is_file()), None)) is None:
            headers.taken.append(
                "no throughput: near the mask, fluxes and limits are as seen through it, unless "
                "--transmission gives it"
            )
        else:
            headers.taken.append(f"the coronagraph's throughput, from {given.name}")
    if given is None:
        return None
    if is_name(given) and (image := _image_in(given, shape)) is not None:
        given = _radial_profile(image, star).clip(0)
    return read_transmission(given, shape[0] if len(shape) == 4 else 1, pxscale)
