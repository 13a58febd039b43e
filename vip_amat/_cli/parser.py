"""The commands, their flags and their help."""

import argparse
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from .._version import __version__

_INPUTS = "cube.fits --angles angles.fits --psf psf.fits"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"vip-amat: error: {message} (see {self.prog} --help)\n")


def _number(kind: type, valid: Callable[[Any], bool], what: str) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        with suppress(ValueError):
            if valid(value := kind(text)) and value < float("inf"):
                return value
        raise argparse.ArgumentTypeError(f"{text!r} is not {what}")

    return parse


_positive = _number(float, lambda value: value > 0, "a positive number")
_from_zero = _number(float, lambda value: value >= 0, "a number of at least 0")
_fraction = _number(float, lambda value: 0 < value < 1, "a fraction between 0 and 1")
_count = _number(int, lambda value: value > 0, "a positive integer")


def _command(commands: Any, name: str, summary: str, *examples: str) -> argparse.ArgumentParser:
    return commands.add_parser(
        name,
        help=summary,
        description=f"{summary[0].upper()}{summary[1:]}.",
        epilog="examples:\n" + "\n".join(f"  vip-amat {name} {line}" for line in examples),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )


def _add_inputs(parser: argparse.ArgumentParser, reference: bool) -> None:
    add = parser.add_argument_group("input").add_argument
    add("cube", metavar="CUBE", help="FITS, .npz or .npy; FILE[NAME] picks an extension")
    add("--angles", metavar="FILE", help="derotation angles in degrees (default: in CUBE's file)")
    add("--psf", metavar="FILE", help="unsaturated PSF, not normalised (default: in CUBE's file)")
    add("--fwhm", type=_positive, help="in pixels (default: measured on the PSF)")
    add("--crop", type=int, metavar="SIZE", help="keep the central SIZE x SIZE pixels")
    add("--starphot", type=_positive, help="the star's flux in a 1 FWHM aperture, for contrasts")
    if reference:
        add("--pxscale", type=_positive, help="arcseconds per pixel, for separations in mas")
        add("--reference", metavar="FILE", help="a cube of reference frames")


def _add_outputs(parser: argparse.ArgumentParser, folder: str, required: bool = True) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--out", metavar="DIR", required=required, help=folder)
    add("--overwrite", action="store_true", help="replace results that are already there")
    add("--quiet", action="store_true", help="show no progress")
    parser.add_argument("--nproc", type=_count, help="threads (default: every core)")


def _add_detect(commands: Any) -> None:
    parser = _command(
        commands,
        "detect",
        "find planet candidates, and measure them",
        f"{_INPUTS} --out results",
        "dataset.npz --crop 121 --false-alarms 1 --out results",
        "'night.fits[SCI]' --psf psf.fits --checkpoint rings --out results",
    )
    _add_inputs(parser, True)
    _add_outputs(parser, "folder for maps.fits, candidates.ecsv and overview.png")
    add = parser.add_argument
    add("--false-alarms", type=_positive, default=0.1, metavar="N", help="a map (default: 0.1)")
    statistics = ("whitened", "l2-flux", "l1-flux", "l2-lrm", "l1-lrm")
    add("--statistic", choices=statistics, default="whitened", help="(default: whitened)")
    add("--ncomp", type=int, help="rank (default: chosen from the data; 10 for the flux map)")
    add("--radius-int", type=_from_zero, default=0, metavar="PIXELS", help="search from here out")
    add("--checkpoint", metavar="DIR", help="keep the flux map's finished rings, to resume from")
    add("--scheduler", metavar="ADDRESS", help="run AMAT's maps on this Dask scheduler")


def _add_fit(commands: Any) -> None:
    parser = _command(
        commands,
        "fit",
        "measure the flux and position of companions, with errors",
        f"{_INPUTS} --xy 58 36 --pxscale 0.02719",
        f"{_INPUTS} --xy 58 36 --xy 30 61 --norm 1 --out results",
    )
    _add_inputs(parser, True)
    _add_outputs(parser, "folder for companions.ecsv (default: print only)", False)
    add = parser.add_argument
    position: Any = {"type": float, "nargs": 2, "action": "append", "metavar": ("X", "Y")}
    add("--xy", required=True, help="a position from 0, after any crop; repeatable", **position)
    add("--ncomp", type=int, help="rank (default: chosen from the data)")
    add("--norm", type=int, choices=(2, 1), default=2, help="1 resists outliers (default: 2)")


def _add_evaluation(parser: argparse.ArgumentParser, files: str, default: str) -> None:
    _add_inputs(parser, False)
    _add_outputs(parser, f"folder for {files}")
    add = parser.add_argument
    names = "pca, pca_annular, l1lra_annular, amat_l2, amat_l1 (each also as NAME+lrm), stim, "
    names += f"paco, andromeda, detect (default: {default})"
    add("--algorithms", nargs="+", default=default.split(), metavar="NAME", help=names)
    add("--ncomp", type=int, default=10, help="rank (default: 10)")
    add("--positions", type=_count, default=3, metavar="N", help="fakes a separation (default: 3)")
    libraries = ("vip-fft", "opencv", "skimage")
    add("--imlib", choices=libraries, default="vip-fft", help="for rotation; opencv is the fastest")
    add("--keep-planets", action="store_true", help="do not first subtract what detect finds")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="vip-amat",
        description="Find and measure exoplanets in ADI sequences, with AMAT and VIP.",
        epilog="Start with 'vip-amat demo'. Each command's --help has examples.",
    )
    parser.add_argument("--version", action="version", version=f"vip-amat {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    demo = _command(commands, "demo", "find planets in a simulated sequence", "--out demo")
    _add_outputs(demo, "folder for the results (default: a new amat-demo folder)", False)
    _add_detect(commands)
    _add_fit(commands)
    contrast = _command(
        commands,
        "contrast",
        "measure detection limits: at 5 sigma, and at a stated completeness",
        f"{_INPUTS} --starphot 7.6e5 --out limits",
        f"{_INPUTS} --algorithms detect --completeness 0.9 --positions 10 --out limits",
    )
    _add_evaluation(contrast, "contrast.ecsv, completeness.ecsv and contrast.png", "amat_l2")
    add = contrast.add_argument
    add("--completeness", type=_fraction, default=0.5, help="fraction found (default: 0.5)")
    add("--false-alarms", type=_from_zero, default=1.0, metavar="N", help="a map (default: 1)")
    compare = _command(
        commands,
        "compare",
        "compare algorithms on one data set: maps, ROC, contrast and time",
        f"{_INPUTS} --out comparison",
        f"{_INPUTS} --algorithms pca amat_l2 --crop 71 --out comparison",
    )
    files = "comparison.ecsv, limits.ecsv and comparison.png"
    _add_evaluation(compare, files, "pca_annular amat_l2 amat_l1+lrm detect")
    compare.add_argument("--trials", type=_count, default=12, help="for each ROC (default: 12)")
    return parser
