"""Numbers in a text file, as people and spreadsheets write them."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE)
#: A number with commas or points between its thousands, and the other mark before its decimals.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.'\u2019 ])\d{3}(\1\d{3})*(?:(?!\1)[.,](\d+))?")
_COMMENT = re.compile(r"#|^\s*(%|//)")
_SEPARATORS = ",;|\t\"' "
#: A word, with the unit in brackets that may follow it; or a text in quotes.
_WORD = re.compile(r"\"[^\"]*\"|\S+(?:\s+[\[(][^\s\d]+[])](?!\S))?")
#: A cell of a row of units, or of a rule, under a table's header.
_UNIT = re.compile(
    r"[-=:]*|[\[(]?((deg|rad|pix|arcsec|micro|count)\w*|px|mas|[nuμm]?m|adu|%)[])]?", re.IGNORECASE
)
#: A table's header is sought in this many lines.
_MOST_HEADER_LINES = 50

#: Lines of text, and rows of cells, with their numbers in the file.
Lines = list[tuple[int, str]]
Rows = list[tuple[int, list[str]]]


def is_number(cell: str) -> bool:
    return bool(
        _NUMBER.fullmatch(cell.rstrip("%").strip().replace(",", ".", 1)) or _GROUPED.fullmatch(cell)
    )


def number(cell: str, line: int) -> float:
    """Read one cell. A lone comma in it is a decimal comma."""
    text = cell.rstrip("%").strip()
    grouped = _GROUPED.fullmatch(text)
    if grouped and (grouped[2] or grouped[3] or grouped[1] not in ",."):
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".")
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"line {line} has {cell!r}, not a number")
    return float(re.sub("[dD]", "e", text)) / (100 if cell.endswith("%") else 1)


@dataclass(frozen=True)
class Text:
    """The cells of a file."""

    #: One for each column, with its unit; none if the file does not name its columns.
    titles: list[str]
    rows: Rows
    #: The last line of text or comment above the numbers.
    heading: str

    @property
    def width(self) -> int:
        return len(self.titles) or max(len(cells) for _, cells in self.rows)

    def column(self, index: int) -> np.ndarray:
        for line, cells in self.rows:
            if (
                len(cells) <= index
                or any(cells[self.width :])
                or not (self.titles or len(cells) == self.width)
            ):
                raise ValueError(f"line {line} has {len(cells)} cells for {self.width} columns")
        return _numbers([(line, cells[index]) for line, cells in self.rows])

    def flat(self) -> np.ndarray:
        """Return every cell, row after row."""
        return _numbers([(line, cell) for line, cells in self.rows for cell in cells])


def _numbers(cells: Lines) -> np.ndarray:
    """Read cells that belong together, which tell each other what a comma as in 1,234 means."""
    doubtful = [
        (line, cell) for line, cell in cells if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell)
    ]
    others = " ".join(cell for line, cell in set(cells) - set(doubtful))
    decimal_commas = re.search(r"(?<![\d,.])\d+,\d+(?![\d,.])", others)
    if doubtful and not decimal_commas and re.search(r"\.|\d{3}", others):
        line, cell = doubtful[0]
        raise ValueError(
            f"line {line} has {cell!r}, whose comma may mark thousands or decimals; "
            "write the numbers with decimal points, and without other marks"
        )
    return np.array([number(cell, line) for line, cell in cells])


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, "replace")
    if b"\0" in raw.rstrip(b"\0"):
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le", "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:  # digits are the same in every legacy code page
        return raw.decode("cp1252", "replace")


def _lines(raw: bytes) -> tuple[Lines, Lines]:
    """Return the lines that hold more than separators, and apart from them the comments."""
    text = unicodedata.normalize("NFKC", _decode(raw).replace("º", ""))
    text = re.sub("[\ufeff\u200b\x1a\0°]", "", re.sub("[\u2212\u2013]", "-", text))
    lines, comments = Lines(), Lines()
    for count, line in enumerate(text.splitlines(), 1):
        # A spreadsheet's "#N/A" is a missing value, and a lone "#" can head a column of numbers.
        mark = (
            None
            if re.match(r"[^#]*#(N/A|\w+[!?]|DIV/0!)|#[,;\t]\w", line)
            else _COMMENT.search(line)
        )
        content = line[: mark.start()] if mark else line
        if content.strip(_SEPARATORS):
            lines.append((count, content.strip(" ")))
        elif mark and (comment := line[mark.end() :].strip("# ")):
            comments.append((count, comment))
    return lines, comments


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        cells = _WORD.findall(line)
    else:
        line = line.strip("|") if delimiter == "|" else line
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip("\"' \t") for cell in cells]


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def _table(header: str, body: Lines, names: Callable[[str], bool]) -> Text | None:
    """Return the table under a line, if that names its columns."""
    delimiter = next((mark for mark in "\t;|," if mark in header), None)
    titles = _trimmed(_split(header, delimiter))
    if delimiter == "\t" and not any("\t" in line for _, line in body):
        delimiter = None
    rows = [(count, _split(line, delimiter)) for count, line in body]
    if len(titles) < 2 or any(map(is_number, titles)) or not rows:
        return None
    while rows and all(_UNIT.fullmatch(cell) for cell in rows[0][1]):
        units = [*rows.pop(0)[1], *[""] * len(titles)]
        titles = [
            f"{title} {unit.strip('-=:')}".strip()
            for title, unit in zip(titles, units, strict=False)
        ]
    rows = [row for row in rows if row[1][: len(titles)] != titles]
    # A title such as "Angles, night 2" heads no table: the rows below do not match it.
    if not rows or not any(map(is_number, rows[0][1])):
        return None
    if not any(len(cells) >= len(titles) >= len(_trimmed(cells)) for _, cells in rows):
        return None
    if delimiter is None:
        # Without delimiters, a missing cell would move its neighbours into the wrong columns.
        for count, cells in rows:
            if len(cells) != len(titles) and any(map(names, titles)):
                raise ValueError(f"line {count} has {len(cells)} cells for {len(titles)} columns")
    return Text(titles, rows, header)


def _ecsv_titles(titles: list[str], comments: Lines) -> list[str]:
    """Add the units that an ECSV file lists in its comments."""
    listing = "\n".join(comment for _, comment in comments).partition("\nmeta:")[0]
    units = {}
    for entry in re.split(r"(?m)^- ", listing)[1:]:
        name, unit = (re.search(rf"\b{key}: *([^,}}\n]+)", entry) for key in ("name", "unit"))
        if name and unit:
            units[name[1].strip("'\" ")] = unit[1].strip("'\" ")
    return [f"{title} [{units[title]}]" if title in units else title for title in titles]


def _cells(line: str, decimal_comma: bool) -> list[str]:
    """Split a line of numbers, whatever separates them."""
    cell = r"[^;|\s\"\[\]]+" if decimal_comma else r"[^,;|\s\"\[\]]+"
    return [
        found.strip("\"' ") for found in re.findall(rf'"[^"]+"|{cell}', line.replace(" %", "%"))
    ]


def _plain(lines: Lines, decimal_comma: bool) -> Text:
    heading, rows = "", Rows()
    for count, line in lines:
        cells = _cells(line, decimal_comma)
        if rows or 2 * sum(map(is_number, cells)) > len(cells):
            rows += [(count, cells)] if cells else []
        elif re.fullmatch(r"[-(]*\d+[.,]\d+\S*", line):  # a damaged first value, not a title
            number(line, count)
        elif not re.fullmatch(r"[-=\s\[]+", line):
            heading = f"{heading} {line}" if _UNIT.fullmatch(line) else line
    if not rows:
        raise ValueError("it holds no numbers")
    return Text([], rows, heading)


def _without_titles(lines: Lines, count: int | None) -> Text:
    numeric = " ".join(line for _, line in lines if not re.search("[a-zA-Z]{2}", line))
    text = _plain(lines, decimal_comma=False)
    bare = re.sub(r'"[^"]*"', "", numeric)
    if "," not in bare or "." in bare or re.search(r"\d,\d+,\d|, |,$", bare):
        return text
    # "10,5" is one number or two; how many are wanted, or other separators, tell which.
    rows = [cells for _, cells in text.rows]
    if count is None:
        return _plain(lines, decimal_comma=not all(len(cells) == 2 for cells in rows))
    counters = [[str(start + i) for i in range(len(rows))] for start in (0, 1)]
    if len(rows) > 2 and len(rows[0]) == 2 and [cells[0] for cells in rows] in counters:
        raise ValueError(
            "its commas may be decimal commas, or follow frame numbers; "
            "use decimal points, or name the columns in a first line"
        )
    wrapped = len(rows) > 1 and sum(map(len, rows)) == count != len(rows)
    return text if wrapped else _plain(lines, decimal_comma=True)


def parse_text(raw: bytes, names: Callable[[str], bool], count: int | None) -> Text:
    """Split a file into cells.

    `names` tells the titles of the columns that are wanted, and `count` how many values are, if
    that is known. Both only settle what the file leaves open.
    """
    lines, comments = _lines(raw)
    is_ecsv = bool(comments) and comments[0][1].startswith("%ECSV")
    first = next((n for n, line in lines if any(map(is_number, _cells(line, False)))), 0)
    # numpy.savetxt writes the header as a comment, just above the first row.
    above = [] if is_ecsv else [comment for comment in comments if comment[0] < first][::-1]
    tables = []
    for at, header in [*lines[:_MOST_HEADER_LINES], *above]:
        if table := _table(header, [line for line in lines if line[0] > at], names):
            titles = _ecsv_titles(table.titles, comments) if is_ecsv else table.titles
            tables.append(Text(titles, table.rows, header))
            if any(map(names, titles)):
                return tables[-1]
    # A sentence above one row of numbers may have as many words by chance.
    for table in tables:
        if is_ecsv or len(table.rows) > 1 or count is None:
            return table
    text = _without_titles(lines, count)
    heading = text.heading or " ".join(comment for _, comment in above[:1])
    if is_ecsv:
        heading = _ecsv_titles([heading.strip('"')], comments)[0]
    return Text([], text.rows, heading)
