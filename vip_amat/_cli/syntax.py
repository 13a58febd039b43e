"""What every command's flags are built from."""

import argparse
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from .._options.searching import DetectOptions


def _number(kind: type, valid: Callable[[Any], bool], what: str) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        with suppress(ValueError):
            if valid(value := kind(text)) and value < float("inf"):
                return value
        raise argparse.ArgumentTypeError(f"{text!r} is not {what}")

    return parse


number = _number(float, lambda value: value > -float("inf"), "a number")
positive = _number(float, lambda value: value > 0, "a positive number")
from_zero = _number(float, lambda value: value >= 0, "a number of at least 0")
fraction = _number(float, lambda value: 0 < value < 1, "a fraction between 0 and 1")
count = _number(int, lambda value: value > 0, "a positive integer")


def one_line(text: str) -> str:
    """Join a text's lines, which a table's header would not give back as they were."""
    return " ".join(text.splitlines())


def rank(text: str) -> int | str:
    """Read --ncomp. An integer's range is checked once the data are known."""
    if text.lower() in ("soft", "auto"):
        return "soft"
    with suppress(ValueError):
        return int(text)
    raise argparse.ArgumentTypeError(f"{text!r} is neither an integer nor 'soft'")


def add_command(
    commands: Any, name: str, summary: str, *examples: str, module: str = "commands"
) -> argparse.ArgumentParser:
    """Add a command that runs the function `name` of `module`, in this folder."""
    parser = commands.add_parser(
        name,
        help=summary,
        description=f"{summary[0].upper()}{summary[1:]}.",
        epilog="examples:\n" + "\n".join(f"  vip-amat {name} {line}" for line in examples),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.set_defaults(module=module)
    return parser


def add_outputs(parser: argparse.ArgumentParser, folder: str, required: bool = True) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--out", metavar="DIR", required=required, help=folder)
    add("--overwrite", action="store_true", help="replace results that are already there")
    add("--quiet", action="store_true", help="show no progress")
    parser.add_argument("--nproc", type=count, help=DetectOptions.flags()["nproc"].help)
