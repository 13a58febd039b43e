"""The core of a PSF: where it is and how wide, whatever lies around it."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

#: The core is fitted out to this many FWHM, which stops short of the first ring.
_CORE_RADIUS = 1.0
#: VIP's FWHM is that of a fit to the rings too, and published fluxes refer to it. It is kept
#: where it is within this fraction of the core's; a fit within this many FWHM equals it.
_AGREEMENT, _WHOLE_RADIUS = 0.06, 2.5
#: In pixels: an undersampled core still needs more pixels than the fit has parameters.
_LEAST_RADIUS = 2.3
#: In a robust fit, a pixel that is off by more than this fraction of the peak counts little.
_OUTLIER = 0.05
#: A guess below this FWHM, in pixels, is also tried this many times narrower.
_NARROW, _SQUEEZES = 4.5, (1, 1.4, 1.9)
NO_CORE = "the PSF has no single core that a Gaussian fits; it must be an image of one star"


@dataclass(frozen=True)
class Core:
    """An elliptical Gaussian, in pixels."""

    peak: float
    x: float
    y: float
    #: The FWHM along its two axes, and the angle of the first from +x in radians.
    first_width: float
    second_width: float
    tilt: float = 0.0

    @property
    def fwhm(self) -> float:
        return (abs(self.first_width) + abs(self.second_width)) / 2

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        turned = (x - self.x + 1j * (y - self.y)) * np.exp(-1j * self.tilt)
        squared = (turned.real / self.first_width) ** 2 + (turned.imag / self.second_width) ** 2
        return self.peak * 0.5 ** (4 * squared)

    def image(self, shape: tuple[int, ...]) -> np.ndarray:
        y, x = np.indices(shape)
        return self.at(x, y)

    def distance(self, shape: tuple[int, ...]) -> np.ndarray:
        y, x = np.indices(shape)
        return np.hypot(x - self.x, y - self.y)

    def region(self, shape: tuple[int, ...], radius: float = _CORE_RADIUS) -> np.ndarray:
        """Return the pixels within `radius` FWHM."""
        return self.distance(shape) <= max(radius * self.fwhm, _LEAST_RADIUS)


def fill_from_nearest(image: np.ndarray) -> np.ndarray:
    """Give each NaN or infinite pixel the value of the nearest finite one."""
    missing = ~np.isfinite(image)
    if missing.all() or not missing.any():
        return image
    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    return image[tuple(nearest)]


def guess_core(image: np.ndarray) -> Core:
    """Return a round core at the brightest source, on a background of 0. Hot pixels are ignored."""
    cleaned = ndimage.median_filter(fill_from_nearest(image), 3, mode="mirror")
    y, x = np.unravel_index(ndimage.gaussian_filter(cleaned, 1).argmax(), image.shape)
    peak = cleaned[max(y - 1, 0) : y + 2, max(x - 1, 0) : x + 2].max()
    if not peak > 0:
        raise ValueError("the PSF has no positive peak that is wider than one pixel")
    labels = ndimage.label(cleaned >= min(peak / 2, cleaned[y, x]))[0]
    rows, columns = np.nonzero(labels == labels[y, x])
    width = 2 * np.sqrt(rows.size / np.pi)
    return Core(peak, columns.mean(), rows.mean(), width, width)


def fit_core(
    image: np.ndarray, start: Core, *, robust: bool = False, radius: float = _CORE_RADIUS
) -> Core:
    """Fit the finite pixels of the core, on a background of 0.

    VIP's fit takes in the whole frame, so a ring or a pedestal widens it and pulls it aside.
    """
    from scipy.optimize import least_squares

    def misfit(values: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return Core(*values).at(x, y) - image[y, x] / start.peak

    core = start
    for _ in range(2):  # the region follows the width
        y, x = np.nonzero(core.region(image.shape, radius) & np.isfinite(image))
        values = [core.peak / start.peak, core.x, core.y, 1.01 * core.fwhm, 0.99 * core.fwhm, 0.3]
        if x.size <= len(values):
            raise ValueError("too few pixels of the PSF's core hold data")
        loss = "cauchy" if robust else "linear"
        best = least_squares(misfit, values, args=(x, y), loss=loss, f_scale=_OUTLIER).x
        core = Core(best[0] * start.peak, *best[1:])
        inside = 0 <= core.x <= image.shape[1] - 1 and 0 <= core.y <= image.shape[0] - 1
        if not (inside and core.peak > 0 and 0.5 < core.fwhm < max(image.shape)):
            raise ValueError(NO_CORE)
    return core


def find_core(image: np.ndarray, guess: Core) -> Core:
    """Fit a core that may hold bad pixels. The guess at a narrow one is too low and too wide."""
    fits = []
    for squeeze in _SQUEEZES if guess.fwhm < _NARROW else (1,):
        width = guess.fwhm / squeeze
        with suppress(ValueError):
            start = Core(guess.peak * squeeze**2, guess.x, guess.y, width, width)
            fits.append(fit_core(image, start, robust=True))
    if not fits:
        raise ValueError(NO_CORE)
    region = guess.region(image.shape) & np.isfinite(image)

    def cost(core: Core) -> float:
        misfit = (image - core.image(image.shape))[region] / (_OUTLIER * guess.peak)
        return float(np.log1p(misfit**2).sum())

    return min(fits, key=cost)


def aperture_width(image: np.ndarray, core: Core) -> float:
    """Return the FWHM that fluxes refer to: VIP's, unless the PSF's surroundings mislead it."""
    try:
        whole = fit_core(image, core, radius=_WHOLE_RADIUS).fwhm
    except ValueError:
        return float(core.fwhm)
    return float(whole if abs(whole / core.fwhm - 1) < _AGREEMENT else core.fwhm)
