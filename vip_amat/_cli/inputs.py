"""From the input flags to a sequence, and to the record of them in a result."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from .. import datasets
from .._files.loading import load_inputs, load_reference


def load(args: Namespace) -> datasets.AdiData:
    data = load_inputs(args.cube, args.angles, args.psf, fwhm=args.fwhm, size=args.crop)
    return replace(data, pxscale=getattr(args, "pxscale", None) or data.pxscale)


def physical(args: Namespace, data: datasets.AdiData) -> dict[str, Any]:
    """Return the arguments that `detect` and `fit_companion` share."""
    reference = None if args.reference is None else load_reference(args.reference, args.crop)
    return {"cube_ref": reference, "pxscale": data.pxscale, "starphot": args.starphot}


def record(args: Namespace) -> dict[str, Any]:
    """Return the flags that decide a result, with file names but not their folders."""
    skipped = ("module", "out", "overwrite", "quiet", "nproc", "checkpoint", "scheduler")
    options = {k: v for k, v in vars(args).items() if k not in skipped and v is not None}
    files = options.keys() & {"cube", "angles", "psf", "reference"}
    return options | {key: Path(options[key]).name for key in files}
