"""Where the star is: the point about which its halo and its speckles are symmetric."""

import warnings
from dataclasses import dataclass
from math import prod

import numpy as np
from scipy import fft, ndimage

from .._sky.geometry import radii
from .window import Frames, float_frame

#: A star further than this from VIP's centre gets a warning: in pixels, and in FWHM.
_OFF_CENTRE, _OFF_CENTRE_FWHM = 0.6, 0.125
#: The frames whose median is looked at. More add time, and little else.
_SAMPLED_FRAMES = 9
#: In FWHM: the radius of the halo that is used, and the scale above which structure is ignored.
_HALO_RADIUS, _TEXTURE_SCALE = 10, 1.0
#: The correlation between the halo and its mirror image below which it has no centre.
_LEAST_SYMMETRY = 0.25


class OffCentreWarning(UserWarning):
    """The star is not where VIP's conventions put it."""


@dataclass(frozen=True)
class Centre:
    """A centre of symmetry, in pixels."""

    x: float
    y: float
    #: The correlation between the halo and its image turned by half a turn about this point.
    symmetry: float


def median_frame(cube: Frames, part: tuple[slice, slice] = np.s_[:, :]) -> np.ndarray:
    """Return the median of a few frames from all over a cube; NaN where none has data."""
    total = prod(cube.shape[:-2])
    chosen = np.unique(np.linspace(0, total - 1, _SAMPLED_FRAMES).round().astype(int))
    indices = zip(*np.unravel_index(chosen, cube.shape[:-2]), strict=True)
    frames = [float_frame(cube, index, part) for index in indices]
    ordered = np.sort([frame for frame in frames if np.nan_to_num(frame).any()] or frames, axis=0)
    counts = np.isfinite(ordered).sum(axis=0, keepdims=True)
    middle = np.concatenate([np.maximum(counts - 1, 0) // 2, counts // 2])
    return np.take_along_axis(ordered, middle, axis=0).mean(axis=0)


def _texture(image: np.ndarray, fwhm: float) -> np.ndarray:
    """Return the fine structure of an image at equal contrast everywhere, and 0 in its gaps.

    A bright companion then weighs no more than a speckle, and a dark hole no less than the rest.
    """
    valid = np.isfinite(image) & (image != 0)
    if not valid.any():
        return np.zeros(image.shape)

    def local_mean(values: np.ndarray, scale: float) -> np.ndarray:
        total = ndimage.gaussian_filter(np.where(valid, values, 0), scale, truncate=3)
        return total / np.maximum(ndimage.gaussian_filter(1.0 * valid, scale, truncate=3), 1e-6)

    low, typical = np.percentile(image[valid], [2, 30])
    if typical <= low:
        return np.zeros(image.shape)
    levels = local_mean(np.arcsinh((image - low) / (typical - low)), fwhm / 6)
    detail = levels - local_mean(levels, _TEXTURE_SCALE * fwhm)
    power = local_mean(detail**2, _TEXTURE_SCALE * fwhm)
    return np.where(valid, detail / np.sqrt(power + np.median(power[valid]) + 1e-12), 0)


def _symmetry_centre(texture: np.ndarray) -> Centre | None:
    """Find the peak of an image's convolution with itself, which lies at twice its centre."""
    if not texture.any():
        return None
    shape = [fft.next_fast_len(2 * length, real=True) for length in texture.shape]
    overlap = fft.irfft2(fft.rfft2(texture, shape) ** 2, shape) / np.sum(texture**2)
    y, x = np.unravel_index(overlap.argmax(), overlap.shape)

    def vertex(line: np.ndarray, at: int) -> float:
        before, peak, after = line.take([at - 1, at, at + 1], mode="wrap")
        return float(at + (after - before) / (2 * (2 * peak - before - after) or 1))

    return Centre(vertex(overlap[y], x) / 2, vertex(overlap[:, x], y) / 2, float(overlap[y, x]))


def measure_centre(cube: Frames, fwhm: float, near: tuple[int, int] | None = None) -> Centre | None:
    """Measure the star's position from the halo around `near`; None if that has no centre."""
    ny, nx = cube.shape[-2:]
    x, y = near or (nx // 2, ny // 2)
    half = min(x, y, nx - 1 - x, ny - 1 - y, int(_HALO_RADIUS * fwhm))
    if half < 2 * fwhm:
        return None
    image = median_frame(cube, np.s_[y - half : y + half + 1, x - half : x + half + 1])
    distance = radii(image.shape)
    # Each ring gets the same weight, and the outermost fade away.
    weights = np.clip(3 - 3 * distance / half, 0, 1) / np.sqrt(np.maximum(distance, 2 * fwhm))
    found = _symmetry_centre(_texture(image, fwhm) * weights)
    if found is None or found.symmetry < _LEAST_SYMMETRY:
        return None
    return Centre(found.x + x - half, found.y + y - half, found.symmetry)


def find_star(cube: Frames, fwhm: float) -> tuple[float, float]:
    """Return the (x, y) of a star that may be anywhere in the frames."""
    ny, nx = cube.shape[-2:]
    image = median_frame(cube)
    glow = (
        np.nan_to_num(image - np.nanmedian(image)) if np.isfinite(image).any() else np.zeros((1, 1))
    )
    brightest = ndimage.gaussian_filter(np.sqrt(np.maximum(glow, 0)), 3 * fwhm).argmax()
    starts = [(nx // 2, ny // 2), (int(brightest % nx), int(brightest // nx))]
    if (rough := _symmetry_centre(_texture(image, fwhm))) is not None:
        starts.append((round(rough.x), round(rough.y)))
    found = []
    for start in starts:
        centre = measure_centre(image[None], fwhm, start)
        if centre is not None:  # again, with the halo's weights around the star itself
            found.append(measure_centre(image[None], fwhm, (round(centre.x), round(centre.y))))
    best = max(filter(None, found), key=lambda centre: centre.symmetry, default=None)
    if best is None:
        raise ValueError(
            "cannot find the star: the frames are symmetric about no point; give its position "
            "with --center X Y (center=(x, y) in Python)"
        )
    return round(best.x, 2), round(best.y, 2)


def warn_of_offset(
    found: Centre | None, shape: tuple[int, ...], fwhm: float, origin: tuple[float, float] = (0, 0)
) -> None:
    """Warn if a measured centre is not VIP's. `origin` is added to the positions that are given."""
    x, y = shape[-1] // 2, shape[-2] // 2
    allowed = max(_OFF_CENTRE, _OFF_CENTRE_FWHM * fwhm)
    if found is not None and np.hypot(found.x - x, found.y - y) > allowed:
        warnings.warn(
            f"the star seems off centre: near ({found.x + origin[0]:.1f}, "
            f"{found.y + origin[1]:.1f}), and not at ({x + origin[0]:g}, {y + origin[1]:g}). That "
            "blurs planets and shifts their positions; recentre with --center X Y or --center "
            "auto (load_sequence's center in Python)",
            OffCentreWarning,
            stacklevel=3,
        )


def warn_if_off_centre(cube: np.ndarray, fwhm: float) -> None:
    """Warn if the star of a 3-D or 4-D cube is clearly not at (nx // 2, ny // 2)."""
    warn_of_offset(measure_centre(cube, fwhm), cube.shape, fwhm)
