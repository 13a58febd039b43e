"""`amat_soft` on beta Pic: the README's picture, and the depth that it has without a PSF."""

from pathlib import Path

import numpy as np
from common import QUIET, rotation_library
from depth import depths, fluxes_for, planted
from matplotlib.figure import Figure
from photutils.aperture import CircularAperture
from planets import inject, pixel
from scipy import signal
from vip_hci.psfsub import pca_annular

import vip_amat as va

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
#: (r, theta, flux) of three fake planets, about 3 magnitudes fainter than beta Pic b. They are
#: clear of its ring, on which it would count as noise.
FAKES = [(25, 180, 55), (30, 100, 42), (36, 0, 35)]
#: The settings that did best on beta Pic in depth.py.
BEST = {"ncomp": 30, "delta_rot": 0.1, "scaling": "temp-mean", "collapse": "mean"}


def pictures() -> None:
    plain = va.load_betapic()
    data = inject(plain, FAKES, exact=True)
    options = {"fwhm": data.fwhm, "asize": data.fwhm, "imlib": rotation_library(), **BEST, **QUIET}
    figure = Figure(figsize=(8, 3.9), layout="constrained")
    for axes, function in zip(figure.subplots(1, 2), (pca_annular, va.amat_soft), strict=True):
        frame = function(data.cube, data.angle_list, **options)
        summed = signal.convolve2d(
            frame, CircularAperture((0, 0), data.fwhm / 2).to_mask().data, "same"
        )
        # Each method is shown on pixels or on apertures, whichever suits it better.
        maps = (va.snrmap_pixel(each * (frame != 0), data.fwhm) for each in (frame, summed))
        snr = max(maps, key=lambda each: sum(each[pixel(fake, each.shape)] for fake in FAKES))
        image = axes.imshow(snr, origin="lower", cmap="inferno", vmin=-2, vmax=7)
        for y, x in (pixel(fake, snr.shape) for fake in FAKES):
            axes.scatter(x, y, s=450, facecolors="none", edgecolors="white", linewidths=0.8)
            axes.text(x, y + 6, f"{snr[y, x]:.1f}", color="white", ha="center")
        axes.set(title=function.__name__, xticks=[], yticks=[], xlim=(4, 96), ylim=(4, 96))
    figure.colorbar(image, label="S/N")
    figure.savefig(FIGURES / "one-word.png", dpi=100)
    found = va.detect(*plain.inputs, **plain.options, **QUIET)
    found.options["name"] = "beta Pictoris"
    found.figure().savefig(FIGURES / "overview.png", dpi=130)


def without_psf(name: str) -> float:
    spirals, cubes = planted(name, fluxes_for(name))
    runs = [
        {
            label: va.amat_soft(data.cube, data.angle_list, fwhm=data.fwhm, psfn=psfn, **QUIET)
            for label, psfn in (("with", data.psfn), ("without", None))
        }
        for data in cubes
    ]
    found = depths(name, spirals, runs)
    return found["without"] / found["with"]


if __name__ == "__main__":
    pictures()
    ratios = [without_psf(name) for name in ("beta Pic", "beta Pic, negated")]
    print(f"S/N without a PSF, over that with one: {np.round(ratios, 3)}")
