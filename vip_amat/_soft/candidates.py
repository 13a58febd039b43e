"""The peaks of the soft map that pass the threshold."""

from typing import NamedTuple

import numpy as np

from .._sky.geometry import offsets
from .._sky.rows import Rows, Source
from .._soft.bright import SubtractedSource
from .._soft.maps import CORE, SoftMap
from .._soft.seeds import seeds_in
from .._statistics.small_samples import gaussian_sigmas
from .._statistics.threshold import GAUSSIAN, NARROW, UNEVEN, threshold_for
from .calibration import ScoreMaps
from .search import SpeckleFit

#: A source's significance is the map's highest value within this many pixels of it.
_PEAK_REACH = 1.2


class Candidate(NamedTuple):
    source: Source
    significance: float
    #: Its record in the search, if it is subtracted.
    bright: SubtractedSource | None


def soft_threshold(
    rows: Rows, scores: ScoreMaps, searched: np.ndarray, false_alarms: float
) -> float:
    true, reverse = gaussian_sigmas(scores.sigmas, scores.dof) * searched
    # The score is odd in the data, so the negative side of either map is a null too.
    nulls = np.array([reverse, -reverse, -true])
    tail = UNEVEN if rows.leans_on_references else NARROW if rows.n_rolls <= 2 else GAUSSIAN
    return threshold_for(nulls, rows.fwhm, false_alarms, tail)


def list_candidates(
    fit: SpeckleFit, result: SoftMap, searched: np.ndarray, threshold: float
) -> list[Candidate]:
    """Return the candidates in the searched part of the map, the most significant first."""
    rows, found, significance = fit.rows, fit.found, result.significance * searched
    dx, dy = offsets(rows.shape)
    listed = [
        Candidate(
            each.source,
            significance[abs(dx + 1j * dy - each.source.point) < _PEAK_REACH].max(initial=0),
            each,
        )
        for each in found
    ]
    for point, sigmas in seeds_in(significance, rows.fwhm, threshold):
        if all(abs(point - each.source.point) > CORE[1] * rows.fwhm for each in found):
            flux = result.flux[Source(point, rows.spectrum).pixel(rows.shape)]
            listed.append(Candidate(Source(point, flux * rows.spectrum), sigmas, None))
    return sorted(
        (each for each in listed if each.significance > threshold),
        key=lambda each: -each.significance,
    )
