"""A saturated core: found from its flat top, or at a given level, and left out frame by frame."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from .window import Frames, LazyArray, float_frame, in_time_order

#: In FWHM. A flat top is sought this near the star.
_REACH = 10
#: A flat top stays within this share of its height, even after a flat field and a shift.
_FLAT = 0.05
#: It covers at least this many square FWHM, and pixels. A star's own peak covers 0.06 FWHM**2.
_LEAST_AREA, _LEAST_PIXELS = 0.5, 7
#: And this many times the area that lies up to twice `_FLAT` below it. A smooth peak has 0.5, and
#: the crest of a ring 1.4.
_PLATEAU = 2.0
#: Frames of photon counts have fewer distinct values than this, and ties that mean nothing.
_FEWEST_LEVELS = 16
#: Detectors fall short of linear from this share of a flat top's height, and shifts blur its edge.
_LINEAR = 0.9
#: A frame up to this many times higher than a flat top has passed it. A higher one can be from
#: another exposure time, and have a level of its own.
_JUST_ABOVE = 1.3


class Saturation(NamedTuple):
    #: The level from which each frame is saturated; infinite for one that is not.
    levels: np.ndarray
    #: The radius in pixels of a disc as large as each frame's saturated part.
    radii: np.ndarray

    def __str__(self) -> str:
        chosen = self.radii > 0
        level, radius = (
            " to ".join(dict.fromkeys(f"{end:{form}}" for end in (values.min(), values.max())))
            for values, form in ((self.levels[chosen], ".5g"), (self.radii[chosen], ".1f"))
        )
        return (
            f"{np.count_nonzero(chosen)} of {chosen.size} frames are saturated, from a level of "
            f"{level}, out to {radius} px"
        )


def check_saturation(given: Any) -> float | str:
    """Return "auto", or a level that is infinite for none."""
    if isinstance(given, str) and given.lower() in ("auto", "none"):
        return "auto" if given.lower() == "auto" else np.inf
    if given is None:
        return np.inf
    if isinstance(given, bool | str) or np.ndim(given) or not float(given) > 0:
        raise ValueError(f"saturation must be a positive level, 'auto' or 'none'; got {given!r}")
    return float(given)


def _flat_top(near: np.ndarray, fwhm: float) -> tuple[float, float, bool]:
    """Return an image's top, the level at which it stops being linear, and whether it is flat."""
    values, least = near[np.isfinite(near)], max(round(_LEAST_AREA * fwhm**2), _LEAST_PIXELS)
    if values.size < 4 * least:
        return np.nan, np.inf, False
    low, top = np.partition(values, (values.size // 4, -least // 2))[
        [values.size // 4, -least // 2]
    ]
    flat = abs(near - top) < _FLAT * (top - low)
    n_flat, n_below = np.count_nonzero(flat), np.count_nonzero(near > top - 3 * _FLAT * (top - low))
    is_flat = (
        n_flat >= max(least, _PLATEAU * (n_below - n_flat))
        and 2 * np.count_nonzero(ndimage.binary_opening(flat)) > n_flat
        and np.unique(values).size >= _FEWEST_LEVELS
    )
    return top, low + _LINEAR * (top - low), bool(is_flat)


def _near(star: Any, fwhm: float) -> tuple[slice, ...]:
    reach = int(_REACH * fwhm)
    return tuple(slice(max(0, round(at) - reach), round(at) + reach + 1) for at in star[::-1])


def _are_ceilings(flat: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Tell at which of the `flat` tops more frames stop than just pass, as `others` tops can.

    In thousands of frames, a few blended speckles look flat by chance.
    """

    def count(tops: np.ndarray, lowest: float) -> np.ndarray:
        starts, ends = np.searchsorted(np.sort(tops), [lowest * flat, _JUST_ABOVE * flat])
        return ends - starts

    return count(flat, 1 - _FLAT) >= count(others, 1 + _FLAT)


def _levels(cube: Frames, near: tuple[slice, ...], fwhm: float) -> np.ndarray:
    """Return each frame's level. One with a small flat top has that of others that are as high."""
    tops, levels, flat = np.zeros((3, *cube.shape[:-2]))
    for index in in_time_order(cube):
        tops[index], levels[index], flat[index] = _flat_top(float_frame(cube, index, near), fwhm)
    flat[flat > 0] = _are_ceilings(tops[flat > 0], tops[flat == 0])
    known = np.unique(levels[flat > 0])
    for index in zip(*np.nonzero(flat == 0), strict=True):
        # A frame that rises well above a level was not taken with it.
        levels[index] = known[known / _LINEAR * (1 + _FLAT) > tops[index]].min(initial=np.inf)
    return levels


def _saturated(frame: np.ndarray, level: float) -> np.ndarray:
    """Select the pixels above a level, and those they enclose, which some detectors read low."""
    above = frame >= level
    return ndimage.binary_fill_holes(above) if above.any() else above


def find_saturation(cube: Frames, star: Any, fwhm: float, level: float | str) -> Saturation | None:
    """Look for it in a 3-D or 4-D cube, around the star's (x, y) or else at a given `level`."""
    near = _near(star, fwhm) if level == "auto" else np.s_[:, :]
    levels = (
        _levels(cube, near, fwhm) if level == "auto" else np.full(cube.shape[:-2], level, float)
    )
    areas = np.zeros(levels.shape)
    for index in filter(lambda index: np.isfinite(levels[index]), in_time_order(cube)):
        areas[index] = np.count_nonzero(_saturated(float_frame(cube, index, near), levels[index]))
    return Saturation(levels, np.sqrt(areas / np.pi)) if areas.any() else None


def mask_saturation(
    cube: Frames, star: Any, fwhm: float, level: float | str, *, what: str
) -> tuple[Frames, Saturation | None]:
    """Return the frames with NaN for any saturated samples, and say so; `what` starts that."""
    if (found := find_saturation(cube, star, fwhm, level)) is None:
        return cube, None
    warnings.warn(
        f"{what}{found}. Those samples are left out, and no limit is given where most are; "
        "--saturation takes a level, or none (load_sequence's saturation in Python)",
        stacklevel=2,
    )

    def frame(index: tuple[int, ...]) -> np.ndarray:
        values = float_frame(cube, index)
        return np.where(_saturated(values, found.levels[index]), np.nan, values)

    return LazyArray(cube.shape, np.result_type(cube.dtype, np.float32), frame), found
