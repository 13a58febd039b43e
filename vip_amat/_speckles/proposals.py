"""The peaks of a map that are tried as sources."""

import numpy as np

from .._sky.geometry import nearest_pixel
from .._statistics.peaks import peaks
from .classical import ClassicalMap

#: From this many sigmas, a source is subtracted. Below it the score is nearly in proportion to
#: the flux, and above it noise is rare, so that few fields need a second map.
LEVEL = 4.5
#: A dip is tried only if it is this much deeper than the highest peak, whose lobe it could be.
_DIP = 1.3
#: A classical map has heavy tails, so only this many of its peaks are tried, from this height.
_CLASSICAL_PEAKS, _CLASSICAL_LEVEL = 3, 6.0


def peaks_above(frame: np.ndarray, fwhm: float, level: float) -> list[complex]:
    """Return the offsets dx + i dy of a frame's peaks, the highest first."""
    ny, nx = frame.shape
    return [complex(x - nx // 2, y - ny // 2) for y, x in peaks(frame, fwhm, level)]


def _extremes(sigmas: np.ndarray, fwhm: float, level: float) -> list[complex]:
    # VIP's NEGFC subtracts too much on its way, and needs the map to show that in proportion.
    dips = peaks_above(-sigmas, fwhm, max(level, _DIP * sigmas.max()))
    return dips[:1] + peaks_above(sigmas, fwhm, level)


def _at(frame: np.ndarray, point: complex) -> float:
    return float(frame[nearest_pixel(point, frame.shape)])


def _of_classical(classical: ClassicalMap, fwhm: float) -> list[tuple[complex, complex]]:
    """Return its highest peaks, each with the place of its source."""
    found = _extremes(classical.sigmas, fwhm, _CLASSICAL_LEVEL)[:_CLASSICAL_PEAKS]
    places = [classical.place_of(peak, fwhm) for peak in found]
    heights = [_at(classical.evenly, place) for place in places]
    # In SDI a source's outer lobe lies in less noise, and so can have more sigmas than the source.
    return [
        (peak, place)
        for peak, place, height in zip(found, places, heights, strict=True)
        if height > 0 or -height > max(heights)
    ]


def proposals(soft: np.ndarray, classical: list[ClassicalMap], fwhm: float) -> list[complex]:
    """Return the peaks of some maps that could be sources, the highest in sigmas first."""
    heights = np.abs([soft, *(each.sigmas for each in classical)]).max(axis=0)
    pairs = [(peak, peak) for peak in _extremes(soft, fwhm, LEVEL)]
    pairs += [pair for each in classical for pair in _of_classical(each, fwhm)]
    return [place for _, place in sorted(pairs, key=lambda pair: -_at(heights, pair[0]))]
