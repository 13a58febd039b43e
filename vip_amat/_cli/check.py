"""The command that only reads a sequence."""

from argparse import Namespace

from .._files.check_figure import check_figure
from .._files.figures import png_bytes
from .._files.folders import check_new_files
from .._files.results import write_files
from .._inputs.modes import check_mode
from .._inputs.soft_problem import observe_soft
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
    data = reading.data
    mode = check_mode(data.cube.shape, **data.options)
    observe_soft(data.inputs, Runner(args.nproc, False, None), cube_ref=data.cube_ref, mode=mode)
