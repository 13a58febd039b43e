"""The peaks of a map that are tried as sources."""

import numpy as np

from .._statistics.peaks import peaks

#: From this many sigmas, a source is subtracted. Below it the score is nearly in proportion to
#: the flux, and above it noise is rare, so that few fields need a second map.
LEVEL = 4.5
#: A dip is tried only if it is this much deeper than the highest peak, whose lobe it could be.
_DIP = 1.3
#: Classical ADI has heavy tails, so only this many of its peaks are tried, from this height.
_CLASSICAL_PEAKS, _CLASSICAL_LEVEL = 3, 6.0


def peaks_above(frame: np.ndarray, fwhm: float, level: float) -> list[complex]:
    """Return the offsets dx + i dy of a frame's peaks, the highest first."""
    ny, nx = frame.shape
    return [complex(x - nx // 2, y - ny // 2) for y, x in peaks(frame, fwhm, level)]


def _extremes(sigmas: np.ndarray, fwhm: float, level: float) -> list[complex]:
    # VIP's NEGFC subtracts too much on its way, and needs the map to show that in proportion.
    dips = peaks_above(-sigmas, fwhm, max(level, _DIP * sigmas.max()))
    return dips[:1] + peaks_above(sigmas, fwhm, level)


def proposals(soft: np.ndarray, classical: np.ndarray, fwhm: float) -> list[complex]:
    """Return the peaks of two maps in sigmas that could be sources, the highest first."""
    ny, nx = soft.shape
    points = _extremes(soft, fwhm, LEVEL)
    points += _extremes(classical, fwhm, _CLASSICAL_LEVEL)[:_CLASSICAL_PEAKS]
    heights = np.maximum(abs(soft), abs(classical))
    return sorted(points, key=lambda p: -heights[int(p.imag) + ny // 2, int(p.real) + nx // 2])
