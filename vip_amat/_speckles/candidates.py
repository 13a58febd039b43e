"""The peaks of the soft map that pass the threshold."""

from typing import NamedTuple

import numpy as np

from .._sky.geometry import nearest_pixel, offsets
from .._sky.rows import Source
from .._statistics.null import Null, measure_null
from .._statistics.small_samples import gaussian_sigmas
from .maps import CORE, SoftMap
from .proposals import peaks_above
from .search import SpeckleFit
from .sources import SubtractedSource

#: A source's significance is the map's highest value within this many pixels of it.
_PEAK_REACH = 1.2


class Candidate(NamedTuple):
    source: Source
    significance: float
    #: Its record in the search, if it is subtracted.
    subtracted: SubtractedSource | None


def null_distribution(fit: SpeckleFit, searched: np.ndarray) -> Null:
    scores = fit.calibration.scores
    true, reverse = gaussian_sigmas(scores.sigmas, scores.dof) * searched
    return measure_null(true, reverse, 1 - scores.correlation**2, fit.rows.fwhm)


def list_candidates(
    fit: SpeckleFit, maps: SoftMap, searched: np.ndarray, threshold: float
) -> list[Candidate]:
    """Return the candidates in the searched part of the map, the most significant first."""
    rows, found, significance = fit.rows, fit.found, maps.significance * searched
    dx, dy = offsets(rows.shape)
    listed = []
    for each in (each for each in found if each.snr > 0):
        beside = abs(dx + 1j * dy - each.source.point) < _PEAK_REACH
        listed.append(Candidate(each.source, significance[beside].max(initial=0), each))
    bright = [each.source for each in found if each.snr > 0]
    for point in peaks_above(significance, rows.fwhm, threshold):
        if all(abs(point - source.point) > CORE[1] * rows.fwhm for source in bright):
            pixel = nearest_pixel(point, rows.shape)
            source = Source(point, maps.flux[pixel] * rows.spectrum)
            listed.append(Candidate(source, significance[pixel], None))
    return sorted(
        (each for each in listed if each.significance > threshold),
        key=lambda each: -each.significance,
    )
