"""Counting true and false positives."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_positive
from .._sky.geometry import radii
from .._statistics.significance import peaks
from .trials import highest_near


@dataclass(frozen=True)
class Scores:
    """Counts against threshold, pooled over maps. Each field has shape (thresholds,).

    Attributes
    ----------
    thresholds : ndarray
        A value at or above the threshold is a detection.
    tp, fp, fn : ndarray of int
        True positives, false positives, and missed planets.
    """

    thresholds: np.ndarray
    tp: np.ndarray
    fp: np.ndarray
    fn: np.ndarray

    @property
    def f1(self) -> np.ndarray:
        """``2 TP / (2 TP + FP + FN)``, or 0 with no planet and no detection."""
        return 2 * self.tp / np.maximum(2 * self.tp + self.fp + self.fn, 1)

    @property
    def best_f1(self) -> float:
        return float(self.f1.max())

    @property
    def best_threshold(self) -> float:
        return float(self.thresholds[self.f1.argmax()])


def count_detections(
    maps: ArrayLike | Sequence[np.ndarray],
    planets: Sequence[ArrayLike],
    fwhm: float,
    *,
    thresholds: ArrayLike | None,
    separations: tuple[float, float],
) -> Scores:
    fwhm, frames = check_positive("fwhm", fwhm), list(maps)  # type: ignore[arg-type]
    if frames and np.ndim(frames[0]) == 1:
        frames, planets = [np.array(frames)], [np.array(planets)]
    if len(frames) != len(planets) or not frames:
        raise ValueError(f"there are {len(planets)} lists of planets for {len(frames)} maps")
    hits, alarms = [], []
    for values, truth in zip(frames, planets, strict=True):
        frame, points = np.nan_to_num(np.asarray(values, float)), np.reshape(truth, (-1, 2))
        hits += [highest_near(frame, point, fwhm / 2) for point in points]
        distance = radii(frame.shape)
        for y, x in peaks(frame, fwhm, 0):
            inside = separations[0] <= distance[y, x] <= separations[1]
            if inside and np.hypot(*(points - (x, y)).T).min(initial=np.inf) > fwhm:
                alarms.append(frame[y, x])
    changes = [value for value in (*hits, *alarms) if value > 0] or [np.inf]
    levels = np.unique(changes) if thresholds is None else np.ravel(thresholds)
    tp, fp = (len(v) - np.searchsorted(np.sort(v), levels) for v in (hits, alarms))
    return Scores(levels.astype(float), tp, fp, len(hits) - tp)
