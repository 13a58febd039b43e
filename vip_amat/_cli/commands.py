"""The commands that find and measure companions."""

from argparse import Namespace
from dataclasses import asdict, replace
from itertools import count
from pathlib import Path
from typing import Any

from .. import datasets, fm, invprob, metrics
from .._files.folders import check_new_files, detection_files
from .._files.results import table_bytes, write_files
from .._files.tables import described_table
from .._sky.geometry import from_polar
from . import report
from .cluster import cluster
from .inputs import load, physical, record

#: The rank of the flux map that `detect` saves.
_MAP_RANK = 10
#: (r, theta, flux): a bright planet, then two near the limit.
_DEMO_PLANETS = ((14.0, 40.0, 4000.0), (22.0, 160.0, 500.0), (31.0, 290.0, 200.0))


def _with_maps(
    found: metrics.Detection, maps: invprob.AmatMaps, **options: Any
) -> metrics.Detection:
    frames = {"flux": maps.flux, "lrm": maps.lrm}
    return replace(found, frames=frames, options=options | found.options)


def detect(args: Namespace) -> None:
    check_new_files(args.out, detection_files(args.out), args.overwrite)
    data = load(args)
    given, n_frames = physical(args, data), data.cube.shape[-3]
    rank = max(1, min(_MAP_RANK, n_frames // 3)) if args.ncomp is None else args.ncomp
    with cluster(args.scheduler) as client:
        shared: Any = {"radius_int": args.radius_int, "nproc": args.nproc, "client": client}
        shared["verbose"] = not args.quiet
        mapping = {"checkpoint": args.checkpoint, "cube_ref": data.cube_ref, **shared}
        maps = invprob.amat_maps(*data.inputs, ncomp=rank, residuals=False, **mapping)
        shared |= {"false_alarms": args.false_alarms, "statistic": args.statistic, **given}
        found = metrics.detect(*data.inputs, ncomp=args.ncomp, **shared)
    found = _with_maps(found, maps, map_ncomp=rank, origin=list(data.origin), **record(args))
    found.save(args.out, overwrite=args.overwrite)
    report.candidates(found)
    report.written(args.out, detection_files(args.out))


def demo(args: Namespace) -> None:
    names = (f"amat-demo-{n}" if n > 1 else "amat-demo" for n in count(1))
    out = args.out or next(name for name in names if not Path(name).exists())
    check_new_files(out, detection_files(out), args.overwrite)
    print("Simulating 60 frames with three planets. The first run also compiles, for about 30 s.")
    data = datasets.simulate_adi(planets=_DEMO_PLANETS)
    shared: Any = {"nproc": args.nproc, "verbose": not args.quiet}
    maps = invprob.amat_maps(*data.inputs, ncomp=_MAP_RANK, residuals=False, **shared)
    found = metrics.detect(*data.inputs, starphot=data.starphot, **shared)
    found = _with_maps(found, maps, command="demo", map_ncomp=_MAP_RANK)
    found.save(out, overwrite=args.overwrite)
    report.candidates(found)
    truth = [(*from_polar(r, theta, data.cube.shape), flux) for r, theta, flux in data.planets]
    report.beside_truth(found, truth, data.fwhm)
    report.written(out, detection_files(out))


def fit(args: Namespace) -> None:
    name = "companions.ecsv"
    if args.out is not None:
        check_new_files(args.out, [name], args.overwrite)
    data = load(args)
    options = {"ncomp": args.ncomp, "norm": args.norm, "nproc": args.nproc, **physical(args, data)}
    result = fm.fit_companion(*data.inputs, args.xy, verbose=not args.quiet, **options)
    table = described_table(
        {key: value for key, value in asdict(result).items() if value is not None}
    )
    report.companions(table)
    if args.out is not None:
        write_files(args.out, {name: table_bytes(table, record(args))}, args.overwrite)
        report.written(args.out, [name])
