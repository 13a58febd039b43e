"""The flags that describe a sequence."""

import argparse
from typing import Any

from .syntax import add_command, positive


def add_inputs(parser: argparse.ArgumentParser, reference: bool) -> None:
    add = parser.add_argument_group("input").add_argument
    add("cube", metavar="CUBE", help="FITS, .npz or .npy; FILE[NAME] picks an extension")
    add("--angles", metavar="FILE", help="derotation angles in degrees (default: in CUBE's file)")
    add("--psf", metavar="FILE", help="unsaturated PSF, not normalised (default: in CUBE's file)")
    add("--fwhm", type=positive, help="in pixels (default: measured on the PSF)")
    add("--crop", type=int, metavar="SIZE", help="keep the central SIZE x SIZE pixels")
    add("--starphot", type=positive, help="the star's flux in a 1 FWHM aperture, for contrasts")
    if reference:
        add("--pxscale", type=positive, help="arcseconds per pixel, for separations in mas")
        add("--reference", metavar="FILE", help="a cube of reference frames")


def add_check(commands: Any) -> None:
    example = "cube.fits --angles angles.fits --psf psf.fits"
    parser = add_command(commands, "check", "show how a sequence is read", example, module="check")
    add_inputs(parser, True)
