"""How much each patch tells of a planet at its centre, up to a factor that fakes then measure."""

import numpy as np

from .covariance import Covariance

#: Rounding leaves at least this share of a planet that does not move.
_STILL = 1e-6
#: The log of an overlap that is as good as none. Subnormal numbers, far below it, are slow.
_APART = -30


def _told(matrices: np.ndarray, products: np.ndarray) -> np.ndarray:
    """Return what a planet of unit power tells, given the `products` of its images."""
    apart = np.einsum("kctt,ktt->kc", matrices, products)
    return np.maximum(np.einsum("kcst,kst->kc", matrices, products), _STILL * apart)


def _overlaps(places: np.ndarray, r: np.ndarray) -> np.ndarray:
    """Return those of a planet at `places` times each `r`, both in units of its FWHM."""
    steps = (places - places[:, None]).astype(np.complex64)
    exponents = np.float32(-2 * np.log(2)) * np.square(abs(steps))
    exponents = np.square(r, dtype=np.float32)[:, None, None] * exponents
    return np.exp(np.maximum(exponents, _APART, out=exponents), out=exponents)


def information(covariance: Covariance, spectrum: np.ndarray) -> np.ndarray:
    """Return two measures for each row, of shape (2, patches, channels, science rows).

    The first follows the score's response to a planet. The second follows its noise's variance,
    and uses only the prior: a patch with loud speckles loses response, but is no quieter for it.
    """
    region, batch = covariance.region, covariance.batch
    sky, n, k = region.row_sky, region.row_sky.brightness.size, region.sky.brightness.size
    r = np.hypot(*region.nodes.places[batch].T) / region.spot_width
    spot = region.spot[batch, : covariance.index.shape[1]] * covariance.pixel_gain
    gains = covariance.row_gain[:, :n]
    weights = gains * sky.brightness.astype(np.float32)
    products = _overlaps(np.exp(1j * np.radians(region.sky.motion.angles)), r)
    if region.angle_nodes is None:
        products *= weights[:, :, None] * weights[:, None]

    # The rows share it by their inverse variance on the ring.
    precision = np.einsum("kctt->kct", region.priors.linear)[region.prior_index[batch], :, :n]
    total = np.einsum("kct,kt->kc", precision, np.square(weights)) + 1e-30
    by_row = precision * (gains * weights)[:, None] / total[..., None]
    response = covariance.unabsorbed(spot) * _told(covariance.inverse[..., :k, :k], products)
    variance = np.square(spot).sum(axis=1)[:, None] * _told(
        covariance.linear[..., :k, :k], products
    )
    both = np.array([response, variance])[..., None] * by_row
    if covariance.basis is None:
        return both
    scales, shares = sky.motion.scales, covariance.basis * spectrum.astype(np.float32)
    overlaps = _overlaps(scales / scales.mean(), r)
    moving = np.sum(shares @ overlaps * shares, axis=2) / (np.square(shares).sum(axis=2) + 1e-30)
    return np.square(shares).swapaxes(1, 2) @ (both * np.maximum(moving, _STILL)[..., None])
