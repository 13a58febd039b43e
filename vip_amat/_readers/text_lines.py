"""The lines of a text file, in whatever encoding it was saved."""

import codecs
import re
import unicodedata
from collections.abc import Iterator

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: A spreadsheet's errors, such as "#N/A".
CELL_ERROR = r"\#(?:N/A|[A-Z]+[!?]|DIV/0!)"
_RECORD = re.compile(
    rf"""
    (?P<content>(?:
        (?!^[ \t]*(?:%|//|```))
        (?: (?<![^,;|\s]) "(?:[^"]|"")*+" (?![^,;|\s])   # a cell in quotes
          | {CELL_ERROR} | ^\#(?=[,;]\w)                   # a lone mark can head a column
          | (?<![^,;|\s]) [-+.\d]++                        # a number, which a comment may touch
          | [^\#\n,;|\s"][^\n,;|\s]*+ | [^\#\n]           # a word, whatever it holds
        )
    )*+)
    (?:[ \t]*(?:\#|%|//|```)(?P<comment>.*))? \n?
    """,
    re.VERBOSE | re.MULTILINE,
)
#: UTF-16 without its mark has a zero byte in at least one of this many; a stray one is no sign.
_FEWEST_ZEROS = 8
_SEPARATORS = ",;|\t\"' "

#: Lines of text, with their numbers in the file.
Lines = list[tuple[int, str]]


def decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, "replace")
    if raw.rstrip(b"\0").count(0) * _FEWEST_ZEROS > len(raw):
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le", "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:  # digits are the same in every legacy code page
        return raw.decode("cp1252", "replace")


def _records(text: str) -> Iterator[tuple[int, str, str | None]]:
    """Yield each line's number, content and comment. A cell in quotes may hold # and line ends."""
    count, text = 1, "\n".join(text.splitlines())
    for found in _RECORD.finditer(text):
        yield count, found["content"].replace("\n", " "), found["comment"]
        count += found[0].count("\n")


def split_lines(raw: bytes) -> tuple[Lines, Lines]:
    """Return the lines that hold more than separators, and apart from them the comments."""
    text = unicodedata.normalize("NFKC", decode(raw).replace("º", ""))
    text = re.sub("[\ufeff\u200b\x1a\0°]", "", re.sub("[\u2212\u2013]", "-", text))
    lines, comments = Lines(), Lines()
    for count, content, comment in _records(text):
        if content.strip(_SEPARATORS):
            lines.append((count, content.strip(" ")))
        elif comment and (comment := comment.strip("# ")):
            comments.append((count, comment))
    return lines, comments
