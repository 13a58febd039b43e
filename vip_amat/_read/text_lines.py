"""The lines of a text file, in whatever encoding it was saved."""

import codecs
import re
import unicodedata

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMMENT = re.compile(r"#|^\s*(%|//|```)")
#: A spreadsheet's "#N/A" is a missing value, and a lone "#" can head a column of numbers.
_NOT_A_COMMENT = re.compile(r"[^#]*#(N/A|[A-Z]+[!?]|DIV/0!)|#[,;]\w")
_SEPARATORS = ",;|\t\"' "

#: Lines of text, with their numbers in the file.
Lines = list[tuple[int, str]]


def decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, "replace")
    if b"\0" in raw.rstrip(b"\0"):
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le", "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:  # digits are the same in every legacy code page
        return raw.decode("cp1252", "replace")


def split_lines(raw: bytes) -> tuple[Lines, Lines]:
    """Return the lines that hold more than separators, and apart from them the comments."""
    text = unicodedata.normalize("NFKC", decode(raw).replace("º", ""))
    text = re.sub("[\ufeff\u200b\x1a\0°]", "", re.sub("[\u2212\u2013]", "-", text))
    lines, comments = Lines(), Lines()
    for count, line in enumerate(text.splitlines(), 1):
        mark = None if _NOT_A_COMMENT.match(line) else _COMMENT.search(line)
        content = line[: mark.start()] if mark else line
        if content.strip(_SEPARATORS):
            lines.append((count, content.strip(" ")))
        elif mark and (comment := line[mark.end() :].strip("# ")):
            comments.append((count, comment))
    return lines, comments
