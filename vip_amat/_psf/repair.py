"""An image of the star without its background and its bad pixels, or the reason why not."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from .core import NO_CORE, Core, fill_from_nearest, find_core, fit_core, guess_core

#: In FWHM. Only this much around the star is looked at, so a far source or gradient does no harm.
FIELD_RADIUS = 12
_MAD_TO_SIGMA = 1.4826
#: A Gaussian's fifth percentile lies this many sigmas below its mean.
_FIFTH_PERCENTILE = 1.645
#: The mean wings of an Airy pattern, over its peak, times the cube of the radius in FWHM.
_AIRY_WINGS = 0.04
#: A peak must stand this many sigmas above the noise of a pixel.
_LEAST_PEAK = 5
#: A bad pixel stands out by the sum of this many sigmas of noise, this many times the spread of
#: its neighbours, the fraction by which a core can differ from a Gaussian, and one of the peak.
_SPIKE_SIGMAS, _SPIKE_SPREADS, _CORE_MISFIT, _HARMLESS = 6, 4, 0.05, 0.015
#: The share of the core's pixels that can be filled in from the others.
_MOST_MISSING = 1 / 3
#: A hole in the core is filled from the pixels within this distance.
_SPLINE_REACH = 4
#: In FWHM. Any closer to the star, the background cannot be told from its light.
_LEAST_BACKGROUND_RADIUS = 1.3
#: Pixels within this fraction of the highest form the top of the core.
_TOP = 0.03
#: The top is saturated if the flanks say that it should vary, or be higher, by these fractions.
_FLAT_TOP, _LOW_TOP = 0.08, 0.25
#: In pixels. The flanks of a narrower core do not predict its top.
_RESOLVED = 3.5
#: The rms misfit, over the peak, beyond which the core is not that of one star.
_WORST_MISFIT = 0.12


@dataclass(frozen=True)
class StarImage:
    """A repaired image. It is NaN only where the detector ends."""

    image: np.ndarray
    core: Core
    #: What was subtracted, or None if the image is too small to tell; and the noise of a pixel.
    background: float | None
    noise: float
    #: The pixels that were replaced.
    repaired: np.ndarray


def pixel_noise(image: np.ndarray, where: np.ndarray) -> float:
    """Estimate white noise from second differences, in which a sampled PSF leaves little."""
    kernel = np.outer([1, -2, 1], [1, -2, 1])
    rough = ndimage.convolve(image, kernel / np.linalg.norm(kernel), mode="mirror")
    values = rough[where & np.isfinite(rough)]
    return float(_MAD_TO_SIGMA * np.median(abs(values))) if values.size else 0.0


def _without_padding(image: np.ndarray) -> np.ndarray:
    """Drop the outer rows and columns that hold only zeros or NaN."""
    y, x = np.nonzero(np.isfinite(image) & (image != 0))
    if not y.size or np.ptp(image[y, x]) == 0:
        raise ValueError("the PSF has no positive peak: it is constant, or holds no finite values")
    return image[y.min() : y.max() + 1, x.min() : x.max() + 1]


def _background(image: np.ndarray, core: Core) -> tuple[float | None, float]:
    """Return the level and the noise of the quarter of the pixels furthest from the star."""
    distance, finite = core.distance(image.shape), np.isfinite(image)
    outer = finite & (distance >= np.percentile(distance[finite], 75))
    beyond_core = image - core.image(image.shape)
    noise = pixel_noise(beyond_core, outer)
    radius = np.median(distance[outer]) / core.fwhm
    if radius < _LEAST_BACKGROUND_RADIUS:
        return None, 0.0
    low, level = np.percentile(beyond_core[outer], [5, 50])
    # Diffraction rings fall to nothing between them, and a pedestal does not.
    has_gaps = low + _FIFTH_PERCENTILE * noise < level / 2
    only_wings = level > 0 and (has_gaps or level < _AIRY_WINGS * core.peak / radius**3)
    return 0.0 if only_wings else float(level), noise


def _spikes(image: np.ndarray, core: Core, noise: float) -> np.ndarray:
    """Find hot and dead pixels: those that stand out from the core more sharply than light can."""
    model = core.image(image.shape)
    residual = fill_from_nearest(image - model)
    # These ranks of the nine pixels are untouched by two bad ones.
    low, middle, high = (ndimage.rank_filter(residual, k, 3, mode="mirror") for k in (2, 4, 6))
    chance = _SPIKE_SIGMAS * noise + _SPIKE_SPREADS * (high - low)
    coarseness = max(1, (_RESOLVED / core.fwhm) ** 2)
    shape = _CORE_MISFIT * coarseness * ndimage.maximum_filter(model, 3) + _HARMLESS * core.peak
    # A pixel on the edge has neighbours on one side only, so a slope can pass for a spike.
    shape += _CORE_MISFIT * core.peak * ~ndimage.binary_erosion(np.ones(image.shape))
    return abs(residual - middle) > chance + shape


def _refuse_gaps(image: np.ndarray, core: Core) -> None:
    missing = np.isnan(image)
    inner = core.distance(image.shape) <= max(core.fwhm / 2, 1.5)
    if missing[inner].mean() > _MOST_MISSING:
        raise ValueError(
            f"{missing[inner].sum()} of the {inner.sum()} pixels of the PSF's core are NaN or bad "
            "pixels, too many to repair; if they are saturated, give an unsaturated PSF, or only "
            "a FWHM"
        )


def _refuse_saturation(image: np.ndarray, core: Core, noise: float) -> None:
    region = core.region(image.shape) & np.isfinite(image)
    highest = image[region].max()
    top = region & (image >= (1 - _TOP) * highest)
    if core.fwhm < _RESOLVED and top.sum() < 3:  # two pixels can be equal by chance
        return
    crater = region & (core.distance(image.shape) < core.distance(image.shape)[top].max())
    flanks = core.image(image.shape)
    if core.fwhm >= _RESOLVED:
        with suppress(ValueError):
            flanks = fit_core(np.where(top | crater, np.nan, image), core).image(image.shape)
    flat = np.ptp(flanks[top]) > _FLAT_TOP * highest + 5 * noise
    low = np.max((flanks - image)[top | crater]) > _LOW_TOP * highest + 5 * noise
    if flat or low:
        raise ValueError(
            "the PSF's core is saturated or masked: its top is flat or hollow, which would make "
            "every flux wrong; give an unsaturated image of a single star, or only a FWHM"
        )


def _filled(image: np.ndarray, core: Core, holes: np.ndarray) -> np.ndarray:
    """Fill holes with the core, plus what their neighbours hold beyond it."""
    model = core.image(image.shape)
    rest = ndimage.uniform_filter(fill_from_nearest(image - model), 3, mode="mirror")
    # In the core a mean would flatten the peak, which a spline follows.
    if (inner := holes & core.region(image.shape)).any():
        from scipy.interpolate import RBFInterpolator

        known = np.isfinite(image) & ndimage.binary_dilation(inner, iterations=_SPLINE_REACH)
        spline = RBFInterpolator(np.argwhere(known), (image - model)[known], kernel="cubic")
        rest[inner] = spline(np.argwhere(inner))
    return np.where(holes, model + rest, image)


def locate_star(raw: np.ndarray) -> tuple[np.ndarray, Core]:
    """Return the part of an image around the star, and its rough core."""
    image = _without_padding(np.where(np.isfinite(raw), raw, np.nan))
    level = float(np.nanpercentile(image, 25))
    guess = guess_core(image - level)
    reach = int(FIELD_RADIUS * guess.fwhm)
    top, left = max(round(guess.y) - reach, 0), max(round(guess.x) - reach, 0)
    image = image[top : round(guess.y) + reach + 1, left : round(guess.x) + reach + 1]
    start = replace(guess, x=guess.x - left, y=guess.y - top)
    y, x = round(start.y), round(start.x)
    highest = (
        np.nanmax(fill_from_nearest(image)[max(y - 1, 0) : y + 2, max(x - 1, 0) : x + 2]) - level
    )
    far = ~start.region(image.shape)
    if highest < _LEAST_PEAK * pixel_noise(image - start.image(image.shape), far):
        raise ValueError("the PSF shows no star above its noise")
    try:
        return image, find_core(image - level, start)
    except ValueError:
        _refuse_gaps(image, start)
        raise


def repair_star(raw: np.ndarray) -> StarImage:
    """Subtract the background of an image of the star, and replace its bad pixels."""
    image, core = locate_star(raw)
    background, noise = _background(image, core)
    image = image - (background or 0)
    core = fit_core(image, core, robust=True)
    spikes = _spikes(image, core, noise) & np.isfinite(image)
    image = np.where(spikes, np.nan, image)
    missing = np.isnan(image)
    _refuse_gaps(image, core)
    core = fit_core(image, core)
    _refuse_saturation(image, core, noise)
    misfit = (image - core.image(image.shape))[core.region(image.shape) & ~missing]
    if np.sqrt(np.mean(misfit**2)) > _WORST_MISFIT * core.peak + noise:
        raise ValueError(NO_CORE)
    if min(core.x, core.y, *np.subtract(image.shape, (core.y + 1, core.x + 1))) < core.fwhm / 2:
        raise ValueError("the PSF's core is cut by the edge of its image")
    enclosed = ndimage.binary_fill_holes(~missing) | ndimage.binary_closing(~missing)
    holes = spikes | (missing & enclosed)
    image = _filled(image, core, holes)
    return StarImage(image, fit_core(image, core), background, noise, holes)
