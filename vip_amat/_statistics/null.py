"""How high the peaks of a planet-free map reach, measured on maps that are like it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from .radial import CELL
from .significance import peaks

#: The peaks of a smooth Gaussian field of width s number ``N u exp(-u**2 / 2 s**2)`` above u.
#: That is fitted to those above this level.
LOWEST_PEAK = 2.0
#: A small field has too few peaks to tell s, so its logarithm is taken to be 0 to within this.
#: The rates in benchmarks/false_alarms.py change by a tenth from 0.06 to 0.1.
_LOG_WIDTH_SCATTER = 0.1
#: The widths that are considered.
_WIDTHS = np.geomspace(0.6, 2.0, 120)
#: A higher peak is a source in a reference frame or a defect, and counts as if it were this high.
_HIGHEST = 6.0
#: The bulk of a map lies within this many sigmas, and so holds no candidate. It shows this share of
#: a nearly Gaussian map's skewness.
_BULK, _BULK_SKEWNESS = 3.0, 0.65
#: A small field cannot tell its skewness, which is taken to be 0 to within the largest seen in the
#: simulations.
_SKEW_SCATTER = 0.25
#: With more skewness, `Skew.height` would turn back on itself.
_MOST_SKEW = 2.9 / _HIGHEST


def _log_survival(height: np.ndarray | float) -> np.ndarray:
    """Return the log of the share of the peaks that pass a height, for each width."""
    height = np.asarray(height)[..., None]
    return np.log(height / LOWEST_PEAK) - (height**2 - LOWEST_PEAK**2) / (2 * _WIDTHS**2)


def gaussian_level(area: float, false_alarms: float = 0.1) -> float:
    """Return the level that Gaussian noise passes so often, in a field of so many square FWHM."""
    # Peaks above u number about u exp(-u**2 / 2) for each square FWHM and each of two signs.
    return float(np.sqrt(-special.lambertw(-((false_alarms / max(area, 1)) ** 2), -1).real))


@dataclass(frozen=True, kw_only=True)
class Skew:
    """How a map departs from a Gaussian one. Speckles reach further up than down."""

    mean: float
    skewness: float

    @classmethod
    def of(cls, maps: np.ndarray, weights: np.ndarray, fwhm: float) -> "Skew":
        """Measure it on the true map, and then on others, which count by their `weights`.

        Those have no sources, so their highest speckles count too, and they are what sets the tail.
        """
        edge = _BULK + 0.5
        # The bulk fades over a sigma, or one pixel that crossed its edge would move the threshold.
        bulk = weights * np.clip(edge - abs(maps), 0, 1) + 1e-300
        centred = maps - np.average(maps, (1, 2), bulk, keepdims=True)
        others = centred[1:].clip(-edge, _HIGHEST)
        third = np.sum(bulk[0] * centred[0] * centred[0] ** 2) / _BULK_SKEWNESS  # cubes are slow
        third += np.sum(weights[1:] * others * others**2)
        chance = 6 * CELL * fwhm**2 / bulk.sum()  # the variance of a Gaussian sample's skewness
        skewness = third / bulk.sum() / (1 + chance / _SKEW_SCATTER**2)
        mean = float(np.average(maps, weights=bulk))
        # Dips beyond chance are sources in the references, and make the peaks no lower.
        return cls(mean=mean, skewness=np.clip(skewness, -np.sqrt(chance), _MOST_SKEW))

    def height(self, gaussian: Any) -> Any:
        """Return the value that is as rare as a Gaussian one (Cornish and Fisher 1938)."""
        bent = np.clip(gaussian, -_HIGHEST, _HIGHEST)
        return gaussian + self.mean + self.skewness / 6 * (bent**2 - 1)

    def gaussian(self, heights: np.ndarray) -> np.ndarray:
        """Invert `height`, as far as `_HIGHEST`."""
        grid = np.linspace(-_HIGHEST, _HIGHEST, 121)
        return np.interp(heights, self.height(grid), grid)


@dataclass(frozen=True, kw_only=True)
class Null:
    skew: Skew
    #: The number of peaks above `LOWEST_PEAK` in one map, once its skew is undone.
    count: float
    #: The log of the probability of each of `_WIDTHS`.
    log_odds: np.ndarray

    def false_alarms(self, height: float) -> float:
        """Invert `level`."""
        gaussian = self.skew.gaussian(np.array(height)) + max(
            height - self.skew.height(_HIGHEST), 0
        )
        share = np.logaddexp.reduce(self.log_odds + _log_survival(max(gaussian, LOWEST_PEAK)))
        return float(self.count * np.exp(share))

    def level(self, false_alarms: float = 0.1) -> float:
        """Return the level that `false_alarms` peaks of a planet-free map exceed, on average."""

        def excess(height: float) -> float:
            share = np.logaddexp.reduce(self.log_odds + _log_survival(height))
            return float(share + np.log(self.count / false_alarms))

        gaussian = (
            optimize.brentq(excess, LOWEST_PEAK, 1e3) if excess(LOWEST_PEAK) > 0 else LOWEST_PEAK
        )
        return float(self.skew.height(gaussian))


def measure_null(
    true: np.ndarray, others: np.ndarray, independent: np.ndarray, fwhm: float
) -> Null:
    """Measure the peaks of maps that have the true map's noise, and none of its sources.

    Its own negative side is one. Both sides of the `others` count by the `independent` share of
    their variance. Maps are in sigmas, and `true` is 0 where it is not searched.
    """
    searched, sides = true != 0, 1 + 2 * independent.sum(axis=0)
    maps, weights = np.r_[[true], others], searched * np.r_[[np.ones(true.shape)], independent]
    skew = Skew.of(maps, weights, fwhm)
    maps = skew.gaussian(maps) * searched
    maps, weights = np.r_[-maps, maps[1:]], np.r_[weights, weights[1:]]
    places = [tuple(peaks(each, fwhm, LOWEST_PEAK).T) for each in maps]
    heights, counted, shares = (
        np.concatenate([frame[at] for frame, at in zip(frames, places, strict=True)])
        for frames in (maps, weights, weights / sides)
    )
    hazard = np.maximum(heights[:, None] / _WIDTHS**2 - 1 / heights[:, None], 1e-9)
    log_odds = counted @ (np.log(hazard) + _log_survival(heights))
    log_odds -= 0.5 * (np.log(_WIDTHS) / _LOG_WIDTH_SCATTER) ** 2
    count = shares.sum() + 1 / sides.mean()  # one more, as there may be none
    return Null(skew=skew, count=float(count), log_odds=log_odds - np.logaddexp.reduce(log_odds))
