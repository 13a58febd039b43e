"""Numbers with either decimal mark, and with or without marks between their thousands."""

import re
from typing import Literal

import numpy as np

_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?|[-+]?(nan|inf(inity)?)", re.I)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.'\u2019 ])\d{3}(\1\d{3})*(?:(?!\1)[.,](\d+))?")
#: Such as 1,234 or 1.234, which can be either.
_DOUBTFUL = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")

#: What is known of values: that they stay below 1000; nothing; or that they are counts, which
#: often exceed it, and whose unit matters.
Scale = Literal["small", "any", "counts"]


def _bare(cell: str) -> str:
    return cell.removesuffix("%").strip()


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(_bare(cell)) or _GROUPED.fullmatch(_bare(cell)))


def _marks(cells: list[str]) -> tuple[set[str], set[str]]:
    """Return the marks that certainly stand before decimals, and those between thousands."""
    decimal, grouping = set[str](), set[str]()
    for cell in cells:
        if _DOUBTFUL.fullmatch(cell):
            continue
        if grouped := _GROUPED.fullmatch(cell):
            grouping.add(grouped[1])
        decimal |= {mark for mark in ".," if mark in cell and not (grouped and grouped[1] == mark)}
    return decimal, grouping


def read_numbers(
    cells: list[tuple[int, str]], scale: Scale = "any", european: bool = False
) -> np.ndarray:
    """Read cells, given with their line numbers, that tell each other what their marks mean.

    `european` says that the file has semicolons between its columns.
    """
    texts = [_bare(cell) for _, cell in cells]
    decimal, grouping = _marks(texts)
    hundreds = any(re.fullmatch(r"\d{3}", text) for text in texts)
    values = []
    for (line, cell), text in zip(cells, texts, strict=True):
        if not is_number(cell):
            raise ValueError(f"line {line} has {cell!r}, not a number")
        grouped = _GROUPED.fullmatch(text)
        if _DOUBTFUL.fullmatch(text) and grouped and grouped[1] not in grouping:
            suspect = (
                (hundreds or scale == "counts") if grouped[1] == "," else (hundreds and european)
            )
            if scale != "small" and grouped[1] not in decimal and (decimal or suspect):
                raise ValueError(
                    f"line {line} has {cell!r}, whose {grouped[1]!r} may mark thousands or "
                    "decimals; write the numbers with decimal points, and without other marks"
                )
        elif grouped:
            text = text.replace(grouped[1], "")
        value = float(re.sub("[dD]", "e", text.replace(",", ".")))
        values.append(value / 100 if cell.endswith("%") else value)
    return np.array(values)
