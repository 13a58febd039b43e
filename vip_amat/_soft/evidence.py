"""How significant a subtracted source is, however bright.

A source joins its patches' covariance, so its score levels off. The fall of the cost, which is
the score's integral over the flux, keeps rising, and so does the flux over its error.
"""

from typing import NamedTuple

import numpy as np
from scipy import integrate

from .._sky.rows import Source
from .._statistics.small_samples import CERTAIN, student_t
from .calibration import ScoreMaps
from .track_patches import FLUX_ONLY, TrackPatches

#: The score is taken at this many fluxes.
_STEPS = 3
#: A source is swamped by its own leftovers if they leave under this share of the usual response.
_SWAMPED = 0.1


class Evidence(NamedTuple):
    #: The score that a unit of the source's flux adds, once it is subtracted.
    response: float
    #: Its flux over its error, and its significance as Student's t. Neither has a sign.
    snr: float
    sigmas: float
    #: Whether what is left of it is past the fold, so that the usual response stands in.
    swamped: bool = False


def beyond_the_fold(ratio: float, snr: float, certain: float) -> float:
    """Return `ratio`, the root of twice the log likelihood ratio, until that is `certain`.

    From there each further error of the flux adds a sigma. The flux at which it became certain
    comes from ``1 / ratio**2 = 1 / snr**2 + constant``.
    """
    if ratio <= certain or snr <= ratio:
        return min(ratio, snr)
    return certain + snr - (certain**-2 - ratio**-2 + snr**-2) ** -0.5


def weigh(near: TrackPatches, source: Source, scores: ScoreMaps, usual: float) -> Evidence:
    """Weigh a source that is in `near`, against the noise of `scores`, which it has no part in.

    `usual` is the response at its separation.
    """
    pixel, flux = source.pixel(scores.zone.shape), source.flux.mean()
    noise = scores.noise[0][pixel] * (np.sign(flux) or 1)
    filters = near.filters(Source(source.point, source.flux), FLUX_ONLY, scores.template)
    left, response = near.scores([source], filters, near.jacobian(source, FLUX_ONLY))
    if response.item() < _SWAMPED * usual:
        return Evidence(usual, flux * usual / noise, flux * usual / noise, swamped=True)
    snr = (flux * response.item() + left.item()) / noise
    if snr <= 0 or not flux:
        return Evidence(response.item(), 0.0, 0.0)
    # The score bends most at its start, so the steps grow from there.
    steps, added = np.geomspace(min(snr / 2, CERTAIN), snr, _STEPS), flux * response.item() / noise
    rest = [source.scaled((snr - step) / added) for step in steps]
    found = np.array([near.scores([each], filters, [])[0].item() / noise for each in rest])
    # Far past the fold the tuned filter can turn the score's sign, which the cost never does.
    ratio = np.sqrt(2 * integrate.trapezoid(np.r_[0, found.clip(0)], np.r_[0, steps]))
    certain = float(student_t(CERTAIN, scores.dof[pixel]))
    return Evidence(response.item(), snr, beyond_the_fold(ratio, snr, certain))
