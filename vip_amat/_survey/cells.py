"""The cells of a survey's table as text, from a file or from an astropy table."""

import csv
import io
import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table
from astropy.time import Time

from .._options.quantities import Scales
from .._readers.containers import read_text_bytes
from .._readers.text_lines import decode

_DELIMITERS = ",;\t| "
#: Headings of columns that are only for the user.
NOTES = re.compile(r"(note|comment|remark)\w*")
#: The columns whose unit can be converted only once a target's files are read.
_KEEP_UNIT = ("starphot", "starphot_err", "saturation", "fwhm", "crop", "center_err")
#: The first bytes of files that are no text.
_NOT_TEXT = {
    b"PK\x03\x04": "an .xlsx or .ods workbook, or another zip file",
    b"\xd0\xcf\x11\xe0": "an .xls workbook",
    b"SIMPLE  =": "a FITS file",
    b"\x93NUMPY": "a NumPy array",
}


def tidy(text: str) -> str:
    return re.sub("[\ufeff\u200b\x1a\0]", "", text).strip()


def heading_of(text: str) -> str:
    return re.sub(r"[-\s]+", "_", tidy(text).lstrip("#- ").lower())


def _check_quotes(lines: list[str], start: int, dialect: Any) -> None:
    """Refuse a quote that runs on past its line, unless it is closed as a cell's is."""
    reader, first = csv.reader(lines[start:], **dialect), start
    for _ in reader:
        record, last = lines[first : start + reader.line_num], start + reader.line_num
        try:
            rows = list(csv.reader(record, strict=True, **dialect))
            # The rows that a stray quote has swallowed each have as many cells as the table.
            swallowed = len(record) > 1 and all(
                line.count(dialect["delimiter"]) >= len(rows[0]) - 1 for line in record
            )
        except csv.Error as error:
            swallowed = len(record) > 1 or "end of data" in str(error)
        if swallowed:
            raise csv.Error(f"line {first + 1} opens a quote that it does not close")
        first = last


def _csv_lines(text: str, path: Path) -> tuple[list[list[str]], str]:
    """Return the cells from the line of headings on, and the delimiter."""
    lines = io.StringIO(text, newline="").readlines()
    for start, line in enumerate(lines):
        for delimiter in _DELIMITERS:
            dialect: Any = {"delimiter": delimiter, "skipinitialspace": True}
            if {"name", "cube"} <= {*map(heading_of, next(csv.reader([line], **dialect), []))}:
                if delimiter == " " and line.startswith("#"):  # a comment that uses both words
                    continue
                _check_quotes(lines, start, dialect)
                return list(csv.reader(lines[start:], **dialect)), delimiter
    raise ValueError(f"{path} has no line of headings with 'name' and 'cube'")


def _column_text(column: Any) -> list[str]:
    """Return the cells of an astropy column as text, in the units that the flags have."""
    name, unit, suffix = heading_of(column.info.name), getattr(column, "unit", None), ""
    if isinstance(column, Time):
        return [str(mjd) for mjd in np.ma.filled(column.mjd, np.nan)]
    if unit and name in _KEEP_UNIT:
        Scales(pxscale=1).convert(name, column)  # refuses a unit that no file could make right
        column, suffix = column.value, "" if unit == "pix" else f" [{unit}]"
    elif unit:
        column = Scales().convert(name, column)
    cells: list[Any] = [[] if c is None else np.ma.compressed(c).tolist() for c in column]
    texts = [" ".join(os.fsdecode(v) if isinstance(v, bytes) else str(v) for v in c) for c in cells]
    return [text and text + suffix for text in texts]


def table_lines(table: Table) -> list[list[str]]:
    used = [name for name in table.colnames if not NOTES.fullmatch(heading_of(name))]
    columns = [_column_text(table[name]) for name in used]
    return [used, *map(list, zip(*columns, strict=True))]


def file_lines(path: Path) -> tuple[list[list[str]], str]:
    raw = read_text_bytes(path)
    for start, kind in _NOT_TEXT.items():
        if raw.startswith(start):
            raise ValueError(f"{path} is {kind}; save the table as CSV UTF-8, or as ECSV")
    text = decode(raw)
    if not text.isascii() and text == raw.decode("cp1252", "replace"):
        warnings.warn(
            f"{path} is not UTF-8, and is read as Windows-1252; if its names come out wrong, "
            "save it as CSV UTF-8",
            stacklevel=2,
        )
    try:
        if text.lstrip().startswith("# %ECSV"):
            return table_lines(Table.read(text.strip().splitlines(), format="ascii.ecsv")), " "
        return _csv_lines(text.replace("\0", ""), path)
    except csv.Error as error:
        raise ValueError(f"{path} is not a CSV or ECSV table ({error})") from None
