"""Seeded random scenes, and the verdict on what `detect` lists in them.

test_random_scenes.py runs a quick grid of them, and benchmarks/random_scenes.py a large one.
"""

import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

import vip_amat as va

KINDS = ("scattered", "pair", "row", "crowd", "spectra", "wrong PSF", "galaxy")
#: A source must be listed from this multiple of `flux_95`, if the next is this many FWHM away.
BRIGHT, APART = 5.0, 1.5


class Truth(NamedTuple):
    #: The offset from the star, as dx + i dy; and the flux in each channel.
    point: complex
    flux: np.ndarray
    #: The scale lengths of a galaxy's exponential disc in pixels, and its angle in radians.
    galaxy: tuple[float, float, float] | None = None


@dataclass(frozen=True)
class Scene:
    kind: str
    data: va.AdiData
    sources: list[Truth]
    #: The limits of the same night without the sources.
    limits: object


def search(data, **options):
    with warnings.catch_warnings(action="ignore"):
        return va.detect(*data.inputs, **data.options, **options, nproc=1, verbose=False)


def with_sources(data, sources, psfn=None):
    """Add sources by Fourier shifts of a PSF that stands still on the detector."""
    cube, size = np.array(data.cube, float, ndmin=4), data.cube.shape[-1]
    psfs = np.array(data.psfn if psfn is None else psfn, ndmin=3)
    side = fft.next_fast_len(2 * size)
    k = fft.fftfreq(side) + 1j * fft.fftfreq(side)[:, None]
    transforms, origin = fft.fft2(psfs, (side, side)), (size // 2 - len(psfs[0]) // 2) * (1 + 1j)
    for frames, angle in zip(cube.swapaxes(0, 1), np.radians(data.angle_list), strict=True):
        sky = 0
        for point, flux, galaxy in sources:
            image = np.exp(-2j * np.pi * (k.conj() * (point * np.exp(-1j * angle) + origin)).real)
            if galaxy:
                along = 2 * np.pi * k * np.exp(1j * (angle - galaxy[2]))
                image *= (1 + (galaxy[0] * along.real) ** 2 + (galaxy[1] * along.imag) ** 2) ** -1.5
            sky = sky + np.reshape(flux, (-1, 1, 1)) * image
        frames += fft.ifft2(transforms * sky).real[:, :size, :size]
    return replace(data, cube=cube.reshape(data.cube.shape).astype(np.float32))


def widened(psfn, factors):
    """Return a PSF that is wider by these factors along y and x, and holds the same light."""
    padded, shrink = np.pad(psfn, len(psfn) // 4), 1 / np.array(factors)
    return ndimage.affine_transform(padded, shrink, len(padded) // 2 * (1 - shrink)) * shrink.prod()


def _night(kind, rng):
    options = {"fwhm": rng.uniform(3, 4.4), "amplitude_errors": 0.5, "seed": rng.integers(2**31)}
    size = 2 * int((10.5 if kind == "crowd" else 8) * options["fwhm"]) + 1
    if kind == "spectra":
        wavelengths = np.linspace(1, 1.3, rng.integers(3, 7))
        return va.simulate_adi(10, size, rotation=40, wavelengths=wavelengths, **options)
    if rng.random() < 0.25:
        return va.simulate_adi(4, size, rolls=(0, 25), n_reference=rng.choice([0, 12]), **options)
    return va.simulate_adi(rng.integers(14, 32), size, rotation=rng.uniform(40, 90), **options)


def _places(kind, rng, inner, outer):
    """Return offsets in FWHM, between two separations."""
    while True:
        count = {"crowd": (8, 15), "pair": (2, 3), "row": (3, 6), "galaxy": (2, 4)}.get(
            kind, (1, 5)
        )
        count = rng.integers(*count)
        places = rng.uniform(inner, outer, count) * np.exp(2j * np.pi * rng.random(count))
        least = 4 if kind == "galaxy" else APART
        if kind in ("pair", "row"):
            least = rng.uniform(*(0.7, 2.5) if kind == "pair" else (APART, 2))
            places = places[0] + 1.001 * least * np.arange(count) * places[1] / abs(places[1])
        gaps = abs(places - places[:, None]) + least * np.eye(count)
        if gaps.min() >= least and inner <= abs(places).min() and abs(places).max() <= outer:
            return places


def _spectrum(rng, count):
    """Return one that is flat, sloped, or a single line, at a mean of 1."""
    shapes = np.ones(count), np.geomspace(1, 4 ** rng.uniform(-1, 1), count), np.eye(count)[0]
    shape = rng.integers(3)
    spectrum = rng.permutation(shapes[2]) if shape == 2 else shapes[shape]
    return spectrum / spectrum.mean()


def scene(seed):
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    night = _night(kind, rng)
    fwhm, limits, psfn = np.mean(night.fwhm), search(night).limits, night.psfn
    points = fwhm * _places(kind, rng, 2.2, night.cube.shape[-1] // 2 / fwhm - 1.2)
    fluxes = np.interp(abs(points), limits["r"], limits["flux_95"])
    if kind in ("pair", "row"):
        ratios = (10 if kind == "pair" else 2) ** rng.random(points.size)
        fluxes = fluxes.max() * rng.uniform(BRIGHT, 15) * ratios
    else:
        fluxes *= 2 * 40 ** rng.random(points.size)
    count = np.size(night.fwhm)
    sources = [Truth(p, f * _spectrum(rng, count)) for p, f in zip(points, fluxes, strict=True)]
    if kind == "galaxy":
        length = fwhm * rng.uniform(0.5, 1.2)
        shape = length, length * rng.uniform(0.4, 1), rng.uniform(0, np.pi)
        sources[0] = Truth(points[0], 15 * sources[0].flux, shape)
    if kind == "wrong PSF":
        psfn = widened(psfn, rng.uniform(0.9, 1.18, 2))
    return Scene(kind, with_sources(night, sources, psfn), sources, limits)


class Verdict(NamedTuple):
    #: The sources that had to be listed as points, and those of them that were not.
    bright: int
    lost: int
    #: Point sources that are listed, and are not there.
    false: int
    #: The galaxies, and those of them that are exactly one extended row.
    galaxies: int
    galaxies_listed: int
    #: (listed sources, 3): the misses of the mean flux, of x and of y, over their errors.
    pulls: np.ndarray


def verdict(scene, found):
    rows, fwhm, middle = found.candidates, np.mean(scene.data.fwhm), found.map.shape[0] // 2
    places = np.array(rows["x"]) - middle + 1j * (np.array(rows["y"]) - middle)
    unclaimed, pulls, bright, lost, galaxies = ~np.array(rows["extended"]), [], 0, 0, []
    for source in sorted(scene.sources, key=lambda each: -each.flux.mean()):
        apart = abs(places - source.point) / fwhm
        if source.galaxy:
            galaxies.append(sum(rows["extended"]) == 1 and apart[rows["extended"]][0] < 1)
            continue
        apart[~unclaimed] = np.inf
        nearest = sorted(abs(each.point - source.point) / fwhm for each in scene.sources)[1:]
        limit = np.interp(abs(source.point), scene.limits["r"], scene.limits["flux_95"])
        is_due = source.flux.mean() > BRIGHT * limit and min(nearest, default=np.inf) >= APART
        is_listed = apart.min(initial=np.inf) < 0.5
        bright, lost = bright + is_due, lost + (is_due and not is_listed)
        if is_listed:
            unclaimed[number := apart.argmin()] = False
            row, miss = rows[number], places[number] - source.point
            variance = row["flux_cov"].mean() if source.flux.size > 1 else row["flux_err"] ** 2
            pull = np.mean(row["flux"] - source.flux) / np.sqrt(variance)
            pulls.append([pull, miss.real / row["x_err"], miss.imag / row["y_err"]])
    counts = bright, lost, unclaimed.sum(), len(galaxies), sum(galaxies)
    return Verdict(*map(int, counts), np.reshape(pulls, (-1, 3)))


def judged(seed):
    drawn = scene(seed)
    return verdict(drawn, search(drawn.data))
