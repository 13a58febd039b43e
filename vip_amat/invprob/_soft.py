"""The soft rank's results, in the forms that the maps and the drop-ins return."""

from typing import Any

import numpy as np

from .._inputs.observation import Observation
from .._inputs.soft_problem import rows_of, zone_around
from .._run.scheduler import Runner
from .._run.threads import serial_blas
from .._sky.geometry import offsets, radii
from .._sky.rows import Source
from .._soft.maps import calibrated, iterate, soft_map
from .._soft.residuals import along_trajectories, by_frame, derotated_residuals, residual_rows
from .._soft.search import Search


def refuse_for_soft_rank(norm: Any, solver: Any) -> None:
    if norm != 2:
        raise NotImplementedError(
            f"a map with ncomp='soft' takes only norm=2, and removes spikes by itself; got "
            f"norm={norm!r}. Give an integer ncomp, or use fit_companion"
        )
    if solver != "fast":
        raise ValueError(
            f"solver={solver!r} needs an integer ncomp: the paper's algorithms have a hard rank"
        )


def channel_groups(observation: Observation) -> list[list[int]]:
    """Return the channels that share each map: all with `scale_list` or `spectrum`, or else one."""
    channels = list(range(len(observation.channels)))
    return [channels] if observation.mode.joins_channels else [[i] for i in channels]


def by_channel(observation: Observation, results: list[dict[str, Any]]) -> dict[str, Any]:
    """Give each field an axis of channels, if the channels of a 4-D cube were fitted one by one."""
    if observation.mode.joins_channels:
        return results[0]
    return {name: observation.stack([each[name] for each in results]) for name in results[0]}


def _search(
    observation: Observation,
    channels: list[int],
    selected: np.ndarray,
    runner: Runner,
    radius_int: float,
) -> tuple[Search, np.ndarray] | None:
    """Return the finished search, and the frame that turns its fluxes into the user's."""
    if not (live := [i for i in channels if i in observation.live_channels]):
        return None
    rows = rows_of(observation, live, runner, radius_int)
    zone = zone_around(observation, rows, selected)
    if not (zone & selected).any():
        return None
    search = Search(rows, zone, runner)
    search.run()
    return search, observation.mode.of_channels(live).flux_unit(rows.unit, radii(rows.shape))


def solve_soft_maps(
    observation: Observation,
    channels: list[int],
    selected: np.ndarray,
    runner: Runner,
    *,
    radius_int: float,
    residuals: bool,
) -> dict[str, np.ndarray]:
    """Return the fields of `AmatMaps` for some channels together."""
    shape = observation.shape
    maps = {name: np.zeros(shape) for name in ("flux", "flux_err", "lrm")}
    maps |= {"iterations": np.zeros(shape, np.int32), "converged": np.zeros(shape, bool)}
    with serial_blas():
        if (found := _search(observation, channels, selected, runner, radius_int)) is None:
            empty = {"cube_der": np.zeros((observation.angles.size, *shape), np.float32)}
            return maps | empty if residuals else maps
        (search, unit), shown = found, found[0].zone & selected
        result = soft_map(search)
        if residuals:
            maps["cube_der"] = derotated_residuals(search, shown)
    maps["flux"][shown] = (result.flux * unit)[shown]
    maps["flux_err"][shown] = (result.error * unit)[shown]
    maps["lrm"][shown] = result.log_likelihood_ratio[shown]
    return maps | {"iterations": result.iterations * shown, "converged": shown}


def solve_soft_trajectory(
    observation: Observation, channels: list[int], point: complex, runner: Runner, radius_int: float
) -> dict[str, Any]:
    """Return the fields of `AmatTrajectory` for some channels together."""
    shape, n_frames = observation.shape, observation.angles.size
    dx, dy = offsets(shape)
    pixel, selected = Source(point, np.zeros(1)).pixel(shape), abs(dx + 1j * dy - point) < 1
    result: dict[str, Any] = {"flux": 0.0, "history": np.zeros(1), "lrm": 0.0}
    result |= {"iterations": 0, "converged": False, "series": np.zeros(n_frames, np.float32)}
    result["residuals"] = np.zeros((n_frames, *shape), np.float32)
    with serial_blas():
        if (found := _search(observation, channels, selected, runner, radius_int)) is None:
            return result
        search, unit = found
        rows, calibration = search.rows, calibrated(search)
        here = [f.source for f in search.found if abs(f.source.point - point) < rows.fwhm / 2]
        solution = iterate(search.model, calibration, point, here)
        residuals = residual_rows(search)
    crossed = np.any(
        [abs(dx + 1j * dy - at) <= rows.fwhm for at in rows.sky.track(point).ravel()], axis=0
    )
    sigmas = solution.history[-1] * solution.slopes.item() / calibration.scores.noise[0][pixel]
    return {
        "flux": solution.history[-1] * unit[pixel],
        "history": solution.history * unit[pixel],
        "lrm": 0.5 * max(sigmas, 0) ** 2,
        "iterations": solution.history.size,
        "converged": solution.converged,
        "series": by_frame(rows, along_trajectories(rows, residuals, np.array([point])))[:, 0],
        "residuals": by_frame(rows, residuals.mean(axis=0) * crossed),
    }
