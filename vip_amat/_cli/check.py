"""The command that only reads a sequence."""

from argparse import Namespace

from .._figures.check import check_figure
from .._figures.page import png_bytes
from .._formats.folders import check_new_files, write_files
from .._options.searching import DataOptions
from .._pipeline.field import soft_budget
from .._pipeline.prepare import SOFT_RANK, prepare
from .._run.scheduler import Runner
from . import report
from .inputs import read

_FIGURE = "check.png"


def check(args: Namespace) -> None:
    out = args.out or "."
    check_new_files(out, [_FIGURE], args.overwrite)
    reading, census = read(args)
    write_files(out, {_FIGURE: png_bytes(check_figure(reading, census))}, args.overwrite)
    report.written(out, [_FIGURE])
    # Last, as the figure helps most with a sequence that a run would refuse.
    given = DataOptions(*reading.data.inputs, **reading.data.options)
    prepare(given, SOFT_RANK, soft_budget(given, Runner(nproc=args.nproc)))
