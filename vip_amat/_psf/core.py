"""The core of a PSF: where it is and how wide, whatever lies around it."""

from contextlib import suppress
from dataclasses import dataclass, fields

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline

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
#: The coefficient in the exponent of a Gaussian whose FWHM is 1.
_CURVATURE = 4 * np.log(2)
#: A fit stops when its cost falls by less than this fraction, or after this many steps.
_TOLERANCE, _MOST_STEPS = 1e-5, 40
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
        return (self.first_width + self.second_width) / 2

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


def _gaussian(values: np.ndarray, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a Gaussian and its Jacobian. Unlike a tilt, a quadratic form suits a round core."""
    peak, x0, y0, xx, xy, yy = values
    dx, dy = x - x0, y - y0
    shape = np.exp(-np.maximum(xx * dx**2 + 2 * xy * dx * dy + yy * dy**2, -1))
    slopes = 2 * (xx * dx + xy * dy), 2 * (xy * dx + yy * dy), -(dx**2), -2 * dx * dy, -(dy**2)
    return peak * shape, np.column_stack([shape, *(peak * shape * slope for slope in slopes)])


def _refit(x: np.ndarray, y: np.ndarray, counts: np.ndarray, start: Core, robust: bool) -> Core:
    from scipy.optimize import least_squares

    # In units of the start's peak and FWHM, every parameter is of order 1.
    u, v = (x - start.x) / start.fwhm, (y - start.y) / start.fwhm
    with np.errstate(all="ignore"):  # the solver divides by zero on a perfect fit
        peak, u0, v0, xx, xy, yy = least_squares(
            lambda values: _gaussian(values, u, v)[0] - counts / start.peak,
            [1, 0, 0, _CURVATURE, 0, _CURVATURE],
            jac=lambda values: _gaussian(values, u, v)[1],
            loss="cauchy" if robust else "linear",
            f_scale=_OUTLIER,
            ftol=_TOLERANCE,
            max_nfev=_MOST_STEPS,
        ).x
    curvatures, axes = np.linalg.eigh([[xx, xy], [xy, yy]])
    if not (peak > 0 and curvatures[0] > 0):
        raise ValueError(NO_CORE)
    first, second = start.fwhm * np.sqrt(_CURVATURE / curvatures)
    x0, y0 = start.x + u0 * start.fwhm, start.y + v0 * start.fwhm
    return Core(peak * start.peak, x0, y0, first, second, np.arctan2(axes[1, 0], axes[0, 0]))


def fit_core(
    image: np.ndarray, start: Core, *, robust: bool = False, radius: float = _CORE_RADIUS
) -> Core:
    """Fit the finite pixels within `radius` FWHM, on a background of 0.

    VIP's fit takes in the whole frame, so a ring or a pedestal widens it and pulls it aside.
    """
    core = start
    for _ in range(2):  # the region follows the width
        y, x = np.nonzero(core.region(image.shape, radius) & np.isfinite(image))
        if x.size <= len(fields(Core)):
            raise ValueError("too few pixels of the PSF's core hold data")
        core = _refit(x, y, image[y, x], core, robust)
        inside = 0 <= core.x <= image.shape[1] - 1 and 0 <= core.y <= image.shape[0] - 1
        if not (inside and 0.5 < core.fwhm < max(image.shape)):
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


def binned(image: np.ndarray, factor: float) -> np.ndarray:
    """Sum squares of `factor` pixels a side, which need not be whole, with one on the core."""
    image = fill_from_nearest(image)
    core = guess_core(image - np.median(image))
    for axis, centre in enumerate((core.y, core.x)):
        n, middle = image.shape[axis], centre + 0.5
        before, after = (int(room / factor - 0.5) for room in (middle, n - middle))
        edges = middle + factor * (np.arange(-before, after + 2) - 0.5)
        totals = np.insert(np.cumsum(image, axis=axis), 0, 0, axis=axis)
        image = np.diff(CubicSpline(np.arange(n + 1), totals, axis=axis)(edges), axis=axis)
    return image
