"""Planets injected round rings, and scored against an algorithm's own false alarms."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from tqdm import tqdm

from .._sky.geometry import from_polar
from .._statistics.significance import peaks
from .algorithm import Algorithm
from .testbed import Testbed

if TYPE_CHECKING:
    from astropy.table import Table

#: The search for a planet's limiting flux: its range in sigmas, and its number of halvings.
_FLUX_RANGE, _HALVINGS = (0.7, 45.0), 5
#: A disc of this radius, in pixels, holds a pixel's centre wherever it lies.
_HALF_DIAGONAL = 0.71
_SIGNS = (1, -1)


def highest_near(frame: np.ndarray, xy: Sequence[float], radius: float) -> float:
    """Return the largest value within `radius` of (x, y), or -inf if that is off the frame."""
    y, x = np.ogrid[: frame.shape[0], : frame.shape[1]]
    near = np.hypot(x - xy[0], y - xy[1]) <= max(radius, _HALF_DIAGONAL)
    return float(frame[near].max(initial=-np.inf))


def roc_scores(
    testbed: Testbed,
    algorithm: Algorithm,
    r: np.ndarray,
    fluxes: np.ndarray,
    *,
    n_trials: int,
    verbose: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the scores of the apertures with a planet, and of the searched ones without."""
    needed, fwhm = testbed.needed(algorithm, r), testbed.fwhm
    positives, negatives = [], []
    for trial in tqdm(range(n_trials), f"ROC, {algorithm.name}", disable=not verbose):
        thetas = testbed.spiral(trial, n_trials, r.size)
        injected = testbed.turning((-1) ** trial).inject(zip(r, thetas, fluxes, strict=True))
        frame = injected.map(algorithm, needed)
        for radius, theta in zip(r, thetas, strict=True):
            turns = np.linspace(0, 360, int(2 * np.pi * radius / fwhm), endpoint=False)
            centres = [from_polar(radius, theta + turn, frame.shape) for turn in turns]
            positives.append(highest_near(frame, centres[0], fwhm / 2))
            empty = [centre for centre in centres[2:-1] if injected.is_searched(*centre)]
            negatives += [highest_near(frame, centre, fwhm / 2) for centre in empty]
    if not negatives:
        raise ValueError("too many samples are masked or missing to count false positives")
    return np.array(positives), np.array(negatives)


def _threshold(testbed: Testbed, algorithm: Algorithm, false_alarms: float) -> float:
    """Return the level that `false_alarms` peaks a map exceed, in the two senses of rotation.

    A field that is partly missing is allowed its share of them.
    """
    maps = [testbed.turning(sign).map(algorithm) * testbed.field for sign in _SIGNS]
    heights = np.concatenate([frame[tuple(peaks(frame, testbed.fwhm, 0).T)] for frame in maps])
    allowed = round(len(maps) * false_alarms * testbed.searched[testbed.field].mean())
    return float(np.sort(heights)[::-1][allowed]) if heights.size > allowed else 0.0


def _limiting_fluxes(
    testbed: Testbed,
    algorithm: Algorithm,
    r: np.ndarray,
    thetas: np.ndarray,
    *,
    sigmas: np.ndarray,
    level: float,
) -> np.ndarray:
    """Bisect for the flux at which a planet at each position just reaches `level`."""
    needed = testbed.needed(algorithm, r)
    points = [from_polar(*polar, testbed.shape) for polar in zip(r, thetas, strict=True)]

    def bisect(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        for _ in range(_HALVINGS):
            flux = np.sqrt(low * high)
            frame = testbed.inject(zip(r, thetas, flux, strict=True)).map(algorithm, needed)
            found = np.array([highest_near(frame, xy, testbed.fwhm / 2) > level for xy in points])
            low, high = np.where(found, low, flux), np.where(found, flux, high)
        return low, high

    least, most = (sigmas * factor for factor in _FLUX_RANGE)
    low, high = bisect(least, most)
    # With channels or references, an algorithm can go far deeper than `flux_scale`.
    if (deeper := low == least).any():
        low, high = bisect(np.where(deeper, high * least / most, low), high)
    return np.where(high < most, np.sqrt(low * high), np.inf)


def _explain_no_limit(testbed: Testbed, algorithm: Algorithm, r: np.ndarray) -> None:
    reason = f"too many planets are missed even at {_FLUX_RANGE[1]:g} sigma"
    if (share := testbed.searched[testbed.rings(r, 0.5)].mean()) < 1:
        reason += f", and masked or missing samples leave {share:.0%} of that field to search"
    warnings.warn(f"{algorithm.name} has no limit at {r.round(1)} px: {reason}", stacklevel=4)


def completeness_table(
    testbed: Testbed,
    algorithms: Sequence[Algorithm],
    r: np.ndarray,
    *,
    sigmas: np.ndarray,
    completeness: float,
    false_alarms: float,
    n_positions: int,
    starphot: float,
    verbose: bool,
) -> "Table":
    """Return the table of `completeness_contrast`; `sigmas` is `flux_scale` at each separation."""
    from astropy.table import Table

    rows = []
    for algorithm in algorithms:
        level, limits = _threshold(testbed, algorithm, false_alarms), []
        for i in tqdm(range(n_positions), f"Completeness, {algorithm.name}", disable=not verbose):
            turned, thetas = testbed.turning((-1) ** i), testbed.spiral(i, n_positions, r.size)
            limits.append(
                _limiting_fluxes(turned, algorithm, r, thetas, sigmas=sigmas, level=level)
            )
        reached = np.quantile(limits, completeness, axis=0, method="inverted_cdf") / starphot
        if np.isinf(reached).any():
            _explain_no_limit(testbed, algorithm, r[np.isinf(reached)])
        rows += [(algorithm.name, *pair, level) for pair in zip(r, reached, strict=True)]
    measured_rate = round(len(_SIGNS) * false_alarms) / len(_SIGNS)
    meta = {"completeness": completeness, "false_alarms": measured_rate}
    return Table(rows=rows, names=("algorithm", "separation", "contrast", "threshold"), meta=meta)
