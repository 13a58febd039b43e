"""How the frames lie on the sky: their angles, whether they are mirrored, and where the star is."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from .._inputs.angles import check_angles
from .._inputs.star import find_star, is_off_centre, measure_centre
from .._inputs.window import Frames
from .._options.loading import LoadOptions
from .._options.quantities import Scales
from . import columns
from .agreement import Headers
from .frames import Stack
from .listing import warn_of_order
from .sources import InputFile, NotFoundError, is_name

#: A measured centre this close to a pixel's, in pixels, is not worth an interpolation.
_WHOLE_PIXEL = 0.05
#: In degrees: a header's angle that is further from the one in use is worth a warning.
_SAME_ANGLE = 0.005
_GIVE_ANGLES = "; give them with --angles, or their header keyword with --angle-key"


class Angles(NamedTuple):
    #: In degrees, as the user has them.
    values: np.ndarray
    #: Whether they are the headers' own account of where north is.
    from_sky: bool


def _from_key(key: str, stack: Stack, headers: Headers) -> np.ndarray:
    by_file = [InputFile(file.path).cards(file.label).angle(key) for file in stack.files]
    headers.taken.append(f"angles, from {key}")
    if any(file.n_frames > 1 and not file.label.endswith(":SCI") for file in stack.files):
        warnings.warn(
            f"the planes of each file are taken as exposures that share its {key}; if they are "
            "channels give --wavelengths, and if the sky turns between them give --angles",
            stacklevel=2,
        )
    return stack.by_frame(by_file)


def _from_column(request: LoadOptions, stack: Stack, headers: Headers) -> Any:
    is_own, key = request.angles is None, request.angle_key
    source = InputFile(stack.files[0].path if is_own else request.angles)
    source.selector = key or source.selector
    hint = f"; it has no column {key}" if key else _GIVE_ANGLES
    values = columns.read_column(
        source, columns.ANGLES, stack.cube.shape[-3], hint, must_be_named=is_own
    )
    warn_of_order([str(file.path) for file in stack.files])
    if is_own:
        headers.taken.append(f"angles, from [{source.chosen}] of the cube's file")
    return values


def _warn_of_offset(angles: np.ndarray, key: str, headers: Headers) -> None:
    """Warn if the keyword that was asked for is only a part of the instrument's angle."""
    entry, stated = headers.instrument, headers.by_file("angle")
    if entry and stated and key.upper() in str(entry.angle).upper().split():
        offset = float(np.mean((headers.stack.by_frame(stated) - angles + 180) % 360 - 180))
        if abs(offset) > _SAME_ANGLE:
            warnings.warn(
                f"{key} is {offset:.3f} degrees short of {entry.name}'s angle, {entry.angle}, and "
                "so are position angles; leave out --angle-key, or give --angle-offset",
                stacklevel=2,
            )


def _stated_angles(
    request: LoadOptions, stack: Stack, headers: Headers, has_reference: bool
) -> Angles:
    given, key = request.angles, request.angle_key
    if given is not None and not is_name(given):
        if key is not None:
            raise ValueError("angle_key names a header keyword or a column, so it needs files")
        return Angles(given, False)
    absent: ValueError = ValueError(f"the derotation angles are missing{_GIVE_ANGLES}")
    if given is not None or stack.source is not None:
        try:
            return Angles(_from_column(request, stack, headers), False)
        except NotFoundError as error:
            if given is not None:
                raise
            absent = error
    if key is not None and not stack.files:
        raise ValueError("angle_key names a header keyword or a column, so it needs files")
    if key is not None:
        if stack.source and stack.cube.shape[-3] > 1 and not has_reference:
            raise ValueError(f"{absent}, and a keyword cannot hold {stack.cube.shape[-3]} angles")
        return Angles(_from_key(key, stack, headers), False)
    stated = headers.by_file("angle")
    # One WCS for a whole cube, or for frames that are already derotated, is no list of angles.
    if stated is None or not (np.ptp(stated) or has_reference or headers.instrument):
        raise absent
    headers.note("angle", "angles")
    return Angles(stack.by_frame(stated), True)


def read_angles(
    request: LoadOptions, stack: Stack, headers: Headers, *, has_reference: bool
) -> Angles:
    """Take them from a flag, or else from the cube's file, or else from the headers."""
    values, from_sky = _stated_angles(request, stack, headers, has_reference)
    values, offset = Scales().convert("angles", values), request.angle_offset
    check_angles(values, stack.cube.shape[-3])
    if offset is not None and (
        np.ndim(offset) or isinstance(offset, str) or not np.isfinite(offset)
    ):
        raise ValueError(f"angle_offset must be a number of degrees; got {offset!r}")
    values = np.array(values, float).ravel()
    if request.angle_key and not offset:
        _warn_of_offset(values, request.angle_key, headers)
    return Angles(values + (offset or 0), from_sky)


def needs_flip(request: LoadOptions, headers: Headers, angles: Angles) -> bool:
    """Tell whether to mirror the frames, so that east is on the left."""
    if request.flip is not None:
        return bool(request.flip)
    if not any(headers.by_file("mirrored") or ()):
        return False
    if angles.from_sky:
        headers.note("mirrored", "a mirrored image, now flipped in x")
    else:
        warnings.warn(
            f"the frames are mirrored, with east on the right, by {headers.source('mirrored')}: "
            "planets blur out, or get wrong position angles. Give --flip (flip=True in Python), "
            "or --no-flip if they have been flipped since",
            stacklevel=2,
        )
    return angles.from_sky


def _check_inside(star: tuple[float, float], shape: tuple[int, ...], what: str) -> None:
    (x, y), (ny, nx) = star, shape[-2:]
    if not (2 <= x <= nx - 3 and 2 <= y <= ny - 3):
        raise ValueError(f"{what} ({x:g}, {y:g}) is not well inside the frames of {nx}x{ny} pixels")


def _rounded(star: tuple[float, float]) -> np.ndarray:
    return np.array([round(v) if abs(v - round(v)) <= _WHOLE_PIXEL else round(v, 2) for v in star])


class Stars(NamedTuple):
    #: The star's (x, y), or one for each frame.
    places: np.ndarray
    #: On each axis, if it was measured here.
    error: float | None = None


def given_star(center: Any, cube: Frames, fwhm: float) -> Stars:
    """Return the (x, y) that `center` gives or asks for."""
    if isinstance(center, str) and center == "auto":
        found = find_star(cube, fwhm)
        return Stars(_rounded((round(found.x, 2), round(found.y, 2))), found.error(fwhm))
    try:
        x, y = np.asarray(center, float).reshape(2).tolist()
    except (TypeError, ValueError):
        raise ValueError(f"center must be (x, y) in pixels, or 'auto'; got {center!r}") from None
    _check_inside((x, y), cube.shape, "center")
    return Stars(np.array([x, y]))


def stated_stars(headers: Headers, fwhm: float) -> Stars | None:
    """Return the star's (x, y) in each frame, if the headers give it or its mask's place."""
    stack, name = headers.stack, "star" if headers.by_file("star") else "mask"
    if (by_file := headers.by_file(name)) is None:
        return None
    x, y = by_file[0]
    _check_inside(
        (x, y), stack.cube.shape, f"give --center, as the place in {headers.source(name)},"
    )
    headers.note(
        name, f"the {name} at ({x:g}, {y:g})" + " in the first file" * (len({*by_file}) > 1)
    )
    stars = stack.by_frame(by_file)
    found = measure_centre(stack.cube, fwhm, (round(x), round(y))) if name == "mask" else None
    if found is None or not is_off_centre(found, tuple(np.median(stars, axis=0)), fwhm):
        return Stars(stars)
    measured = _rounded((found.x, found.y))
    warnings.warn(
        f"the star is at ({measured[0]:g}, {measured[1]:g}) by its halo, and is taken to be there, "
        f"though {headers.source(name)} put the mask at ({x:g}, {y:g}); --center overrules both",
        stacklevel=2,
    )
    return Stars(stars - np.median(stars, axis=0) + measured, found.error(fwhm))
