"""How significant a subtracted source is, however bright.

A source joins its patches' covariance, so its score levels off. The fall of the cost, which is
the score's integral over the flux, keeps rising, and so does the flux over its error.
"""

from typing import NamedTuple

import numpy as np

from .._sky.rows import Source
from .._statistics.small_samples import CERTAIN, student_t
from .calibration import ScoreMaps
from .terms import Term
from .track_patches import FLUX_ONLY, TrackPatches

#: The score is taken at this many fluxes.
_STEPS = 3
#: A source is swamped by its own leftovers if they leave under this share of the usual response.
_SWAMPED = 0.1
#: Or if the map's nearest pixel has under this share of its response. Between pixels, a Nyquist
#: sampled source has 0.55.
_LEAST_SHOWN = 0.3


class Response(NamedTuple):
    #: The score that a unit of a source's flux adds, once it is subtracted.
    slope: float
    #: Its flux over its error, without a sign.
    snr: float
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


def _filters(near: TrackPatches, source: Source, scores: ScoreMaps) -> list[list[Term]]:
    return near.filters(Source(source.point, source.flux), FLUX_ONLY, scores.template)


def _signed_noise(source: Source, scores: ScoreMaps) -> float:
    return scores.noise[0][source.pixel(scores.zone.shape)] * (np.sign(source.flux.mean()) or 1)


def response_to(
    near: TrackPatches, source: Source, scores: ScoreMaps, usual: float, shown: float = np.inf
) -> Response:
    """Measure it for a source that is in `near`.

    `usual` is the response at its separation, and `shown` that of its pixel in the map.
    """
    flux, noise = source.flux.mean(), _signed_noise(source, scores)
    filters, planet = _filters(near, source, scores), near.jacobian(source, FLUX_ONLY)
    left, slope = (each.item() for each in near.scores([source], filters, planet))
    if slope < _SWAMPED * usual or shown < _LEAST_SHOWN * slope:
        return Response(usual, flux * usual / noise, swamped=True)
    return Response(slope, max((flux * slope + left) / noise, 0) if flux else 0.0)


def weigh(near: TrackPatches, source: Source, scores: ScoreMaps, response: Response) -> float:
    """Return a source's significance as Student's t, against a noise that it has no part in."""
    snr, noise = response.snr, _signed_noise(source, scores)
    if response.swamped or not snr:
        return snr
    # The score bends most at its start, so the steps grow from there.
    steps = np.geomspace(min(snr / 2, CERTAIN), snr, _STEPS)
    added, filters = source.flux.mean() * response.slope / noise, _filters(near, source, scores)
    rest = [source.scaled((snr - step) / added) for step in steps]
    found = np.array([near.scores([each], filters, [])[0].item() / noise for each in rest])
    # Far past the fold the tuned filter can turn the score's sign, which the cost never does.
    heights = np.r_[0, found.clip(0)]
    ratio = np.sqrt((heights[1:] + heights[:-1]) @ np.diff(steps, prepend=0))  # twice the integral
    certain = float(student_t(CERTAIN, scores.dof[source.pixel(scores.zone.shape)]))
    return beyond_the_fold(ratio, snr, certain)
