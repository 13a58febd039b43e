"""The entry point: one line for each error and warning, and the exit status."""

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from .flags import sort_frames
from .parser import build_parser


def _one_line(message: object) -> str:
    return " ".join(str(message).split())


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line. The status is 0, 2 for bad input, or 130 after Ctrl-C."""
    args, shown = build_parser().parse_args(argv), set()
    sort_frames(args)

    def show(message: object, *details: Any, **more: Any) -> None:
        if (text := _one_line(message)) not in shown:
            shown.add(text)
            print(f"vip-amat: warning: {text}", file=sys.stderr)

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a file name must not fail on an ASCII terminal
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = show
        warnings.filterwarnings("always", category=UserWarning, module="vip_amat")
        try:
            # Imported after parsing, as --help needs none of it.
            getattr(import_module(f".{args.module}", __package__), args.command)(args)
        except (ValueError, TypeError, OSError, MemoryError, NotImplementedError) as error:
            silent = (
                "the memory limit was reached" if isinstance(error, MemoryError) else repr(error)
            )
            print(f"vip-amat: error: {_one_line(error) or silent}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            resume = "; run it again to resume" if getattr(args, "checkpoint", None) else ""
            print(f"\nvip-amat: interrupted{resume}", file=sys.stderr)
            return 130
    return 0
