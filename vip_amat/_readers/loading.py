"""From users' files or arrays to a checked sequence."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._inputs.cubes import check_reference
from .._inputs.data import AdiData
from .._inputs.saturation import Saturation, check_saturation, mask_saturation
from .._inputs.size import Budget, check_size
from .._inputs.star import measure_centre, warn_of_offset
from .._inputs.symmetry import Centre
from .._inputs.units import warn_of_plate_scale
from .._inputs.window import Window, mirrored
from .._options.loading import SINGLE_FILES, LoadOptions
from .._options.quantities import Scales, flux_unit_among, parse_unit
from .._psf.normalised import check_psfs
from .agreement import Headers, check_one_observation
from .frames import CUBE_NAMES, REFERENCE_NAMES, Stack, stack_of_arrays, stack_of_files
from .headers import read_headers
from .instruments import known_instruments
from .listing import kept_apart, list_files
from .orientation import Stars, given_star, needs_flip, read_angles, stated_stars
from .physical import read_physical, read_pxscale, read_throughput
from .sources import Name, is_name, split_name
from .templates import read_template, starphot_from


def _single_files(request: LoadOptions) -> list[Any]:
    return [value for name in SINGLE_FILES if is_name(value := getattr(request, name))]


def _frame_files(request: LoadOptions) -> tuple[list[Name], list[Name]]:
    """Return those of the cube, and those of the reference."""
    sides = {each.throughput for each in known_instruments(request.instrument) if each.throughput}
    cube, reference = (
        list_files(given, _single_files(request), sides)
        for given in (request.cube, request.reference)
    )
    return kept_apart(cube, reference)


def files_of(request: LoadOptions) -> list[Path]:
    """Return every file that is named, once each."""
    cube, reference = _frame_files(request)
    names = [*cube, *reference, *_single_files(request)]
    return list(dict.fromkeys(split_name(name)[0] for name in names))


@dataclass(frozen=True, kw_only=True)
class Reading:
    """A sequence, and how it was come by."""

    data: AdiData
    n_files: int
    #: The shape of the cube before any crop.
    shape: tuple[int, ...]
    window: Window
    flipped: bool
    #: The halo's centre of symmetry, in the pixels of `data.cube`.
    measured: Centre | None
    saturation: Saturation | None
    psf_notes: tuple[str, ...]
    #: What was taken from the files themselves, and from where.
    taken: tuple[str, ...]


def _stacks(request: LoadOptions) -> tuple[Stack, Stack | None]:
    """Return the cube and any reference, without reading their frames."""
    if request.cube is None:
        raise ValueError("the cube is missing: give a file, or a list, folder or pattern of frames")
    tell = partial(read_headers, instruments=known_instruments(request.instrument))

    def stack_of(given: Any, files: list[Name], what: str, names: Any, channels: bool) -> Stack:
        if files:
            return stack_of_files(files, what, names, channels=channels, tell=tell)
        return stack_of_arrays(Scales().convert(what, given), what)

    ours, theirs = _frame_files(request)
    stack = stack_of(request.cube, ours, "cube", CUBE_NAMES, request.wavelengths is not None)
    shape, given = stack.cube.shape, stack.saved("cuberef", request.reference)
    if given is None:
        return stack, None
    reference = stack_of(given, theirs, "reference", REFERENCE_NAMES, len(shape) == 4)
    frames = reference.cube
    if (frames.ndim, len(shape)) == (3, 4) and frames.shape[0] == shape[0] and len(stack.files) > 1:
        files = [file._replace(n_frames=1) for file in reference.files]
        reference = Stack(frames.reshape((shape[0], 1, *frames.shape[1:])), files)
    return stack, reference


def _check_sizes(crop: int | None, stack: Stack, reference: Stack | None) -> None:
    shape, n_rows = stack.cube.shape, stack.cube.shape[-3]
    if reference is not None:
        # A crop can make frames of another size fit.
        other = reference.cube.shape
        fits_crop = crop is not None and crop <= min(other[-2:])
        compared = (*other[:-2], *(shape if fits_crop else other)[-2:])
        check_reference(np.broadcast_to(0.0, compared), shape)
        n_rows += other[-3]  # they can stand in for all but one of the cube's frames
    uncentred = Window.around((shape[-1] // 2, shape[-2] // 2), shape, crop)
    check_size((*shape[:-3], n_rows, *uncentred.shape), 0, 0.0, Budget())


def _stars(center: Any, stack: Stack, headers: Headers, fwhm: float) -> Stars:
    n_frames, ny, nx = stack.cube.shape[-3:]
    stars = stated_stars(headers, fwhm) if center is None else given_star(center, stack.cube, fwhm)
    places, error = stars or ([nx // 2, ny // 2], None)
    return Stars(np.broadcast_to(places, (n_frames, 2)), error)


def _reference_stars(
    center: Any, reference: Stack, stack: Stack, star: np.ndarray, fwhm: float
) -> np.ndarray:
    """Return the places in their own headers, or else the cube's, from the frames' centres."""
    stated = stated_stars(Headers(reference), fwhm) if center is None else None
    sizes = np.array([each.cube.shape[:-3:-1] for each in (reference, stack)]) // 2
    return np.broadcast_to(
        star + sizes[0] - sizes[1] if stated is None else stated.places,
        (reference.cube.shape[-3], 2),
    )


def read_sequence(request: LoadOptions) -> Reading:
    """Check every input that is small, then read, recentre and crop the frames."""
    stack, reference = _stacks(request)
    check_one_observation(stack, reference)
    headers, shape = Headers(stack), stack.cube.shape
    pxscale = read_pxscale(request.pxscale, stack, headers)
    scales = Scales(pxscale, flux_unit_among(vars(request), parse_unit(headers.unit())))
    plain = {name: scales.convert(name, value) for name, value in vars(request).items()}
    plain |= {"pxscale": pxscale, "wavelengths": request.wavelengths}  # those keep their unit
    request = replace(request, **plain)
    level = check_saturation(request.saturation)
    _check_sizes(request.crop, stack, reference)
    angles = read_angles(request, stack, headers, has_reference=reference is not None)
    physical, template = (
        read_physical(request, stack, scales),
        read_template(request, stack, headers),
    )
    if (starphot := starphot_from(template, request)) is not None:
        physical["starphot"] = starphot
        headers.taken.append(f"a starphot of {np.mean(starphot):.4g}, from the PSF's flux")
    fwhm, flipped = float(np.mean(template.fwhm)), needs_flip(request, headers, angles)
    stars, center_err = _stars(request.center, stack, headers, fwhm)
    throughput = read_throughput(
        request.transmission, stack, headers, star=stars[0], pxscale=pxscale
    )
    x, y = stars[0].tolist()
    window = Window.around((shape[-1] - 1 - x if flipped else x, y), shape, request.crop)
    check_psfs(template.psfn, template.fwhm, (*shape[:-2], *window.shape))
    warn_of_plate_scale(pxscale or 0)

    def cut(frames: Stack, stars: np.ndarray, what: str) -> tuple[np.ndarray, Saturation | None]:
        cube, found = mask_saturation(frames.cube, stars[0], fwhm, level, what=what)
        return window.cut(*(mirrored(cube, stars) if flipped else (cube, stars))), found

    cube, saturation, cube_ref = *cut(stack, stars, ""), None
    if reference is not None:
        theirs = _reference_stars(request.center, reference, stack, stars[0], fwhm)
        cube_ref = cut(reference, theirs, "of the references, ")[0]
    data = AdiData(
        cube=cube,
        angle_list=angles.values,
        psfn=template.psfn[..., ::-1].copy() if flipped else template.psfn,
        fwhm=template.fwhm,
        pxscale=pxscale,
        cube_ref=cube_ref,
        transmission=throughput,
        origin=window.origin,
        unit=None if scales.unit is None else str(scales.unit),
        epoch=headers.epoch(),
        target=headers.text("target"),
        filter=headers.text("filter"),
        center_err=center_err,
        find_saturation=level == "auto",
        **physical,
    )
    measured = measure_centre(data.cube, fwhm)
    warn_of_offset(measured, data.cube.shape, fwhm, window.origin)
    flags = ["bad samples, from DQ"] * any(file.has_flags for file in stack.files)
    known = [f"{headers.instrument.name}'s keywords"] if headers.instrument else []
    return Reading(
        data=data,
        n_files=len(stack.files),
        shape=shape,
        window=window,
        flipped=flipped,
        measured=measured,
        saturation=saturation,
        psf_notes=template.notes,
        taken=(*known, *headers.taken, *flags),
    )
