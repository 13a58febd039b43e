"""Angles in a text file, as people and spreadsheets write them."""

import codecs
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
ANGLE_NAMES = re.compile(
    r"(derot\w*|rot\w*|par\w*ang\w*|parallactic\w*|pa|angles?)(deg\w*|rad\w*)?"
)


def is_angle_name(name: str) -> bool:
    return bool(ANGLE_NAMES.fullmatch(re.sub(r"[\W_]", "", name.lower())))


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


def _lines(text: str) -> list[tuple[int, str]]:
    """Return the numbered lines that hold more than separators, without comments."""
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    text = re.sub("[\ufeff\u200b\x1a\0°]", "", text)
    lines = [re.split("#|^\\s*%", line)[0].strip() for line in text.splitlines()]
    return [(n, line) for n, line in enumerate(lines, 1) if line.strip(",;|\t\"' ")]


def _cells(line: str, decimal_comma: bool) -> list[str]:
    line = re.sub(r'"(-?\d+),(\d+)"', r"\1.\2", line)
    line = re.sub(r"(?<=\d),(?=\d)", ".", line) if decimal_comma else line
    line = line.strip("[]() ")
    separated = re.split(r"[,;|\t]", line)
    cells = [cell.strip("\"' ") for cell in separated if cell.strip("\"' ")]
    words = [word for cell in cells for word in cell.split()]
    return words if len(separated) == 1 or all(map(_NUMBER.fullmatch, words)) else cells


def _table(
    lines: list[tuple[int, str]], decimal_comma: bool
) -> tuple[list[str], list[list[float]]]:
    """Return the last line of text before the numbers, and the rows of numbers."""
    header: list[str] = []
    rows: list[list[float]] = []
    for number, line in lines:
        cells = _cells(line, decimal_comma)
        numeric = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
        if all(numeric):
            rows.append([float(re.sub("[dD]", "e", cell)) for cell in cells])
        elif not rows and not (numeric[0] and len(cells) == 1):
            header = cells
        elif rows:
            raise ValueError(f"line {number} has {cells[numeric.index(False)]!r}, not a number")
    return header, rows


def parse_angles(raw: bytes, n_frames: int) -> np.ndarray:
    """Return the angles in degrees, from a row, a column, or a table that names its column."""
    lines = _lines(_decode(raw))
    numeric = " ".join(line for _, line in lines if not re.search("[a-zA-Z]{2}", line))
    # "10,5" is one angle or two; the number of frames, or other separators, tell which.
    commas = "." not in numeric and not re.search(r"\d,\d+,\d|, ", numeric) and "," in numeric
    header, rows = _table(lines, False)
    named = len(header) > 1 and all(len(row) == len(header) for row in rows)
    if commas and not named:
        counter = len(rows) > 2 and len(rows[0]) == 2 and rows[0][0] in (0, 1)
        if counter and all(row[0] == rows[0][0] + i for i, row in enumerate(rows)):
            raise ValueError(
                "its commas may be decimal commas, or follow frame numbers; "
                "use decimal points, or name the columns, as in 'frame,angle'"
            )
        if not (len(rows) > 1 and sum(map(len, rows)) == n_frames != len(rows)):
            header, rows = _table(lines, True)
    if not rows:
        raise ValueError("it holds no numbers")
    width, name = len(rows[0]), " ".join(header)
    if len(rows) == n_frames and width > 1:
        columns = [i for i, title in enumerate(header) if is_angle_name(title)]
        if len(columns) != 1 or any(len(row) != len(header) for row in rows):
            raise ValueError(
                f"it has {width} columns ({', '.join(header) or 'without names'}); "
                "keep only the angles, or name their column 'angle'"
            )
        name, rows = header[columns[0]], [[row[columns[0]]] for row in rows]
    angles = np.array([value for row in rows for value in row])
    in_radians = re.search(r"(?<![a-z])rad(ians?)?(?![a-z])", name.lower())
    return np.degrees(angles) if in_radians else angles


def read_angle_text(path: Path, n_frames: int) -> np.ndarray:
    try:
        return parse_angles(path.read_bytes(), n_frames)
    except ValueError as error:
        raise ValueError(f"cannot read angles from {path}: {error}") from None
