"""A search on one of the paper's own maps, which fits and subtracts one peak at a time."""

from dataclasses import dataclass, replace

import numpy as np

from .._run.scheduler import Runner
from .._sky.geometry import offsets, radii
from .._sky.rows import Rows, Source
from .._statistics.significance import peaks
from .fit import RankModel, choose_rank, fit_sources
from .maps import Problem, Zones, solve_maps
from .options import AmatOptions
from .threshold import EXPONENTIAL, GAUSSIAN, threshold_for, to_sigmas

#: For each statistic: the norm, and the map that it reads.
PAPER_STATISTICS = {
    "l2-flux": (2, "flux"),
    "l1-flux": (1, "flux"),
    "l2-lrm": (2, "lrm"),
    "l1-lrm": (1, "lrm"),
}
#: After this many subtractions, the remaining peaks are listed as they stand.
_MAX_SUBTRACTED = 20
#: The noise is smoothed over this many FWHM in radius.
_BANDWIDTH = 0.5


@dataclass(frozen=True)
class PaperSearch:
    #: In sigmas. Around each candidate it is the map in which that candidate was found.
    map: np.ndarray
    threshold: float
    #: Each candidate's offset from the star, and its sigmas; the highest first.
    points: list[complex]
    sigmas: list[float]


def _one_rank(model: RankModel, searched: np.ndarray) -> int:
    """Return one rank for the whole field, as a change of rank would be a step in the noise."""
    distance = radii(searched.shape)[searched]
    places = np.linspace(distance.min(), distance.max(), 5)[1:-1]
    ranks = [choose_rank(model, model.annuli(r), Source(complex(r), np.zeros(1))) for r in places]
    return int(np.median(ranks))


def _map(
    model: RankModel, name: str, rank: int, searched: np.ndarray, runner: Runner
) -> tuple[np.ndarray, np.ndarray]:
    """Return a statistic's map in sigmas, and planet-free maps like it."""
    norm, field = PAPER_STATISTICS[name]
    options = AmatOptions(fwhm=model.fwhm, asize=model.fwhm, norm=norm, residuals=False)
    maps = np.zeros((2, *searched.shape))
    for sequence, stamps in zip(model.sequences, model.stamps, strict=True):
        for total, turned in zip(maps, (sequence, sequence.reversed()), strict=True):
            problem = Problem(turned, stamps, Zones((rank,)), options)
            total += np.nan_to_num(solve_maps(problem, searched, runner)[field])
    sigmas, null = to_sigmas(
        np.sqrt(maps) if field == "lrm" else maps, searched, model.fwhm, _BANDWIDTH
    )
    return sigmas, np.array([null] if field == "lrm" else [null, -null])


def search_paper_map(
    name: str,
    rows: Rows,
    model: RankModel,
    searched: np.ndarray,
    *,
    false_alarms: float,
    runner: Runner,
) -> PaperSearch:
    """Return the map and its candidates, each found with the stronger ones subtracted."""
    dx, dy = offsets(rows.shape)
    shown, taken = np.zeros(rows.shape), np.zeros(rows.shape, bool)
    points: list[complex] = []
    heights = []
    while True:
        model = replace(model, sequences=rows.sequences())
        sigmas, nulls = _map(
            model, name, model.rank or _one_rank(model, searched), searched, runner
        )
        threshold = threshold_for(
            nulls, model.fwhm, false_alarms, GAUSSIAN if name == "l2-flux" else EXPONENTIAL
        )
        listed = [(y, x) for y, x in peaks(sigmas, model.fwhm, threshold) if not taken[y, x]]
        last = len(points) >= _MAX_SUBTRACTED
        for pixel in listed[: None if last else 1]:
            found = fit_sources(model, [complex(dx[pixel], dy[pixel])])[0].source
            if found.flux.sum() > 0:
                rows = rows.without([found])
            disc = np.hypot(dx - dx[pixel], dy - dy[pixel]) <= model.fwhm
            shown = np.where(disc & ~taken, sigmas, shown)
            taken |= disc
            if all(abs(found.point - point) > model.fwhm for point in points):
                points.append(found.point)
                heights.append(float(sigmas[pixel]))
        if last or not listed:
            order = np.argsort(heights)[::-1]
            return PaperSearch(
                map=np.where(taken, shown, sigmas),
                threshold=threshold,
                points=[points[i] for i in order],
                sigmas=[heights[i] for i in order],
            )
