"""The steps of `detect`: model, map, threshold, fit, limits."""

import warnings
from dataclasses import dataclass, field, replace

import numpy as np

from .._companions.limits import Curves, detection_limits
from .._companions.measurement import Measurement
from .._companions.rank_errors import measure_at_rank
from .._companions.recipes import RECIPES, search_recipe
from .._companions.soft_candidates import list_candidates, soft_threshold
from .._companions.soft_fit import Photometer
from .._inputs.observation import Observation
from .._inputs.soft_problem import LEAST_COVERAGE, rows_of, zone_around
from .._run.scheduler import Runner
from .._sky.geometry import radii
from .._soft.maps import soft_map
from .._soft.search import Search
from ..fm._measure import in_users_units, rank_model

#: Stands as the threshold of a map in which nothing could be searched.
_CUSTOMARY_THRESHOLD = 5.0


@dataclass(frozen=True, kw_only=True)
class Findings:
    map: np.ndarray
    threshold: float
    #: The candidates, the most significant first.
    measurements: list[Measurement] = field(default_factory=list)
    significances: list[float] = field(default_factory=list)
    #: (candidates, 2, frames): fluxes and their errors.
    light_curves: np.ndarray | None = None
    frames: dict[str, np.ndarray] = field(default_factory=dict)
    limits: Curves | None = None
    search: Search | None = None


def _soft_findings(
    observation: Observation, search: Search, searched: np.ndarray, false_alarms: float
) -> Findings:
    rows = search.rows
    search.run(check_sign=True)
    result = soft_map(search)
    significance = result.significance * searched
    threshold = soft_threshold(result, searched, false_alarms)
    candidates = list_candidates(result, significance, threshold)
    photometer = Photometer(search, result.calibration)
    measured = [photometer.measure(each.source, each.bright) for each in candidates]
    measured = [in_users_units(each, observation, rows.unit) for each in measured]
    unit = observation.mode.of_channels(observation.live_channels).flux_unit(
        rows.unit, radii(rows.shape)
    )
    limits = detection_limits(result, searched, threshold, unit)
    by_row = np.reshape([each.light_curve for each in measured], (-1, 2, rows.n_science))
    return Findings(
        map=significance,
        threshold=threshold,
        measurements=measured,
        significances=[float(each.significance) for each in candidates],
        light_curves=np.where(rows.row_of_frame >= 0, by_row[..., rows.row_of_frame], np.nan),
        frames={
            "flux": result.flux * unit * searched,
            "lrm": result.log_likelihood_ratio * searched,
            "flux_err": np.where(searched, result.error * unit, np.nan),
            "flux_50": limits.map_50,
            "flux_95": limits.map_95,
        },
        limits=limits.curves,
        search=search,
    )


def search_observation(
    observation: Observation,
    selected: np.ndarray,
    runner: Runner,
    *,
    statistic: str,
    rank: int | None,
    false_alarms: float,
) -> Findings:
    """Search the selected trajectories. With a hard `rank`, the candidates are measured at it."""
    rows, zone, searched = None, np.zeros_like(selected), np.zeros_like(selected)
    if observation.live_channels:
        rows = rows_of(observation, observation.live_channels, runner)
        zone = zone_around(observation, rows, selected)
        # At the very edge of the data, the noise is less well known than a false alarm needs.
        searched = selected & zone & (rows.coverage(clearance=rows.fwhm / 2) > LEAST_COVERAGE)
    if rows is None or not searched.any():
        warnings.warn("nothing was searched: no trajectory stays on data that vary", stacklevel=3)
        return Findings(map=np.zeros(observation.shape), threshold=_CUSTOMARY_THRESHOLD)
    if rank is None and statistic not in RECIPES:
        return _soft_findings(observation, Search(rows, zone, runner), searched, false_alarms)
    if rank is not None and rank >= (n_rows := rows.values.shape[2]):
        raise ValueError(f"ncomp must be from 1 to {n_rows - 1} once the frames are binned")
    model, local = rank_model(observation, rows.sequences(), rank=rank), Runner(runner.nproc)
    if statistic in RECIPES:
        unkept = replace(runner, checkpoint=None)
        result = search_recipe(
            statistic, rows, model, searched, false_alarms=false_alarms, runner=unkept
        )
        order = np.argsort(result.sigmas)[::-1]
        points, sigmas = [result.points[i] for i in order], [result.sigmas[i] for i in order]
        found = Findings(map=result.map, threshold=result.threshold, significances=sigmas)
    else:
        found = _soft_findings(observation, Search(rows, zone, runner), searched, false_alarms)
        points = [each.point for each in found.measurements]
    measured = measure_at_rank(model, points, local)
    return replace(
        found, measurements=[in_users_units(each, observation, rows.unit) for each in measured]
    )
