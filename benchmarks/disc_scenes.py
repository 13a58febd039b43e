"""Discs of known shape, made and injected by VIP into real noise."""

import contextlib
import io
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import sets
from common import rotation_library
from planets import distance, true_psf
from scipy import signal
from vip_hci.fm import ScatteredLightDisk, cube_inject_fakedisk
from vip_hci.psfsub import pca

import vip_amat as va


@dataclass(frozen=True)
class Disc:
    #: A case of `sets`, which gives the noise.
    noise: str
    #: In degrees; a tilt of 90 is edge-on.
    tilt: float
    pa: float
    #: In pixels.
    radius: float
    #: Its peak, over the rms of the disc-free image of `pca` at its radius.
    peak: float
    #: Whether the defaults of `disk_image` were chosen on it.
    tuned: bool
    #: The power laws of its density, inside and outside of `radius`.
    slopes: tuple[float, float] = (8, -6)
    #: How much it scatters forwards.
    g: float = 0.3
    feature: str = ""


DISCS = {
    "inclined": Disc("beta Pic", 65, 30, 27, 50, True),
    "steep, bright": Disc("beta Pic", 78, 150, 30, 250, True),
    "edge-on, faint": Disc("beta Pic, negated", 88, 110, 32, 20, True),
    "open, spiral": Disc("beta Pic, negated", 40, 70, 24, 80, True, (5, -3), feature="spiral"),
    "steep, faint": Disc("VisAO 2015", 76, 160, 30, 25, True),
    "open, gap": Disc("beta Pic", 50, 140, 26, 250, True, (2, -2), feature="gap"),
    "ring, references": Disc("G 7-34, references", 55, 20, 30, 10, True),
    "inclined, rolls": Disc("G 7-34, two rolls", 72, 100, 34, 20, True),
    "two rings": Disc("beta Pic, negated", 66, 80, 34, 80, True, feature="second ring"),
    "one side": Disc("VisAO 2015", 58, 10, 26, 80, True, feature="one side"),
    "clouds": Disc("beta Pic", 0, 1, 25, 60, True, feature="clouds"),
    "clouds, references": Disc("G 7-34, references", 0, 2, 30, 15, True, feature="clouds"),
    "edge-on, bright": Disc("beta Pic", 86, 60, 30, 150, False),
    "inclined, faint": Disc("beta Pic, negated", 62, 170, 24, 20, True, g=0.4),
    "open": Disc("beta Pic", 40, 100, 30, 60, False, g=0.5),
    "inclined, gap": Disc("VisAO 2014", 68, 45, 26, 80, False, (2, -2), feature="gap"),
    "spiral": Disc("VisAO 2014", 45, 120, 25, 60, False, (5, -3), feature="spiral"),
    "steep, rolls": Disc("NIRCam, two rolls", 80, 75, 36, 15, True),
    "inclined, references": Disc("NIRCam, references", 60, 135, 32, 8, False),
    "two rings, rolls": Disc("2MJ0944, two rolls", 70, 15, 38, 20, False, feature="second ring"),
    "one side, steep": Disc("beta Pic", 72, 125, 28, 70, False, feature="one side"),
    "clouds, negated": Disc("beta Pic, negated", 0, 3, 28, 60, False, feature="clouds"),
    "open, rolls": Disc("2MJ0944, two rolls", 52, 140, 30, 15, False),
    "spiral, rolls": Disc("NIRCam, two rolls", 58, 25, 32, 25, False, (5, -3), feature="spiral"),
    "steep, fainter": Disc("beta Pic", 74, 95, 27, 15, False),
    "inclined, fainter": Disc("VisAO 2014", 64, 130, 29, 20, False, g=0.2),
}


def vip_ring(size: int, **given: float) -> np.ndarray:
    """Return VIP's image of a ring with some of `fit_disk`'s parameters. A pixel is 1 au."""
    ring = {"alpha_in": 8, "alpha_out": -6, "aspect": 0.03, "g": 0.3} | given
    density = {"name": "2PowerLaws", "a": ring["radius"], "ksi0": ring["aspect"] * ring["radius"]}
    density |= {"ain": ring["alpha_in"], "aout": ring["alpha_out"], "e": 0, "gamma": 2, "beta": 1}
    phase = {"name": "HG", "g": ring["g"], "polar": False}
    with contextlib.redirect_stdout(io.StringIO()):
        model = ScatteredLightDisk(
            size, size, 100, ring["inclination"], 0, 0.01, ring["pa"], None, density, phase
        )
        return np.nan_to_num(model.compute_scattered_light())


def _model(disc: Disc, size: int) -> np.ndarray:
    """Return the disc before the PSF blurs it."""
    shape = {"inclination": disc.tilt, "pa": disc.pa, "g": disc.g}
    shape["alpha_in"], shape["alpha_out"] = disc.slopes
    image, (y, x) = (
        vip_ring(size, radius=disc.radius, **shape),
        np.indices((size, size)) - size // 2,
    )
    in_plane = (x + 1j * y) * np.exp(-1j * np.radians(disc.pa + 90))
    in_plane = in_plane.real + 1j * in_plane.imag / np.cos(np.radians(disc.tilt))
    r = np.maximum(abs(in_plane), 1) / disc.radius
    if disc.feature == "spiral":
        image *= 1 + 0.8 * np.cos(2 * (np.angle(in_plane) - 3 * np.log(r)))
    if disc.feature == "gap":
        image *= 1 - 0.95 * np.exp(-(((r - 1) / 0.2) ** 2))
    if disc.feature == "second ring":
        inner = vip_ring(size, radius=disc.radius / 2, **shape)
        image += inner * image.max() / inner.max()
    if disc.feature == "one side":
        image *= 1 + np.cos(np.angle(in_plane) - 0.5)
    if disc.feature == "clouds":  # no ring at all
        rng = np.random.default_rng(int(disc.pa))
        places = disc.radius * rng.uniform(0.6, 1.3, 4) * np.exp(2j * np.pi * rng.random(4))
        image = sum(np.exp(-((abs(x + 1j * y - p) / rng.uniform(3, 7)) ** 2)) for p in places)
    return image


def scored(name: str) -> np.ndarray:
    """Select the pixels on which an image is judged: from 2 FWHM to 1.5 FWHM inside the edge."""
    data = sets.load(DISCS[name].noise)
    r, size = distance(data.cube.shape), data.cube.shape[-1]
    inner = max(1.9 * data.fwhm, sets.CASES[DISCS[name].noise].span[0] / 2 + 3)
    return (r >= inner) & (r <= size // 2 - 1.5 * data.fwhm)


@cache
def scene(name: str) -> tuple[va.AdiData, np.ndarray]:
    """Return a sequence with the disc, and the disc as the instrument would see it."""
    disc = DISCS[name]
    data, turning = sets.load(disc.noise), {"imlib": rotation_library()}
    psf = true_psf(data.psfn) / true_psf(data.psfn).sum()
    model, rank = _model(disc, data.cube.shape[-1]), min(10, len(data.cube) // 2)
    empty = pca(
        data.cube, data.angle_list, cube_ref=data.cube_ref, ncomp=rank, verbose=False, **turning
    )
    noise = np.sqrt(np.mean(empty[abs(distance(empty.shape) - disc.radius) < data.fwhm] ** 2))
    truth = signal.fftconvolve(model, psf, "same")
    scale = disc.peak * noise / truth[scored(name)].max()
    light = cube_inject_fakedisk(scale * model, data.angle_list, psf=psf, **turning)
    return replace(data, cube=(data.cube + light).astype(np.float32)), scale * truth


def error(image: np.ndarray, name: str) -> float:
    """Return the rms of an image less the truth, over the truth's rms. An empty image has 1."""
    truth, where = scene(name)[1], scored(name)
    return float(np.linalg.norm((image - truth)[where]) / np.linalg.norm(truth[where]))
