"""A cube, its angles and its PSF from users' files."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._inputs.angles import check_angles
from .._inputs.cubes import check_cube
from .._inputs.data import AdiData
from .._inputs.size import Budget, check_size
from .._inputs.star import crop, normalise_psf, warn_if_off_centre
from .angle_text import is_angle_name, read_angle_text
from .containers import Contents, read_container

Name = str | os.PathLike[str]


class _File:
    """A file named as ``path`` or ``path[extension or column]``."""

    def __init__(self, name: Name) -> None:
        match = re.fullmatch(r"(.*)\[([^\[\]]+)\]", str(name))
        plain = match is None or Path(name).exists()
        self.path = Path(name if match is None or plain else match[1])
        self.selector = None if match is None or plain else match[2].lower()
        self.contents: Contents | None = read_container(self.path)

    def pick(
        self, what: str, suits: Callable[[Any], bool], named: Callable[[str], bool], hint: str = ""
    ) -> Any:
        """Return the one array that `suits`, using its name only to settle a tie."""
        if self.contents is None:
            raise ValueError(f"{self.path} is not a FITS, .npz or .npy file")
        entries = self.contents
        if self.selector is not None:
            wanted = set(self.selector.split(":"))
            entries = {k: v for k, v in entries.items() if wanted <= set(k.lower().split(":"))}
        fitting = {k: v for k, v in entries.items() if v is not None and suits(v)}
        obvious = {k: v for k, v in fitting.items() if named(k.split(":")[-1].lower())}
        if not obvious and any(v is None and named(k) for k, v in entries.items()):
            raise ValueError(
                f"the {what} in {self.path} is stored as a pickle, which is never opened{hint}"
            )
        for choice in (fitting, obvious):
            if len(choice) == 1:
                return next(iter(choice.values()))
        shown = fitting or {k: v for k, v in self.contents.items() if v is not None}
        listing = ", ".join(f"[{k}] of shape {v.shape}" for k, v in shown.items()) or "no array"
        if fitting:
            raise ValueError(
                f"{self.path} has several choices for the {what}: {listing}; name one, as in "
                f"'{self.path.name}[{next(iter(fitting))}]'"
            )
        raise ValueError(f"found no {what} in {self.path}, which holds {listing}{hint}")


def _is_vector(values: np.ndarray) -> bool:
    return values.size > 1 and values.size == max(values.shape)


def _read_cube(file: _File, names: tuple[str, ...]) -> np.ndarray:
    cube = file.pick("cube", lambda v: v.ndim >= 3, lambda name: name in names)
    while cube.ndim > 3 and cube.shape[0] == 1:
        cube = cube[0]
    return check_cube(cube)


def _read_angles(file: _File, n_frames: int) -> Any:
    if file.contents is None:
        return read_angle_text(file.path, n_frames)
    sizes = {v.size for v in file.contents.values() if v is not None and _is_vector(v)}

    def suits(values: np.ndarray) -> bool:
        # A vector of the wrong length is still picked, for an error that gives both numbers.
        return _is_vector(values) and (values.size == n_frames or n_frames not in sizes)

    return file.pick("angles", suits, is_angle_name, "; give them with --angles")


def load_inputs(
    cube: Name,
    angles: Name | None = None,
    psf: Name | None = None,
    *,
    fwhm: float | None = None,
    size: int | None = None,
) -> AdiData:
    """Read a sequence, crop it to `size`, and normalise its PSF.

    The angles and the PSF are looked for in the cube's file if they have none of their own.
    """
    main = _File(cube)
    array = _read_cube(main, ("cube", "sci", "science", "data"))
    main.selector = None
    cropped = crop(array, size)
    check_size(cropped.shape, 0, 0.0, Budget())
    n_frames = array.shape[-3]
    listed = _read_angles(main if angles is None else _File(angles), n_frames)
    check_angles(listed, n_frames)

    def is_psf(values: np.ndarray) -> bool:
        own = psf is None and values.shape[-2:] == array.shape[-2:] and values.ndim > 2
        return values.ndim >= 2 and min(values.shape[-2:]) >= 3 and not own

    source = main if psf is None else _File(psf)
    raw = source.pick("PSF", is_psf, lambda name: name == "psf", "; give it with --psf")
    psfn, width = normalise_psf(raw, fwhm, array.shape)
    warn_if_off_centre(array, float(np.mean(width)))
    scale = (main.contents or {}).get("px_scale")
    pxscale = float(scale) if scale is not None and scale.ndim == 0 and scale > 0 else None
    degrees = listed.to_value("deg") if hasattr(listed, "unit") else listed
    return AdiData(cropped, np.array(degrees, float).ravel(), psfn, width, pxscale)


def load_reference(name: Name, size: int | None) -> np.ndarray:
    """Read and crop a cube of reference frames."""
    return crop(_read_cube(_File(name), ("cuberef", "ref", "reference")), size)
