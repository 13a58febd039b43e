"""The flags that come from the declared options."""

import argparse
from collections.abc import Callable
from itertools import takewhile
from typing import Any

from .._options import kinds
from .._options.declaring import Flag, Options
from .._options.loading import INPUT, OTHER_DATA, STAR, LoadOptions
from .._options.searching import DataOptions
from .syntax import floats, reader


def _is_number(text: str) -> bool:
    try:
        return len(floats(text)) == 1
    except ValueError:
        return False


class _Several(argparse.Action):
    """A flag with a varying number of values. Any words after those are frames."""

    def __init__(self, read: Callable[[str], Any], most: int | None, **details: Any):
        super().__init__(nargs="+", **details)
        self.read, self.most = read, most

    def __call__(self, parser: Any, args: Any, words: Any, flag: str | None = None) -> None:
        used = [*takewhile(_is_number, words[: self.most])] or words[:1]
        try:
            setattr(args, self.dest, self.read(" ".join(used)))
        except argparse.ArgumentTypeError as error:
            raise argparse.ArgumentError(self, str(error)) from None
        args.cube = [*(args.cube or []), *words[len(used) :]]


def add_flag(parser: Any, name: str, declared: Flag) -> None:
    """Add a declared option. It is None unless given, which leaves the function its default."""
    kind, details = declared.kind, dict[str, Any](help=declared.help)
    if kind is kinds.SWITCH:
        details["action"] = argparse.BooleanOptionalAction
    elif kind is kinds.FRAMES:  # the shell may have expanded a pattern
        details["nargs"] = "+"
    elif kind.count in (0, 1):
        details |= {"type": reader(declared), "choices": declared.choices}
    else:
        details |= {"action": _Several, "read": reader(declared), "most": kind.count}
    usual = {
        kinds.FILE: "FILE",
        kinds.FRAMES: "FILE",
        kinds.FOLDER: "DIR",
        kinds.POSITION: ("X", "Y"),
    }
    if metavar := declared.metavar or usual.get(kind):
        details["metavar"] = metavar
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


def sort_frames(args: argparse.Namespace) -> None:
    """If only --reference has files, all but its first are the science frames."""
    if words := getattr(args, "reference", None):
        if not args.cube:
            words, args.cube = words[:1], words[1:]
        args.reference = words if len(words) > 1 else words[0]


def add_search(parser: argparse.ArgumentParser, options: type[Options]) -> None:
    """Add the other flags of `options`, but for those that every command has."""
    for name, declared in options.flags().items():
        if name not in (*DataOptions.flags(), "nproc"):
            add_flag(parser, name, declared)
