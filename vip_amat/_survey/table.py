"""A survey's table of targets, as astropy or a spreadsheet wrote it."""

import difflib
import glob
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from astropy import units
from astropy.table import Table

from .._options.declaring import Flag, Kind
from .._options.loading import SINGLE_FILES, LoadOptions
from .._options.quantities import parse_unit
from .._options.searching import DetectOptions
from .._readers.numerals import is_number, read_numbers
from .._readers.text_lines import CELL_ERROR
from .cells import NOTES, file_lines, heading_of, table_lines, tidy

#: Flags of `vip-amat detect` that a survey sets for all its targets.
_FOR_ALL = ("out", "overwrite", "quiet", "scheduler")
#: Spreadsheets and pandas write these for an empty cell.
_EMPTY = ("", "-", "--", "nan", "n/a", "#n/a", "na", "none", "null")


def _numbers(text: str) -> float | list[float]:
    """Read numbers with spaces between them, and perhaps commas and brackets too."""
    words = re.split(r"[,;]? +|;", text.strip("[]() "))
    cells = [(0, unicodedata.normalize("NFKC", word)) for word in words]
    values = read_numbers(cells).tolist()
    return values if len(values) > 1 else values[0]


def _number(text: str) -> float:
    if isinstance(value := _numbers(text), list):
        raise ValueError
    return value


def _integer(text: str) -> int:
    if not (value := _number(text)).is_integer():
        raise ValueError
    return int(value)


def _switch(text: str) -> bool:
    return bool(("no", "yes", "false", "true", "0", "1").index(text.lower()) % 2)


def _center(text: str) -> Any:
    return _numbers(text if " " in text else text.replace(",", " "))


def _word_or(parse: Callable[[str], Any], *words: str) -> Callable[[str], Any]:
    return lambda text: text.lower() if text.lower() in words else parse(text)


#: How each kind of cell is read, and what it must be. The other kinds are file names.
_READERS: dict[Kind, tuple[Callable[[str], Any], str]] = {
    Kind.TEXT: (str, "text"),
    Kind.INTEGER: (_integer, "an integer"),
    Kind.COUNT: (_integer, "an integer"),
    Kind.POSITIVE: (_number, "a number"),
    Kind.POSITIVE_OR_FILE: (_number, "a number"),
    Kind.FROM_ZERO: (_number, "a number"),
    Kind.NUMBERS: (_numbers, "a number, or one for each channel"),
    Kind.NUMBERS_OR_FILE: (_numbers, "a number, one for each channel, or a file"),
    Kind.POSITION: (_word_or(_center, "auto"), "X Y, or auto"),
    Kind.BAND: (_word_or(_integer, "mean"), "an integer, or mean"),
    Kind.NUMBER: (_number, "a number"),
    Kind.LEVEL: (_word_or(_number, "auto", "none"), "a number, auto or none"),
    Kind.SWITCH: (_switch, "yes or no"),
    Kind.RANK: (_word_or(_integer, "soft", "auto"), "an integer, or soft"),
}
COLUMNS = {"cube": Flag(kind=Kind.FRAMES, help=""), **LoadOptions.flags(), **DetectOptions.flags()}
FILE_COLUMNS = (
    *SINGLE_FILES,
    *(name for name, column in COLUMNS.items() if column.kind in (Kind.FRAMES, Kind.FOLDER)),
)


@dataclass(frozen=True)
class Row:
    """A target's name, and the text of its other cells that are not empty."""

    name: str
    cells: dict[str, str]
    #: Where relative paths start.
    base: Path
    #: Whether the table comes from a place where "1.234" can mean 1234.
    points_group: bool = False

    def options(self) -> dict[str, Any]:
        """Return the cells as values, and file names as absolute paths."""
        return {column: self._value(column, text) for column, text in self.cells.items()}

    def _value(self, column: str, text: str) -> Any:
        declared = COLUMNS[column]
        if re.fullmatch(CELL_ERROR, text):
            raise ValueError(f"{column} is {text}, an error that the spreadsheet left in that cell")
        if declared.kind is Kind.WORD:
            return declared.spelt(text)
        if declared.kind not in _READERS:
            return self._path(text)
        marks = "[,.]" if self.points_group else ","
        if column.startswith("starphot") and re.search(
            rf"(^| )[1-9]\d?\d?{marks}\d{{3}}( |$)", text
        ):
            raise ValueError(f"{column} {text!r} may or may not have thousands; write it plainly")
        parse, expected = _READERS[declared.kind]
        try:
            if stated := re.fullmatch(r"([-+.\de ]+) \[(.+)]", text):
                return units.Quantity(parse(stated[1]), parse_unit(stated[2]))
            return parse(text)
        except ValueError:
            if column in FILE_COLUMNS and not is_number(text.split()[0]):
                return self._path(text)
            raise ValueError(f"{column} must be {expected}; got {text!r}") from None

    def _path(self, text: str) -> str:
        is_pattern = re.search(r"[*?]", text) and not (self.base / text).exists()
        base = glob.escape(str(self.base)) if is_pattern else self.base
        return os.path.join(base, os.path.expanduser(text))


def _is_empty(column: str, text: str) -> bool:
    return text.lower() in _EMPTY and (COLUMNS[column].kind, text) != (Kind.LEVEL, "none")


def _check_headings(headings: list[str]) -> None:
    for heading, count in Counter(filter(None, headings)).items():
        if heading in _FOR_ALL:
            raise ValueError(f"{heading} holds for the whole survey, so it cannot be a column")
        if heading not in {"name", *COLUMNS} and not NOTES.fullmatch(heading):
            close = difflib.get_close_matches(heading, COLUMNS, n=1)
            advice = f"did you mean {close[0]!r}?" if close else "start it with 'note' to keep it"
            raise ValueError(f"the column {heading!r} is no option of vip-amat detect; {advice}")
        if count > 1:
            raise ValueError(f"the table has {count} columns named {heading!r}")
    if missing := sorted({"name", "cube"} - {*headings}):
        raise ValueError(f"the table has no column {missing[0]!r}")


def read_rows(table: Any) -> list[Row]:
    """Check a table as a whole. The values in a row are checked when its turn comes."""
    if isinstance(table, str | os.PathLike):
        path = Path(table).expanduser().absolute()
        base, (lines, delimiter) = path.parent, file_lines(path)
    else:
        base, lines, delimiter = Path.cwd(), table_lines(Table(table)), " "
    headings, rows = [heading_of(cell) for cell in lines[0]], list[Row]()
    _check_headings(headings)
    for line in lines[1:]:
        filled = {place: tidy(cell) for place, cell in enumerate(line) if tidy(cell)}
        is_comment = filled.keys() == {0} and filled[0].startswith("#")
        if not filled or is_comment or [heading_of(cell) for cell in line] == headings:
            continue
        where = f"row {len(rows) + 1} of the table"
        for place, cell in filled.items():
            if place >= len(headings) or not headings[place]:
                raise ValueError(f"{where} has {cell!r} under no heading")
        cells = {headings[place]: cell for place, cell in filled.items()}
        if not (name := " ".join(cells.pop("name", "").split())):
            raise ValueError(f"{where} has no name")
        kept = {k: v for k, v in cells.items() if k in COLUMNS and not _is_empty(k, v)}
        rows.append(Row(name, kept, base, points_group=delimiter == ";"))
    if not rows:
        raise ValueError("the table has no targets")
    name, count = Counter(row.name for row in rows).most_common(1)[0]
    if count > 1:
        raise ValueError(f"the name {name!r} is in {count} rows; give each sequence its own")
    return rows
