"""The centre of symmetry of a halo. Speckles come in pairs, on opposite sides of the star."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

#: The sigmas, in FWHM, of the blurs that remove pixel noise, that remove speckles, that leave
#: only the edges of large features, and that average over a speckle's surroundings.
_NOISE, _SPECKLE, _EDGE, _SURROUNDINGS = 0.17, 0.5, 0.7, 1.0
#: In FWHM: the border of an image that is left out.
_BORDER = 0.8
#: Brightness is taken on a log scale above this fraction of the faint halo's.
_LINEAR_RANGE = 1 / 3
#: An edge changes the log brightness by this much in a FWHM, and is this many times as steep as
#: the median.
_STEEP, _STEEPER = 0.8, 2.2
#: Regions with less than this fraction of the median contrast are not amplified further.
_QUIET = 0.25
#: Fisher's z of a correlation between n pairs has a variance of 1 / (n - 3).
_FEWEST_PAIRS = 3
#: In sigmas. Halos without a centre stay below it in simulations.
_LEAST_EVIDENCE = 3.0
#: A centre is off by this many FWHM over its evidence, on each axis (benchmarks/centring.py).
_ERROR = 0.15
_TINY = 1e-6


@dataclass(frozen=True)
class Centre:
    """A centre of symmetry, in pixels."""

    x: float
    y: float
    #: The significance of the symmetry, in sigmas.
    evidence: float
    #: Its lead over the best point elsewhere. NIRCam's regular pattern has many centres.
    lead: float = np.inf

    def error(self, fwhm: float) -> float:
        """Return the error on each axis, in pixels."""
        return round(_ERROR * fwhm / self.evidence, 3)


def texture_of(image: np.ndarray, fwhm: float) -> np.ndarray:
    """Return an image's speckles at equal contrast everywhere, and NaN where they cannot be seen.

    That is also along steep edges: those of an occulter, a dark hole or a bright companion have
    centres of their own.
    """
    valid = np.isfinite(image) & (image != 0)
    low, typical = np.percentile(image[valid], [1, 30]) if valid.any() else (0, 0)
    if typical <= low:
        return np.full(image.shape, np.nan)

    def blurred(values: np.ndarray, width: float) -> np.ndarray:
        return ndimage.gaussian_filter(values, width * fwhm, truncate=3)

    def local_mean(values: np.ndarray, width: float) -> np.ndarray:
        cover = np.maximum(blurred(1.0 * valid, width), _TINY)
        return blurred(np.where(valid, values, 0), width) / cover

    levels = np.arcsinh((image - low) / (_LINEAR_RANGE * (typical - low)))
    smooth = local_mean(levels, _SPECKLE)
    detail = local_mean(levels, _NOISE) - smooth
    unusable = ndimage.binary_opening(~valid)  # lone bad pixels do no harm
    slope = np.hypot(*np.gradient(local_mean(levels, _EDGE))) * fwhm
    unusable |= slope > max(_STEEP, _STEEPER * np.median(slope[valid]))
    if unusable.any():
        valid &= ndimage.distance_transform_edt(~unusable) > _SPECKLE * fwhm
    # Blurs are one-sided along the border, which would favour the middle of the image.
    valid &= (
        ndimage.minimum_filter(np.ones(image.shape), 2 * int(_BORDER * fwhm) + 1, mode="constant")
        > 0
    )
    if not valid.any():
        return np.full(image.shape, np.nan)
    detail -= local_mean(detail, _SURROUNDINGS)
    power = local_mean(detail**2, _SURROUNDINGS)
    power += _QUIET * np.median(power[valid]) + _TINY**2
    return np.where(valid, detail / np.sqrt(power), np.nan)


def symmetry_centre(texture: np.ndarray, weights: np.ndarray, fwhm: float) -> Centre | None:
    """Find the point about which half a turn changes an image least; None if none stands out."""
    weights = weights * np.isfinite(texture)
    if not weights.any():
        return None
    values = np.nan_to_num(texture)
    shape = [fft.next_fast_len(2 * length, real=True) for length in texture.shape]
    signal, power, cover, spread = (
        fft.rfft2(term, shape)
        for term in (weights * values, weights * values**2, weights, weights**2)
    )
    product, norm, total, squares = (
        fft.irfft2(term, shape) for term in (signal**2, power * cover, cover**2, spread**2)
    )
    # These are convolutions, so each element belongs to the centre at half its index.
    symmetry = product / np.maximum(norm, _TINY * total.max())
    # Each pair of speckles counts once.
    pairs = total**2 / np.maximum(squares, _TINY * squares.max()) / (2 * fwhm**2)
    evidence = np.arctanh(np.clip(symmetry, 0, 0.99)) * np.sqrt(
        np.maximum(pairs - _FEWEST_PAIRS, 0)
    )
    y, x = np.unravel_index(evidence.argmax(), shape)
    if evidence[y, x] < _LEAST_EVIDENCE:
        return None

    def vertex(line: np.ndarray, at: int) -> float:
        before, peak, after = line.take([at - 1, at, at + 1], mode="wrap")
        return float(
            at + np.clip((after - before) / max(2 * (2 * peak - before - after), _TINY), -1, 1)
        )

    rows, columns = np.ogrid[: shape[0], : shape[1]]
    rival = evidence[np.hypot(columns - x, rows - y) > fwhm].max(initial=0)
    return Centre(
        x=vertex(symmetry[y], x) / 2,
        y=vertex(symmetry[:, x], y) / 2,
        evidence=float(evidence[y, x]),
        lead=float(evidence[y, x] - rival),
    )
