"""The commands that find and measure companions."""

from argparse import Namespace
from dataclasses import asdict

from .. import fm, metrics
from .._inputs.units import DEFAULT_FLUX_UNIT
from .._options.searching import DetectOptions, FitOptions
from .._pipeline.target import run_target
from .._results.ecsv import table_bytes
from .._results.folders import check_new_files, detection_files, write_files
from .._results.tables import described_table
from .._survey.folder import SURVEY_FILES
from . import report
from .cluster import cluster
from .inputs import load, physical, record, record_of


def detect(args: Namespace) -> None:
    check_new_files(args.out, detection_files(args.out), args.overwrite)
    data, search = load(args), DetectOptions.flagged_in(vars(args))
    with cluster(args.scheduler) as client:
        found = run_target(data, search, record(args), client=client, verbose=not args.quiet)
    found.save(args.out, overwrite=args.overwrite)
    report.detection(found)
    report.saved(args.out)


def survey(args: Namespace) -> None:
    options = {"nproc": args.nproc, "overwrite": args.overwrite, "verbose": not args.quiet}
    with cluster(args.scheduler) as client:
        result = metrics.survey(args.table, args.out, client=client, **options)
    report.survey(result)
    report.written(args.out, ["a folder for each result", *SURVEY_FILES])
    if not all(result.status["ok"]):
        raise SystemExit(1)


def fit(args: Namespace) -> None:
    name = "companions.ecsv"
    if args.out is not None:
        check_new_files(args.out, [name], args.overwrite)
    data = load(args)
    options = {"norm": args.norm, **FitOptions.flagged_in(vars(args)), **physical(args, data)}
    result = fm.fit_companion(*data.inputs, args.xy, verbose=not args.quiet, **options)
    table = described_table(
        {key: value for key, value in asdict(result).items() if value is not None},
        data.unit or DEFAULT_FLUX_UNIT,
    )
    report.companions(table, data.starphot)
    if args.out is not None:
        write_files(args.out, {name: table_bytes(table, record_of(args, data))}, args.overwrite)
        report.written(args.out, [name])
