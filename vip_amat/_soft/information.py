"""How much each patch tells of a planet at its centre, up to a factor that fakes then measure."""

import numpy as np

from .._sky.rows import Sky
from .covariance import Covariance

#: Rounding leaves at least this share of a planet that does not move.
_STILL = 1e-6


def _moving_share(matrices: np.ndarray, weights: np.ndarray, overlaps: np.ndarray) -> np.ndarray:
    """Return what a planet tells, over what it would if its images did not overlap."""
    products = overlaps * weights[:, :, None] * weights[:, None]
    apart = np.einsum("kctt,ktt->kc", matrices, products)
    return np.maximum(np.einsum("kcst,kst->kc", matrices, products) / (apart + 1e-30), _STILL)


def _overlaps(places: np.ndarray, r: np.ndarray) -> np.ndarray:
    """Return those of a planet at `places` times each `r`, both in units of its FWHM."""
    squares = np.square(abs(places - places[:, None])).astype(np.float32)
    return np.exp2(-2 * np.square(r, dtype=np.float32)[:, None, None] * squares)


def information(covariance: Covariance, sky: Sky, spectrum: np.ndarray) -> np.ndarray:
    """Return two measures for each row, of shape (2, patches, channels, science rows).

    The first follows the score's response to a planet. The second follows its noise's variance,
    and uses only the prior: a patch with loud speckles loses response, but is no quieter for it.
    """
    region, n = covariance.region, sky.brightness.size
    r = np.hypot(*region.nodes.places[covariance.batch].T) / region.spot_width
    spot = region.spot * covariance.pixel_gain
    gains = covariance.row_gain[:, :n]
    weights = gains * sky.brightness.astype(np.float32)
    overlaps = _overlaps(np.exp(1j * np.radians(sky.motion.angles)), r)

    def by_row(inverse: np.ndarray, power: np.ndarray) -> np.ndarray:
        share = power * _moving_share(inverse[..., :n, :n], weights, overlaps)
        return (
            share[..., None] * np.einsum("kctt->kct", inverse)[..., :n] * (gains * weights)[:, None]
        )

    whole = np.square(spot).sum(axis=1)[:, None]
    both = np.array(
        [by_row(covariance.inverse, covariance.unabsorbed(spot)), by_row(covariance.linear, whole)]
    )
    if covariance.basis is None:
        return both
    scales, shares = sky.motion.scales, covariance.basis * spectrum.astype(np.float32)
    overlaps = _overlaps(scales / scales.mean(), r)
    moving = np.sum(shares @ overlaps * shares, axis=2) / (np.square(shares).sum(axis=2) + 1e-30)
    return np.square(shares).swapaxes(1, 2) @ (both * np.maximum(moving, _STILL)[..., None])
