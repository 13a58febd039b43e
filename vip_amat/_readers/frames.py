"""A cube from an array, a file, or files with some frames each."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._inputs.cubes import check_cube
from .._inputs.window import Frames, LazyArray
from .headers import Cards, HeaderValues
from .sources import InputFile, Name

CUBE_NAMES = ("cube", "sci", "science", "data", "primary")
REFERENCE_NAMES = ("cuberef", "ref", "reference", "sci")
#: The bit of a DQ extension that JWST's pipeline calls DO_NOT_USE.
_DO_NOT_USE = 1

#: Reads a file's headers while it is open.
HeaderReader = Callable[[Cards], HeaderValues]


class FrameFile(NamedTuple):
    path: Path
    #: That of its array of frames.
    label: str
    n_frames: int
    told: HeaderValues
    #: Whether it has flags for its samples.
    has_flags: bool


@dataclass(frozen=True)
class Stack:
    """Frames, and where they came from."""

    cube: Frames
    files: list[FrameFile] = field(default_factory=list)
    #: The only file, in which the other inputs can be sought.
    source: InputFile | None = None

    def saved(self, name: str, given: Any) -> Any:
        """Return what was given, or else that field of the file if it is a VIP `Dataset`."""
        return self.source.saved(name) if given is None and self.source is not None else given

    def by_frame(self, by_file: list[Any]) -> np.ndarray:
        return np.repeat(by_file, [file.n_frames for file in self.files], axis=0)


def _regrouped(array: Any, name: str) -> Frames:
    """Return 3 or 4 axes: a lone frame gains one, and leading axes of length 1 go."""
    shape = array.shape if array.ndim != 2 else (1, *array.shape)
    while len(shape) > 3 and shape[0] == 1:
        shape = shape[1:]
    check_cube(np.broadcast_to(np.zeros((), array.dtype), shape), name)
    return array if shape == array.shape else array.reshape(shape)


def _image_label(source: InputFile, what: str, names: tuple[str, ...], cubes_first: bool) -> str:
    arrays = {k: v for k, v in (source.contents or {}).items() if v is not None}
    has_sci = any(label.upper().endswith(":SCI") for label in arrays)
    has_cube = any(array.ndim > 2 for array in arrays.values())
    needs_cube = cubes_first and source.selector is None and has_cube and not has_sci

    def suits(array: Any) -> bool:
        return array.ndim >= 2 + needs_cube and min(array.shape[-2:]) > 1

    return source.label(what, suits, lambda name: name in names)


def _flags(source: InputFile, label: str) -> Any:
    """Return the DQ extension that goes with a SCI extension, or None."""
    arrays, shape = source.contents or {}, source.saved(label).shape
    flags = [values for name, values in arrays.items() if name.endswith(":DQ")]
    suits = label.endswith(":SCI") and len(flags) == 1 and flags[0].shape in (shape, shape[-2:])
    return flags[0] if suits else None


def unflagged(source: InputFile, label: str) -> Any:
    """Return a file's frames, with NaN for the samples that it flags as not to be used."""
    frames, flags = source.saved(label), _flags(source, label)
    if flags is None:
        return frames
    dtype = np.result_type(frames.dtype, np.float32)

    def frame(index: tuple[int, ...]) -> np.ndarray:
        bits = np.nan_to_num(flags[index[: flags.ndim - 2]]).astype(np.int64)
        return np.where(bits & _DO_NOT_USE, np.nan, frames[index]).astype(dtype)

    return LazyArray(frames.shape, dtype, frame)


def _described(source: InputFile, label: str, n_frames: int, tell: HeaderReader) -> FrameFile:
    told, has_flags = tell(source.cards(label)), _flags(source, label) is not None
    return FrameFile(source.path, label, n_frames, told, has_flags)


def _join(
    names: list[Name], what: str, wanted: tuple[str, ...], *, channels: bool, tell: HeaderReader
) -> Stack:
    """Join files in time. With `channels`, the planes of a 3-D file are those of one exposure."""
    files: list[FrameFile] = []
    shapes, dtypes = [], []
    for name in names:
        source = InputFile(name)
        label = _image_label(source, "frame", wanted, cubes_first=False)
        part = _regrouped(unflagged(source, label), str(source.path))
        by_channel = channels and part.ndim == 3
        shape = (part.shape[0], 1, *part.shape[1:]) if by_channel else part.shape
        shapes.append(shape)
        if (*shape[:-3], *shape[-2:]) != (*shapes[0][:-3], *shapes[0][-2:]):
            raise ValueError(
                f"{source.path} has shape {source.saved(label).shape}, unlike the frames of "
                f"{shapes[0][-2:]} pixels in {files[0].path}; all files of the {what} must match"
            )
        files.append(_described(source, label, shape[-3], tell))
        dtypes.append(part.dtype)
    starts = np.cumsum([0, *(shape[-3] for shape in shapes)])

    @lru_cache(maxsize=1)  # thousands of files cannot all stay open
    def opened(number: int) -> Any:
        file = files[number]
        return unflagged(InputFile(file.path), file.label).reshape(shapes[number])

    def frame(index: tuple[int, ...]) -> np.ndarray:
        number = int(np.searchsorted(starts, index[-1], side="right")) - 1
        return opened(number)[(*index[:-1], index[-1] - starts[number])]

    shape = (*shapes[0][:-3], int(starts[-1]), *shapes[0][-2:])
    return Stack(_regrouped(LazyArray(shape, np.result_type(*set(dtypes)), frame), what), files)


def stack_of_files(
    names: list[Name], what: str, wanted: tuple[str, ...], *, channels: bool, tell: HeaderReader
) -> Stack:
    """Return the frames of some files, without reading them yet."""
    if len(names) > 1:
        return _join(names, what, wanted, channels=channels, tell=tell)
    source = InputFile(names[0])
    label = _image_label(source, what, wanted, cubes_first=True)
    source.selector, cube = None, _regrouped(unflagged(source, label), what)
    return Stack(cube, [_described(source, label, cube.shape[-3], tell)], source)


def stack_of_arrays(given: Any, what: str) -> Stack:
    if isinstance(given, list | tuple):
        if len(shapes := list(dict.fromkeys(map(np.shape, given)))) > 1:
            raise ValueError(f"the frames of the {what} differ in shape: {shapes[0]}, {shapes[1]}")
        given = np.ma.stack(given) if any(map(np.ma.isMaskedArray, given)) else given
    return Stack(_regrouped(given if np.ma.isMaskedArray(given) else np.asarray(given), what))
