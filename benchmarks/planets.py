"""Fake planets that differ a little from the template, and the S/N that a map gives them."""

from dataclasses import replace

import numpy as np
from photutils.aperture import CircularAperture
from scipy import ndimage, signal, stats
from vip_hci.fm import cube_inject_companions

import vip_amat as va

GOLDEN_ANGLE = 137.5
#: The fakes' PSF is this much wider than the template along y, and narrower along x.
STRETCH = (1.06, 0.98)


def distance(shape: tuple[int, ...]) -> np.ndarray:
    y, x = np.indices(shape[-2:])
    return np.hypot(x - shape[-1] // 2, y - shape[-2] // 2)


def faded(psf: np.ndarray) -> np.ndarray:
    """Take the outer 40% of a PSF smoothly to zero, so that no edge gives a fake away."""
    reach = np.clip((distance(psf.shape) / (len(psf) / 2) - 0.6) / 0.4, 0, 1)
    return psf * np.cos(np.pi / 2 * reach) ** 2


def stretched(psfn: np.ndarray, factors: tuple[float, float]) -> np.ndarray:
    """Return a PSF, or one for each channel, wider by these factors along y and x."""
    shrink = 1 / np.r_[np.ones(psfn.ndim - 2), factors]
    return ndimage.affine_transform(psfn, shrink, psfn.shape[-1] // 2 * (1 - shrink))


def true_psf(psfn: np.ndarray) -> np.ndarray:
    return faded(stretched(psfn, STRETCH))


def inject(data: va.AdiData, planets: list[tuple], exact: bool = False) -> va.AdiData:
    """Add planets (r, theta, flux) that follow the weather; `exact` ones are the template."""
    cubes = np.array(data.cube, ndmin=4)
    psfs = np.broadcast_to(data.psfn, (len(cubes), *data.psfn.shape[-2:]))
    weather = getattr(data, "frame_flux", None)  # release 0.1.0 has no such field
    weather = np.ones(cubes.shape[1]) if weather is None else weather
    for r, theta, flux in planets:
        for cube, psfn, level in zip(cubes, psfs, np.broadcast_to(flux, len(cubes)), strict=True):
            psf, curve = psfn if exact else true_psf(psfn), level * weather
            curve = curve if curve.size > 1 else curve.item()
            cube[:] = cube_inject_companions(cube, psf, data.angle_list, curve, r, theta=theta)
    return replace(data, cube=cubes.reshape(data.cube.shape), planets=tuple(planets))


def spiral(separations: np.ndarray, fluxes: np.ndarray, turn: float) -> list[tuple]:
    """Return one planet on each ring, at whole pixels, starting at the angle `turn`."""
    angles = np.radians(turn + GOLDEN_ANGLE * np.arange(len(separations)))
    return planets_at(np.round(separations * np.exp(1j * angles)), fluxes)


def scattered(rng: np.random.Generator, inner: float, outer: float, count: int) -> np.ndarray:
    """Return random offsets dx + i dy, one in each of `count` rings and far apart in angle."""
    r = inner + (outer - inner) * (np.arange(count) + rng.random()) / count
    return r * np.exp(1j * np.radians(rng.uniform(0, 360) + GOLDEN_ANGLE * np.arange(count)))


def planets_at(points: np.ndarray, fluxes: np.ndarray) -> list[tuple]:
    return list(zip(abs(points), np.angle(points, deg=True), fluxes, strict=True))


def turned(data: va.AdiData, factor: float) -> va.AdiData:
    return replace(data, angle_list=factor * data.angle_list)


def pixel(planet: tuple, shape: tuple[int, ...]) -> tuple[int, int]:
    point = planet[0] * np.exp(1j * np.radians(planet[1]))
    return round(point.imag) + shape[-2] // 2, round(point.real) + shape[-1] // 2


def ring_snr(empty: np.ndarray, frames: list, spirals: list, rings: np.ndarray, fwhm: float):
    """Return the planets' S/N on each ring, on pixels or on apertures, whichever is the better.

    It is the mean rise of the map at the planets over the rms of the planet-free map.
    """
    aperture = CircularAperture((0, 0), fwhm / 2).to_mask().data
    scores = []
    for kernel in (np.ones((1, 1)), aperture):
        plain, *maps = (signal.convolve2d(frame, kernel, "same") for frame in (empty, *frames))
        rises = [
            [(frame - plain)[pixel(planet, plain.shape)] for planet in planets]
            for frame, planets in zip(maps, spirals, strict=True)
        ]
        noise = [np.sqrt(np.mean(plain[abs(distance(plain.shape) - r) <= 1] ** 2)) for r in rings]
        scores.append(np.maximum(np.mean(rises, axis=0) / np.maximum(noise, 1e-30), 1e-9))
    return max(scores, key=stats.gmean)


def depth(empty: np.ndarray, frames: list, spirals: list, rings: np.ndarray, fwhm: float) -> float:
    return float(stats.gmean(ring_snr(empty, frames, spirals, rings, fwhm)))
