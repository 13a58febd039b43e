"""The flags that come from the declared options."""

import argparse
from itertools import takewhile
from typing import Any

from .._options.declaring import Flag, Kind, Options
from .._options.loading import INPUT, OTHER_DATA, STAR, LoadOptions
from .._options.searching import DataOptions
from .syntax import count, from_zero, number, positive, rank


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


class _Several(argparse.Action):
    """A flag with a varying number of values. Any words after those are frames."""

    def take(self, words: list[str]) -> tuple[Any, int]:
        """Return the flag's value, and how many words it is made of."""
        raise NotImplementedError

    def __call__(self, parser: Any, args: Any, words: Any, flag: str | None = None) -> None:
        try:
            value, used = self.take(words)
        except argparse.ArgumentTypeError as error:
            raise argparse.ArgumentError(self, str(error)) from None
        setattr(args, self.dest, value)
        args.cube = [*(args.cube or []), *words[used:]]


class _Numbers(_Several):
    def take(self, words: list[str]) -> tuple[Any, int]:
        numbers = [positive(word) for word in takewhile(_is_number, words)]
        return numbers if len(numbers) > 1 else positive(words[0]), len(numbers)


class _NumbersOrFile(_Numbers):
    def take(self, words: list[str]) -> tuple[Any, int]:
        return super().take(words) if _is_number(words[0]) else (words[0], 1)


class _Center(_Several):
    def take(self, words: list[str]) -> tuple[Any, int]:
        if words[0] == "auto":
            return "auto", 1
        if len(words) < 2 or not all(map(_is_number, words[:2])):
            raise argparse.ArgumentTypeError("give X Y in pixels, or auto")
        return [float(word) for word in words[:2]], 2


def _band(text: str) -> int | str:
    if text != "mean" and not text.isdigit():
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number from 0 nor 'mean'")
    return text if text == "mean" else int(text)


def _level(text: str) -> float | str:
    return text.lower() if text.lower() in ("auto", "none") else positive(text)


#: How argparse reads each kind of value.
_READERS: dict[Kind, dict[str, Any]] = {
    Kind.TEXT: {},
    Kind.WORD: {},
    Kind.FILE: {"metavar": "FILE"},
    Kind.FRAMES: {"metavar": "FILE"},
    Kind.FOLDER: {"metavar": "DIR"},
    Kind.INTEGER: {"type": int},
    Kind.COUNT: {"type": count},
    Kind.POSITIVE: {"type": positive},
    Kind.POSITIVE_OR_FILE: {"type": positive},
    Kind.FROM_ZERO: {"type": from_zero},
    Kind.NUMBERS: {"nargs": "+", "action": _Numbers},
    Kind.NUMBERS_OR_FILE: {"nargs": "+", "action": _NumbersOrFile},
    Kind.POSITION: {"nargs": "+", "action": _Center, "metavar": ("X", "Y")},
    Kind.BAND: {"type": _band},
    Kind.RANK: {"type": rank},
    Kind.NUMBER: {"type": number},
    Kind.LEVEL: {"type": _level},
    Kind.SWITCH: {"action": argparse.BooleanOptionalAction},
}


def add_flag(parser: Any, name: str, declared: Flag) -> None:
    """Add a declared option. It is None unless given, which leaves the function its default."""
    details = _READERS[declared.kind] | {"help": declared.help}
    if declared.choices:
        details["choices"] = declared.choices
    if declared.metavar:
        details["metavar"] = declared.metavar
    if declared.kind is Kind.WORD:
        details["type"] = declared.spelt
    parser.add_argument(f"--{name.replace('_', '-')}", **details)


def add_inputs(parser: argparse.ArgumentParser) -> None:
    """Add the flags that describe a sequence, under the names of their arguments."""
    about = "FILE[NAME] picks an extension of a FITS file, or a column of a table."
    groups = {
        INPUT: parser.add_argument_group(INPUT, about),
        OTHER_DATA: parser.add_argument_group(OTHER_DATA),
        STAR: parser.add_argument_group(STAR),
    }
    frames = "a cube (FITS, .npz or .npy), or files with a frame each, or their folder or pattern"
    groups[INPUT].add_argument("cube", nargs="*", action="extend", metavar="FRAME", help=frames)
    for name, declared in (LoadOptions.flags() | DataOptions.flags()).items():
        add_flag(groups[declared.group or INPUT], name, declared)


def add_search(parser: argparse.ArgumentParser, options: type[Options]) -> None:
    """Add the other flags of `options`, but for those that every command has."""
    for name, declared in options.flags().items():
        if name not in (*DataOptions.flags(), "nproc"):
            add_flag(parser, name, declared)
