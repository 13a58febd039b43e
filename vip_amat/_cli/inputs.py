"""From the input flags to a sequence, and to the record of them in a result."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from .._inputs.data import AdiData
from .._options.loading import SINGLE_FILES, LoadOptions
from .._options.searching import DetectOptions
from .._readers.loading import Reading, read_sequence
from .._readers.summary import Census, describe, take_census


def _request(args: Namespace) -> LoadOptions:
    return LoadOptions(args.cube or None, **LoadOptions.flagged_in(vars(args)))


def read(args: Namespace) -> tuple[Reading, Census]:
    """Read the inputs, and print what was understood."""
    reading = read_sequence(_request(args))
    if args.ref_strategy is not None and reading.data.cube_ref is None:
        raise ValueError("--ref-strategy needs reference frames; give them with --reference")
    census = take_census(reading.data)
    print(describe(reading, census), flush=True)
    return reading, census


def load(args: Namespace) -> AdiData:
    """Return the sequence that the flags name, and print what was understood."""
    return read(args)[0].data


def physical(args: Namespace, data: AdiData) -> dict[str, Any]:
    """Return the keywords that `detect` and `fit_companion` share; only those that were given."""
    given = {"starphot": data.starphot, "ref_strategy": args.ref_strategy}
    return data.options | {name: value for name, value in given.items() if value is not None}


def record_of(args: Namespace, data: AdiData) -> dict[str, Any]:
    """Return `record`, with what the files said of the sequence."""
    told = {"unit": data.unit, "epoch": data.epoch, "origin": [*map(float, data.origin)]}
    return record(args) | {name: value for name, value in told.items() if value is not None}


def _names(given: str | list[str]) -> list[str]:
    return [Path(name).name for name in ([given] if isinstance(given, str) else given)]


def _summed_up(names: list[str]) -> str:
    return f"{names[0]} and {len(names) - 1} more" if len(names) > 1 else names[0]


def record(args: Namespace) -> dict[str, Any]:
    """Return the flags that decide a result, with file names but not their folders."""
    skipped = {"module", "out", "overwrite", "quiet", "scheduler", "usual_algorithms"}
    skipped |= {name for name, declared in DetectOptions.flags().items() if not declared.recorded}
    options = {k: v for k, v in vars(args).items() if k not in skipped and v is not None}
    for key in options.keys() & SINGLE_FILES:
        if isinstance(options[key], str):
            options[key] = Path(options[key]).name
    if references := options.get("reference"):
        options["reference"] = _summed_up(_names(references))
    if len(names := _names(options.get("cube", []))) > 1:
        options["frames"] = names
    return options | {"cube": _summed_up(names)} if names else options
