"""What each command does."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from .. import datasets, fm, invprob, metrics
from .._core.geometry import from_polar
from .._inputs.files import load_inputs, load_reference
from .._inputs.testbed import Testbed
from .._output import figures
from .._output.folders import DETECTION_FILES, check_new_files
from .._output.results import table_bytes, write_files
from . import report

#: The rank of the flux map that `detect` saves.
_MAP_RANK = 10
#: (r, theta, flux): a bright planet, then two near the limit.
_DEMO_PLANETS = ((14.0, 40.0, 4000.0), (22.0, 160.0, 500.0), (31.0, 290.0, 200.0))


def _load(args: Namespace) -> datasets.AdiData:
    data = load_inputs(args.cube, args.angles, args.psf, fwhm=args.fwhm, size=args.crop)
    return replace(data, pxscale=getattr(args, "pxscale", None) or data.pxscale)


def _physical(args: Namespace, data: datasets.AdiData) -> dict[str, Any]:
    """Return the arguments that `detect` and `fit_companion` share."""
    reference = None if args.reference is None else load_reference(args.reference, args.crop)
    return {"cube_ref": reference, "pxscale": data.pxscale, "starphot": args.starphot}


def _record(args: Namespace) -> dict[str, Any]:
    """Return the flags that decide a result, with file names but not their folders."""
    skipped = ("out", "overwrite", "quiet", "nproc", "checkpoint", "scheduler")
    options = {k: v for k, v in vars(args).items() if k not in skipped and v is not None}
    files = options.keys() & {"cube", "angles", "psf", "reference"}
    return options | {key: Path(options[key]).name for key in files}


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise OSError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    with Client(address, timeout=10, set_as_default=False) as client:
        yield client


def _with_maps(
    found: metrics.Detection, maps: invprob.AmatMaps, **options: Any
) -> metrics.Detection:
    frames = {"flux": maps.flux, "lrm": maps.lrm}
    return replace(found, frames=frames, options=options | found.options)


def detect(args: Namespace) -> None:
    check_new_files(args.out, DETECTION_FILES, args.overwrite)
    data = _load(args)
    physical, n_frames = _physical(args, data), data.cube.shape[-3]
    rank = max(1, min(_MAP_RANK, n_frames // 3)) if args.ncomp is None else args.ncomp
    with _cluster(args.scheduler) as client:
        shared: Any = {"radius_int": args.radius_int, "nproc": args.nproc, "client": client}
        shared["verbose"] = not args.quiet
        mapping = {"checkpoint": args.checkpoint, "cube_ref": physical["cube_ref"], **shared}
        maps = invprob.amat_maps(*data.inputs, ncomp=rank, residuals=False, **mapping)
        shared |= {"false_alarms": args.false_alarms, "statistic": args.statistic, **physical}
        found = metrics.detect(*data.inputs, ncomp=args.ncomp, **shared)
    found = _with_maps(found, maps, map_ncomp=rank, **_record(args))
    found.save(args.out, overwrite=args.overwrite)
    report.candidates(found)
    report.written(args.out, DETECTION_FILES)


def demo(args: Namespace) -> None:
    names = (f"amat-demo-{n}" if n > 1 else "amat-demo" for n in count(1))
    out = args.out or next(name for name in names if not Path(name).exists())
    check_new_files(out, DETECTION_FILES, args.overwrite)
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
    report.written(out, DETECTION_FILES)


def fit(args: Namespace) -> None:
    name = "companions.ecsv"
    if args.out is not None:
        check_new_files(args.out, [name], args.overwrite)
    data = _load(args)
    options = {"ncomp": args.ncomp, "norm": args.norm, "nproc": args.nproc, **_physical(args, data)}
    result = fm.fit_companion(*data.inputs, args.xy, verbose=not args.quiet, **options)
    table = Table({key: value for key, value in asdict(result).items() if value is not None})
    report.companions(table)
    if args.out is not None:
        write_files(args.out, {name: table_bytes(table, _record(args))}, args.overwrite)
        report.written(args.out, [name])


def _evaluation(args: Namespace, files: list[str]) -> tuple[Testbed, list[metrics.Algorithm], Any]:
    """Return the checked inputs, the algorithms, and the real planets to remove."""
    check_new_files(args.out, files, args.overwrite)
    bed = Testbed.check(*_load(args).inputs)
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
    contents = [table_bytes(table, _record(args)) for table in (real, nominal)]
    contents.append(figures.png_bytes(figures.contrasts(tables)))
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
    contents = [table_bytes(table, _record(args)) for table in (result.table, result.contrast)]
    contents.append(figures.png_bytes(result.figure()))
    write_files(args.out, dict(zip(files, contents, strict=True)), args.overwrite)
    report.table("tpr is at 1% false positives; contrast is where half are found", result.table)
    report.written(args.out, files)
