"""A cube from an array, a file, or a list, folder or pattern of files with a frame each."""

import glob
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from .._inputs.cubes import check_cube
from .._inputs.window import Frames, LazyArray
from .containers import open_fits
from .sources import InputFile, Name, is_name, split_name

_FRAME_FILE = re.compile(r"[^.].*\.(fits?|fts|npy)(\.(gz|bz2|xz|z|fz))?", re.IGNORECASE)
CUBE_NAMES = ("cube", "sci", "science", "data", "primary")
REFERENCE_NAMES = ("cuberef", "ref", "reference", "sci")


def natural_order(name: Name) -> list[Any]:
    """Sort frame2 before frame10."""
    parts = re.split(r"(\d+)", str(name))
    return [int(part) if number % 2 else part for number, part in enumerate(parts)]


def _expand(name: Name, others: Collection[Path]) -> list[Name]:
    path, selector = split_name(name)
    if path.is_dir():
        found = [file for file in path.iterdir() if _FRAME_FILE.fullmatch(file.name)]
        absent = f"the folder {path} holds no FITS or .npy frames"
    elif not path.exists() and re.search(r"[*?\[]", str(path)):
        found, absent = list(map(Path, glob.glob(str(path)))), f"no file matches {path}"
    else:
        return [name]
    files = sorted(
        (f for f in found if f.is_file() and f.resolve() not in others), key=natural_order
    )
    if not files:
        raise FileNotFoundError(absent)
    return [file if selector is None else f"{file}[{selector}]" for file in files]


def list_files(given: Any, others: Collection[Any] = ()) -> list[Name]:
    """Return the files that `given` names; none if it is an array.

    A folder or a pattern is sorted by name, and leaves out the files of the `others` inputs.
    """
    names = list(given) if isinstance(given, list | tuple) else [given]
    if not all(map(is_name, names)):
        return []
    skipped = {split_name(other)[0].resolve() for other in others if is_name(other)}
    return [file for name in names for file in _expand(name, skipped)]


@dataclass(frozen=True)
class Stack:
    """Frames, and where they came from."""

    cube: Frames
    #: The files in order, and the label of the array in each.
    files: list[tuple[Path, str]] = field(default_factory=list)
    #: The only file, in which the other inputs can be sought.
    source: InputFile | None = None


def _regrouped(array: Any, name: str) -> Frames:
    """Return 3 or 4 axes: a lone frame gains one, and leading axes of length 1 go."""
    shape = array.shape if array.ndim != 2 else (1, *array.shape)
    while len(shape) > 3 and shape[0] == 1:
        shape = shape[1:]
    check_cube(np.broadcast_to(np.zeros((), array.dtype), shape), name)
    return array if shape == array.shape else array.reshape(shape)


def _image_label(source: InputFile, what: str, names: tuple[str, ...], cubes_first: bool) -> str:
    arrays = [array for array in (source.contents or {}).values() if array is not None]
    has_cube = cubes_first and source.selector is None and any(a.ndim > 2 for a in arrays)

    def suits(array: Any) -> bool:
        return array.ndim >= 2 + has_cube and min(array.shape[-2:]) > 1

    return source.label(what, suits, lambda name: name in names)


def _join(names: list[Name], what: str, wanted: tuple[str, ...], channels: bool) -> Stack:
    """Join files in time. With `channels`, the planes of a 3-D file are those of one exposure."""
    files: list[tuple[Path, str]] = []
    shapes, dtypes = [], []
    for name in names:
        source = InputFile(name)
        label = _image_label(source, "frame", wanted, cubes_first=False)
        part = _regrouped(source.saved(label), str(source.path))
        by_channel = channels and part.ndim == 3
        shape = (part.shape[0], 1, *part.shape[1:]) if by_channel else part.shape
        shapes.append(shape)
        if (*shape[:-3], *shape[-2:]) != (*shapes[0][:-3], *shapes[0][-2:]):
            raise ValueError(
                f"{source.path} has shape {source.saved(label).shape}, unlike the frames of "
                f"{shapes[0][-2:]} pixels in {files[0][0]}; all files of the {what} must match"
            )
        files.append((source.path, label))
        dtypes.append(part.dtype)
    starts = np.cumsum([0, *(shape[-3] for shape in shapes)])

    @lru_cache(maxsize=1)  # thousands of files cannot all stay open
    def opened(number: int) -> Any:
        path, label = files[number]
        return InputFile(path).saved(label).reshape(shapes[number])

    def frame(index: tuple[int, ...]) -> np.ndarray:
        number = int(np.searchsorted(starts, index[-1], side="right")) - 1
        return opened(number)[(*index[:-1], index[-1] - starts[number])]

    shape = (*shapes[0][:-3], int(starts[-1]), *shapes[0][-2:])
    return Stack(_regrouped(LazyArray(shape, np.result_type(*set(dtypes)), frame), what), files)


def read_stack(
    given: Any, what: str, wanted: tuple[str, ...], others: Collection[Any], channels: bool
) -> Stack:
    """Return the frames that `given` holds or names, without reading them yet."""
    names = list_files(given, others)
    if len(names) > 1:
        return _join(names, what, wanted, channels)
    if names:
        source = InputFile(names[0])
        label = _image_label(source, what, wanted, cubes_first=True)
        source.selector = None
        return Stack(_regrouped(source.saved(label), what), [(source.path, label)], source)
    if isinstance(given, list | tuple):
        if len(shapes := list(dict.fromkeys(map(np.shape, given)))) > 1:
            raise ValueError(f"the frames of the {what} differ in shape: {shapes[0]}, {shapes[1]}")
        given = np.ma.stack(given) if any(map(np.ma.isMaskedArray, given)) else given
    return Stack(_regrouped(given if np.ma.isMaskedArray(given) else np.asarray(given), what))


def header_angle(path: Path, label: str, key: str) -> float:
    """Return a keyword in degrees, from the header of a file's frame or else its first header."""
    try:
        with open_fits(path) as hdus:
            headers = [hdus[int(label.partition(":")[0])].header, hdus[0].header]
            card = next((header.cards[key] for header in headers if key in header), None)
            value, comment = (None, "") if card is None else (card.value, card.comment)
    except Exception as error:  # astropy has errors of its own for a card that it cannot parse
        raise ValueError(f"cannot read the keyword {key} from {path}: {error}") from None
    if card is None:
        known = list(dict.fromkeys(name for header in headers for name in header))
        similar = get_close_matches(key.upper(), known, 3)
        similar += [name for name in known if re.search(r"^PA$|PAR_?ANG|ROT|POSANG", name)]
        hint = f"; it has {', '.join(list(dict.fromkeys(similar))[:8])}" if similar else ""
        raise ValueError(f"{path} has no keyword {key} in its header{hint}")
    try:
        angle = float(str(value))
    except ValueError:
        angle = np.nan
    if not np.isfinite(angle):
        raise ValueError(f"the keyword {key} in {path} is {value!r}, not an angle")
    return float(np.degrees(angle)) if re.search(r"\brad(ians?)?\b", comment.lower()) else angle
