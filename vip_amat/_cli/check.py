"""The command that only reads a sequence."""

from argparse import Namespace

from .inputs import load


def check(args: Namespace) -> None:
    data = load(args)
    print(f"Cube of shape {data.cube.shape}, FWHM {data.fwhm}")
