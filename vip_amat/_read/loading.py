"""From users' files or arrays to a checked sequence."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._inputs.angles import check_angles
from .._inputs.cubes import check_reference
from .._inputs.data import AdiData
from .._inputs.modes import check_scales
from .._inputs.size import Budget, check_size
from .._inputs.star import find_star, measure_centre, warn_of_offset
from .._inputs.symmetry import Centre
from .._inputs.window import Frames, Window
from .._options.loading import SINGLE_FILES, LoadOptions
from .._psf.bands import split_bands
from .._psf.normalised import check_psfs
from .._psf.preparing import PreparedPsf, prepare_psf
from . import columns
from .frames import (
    CUBE_NAMES,
    REFERENCE_NAMES,
    Stack,
    header_angle,
    list_files,
    natural_order,
    read_stack,
)
from .sources import InputFile, NotFoundError, is_name, split_name

#: A measured centre this close to a pixel's, in pixels, is not worth an interpolation.
_WHOLE_PIXEL = 0.05
_GIVE_PSF = "; give it with --psf, or only its width with --fwhm (psf or fwhm in Python)"
_GIVE_ANGLES = "; give them with --angles, or their header keyword with --angle-key"


def _single_files(request: LoadOptions) -> list[Any]:
    return [value for name in SINGLE_FILES if is_name(value := getattr(request, name))]


def files_of(request: LoadOptions) -> list[Path]:
    """Return every file that is read, once each."""
    singles = _single_files(request)
    stacks = [list_files(given, singles) for given in (request.cube, request.reference)]
    return list(dict.fromkeys(split_name(name)[0] for name in [*stacks[0], *stacks[1], *singles]))


@dataclass(frozen=True)
class Reading:
    """A sequence, and how it was come by."""

    data: AdiData
    n_files: int
    #: The shape of the cube before any crop.
    shape: tuple[int, ...]
    window: Window
    #: The halo's centre of symmetry, in the pixels of `data.cube`.
    measured: Centre | None
    psf_notes: tuple[str, ...]


def _saved(stack: Stack, name: str, given: Any) -> Any:
    """Return what was given, or else that field of the cube's file if it is a VIP `Dataset`."""
    return stack.source.saved(name) if given is None and stack.source is not None else given


def _warn_of_shell_order(stack: Stack) -> None:
    names = [str(path) for path, _ in stack.files]
    if names == sorted(names) != sorted(names, key=natural_order):
        warnings.warn(
            "the frames are listed in alphabetical order, which puts 10 before 2, and are matched "
            "to the angles in that order; to sort them by number, give their folder or a pattern "
            "in quotes",
            stacklevel=2,
        )


def _angles(request: LoadOptions, stack: Stack) -> np.ndarray:
    """Return the angles in degrees, as the user has them."""
    given, key, n_frames = request.angles, request.angle_key, stack.cube.shape[-3]
    if given is None and key is not None and len(stack.files) == n_frames:
        given = [header_angle(path, label, key) for path, label in stack.files]
    elif is_name(given) or (given is None and stack.source is not None):
        source = InputFile(stack.files[0][0] if given is None else given)
        source.selector = key or source.selector
        no_column = f"; it has no column {key}, and a keyword cannot hold {n_frames} angles"
        given = columns.read_column(
            source, columns.ANGLES, n_frames, no_column if key else _GIVE_ANGLES
        )
        _warn_of_shell_order(stack)
    elif key is not None and given is None and stack.files:
        raise ValueError(
            f"the {len(stack.files)} files hold {n_frames} planes, and {key} gives one angle a "
            "file; if the planes are channels give --wavelengths, and if they are exposures "
            "give an angle for each with --angles"
        )
    elif key is not None:
        raise ValueError("angle_key names a header keyword or a column, so it needs files")
    elif given is None:
        raise ValueError(f"the derotation angles are missing{_GIVE_ANGLES}")
    check_angles(given, n_frames)
    if getattr(given, "unit", None) is not None:
        given = getattr(given, "quantity", given).to_value("deg")
    return np.array(given, float).ravel()


def _raw_psf(request: LoadOptions, stack: Stack) -> Any:
    """Return the images of the star that were given or lie in the cube's file, or None."""
    if request.psf is not None and not is_name(request.psf):
        return request.psf
    source = stack.source if request.psf is None else InputFile(request.psf)
    if source is None:
        return None

    def suits(values: Any) -> bool:
        # Beside a lone frame, images of its size are that frame, its errors or its mask.
        is_cube = values.ndim > 2 or stack.cube.shape[:-2] == (1,)
        is_cube &= values.shape[-2:] == stack.cube.shape[-2:]
        is_image = values.ndim >= 2 and min(values.shape[-2:]) >= 3
        return is_image and not (is_cube and request.psf is None)

    name = "psf" if source.saved("psfn") is None or source.saved("psf") is not None else "psfn"
    try:
        return np.asarray(source.pick("PSF", suits, lambda label: label == name, _GIVE_PSF))
    except NotFoundError:
        if request.psf is not None or _saved(stack, "fwhm", request.fwhm) is None:
            raise
    return None


def _template(request: LoadOptions, stack: Stack) -> PreparedPsf:
    shape, raw = stack.cube.shape, _raw_psf(request, stack)
    fwhm = _saved(stack, "fwhm", request.fwhm) if request.psf is None else request.fwhm
    if raw is not None:
        images = split_bands(raw, shape, request.psf_axis, request.psf_band)
        return prepare_psf(images, fwhm, shape)
    if fwhm is None:
        raise ValueError(f"the PSF is missing{_GIVE_PSF}")
    psfs = check_psfs(None, fwhm, shape)
    notes = ("a Gaussian, as none was given",)
    if np.size(fwhm) == 1:
        return PreparedPsf(*psfs[0], notes)
    size = max(len(psf) for psf, _ in psfs)
    padded = [np.pad(psf, (size - len(psf)) // 2) for psf, _ in psfs]
    return PreparedPsf(np.array(padded), np.array([width for _, width in psfs]), notes)


def _star(center: Any, cube: Frames, fwhm: float) -> tuple[float, float]:
    ny, nx = cube.shape[-2:]
    if center is None:
        return nx // 2, ny // 2
    if isinstance(center, str) and center == "auto":
        x, y = (round(v) if abs(v - round(v)) <= _WHOLE_PIXEL else v for v in find_star(cube, fwhm))
        return x, y
    try:
        x, y = np.asarray(center, float).tolist()
        inside = 2 <= x <= nx - 3 and 2 <= y <= ny - 3
    except (TypeError, ValueError):
        raise ValueError(f"center must be (x, y) in pixels, or 'auto'; got {center!r}") from None
    if not inside:
        raise ValueError(f"center ({x:g}, {y:g}) is not well inside the frames of {nx}x{ny} pixels")
    return x, y


def _reference(request: LoadOptions, stack: Stack) -> Frames | None:
    given, shape = _saved(stack, "cuberef", request.reference), stack.cube.shape
    if given is None:
        return None
    frames = read_stack(
        given, "reference", REFERENCE_NAMES, _single_files(request), len(shape) == 4
    ).cube
    if (
        frames.ndim == 3
        and len(shape) == 4
        and frames.shape[0] == shape[0]
        and len(stack.files) > 1
    ):
        frames = frames.reshape((shape[0], 1, *frames.shape[1:]))
    # A crop can make frames of another size fit.
    fits_crop = request.crop is not None and request.crop <= min(frames.shape[-2:])
    compared = (*frames.shape[:-2], *(shape if fits_crop else frames.shape)[-2:])
    check_reference(np.broadcast_to(0.0, compared), shape)
    return frames


def _cut_like_cube(reference: Frames, window: Window, shape: tuple[int, ...]) -> np.ndarray:
    """Cut the same window, counted from the frames' centres."""
    dx, dy = (reference.shape[axis] // 2 - shape[axis] // 2 for axis in (-1, -2))
    return Window((window.star[0] + dx, window.star[1] + dy), window.shape).cut(reference)


def _scale_list(request: LoadOptions, stack: Stack) -> np.ndarray | None:
    shape = stack.cube.shape
    if len(shape) == 3:
        return None
    if (given := _saved(stack, "wavelengths", request.wavelengths)) is None:
        return None
    values = columns.read_values(given, columns.WAVELENGTHS, shape[0], "channels")
    if values[-1] == values.min() == 1 < values.max():
        if request.wavelengths is None:  # VIP's own classes keep scale factors in this field
            return values
        warnings.warn(
            "the wavelengths fall to exactly 1, as VIP's scale factors do; if that is what they "
            "are, give their inverses",
            stacklevel=2,
        )
    return check_scales(values.max() / values, shape)


def _physical(request: LoadOptions, stack: Stack) -> dict[str, Any]:
    """Return the fields of `AdiData` that describe the channels, the weather and the optics."""
    shape = stack.cube.shape
    n_channels = shape[0] if len(shape) == 4 else 1
    for name in ("wavelengths", "spectrum"):
        if getattr(request, name) is not None and n_channels == 1:
            raise ValueError(
                f"{name} needs a cube of shape (channels, frames, y, x), and this one is {shape}"
            )
    found: dict[str, Any] = {"scale_list": _scale_list(request, stack)}
    if request.pxscale is not None:
        found["pxscale"] = columns.read_values(request.pxscale, columns.PXSCALE, 1, "cube").item()
    elif (saved := _saved(stack, "px_scale", None)) is not None and saved.ndim == 0 and saved > 0:
        found["pxscale"] = float(saved)
    for name, kind, count, of in (
        ("spectrum", columns.SPECTRUM, n_channels, "channels"),
        ("starphot", columns.STARPHOT, n_channels, "channel(s)"),
        ("frame_flux", columns.FRAME_FLUX, shape[-3], "frames"),
    ):
        if (given := getattr(request, name)) is not None:
            values = columns.read_values(given, kind, count, of)
            found[name] = values.item() if name == "starphot" and values.size == 1 else values
    if request.transmission is not None:
        pxscale = found.get("pxscale")
        found["transmission"] = columns.read_transmission(request.transmission, n_channels, pxscale)
    return found


def read_sequence(request: LoadOptions) -> Reading:
    """Check every input that is small, then read, recentre and crop the frames."""
    if request.cube is None:
        raise ValueError("the cube is missing: give a file, or a list, folder or pattern of frames")
    by_channel = request.wavelengths is not None
    stack = read_stack(request.cube, "cube", CUBE_NAMES, _single_files(request), by_channel)
    shape, reference = stack.cube.shape, _reference(request, stack)
    # Reference frames can stand in for all but one of the cube's.
    n_rows = shape[-3] + (0 if reference is None else reference.shape[-3])
    uncentred = Window.around((shape[-1] // 2, shape[-2] // 2), shape, request.crop)
    check_size((*shape[:-3], n_rows, *uncentred.shape), 0, 0.0, Budget())
    angles, physical = _angles(request, stack), _physical(request, stack)
    template = _template(request, stack)
    fwhm = float(np.mean(template.fwhm))
    window = Window.around(_star(request.center, stack.cube, fwhm), shape, request.crop)
    check_psfs(template.psfn, template.fwhm, (*shape[:-2], *window.shape))
    data = AdiData(
        cube=window.cut(stack.cube),
        angle_list=angles,
        psfn=template.psfn,
        fwhm=template.fwhm,
        cube_ref=None if reference is None else _cut_like_cube(reference, window, shape),
        origin=window.origin,
        **physical,
    )
    measured = measure_centre(data.cube, fwhm)
    warn_of_offset(measured, data.cube.shape, fwhm, window.origin)
    return Reading(data, len(stack.files), shape, window, measured, template.notes)
