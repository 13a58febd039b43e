"""The flags that describe a sequence."""

import argparse
from itertools import takewhile
from typing import Any

from .syntax import add_command, add_outputs, positive


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


class _Several(argparse.Action):
    """A flag with a varying number of values. Any words after those are frames."""

    def take(self, words: list[str]) -> tuple[Any, int]:
        """Return the flag's value, and how many words it is made of."""
        raise NotImplementedError

    def __call__(self, parser: Any, args: Any, words: Any, flag: str | None = None) -> None:
        try:
            value, used = self.take(words)
        except argparse.ArgumentTypeError as error:
            raise argparse.ArgumentError(self, str(error)) from None
        setattr(args, self.dest, value)
        args.cube = [*(args.cube or []), *words[used:]]


class _Numbers(_Several):
    def take(self, words: list[str]) -> tuple[Any, int]:
        numbers = [positive(word) for word in takewhile(_is_number, words)]
        if not numbers and self.dest == "starphot":
            return words[0], 1
        return numbers if len(numbers) > 1 else positive(words[0]), len(numbers)


class _Center(_Several):
    def take(self, words: list[str]) -> tuple[Any, int]:
        if words[0] == "auto":
            return "auto", 1
        if len(words) < 2 or not all(map(_is_number, words[:2])):
            raise argparse.ArgumentTypeError("give X Y in pixels, or auto")
        return [float(word) for word in words[:2]], 2


def _band(text: str) -> int | str:
    if text != "mean" and not text.isdigit():
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number from 0 nor 'mean'")
    return text if text == "mean" else int(text)


def add_inputs(parser: argparse.ArgumentParser) -> None:
    """Add the flags of `load_sequence`, under the names of its arguments."""
    numbers: Any = {"nargs": "+", "action": _Numbers}
    about = "FILE[NAME] picks an extension of a FITS file, or a column of a table."
    add = parser.add_argument_group("input", about).add_argument
    frames = "a cube (FITS, .npz or .npy), or files with a frame each, or their folder or pattern"
    add("cube", nargs="*", action="extend", metavar="FRAME", help=frames)
    add(
        "--angles",
        metavar="FILE",
        help="derotation angles in degrees (default: in the cube's file)",
    )
    add("--angle-key", metavar="KEY", help="the header keyword, or the column, with the angles")
    add(
        "--psf",
        metavar="FILE",
        help="unsaturated PSF, not normalised (default: in the cube's file)",
    )
    add("--fwhm", help="in pixels (default: the PSF's); without a PSF, of a Gaussian", **numbers)
    star = "the star's position in pixels from 0, or 'auto'; the frames are recentred on it"
    add("--center", nargs="+", action=_Center, metavar=("X", "Y"), help=star)
    add("--crop", type=int, metavar="SIZE", help="keep SIZE x SIZE pixels around the star")
    star = "the star's flux in a 1 FWHM aperture, for contrasts; one for each channel, or a file"
    add("--starphot", metavar="FLUX", help=star, **numbers)
    add("--pxscale", type=positive, help="arcseconds per pixel, for separations in mas")

    add = parser.add_argument_group("other kinds of data").add_argument
    add("--wavelengths", metavar="FILE", help="of the channels, in any one unit")
    add("--spectrum", metavar="FILE", help="the planet's relative flux in each channel")
    add("--psf-axis", type=int, choices=(0, 1), help="the axis of the PSF that holds its bands")
    add("--psf-band", type=_band, metavar="N", help="use this band of the PSF, from 0, or 'mean'")
    add("--reference", metavar="FILE", help="reference frames: a cube, a folder or a pattern")
    strategy = (
        "model the speckles on the reference and the cube (ARDI, the default), or on it alone"
    )
    add("--ref-strategy", type=str.upper, choices=("ARDI", "RDI"), help=strategy)
    add("--frame-flux", metavar="FILE", help="the star's relative brightness in each frame")
    add("--transmission", metavar="FILE", help="separations in pixels, then throughputs")


def add_check(commands: Any) -> None:
    parser = add_command(
        commands,
        "check",
        "show how a sequence is read, before a long run",
        "cube.fits --angles angles.fits --psf psf.fits",
        "frames/ --angle-key PARANG --fwhm 4.5 --center auto --out checked",
        module="check",
    )
    add_inputs(parser)
    add_outputs(parser, "folder for check.png (default: the current one)", False)
