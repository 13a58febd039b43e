"""Angles in a text file, as people and spreadsheets write them."""

import codecs
import csv
import re
import unicodedata
from pathlib import Path

import numpy as np

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE)
#: Names that mark the column of angles in a table, in lower case without punctuation.
_ANGLE_NAMES = re.compile(
    r"(derot\w*|rot\w*|par\w*ang\w*|parallactic\w*|pa|angles?)(deg\w*|rad\w*)?"
)
_OTHER_COLUMN = re.compile(r"(frame|index|time|mjd)\s*($|[,;|\t])", re.IGNORECASE)
#: A row of units, or a rule, under a table's header.
_UNIT = re.compile(r"[-=:]+|[\[(]?(deg|rad)\w*[])]?", re.IGNORECASE)

#: Lines of text, with their numbers.
Lines = list[tuple[int, str]]


def is_angle_name(name: str) -> bool:
    return bool(_ANGLE_NAMES.fullmatch(re.sub(r"[\W_]", "", name.lower())))


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, "replace")
    if b"\0" in raw.rstrip(b"\0"):
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le", "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:  # digits are the same in every legacy code page
        return raw.decode("latin-1")


def _lines(text: str) -> Lines:
    """Return the numbered lines that hold more than separators, without comments."""
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    text = re.sub("[\ufeff\u200b\x1a\0°]", "", text)
    lines = [re.split("#|^\\s*%", line)[0].strip() for line in text.splitlines()]
    return [(n, line) for n, line in enumerate(lines, 1) if line.strip(",;|\t\"' ")]


def _number(cell: str, line: int) -> float:
    if not _NUMBER.fullmatch(cell):
        raise ValueError(f"line {line} has {cell!r}, not a number")
    return float(re.sub("[dD]", "e", cell))


def _split(line: str, delimiter: str | None) -> list[str]:
    cells = next(csv.reader([line], delimiter=delimiter)) if delimiter else line.split()
    return [cell.strip("\"' ") for cell in cells]


def _named_column(lines: Lines) -> tuple[str, list[float]] | None:
    """Return the heading and the values of a table's column of angles, if it names one."""
    for start, (_, header) in enumerate(lines[:-1], 1):
        delimiter = next((mark for mark in "\t;|," if mark in header), None)
        titles = _split(header, delimiter)
        named = [i for i, title in enumerate(titles) if is_angle_name(title)]
        if len(titles) < 2 or len(named) != 1:
            continue
        rows = [(number, _split(line, delimiter)) for number, line in lines[start:]]
        # A title such as "Angles, night 2" heads no table: the rows below do not match it.
        if all(len(row) != len(titles) for _, row in rows):
            continue
        heading, values = titles[named[0]], list[float]()
        for number, row in rows:
            if len(row) <= named[0] or any(row[len(titles) :]):
                raise ValueError(f"line {number} has {len(row)} cells for {len(titles)} columns")
            if not values and _UNIT.fullmatch(row[named[0]]):
                heading += f" {row[named[0]]}"
            else:
                values.append(_number(row[named[0]].replace(",", "."), number))
        return heading, values
    return None


def _rows(lines: Lines, decimal_comma: bool) -> tuple[str, list[list[float]]]:
    """Return the last line of text before the numbers, and the rows of numbers."""
    heading, rows = "", list[list[float]]()
    for number, line in lines:
        text = re.sub(r'"(-?\d+),(\d+)"', r"\1.\2", line)
        text = re.sub(r"(?<=\d),(?=\d)", ".", text) if decimal_comma else text
        cells = re.findall(r"[^,;|\s\"'\[\]]+", text)
        if rows or 2 * sum(map(bool, map(_NUMBER.fullmatch, cells))) > len(cells):
            rows.append([_number(cell, number) for cell in cells])
        elif re.fullmatch(r"[-(]*\d+[.,]\d+\S*", line):  # a damaged first value, not a title
            _number(line, number)
        else:
            heading = line
    return heading, rows


def _plain_numbers(lines: Lines, n_frames: int) -> tuple[str, list[float]]:
    """Return the heading and the values of a row or a column."""
    numeric = " ".join(line for _, line in lines if not re.search("[a-zA-Z]{2}", line))
    heading, rows = _rows(lines, False)
    # "10,5" is one angle or two; the number of frames, or other separators, tell which.
    if "," in numeric and "." not in numeric and not re.search(r"\d,\d+,\d|, ", numeric):
        counter = len(rows) > 2 and len(rows[0]) == 2 and rows[0][0] in (0, 1)
        if counter and all(row[0] == rows[0][0] + i for i, row in enumerate(rows)):
            raise ValueError(
                "its commas may be decimal commas, or follow frame numbers; "
                "use decimal points, or name the columns, as in 'frame,angle'"
            )
        if not (len(rows) > 1 and sum(map(len, rows)) == n_frames != len(rows)):
            heading, rows = _rows(lines, True)
    if not rows:
        raise ValueError("it holds no numbers")
    if len(rows) == n_frames and (len(rows[0]) > 1 or _OTHER_COLUMN.match(heading)):
        raise ValueError(
            f"it has {len(rows[0])} column(s) ({heading or 'without names'}); "
            "keep only the angles, or name their column 'angle'"
        )
    return heading, [value for row in rows for value in row]


def parse_angles(raw: bytes, n_frames: int) -> np.ndarray:
    """Return the angles in degrees, from a row, a column, or a table that names its column."""
    text = _decode(raw)
    lines = _lines(text)
    # numpy.savetxt writes a header as a comment, just above the first row.
    uncommented = re.sub(r"(?m)^#(?=.*\n *[-+\d])", "", text, count=1)
    table = _named_column(lines) or _named_column(_lines(uncommented))
    heading, values = table or _plain_numbers(lines, n_frames)
    in_radians = re.search(r"(?<![a-z])rad(ians?)?(?![a-z])", heading.lower())
    return np.degrees(values) if in_radians else np.array(values)


def read_angle_text(path: Path, n_frames: int) -> np.ndarray:
    try:
        return parse_angles(path.read_bytes(), n_frames)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"cannot read angles from {path}: {error}") from None
