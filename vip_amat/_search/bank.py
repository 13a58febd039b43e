"""The spectra that a search tries, and the one map that it makes of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._speckles.calibration import ScoreMaps, Speckles
from .._statistics.null import LOWEST_PEAK
from .._statistics.significance import gaussian_sigmas

#: The further spectra together get this share of the template's false alarms, which costs the
#: template 2% of its depth. Two of them rise and fall by this factor across the band.
_SHARE, _SLOPE = 0.5, 10.0


@dataclass(frozen=True)
class Bank:
    """The template spectrum first; then a line in each channel, and a red and a blue spectrum."""

    speckles: Speckles
    #: Whether only the template is tried, as the user chose it.
    template_only: bool

    @cached_property
    def scores(self) -> list[ScoreMaps]:
        speckles, rows = self.speckles, self.speckles.rows
        if self.template_only or (count := len(rows.values)) == 1:
            return [speckles.best.scores]
        place = np.argsort(np.argsort(-rows.sky.motion.scales, kind="stable")) / (count - 1)
        sloped = [rows.spectrum * _SLOPE**power for power in (place, -place) if count > 2]
        return [speckles.best.scores, *speckles.by_channel, *map(speckles.scores_of, sloped)]

    def highest(self, sigmas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the best of the spectra's `sigmas`, less what trying so many costs; and which."""
        trials = 2 * np.log(max(len(sigmas) - 1, 1) / _SHARE)
        heights = np.sqrt(np.maximum(sigmas**2 - trials, 0))
        heights = np.r_[abs(sigmas[:1]), np.where(heights > LOWEST_PEAK, heights, 0)[1:]]
        best = heights.argmax(axis=0)
        return np.take_along_axis(np.sign(sigmas) * heights, best[None], 0)[0], best

    @cached_property
    def maps(self) -> tuple[np.ndarray, np.ndarray]:
        """(2, ny, nx): the `highest` Gaussian sigmas in either direction of rotation; and which."""
        return self.highest(
            np.array([gaussian_sigmas(each.sigmas, each.dof) for each in self.scores])
        )

    def spectrum_at(self, pixel: tuple[int, int]) -> np.ndarray:
        spectrum = self.scores[self.maps[1][0][pixel]].spectrum
        return spectrum / spectrum.mean()
