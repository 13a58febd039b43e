"""The commands that evaluate algorithms by injection."""

from argparse import Namespace
from typing import Any

import numpy as np

from .. import metrics
from .._evaluation.testbed import Testbed
from .._files import evaluation_figures, figures
from .._files.folders import check_new_files
from .._files.results import table_bytes, write_files
from . import report
from .inputs import load, record


def _evaluation(args: Namespace, files: list[str]) -> tuple[Testbed, list[metrics.Algorithm], Any]:
    """Return the checked inputs, the algorithms, and the real planets to remove."""
    check_new_files(args.out, files, args.overwrite)
    bed = Testbed.check(*load(args).inputs)
    rank = bed.check_rank(args.ncomp)
    chosen = metrics.standard_algorithms(
        bed.fwhm, rank, args.algorithms, nproc=args.nproc, imlib=args.imlib
    )
    if args.keep_planets:
        return bed, chosen, np.empty((0, 3))
    found = metrics.detect(*bed.inputs, nproc=args.nproc, verbose=not args.quiet).candidates
    print(f"Subtracting {len(found)} detected candidate(s) before injecting planets.")
    return bed, chosen, np.reshape(list(found.iterrows("r", "theta", "flux")), (-1, 3))


def contrast(args: Namespace) -> None:
    files = ["completeness.ecsv", "contrast.ecsv", "contrast.png"]
    bed, chosen, planets = _evaluation(args, files)
    inputs = bed.inject(planets * (1, 1, -1)).inputs
    shared: Any = {"starphot": args.starphot or 1.0, "verbose": not args.quiet}
    rates = {"completeness": args.completeness, "false_alarms": args.false_alarms, **shared}
    real = metrics.completeness_contrast(*inputs, chosen, n_positions=args.positions, **rates)
    tables = {f"{args.completeness:.0%} found, {real.meta['false_alarms']:g} false alarm(s)": real}
    if linear := [algorithm for algorithm in chosen if algorithm.score != "map"]:
        tables["5 sigma"] = metrics.contrast_curves(*inputs, linear, **shared)
    nominal = tables.get("5 sigma", real["algorithm", "separation", "contrast"][:0])
    contents = [table_bytes(table, record(args)) for table in (real, nominal)]
    contents.append(figures.png_bytes(evaluation_figures.contrasts(tables)))
    write_files(args.out, dict(zip(files, contents, strict=True)), args.overwrite)
    for title, table in tables.items():
        report.table(f"{title}; contrast is flux over starphot", table)
    report.written(args.out, files)


def compare(args: Namespace) -> None:
    files = ["comparison.ecsv", "limits.ecsv", "comparison.png"]
    bed, chosen, planets = _evaluation(args, files)
    result = metrics.compare(
        *bed.inputs,
        chosen,
        planets=planets,
        n_trials=args.trials,
        n_positions=args.positions,
        starphot=args.starphot or 1.0,
        nproc=args.nproc,
        verbose=not args.quiet,
    )
    contents = [table_bytes(table, record(args)) for table in (result.table, result.contrast)]
    contents.append(figures.png_bytes(result.figure()))
    write_files(args.out, dict(zip(files, contents, strict=True)), args.overwrite)
    report.table("tpr is at 1% false positives; contrast is where half are found", result.table)
    report.written(args.out, files)
