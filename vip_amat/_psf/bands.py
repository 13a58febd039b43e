"""One image of the star for each channel, from a stack of bands and exposures."""

import warnings
from numbers import Integral
from typing import Any

import numpy as np
from scipy import ndimage

from .core import guess_core
from .repair import locate_star, pixel_noise

#: Widths that differ by less than this fraction are the same. Dual-band filters differ by 5%.
_SAME_WIDTH = 0.025
#: Exposures of one band do not differ in width by more than this fraction.
_OTHER_BAND = 0.1
#: An exposure is moved onto the others only if its peak has this signal-to-noise ratio.
_CLEAR_PEAK = 10
_PICK_BAND = (
    "pick the cube's band with --psf-band N, from 0, or average them all with --psf-band mean "
    "(psf_band in Python)"
)
_PICK_AXIS = "say which axis holds the bands with --psf-axis 0 or 1 (psf_axis in Python)"


def _position(exposure: np.ndarray) -> np.ndarray | None:
    """Return the (y, x) of the star, if it shows clearly."""
    finite = np.isfinite(exposure)
    try:
        core = guess_core(exposure - np.median(exposure[finite])) if finite.any() else None
    except ValueError:
        return None
    clear = core is not None and core.peak > _CLEAR_PEAK * pixel_noise(exposure, finite)
    return np.array([core.y, core.x]) if core is not None and clear else None


def mean_exposure(stack: np.ndarray) -> np.ndarray:
    """Average all leading axes, after moving dithered exposures onto the first by whole pixels."""
    exposures = stack.reshape(-1, *stack.shape[-2:])
    if len(exposures) == 1:
        return exposures[0]
    total, count, first = np.zeros(stack.shape[-2:]), np.zeros(stack.shape[-2:]), None
    for exposure in exposures:
        if (position := _position(exposure)) is not None:
            first = position if first is None else first
            if abs(first - position).max() > 1:
                exposure = ndimage.shift(exposure, np.round(first - position), order=0, cval=np.nan)
        total += np.nan_to_num(exposure)
        count += np.isfinite(exposure)
    return total / np.where(count, count, np.nan)


def _width_change(stack: np.ndarray, axis: int) -> float:
    """Return by what fraction the core widens or narrows from one end of an axis to the other."""
    planes = np.moveaxis(stack, axis, 0)
    third = max(len(planes) // 3, 1)
    try:
        widths = [
            locate_star(mean_exposure(end))[1].fwhm for end in (planes[:third], planes[-third:])
        ]
    except ValueError:  # an empty plane; the preparation names what is wrong with the rest
        return 0.0
    return max(widths) / min(widths) - 1


def _band_axis(stack: np.ndarray, axes: list[int]) -> int:
    """Choose among the axes that could hold the bands: it is the one along which widths differ."""
    if len(axes) == 1:
        return axes[0]
    changes = [_width_change(stack, axis) for axis in axes]
    if max(changes) > max(_SAME_WIDTH, 3 * min(changes)):
        return int(np.argmax(changes))
    # Where no plane differs from another, either axis gives the same PSFs.
    if max(changes) < _SAME_WIDTH / 5:
        return 0
    raise ValueError(f"the PSF has shape {stack.shape}, which is ambiguous; {_PICK_AXIS}")


def _refuse_mixed_bands(stack: np.ndarray, n_frames: int) -> None:
    """Check that a stack for a cube of one band holds exposures of one band."""
    if stack.shape[:-2] == (n_frames,) and n_frames > 2:
        return
    change = max(_width_change(stack, axis) for axis in range(stack.ndim - 2))
    found = f"the PSF has shape {stack.shape}, and its planes differ in width by {change:.0%}"
    if change > (_SAME_WIDTH if stack.ndim == 4 else _OTHER_BAND):
        raise ValueError(f"{found}, as bands do, but the cube has one band; {_PICK_BAND}")
    if change > _SAME_WIDTH:
        warnings.warn(f"{found}. They were averaged; if they are bands, {_PICK_BAND}", stacklevel=2)


def _without_dead_bands(images: list[np.ndarray]) -> list[np.ndarray]:
    """Give each empty band the nearest one's image, as its channel is usually empty too."""
    live = np.flatnonzero([np.nan_to_num(image).any() for image in images])
    if live.size in (0, len(images)):
        return images
    dead = ", ".join(str(band) for band in range(len(images)) if band not in live)
    warnings.warn(f"the PSF is empty in band {dead}; the nearest band's is used", stacklevel=2)
    return [images[live[abs(live - band).argmin()]] for band in range(len(images))]


def _index(name: str, value: Any, count: int, shape: tuple[int, ...]) -> int:
    if not isinstance(value, Integral) or not 0 <= int(value) < count:
        raise ValueError(
            f"{name} must be from 0 to {count - 1} for a PSF of shape {shape}; got {value!r}"
        )
    return int(value)


def split_bands(
    raw: Any, shape: tuple[int, ...], axis: int | None = None, band: int | str | None = None
) -> list[np.ndarray]:
    """Return one image for all the channels of a cube of this shape, or one for each."""
    stack = np.ma.filled(np.ma.masked_invalid(np.ma.asarray(raw, float)), np.nan).view(np.ndarray)
    if not 2 <= stack.ndim <= 4 or min(stack.shape[-2:]) < 3 or not stack.size:
        raise ValueError(
            f"the PSF has shape {stack.shape}; it must be an image of at least 3x3 pixels, with "
            "at most an axis of bands and one of exposures before it"
        )
    if band == "mean" or (stack.size == np.prod(stack.shape[-2:]) and not band):
        return [mean_exposure(stack)]
    if stack.ndim == 2:
        raise ValueError(f"the PSF is one image, so it has no band {band}")
    axes = [number for number, length in enumerate(stack.shape[:-2]) if length > 1] or [0]
    if axis is not None:
        axes = [_index("psf_axis", axis, stack.ndim - 2, stack.shape)]
    if band is not None:
        planes = np.moveaxis(stack, _band_axis(stack, axes), 0)
        return [mean_exposure(planes[_index("psf_band", band, len(planes), stack.shape)])]
    if len(shape) == 3:
        if axis is not None and stack.shape[axis] > 1:
            raise ValueError(
                f"the PSF has {stack.shape[axis]} bands and the cube one; {_PICK_BAND}"
            )
        _refuse_mixed_bands(stack, shape[0])
        return [mean_exposure(stack)]
    axes = [number for number in axes if stack.shape[number] == shape[0]]
    if not axes:
        raise ValueError(
            f"the PSF has shape {stack.shape}, for a cube of {shape[0]} channels; give one band "
            "for each channel, or use one PSF for all with --psf-band mean (psf_band in Python)"
        )
    bands = np.moveaxis(stack, _band_axis(stack, axes), 0)
    return _without_dead_bands([mean_exposure(planes) for planes in bands])
