"""Angles, wavelengths, fluxes and throughputs, from arrays, text files or containers."""

import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._inputs.units import MAS_PER_ARCSEC
from .containers import read_bytes
from .numerals import Scale
from .sources import InputFile, is_name
from .text import Text, parse_text

_UNITS = r"(deg\w*|rad\w*|[nuμm]?m|micro\w*|ang\w*|pi?x\w*|mas|arcsec\w*|adu|counts?|m?jy)?"
#: The titles of columns that only number or date the rows.
_COUNTER = re.compile(r"(frame|index|time|mjd|channel)\s*($|[,;|\t])", re.IGNORECASE)
_RADIANS = re.compile(r"(?<![a-z])rad(ians?)?(?![a-z])", re.IGNORECASE)
_MAGNITUDES = re.compile(r"(?<![a-z])d?mag(nitude)?s?(?![a-z])", re.IGNORECASE)
#: A measured throughput can exceed 1 by its noise, but not by this much.
_MOST_THROUGHPUT = 1.5


@dataclass(frozen=True)
class ColumnKind:
    """What a column holds."""

    what: str
    #: The titles that mark it in a table, in lower case without punctuation or units.
    titles: str
    scale: Scale = "any"

    def is_title(self, title: str) -> bool:
        without_unit = re.sub(r"[\[(].*[])]", "", title.lower())
        return bool(re.fullmatch(f"({self.titles}){_UNITS}", re.sub(r"[\W_]", "", without_unit)))


ANGLES = ColumnKind("angles", r"derot\w*|rot\w*|par\w*ang\w*|parallactic\w*|pa|angles?", "small")
WAVELENGTHS = ColumnKind("wavelengths", r"wave\w*|lambdas?|lam|lbdas?|wl|wvl|λ")
SPECTRUM = ColumnKind("spectrum", r"spec\w*|\w*flux\w*|contrasts?|fnu|flam\w*")
FRAME_FLUX = ColumnKind(
    "frame fluxes", r"\w*flux\w*|\w*brightness|star\w*|phot\w*|transparency", "counts"
)
STARPHOT = ColumnKind("starphot", r"star\w*|\w*flux\w*|phot\w*", "counts")
PXSCALE = ColumnKind("pxscale", r"(px|pix|pixel|plate)?scale|plsc")
_SEPARATIONS = ColumnKind("separations", r"r|radius|radii|sep\w*|dist\w*|offset")
_THROUGHPUTS = ColumnKind("throughputs", r"t|trans\w*|through?put\w*|thru\w*")


@contextmanager
def _reading(what: str, source: InputFile) -> Iterator[None]:
    try:
        yield
    except (ValueError, csv.Error) as error:
        raise ValueError(f"cannot read {what} from {source.path}: {error}") from None


def _is_selected(title: str, selector: str) -> bool:
    """Match a title in any case, with or without its unit."""
    return selector.strip().lower() in (
        title.lower(),
        re.sub(r"\s*[\[(].*| (deg|rad)\w*$", "", title.lower()),
    )


def _choose(text: Text, kind: ColumnKind, selector: str | None) -> int:
    """Return the index of the selected column, or else of the one with a known title."""
    if selector is None:
        found = [i for i, title in enumerate(text.titles) if kind.is_title(title)]
    elif selector.isdigit():
        found = [int(selector)] if int(selector) < text.width else []
    else:
        titles = text.titles or [text.heading]
        found = [i for i, title in enumerate(titles) if _is_selected(title, selector)]
    if len(found) == 1:
        return found[0]
    listing = ", ".join(text.titles) or text.heading or "without names"
    example = text.titles[found[0] if found else -1] if text.titles else text.width - 1
    problem = "" if selector is None else f", and none is {selector!r}"
    raise ValueError(
        f"it has {text.width} column(s) ({listing}){problem}; pick the {kind.what} by name, or by "
        f"number from 0, as in 'FILE[{example}]'"
    )


def parse_column(
    raw: bytes, kind: ColumnKind, count: int, selector: str | None = None
) -> np.ndarray:
    """Return the values in a row, a column, or a table. Angles are returned in degrees."""

    def is_wanted(title: str) -> bool:
        return kind.is_title(title) if selector is None else _is_selected(title, selector)

    text = parse_text(raw, is_wanted, count)
    several = text.width > 1 and len(text.rows) == count > 1
    is_other = any(other.is_title(text.heading) for other in (ANGLES, WAVELENGTHS, SPECTRUM))
    mistitled = _COUNTER.match(text.heading) or (is_other and not kind.is_title(text.heading))
    if text.titles or selector is not None or several or mistitled:
        index = _choose(text, kind, selector)
        values, title = (
            text.column(index, kind.scale),
            text.titles[index] if text.titles else text.heading,
        )
    else:
        values, title = text.flat(kind.scale), text.heading
    if kind is not ANGLES and _MAGNITUDES.search(title):
        raise ValueError(f"{title!r} is in magnitudes; give fluxes on a linear scale")
    if kind is PXSCALE and re.search(r"\bmas\b", title):
        return values / MAS_PER_ARCSEC
    in_radians = kind is ANGLES and _RADIANS.search(title) and "deg" not in title.lower()
    return np.degrees(values) if in_radians else values


def _is_vector(values: Any) -> bool:
    return values.ndim > 0 and values.size == max(values.shape)


def read_column(source: InputFile, kind: ColumnKind, count: int, hint: str = "") -> Any:
    """Return the vector of this kind in a file, which should have `count` values."""
    if source.contents is None:
        with _reading(kind.what, source):
            return parse_column(read_bytes(source.path), kind, count, source.selector)
    sizes = {v.size for v in source.contents.values() if v is not None and _is_vector(v)}

    def suits(values: Any) -> bool:
        if values.size == 1:
            return count == 1 or kind is STARPHOT
        # A vector of the wrong length is still picked, for an error that gives both numbers.
        return _is_vector(values) and (values.size == count or count not in sizes)

    return source.pick(kind.what, suits, kind.is_title, hint)


def read_values(given: Any, kind: ColumnKind, count: int, of: str) -> np.ndarray:
    """Return `count` finite values from a file or an array, one for each `of`."""
    origin = f" in {given}" if is_name(given) else ""
    values = read_column(InputFile(given), kind, count) if is_name(given) else given
    if kind is PXSCALE and hasattr(values, "unit"):
        values = values.value * (values.unit.bases[0] ** 1).to("arcsec")
    try:
        array: np.ndarray = np.ma.filled(
            np.ma.array(getattr(values, "value", values), float, ndmin=1), np.nan
        )
    except (TypeError, ValueError):
        raise ValueError(f"the {kind.what} must be numbers or a file; got {given!r}") from None
    if not _is_vector(array):
        raise ValueError(f"the {kind.what} must be a vector; got shape {array.shape}")
    if array.size != count and not (kind is STARPHOT and array.size == 1):
        raise ValueError(
            f"there are {array.size} values of the {kind.what}{origin} for {count} {of}"
        )
    # A planet can be dark in a channel, and a cloud can hide the star in a frame.
    may_be_zero = kind in (SPECTRUM, FRAME_FLUX) and array.any()
    valid = np.isfinite(array) & (array >= 0 if may_be_zero else array > 0)
    if not valid.all():
        index = int(valid.argmin())
        raise ValueError(
            f"the {kind.what}{origin} must be positive and finite; "
            f"value {index} is {array.flat[index]:g}"
        )
    return np.asarray(array).ravel()


def _in_pixels(separations: np.ndarray, title: str, pxscale: float | None) -> np.ndarray:
    if re.search(r"(lambda|lam|λ|l) ?/ ?d\b|\blod\b", title.lower()):
        raise ValueError(f"{title!r} is in lambda/D; give the separations in pixels")
    unit = re.search(r"(?<![a-z])(mas|arcsec)", title.lower())
    if unit is None:
        return separations
    if pxscale is None:
        raise ValueError(f"its separations are in {unit[0]}; give them in pixels, or give pxscale")
    return separations / pxscale / (MAS_PER_ARCSEC if unit[0] == "mas" else 1)


def parse_transmission(raw: bytes, pxscale: float | None) -> np.ndarray:
    """Return a text's table of throughputs, as it is laid out or as rows if it has titles."""
    text = parse_text(raw, lambda t: _SEPARATIONS.is_title(t) or _THROUGHPUTS.is_title(t), None)
    if not text.titles:
        return np.array([text.column(index) for index in range(text.width)])
    radial, through = (
        [i for i, title in enumerate(text.titles) if kind.is_title(title)]
        for kind in (_SEPARATIONS, _THROUGHPUTS)
    )
    if text.width == 2:
        radial = [int(radial == [1] or through == [0])]
        through = [1 - radial[0]]
    if len(radial) != 1 or not through:
        raise ValueError(
            f"it has the columns {', '.join(text.titles)}; "
            "name one 'separation' and one 'throughput'"
        )
    rows = [_in_pixels(text.column(radial[0]), text.titles[radial[0]], pxscale)]
    for index in through:
        percent = re.search("%|percent", text.titles[index]) and "%" not in text.rows[0][1][index]
        rows.append(text.column(index) / (100 if percent else 1))
    return np.array(rows)


def _transmission_in(source: InputFile, pxscale: float | None) -> Any:
    if source.contents is None:
        with _reading("the transmission", source):
            return parse_transmission(read_bytes(source.path), pxscale)
    if any(array is not None and array.ndim == 2 for array in source.contents.values()):
        return source.pick("transmission", lambda array: array.ndim == 2, _THROUGHPUTS.is_title)
    separations, throughputs = (
        source.pick(kind.what, _is_vector, kind.is_title) for kind in (_SEPARATIONS, _THROUGHPUTS)
    )
    with _reading("the transmission", source):
        unit = str(getattr(separations, "unit", ""))
        return [_in_pixels(np.asarray(separations), unit, pxscale), throughputs]


def read_transmission(given: Any, n_channels: int, pxscale: float | None) -> np.ndarray:
    """Return rising separations in pixels, then a row of throughputs, or one for each channel."""
    origin = f" in {given}" if is_name(given) else ""
    table = np.array(_transmission_in(InputFile(given), pxscale) if origin else given, float)
    layouts = [t for t in (table, table.T) if t.ndim == 2 and len(t) in (2, 1 + n_channels)]
    if not layouts or min(table.shape) < 2:
        raise ValueError(
            f"the transmission{origin} has shape {table.shape}; it must be two rows or columns: "
            "separations in pixels, then throughputs"
        )
    for rows in layouts:
        distinct = np.unique(rows[0]).size == rows.shape[1]
        if (
            distinct
            and np.isfinite(rows).all()
            and rows.min() >= 0
            and 0 < rows[1:].max() <= _MOST_THROUGHPUT
        ):
            return rows[:, np.argsort(rows[0])]
    if not np.isfinite(table).all():
        raise ValueError(f"the transmission{origin} holds NaN or infinite values")
    raise ValueError(
        f"the transmission{origin} must give distinct separations in pixels, then throughputs "
        "from 0 to 1"
    )
