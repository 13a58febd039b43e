"""AMAT's alternation with a soft rank, on the patches along a few trajectories."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy import linalg

from .._sky.rows import Source
from .matched_filter import MatchedFilter
from .track_patches import LARGEST_MOVE, Equations, FreeParameters, TrackPatches

State = TypeVar("State")

_MAX_DESCENTS, _MAX_NEWTON_STEPS = 40, 10
#: A descent ends when its next step is worth less than the first number of sigmas, and Newton's
#: method after a step of less than the second, which leaves a far smaller error.
_NEAR_ENOUGH, _SETTLED = 0.7, 0.3
#: The share of the bound in a descent's first step, and the factor by which it then changes.
_FIRST_DAMPING, _DAMPING_FACTOR = 0.03, 8.0
#: Newton's method changes the flux by at most this many errors at a time.
_LONGEST_STEP = 4.0
#: Eigenvalues below this share of the largest are rounding.
_NEGLIGIBLE = 1e-9


def _sizes(matrix: np.ndarray) -> np.ndarray:
    """Return what brings the diagonal to 1, and is infinite for what nothing constrains."""
    size = np.sqrt(abs(np.diag(matrix)))
    return np.where(size > 0, size, np.inf)


def pseudo_inverse(matrix: np.ndarray) -> np.ndarray:
    """Invert for unknowns of very different sizes; those that nothing constrains stay at 0."""
    size = _sizes(matrix)
    scale = np.outer(size, size)
    return np.linalg.pinv(matrix / scale, _NEGLIGIBLE) / scale


def solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return pseudo_inverse(matrix) @ vector


def is_positive(matrix: np.ndarray) -> bool:
    size = _sizes(matrix)
    return bool(np.linalg.eigvalsh((matrix + matrix.T) / np.outer(size, size))[0] > -_NEGLIGIBLE)


def minimise(
    start: State,
    evaluate: Callable[[State], Equations],
    move: Callable[[State, np.ndarray], State],
    cost_of_sigma: float,
) -> tuple[State, Equations]:
    """Return the state of least cost near `start`, and its equations.

    Each step lies between AMAT's and Newton's, and nearer to Newton's while the cost keeps falling.
    `cost_of_sigma` is the cost of an error of 1 sigma.
    """
    state, now = start, evaluate(start)
    damping, length = _FIRST_DAMPING, 1.0
    for _ in range(_MAX_DESCENTS):
        while damping < 1 and not is_positive(
            now.curvature + damping * (now.bound - now.curvature)
        ):
            damping = min(1.0, 3 * damping)
        step = length * solve(now.curvature + damping * (now.bound - now.curvature), now.gradient)
        if step @ now.gradient < 2 * cost_of_sigma * _NEAR_ENOUGH**2:
            break
        moved = move(state, step)
        try:
            trial = evaluate(moved)
        except np.linalg.LinAlgError:  # so long a step that the white noise is lost in rounding
            trial = now
        if trial.cost < now.cost:
            state, now, damping, length = (
                moved,
                trial,
                damping / _DAMPING_FACTOR,
                min(1.0, 2 * length),
            )
        elif damping < 1:
            damping = min(1.0, max(_DAMPING_FACTOR * damping, _FIRST_DAMPING))
        else:
            length /= 3
    return state, now


def near_start(source: Source, initial_position: complex, reach: float) -> Source:
    away = source.point - initial_position
    return (
        source
        if abs(away) <= reach
        else replace(source, point=initial_position + away * reach / abs(away))
    )


def minimise_cost(
    near: TrackPatches,
    sources: list[Source],
    initial_positions: list[complex],
    free: FreeParameters,
    cost_of_sigma: float,
) -> list[Source]:
    """Fit sources together, each within a FWHM of its start, however bright they are."""

    def evaluate(state: list[Source]) -> Equations:
        return near.descent(
            state, [term for source in state for term in near.jacobian(source, free)]
        )

    def move(state: list[Source], step: np.ndarray) -> list[Source]:
        return [
            near_start(near.moved(source, free, part), initial_position, near.model.rows.fwhm)
            for source, initial_position, part in zip(
                state, initial_positions, np.split(step, len(state)), strict=True
            )
        ]

    return minimise(sources, evaluate, move, cost_of_sigma)[0]


@dataclass(frozen=True)
class SolvedSource:
    """A source that leaves no score."""

    source: Source
    #: The slope of each test's score along each unknown: the fluxes, then the position.
    slopes: np.ndarray
    converged: bool
    #: The mean flux over the channels after each step.
    history: np.ndarray


def solve_scores(
    near: TrackPatches,
    source: Source,
    template: MatchedFilter,
    free: FreeParameters,
    *,
    initial_position: complex,
    error: float,
) -> SolvedSource:
    """Zero the template's scores by Newton's method, from a start within a few sigmas.

    `error` is that of the mean flux, roughly.
    """
    history: list[float] = []
    fwhm, spectrum = near.model.rows.fwhm, near.model.rows.spectrum
    # The slopes along each channel's flux are dear, and change little. After the first step, only
    # those along the mean flux and the position are measured again.
    mean = spectrum[:, None] if free.spectrum else np.ones((1, 1))
    few = linalg.block_diag(mean, np.eye(2 * free.position))
    slopes = np.zeros((len(few), len(few)))
    for _ in range(_MAX_NEWTON_STEPS):
        along, directions = (
            (replace(free, spectrum=False), few) if history else (free, np.eye(len(few)))
        )
        values, measured = near.scores(
            [source], near.filters(source, free, template), near.jacobian(source, along)
        )
        slopes = slopes + (measured - slopes @ directions) @ np.linalg.pinv(directions)
        step = solve(slopes, values)
        n_fluxes = len(step) - 2 * free.position
        if free.position and (np.diag(slopes)[n_fluxes:] <= 0).any():  # no peak to climb yet
            step = np.r_[solve(slopes[:n_fluxes, :n_fluxes], values[:n_fluxes]), 0, 0]
        elif free.position and (move := np.hypot(*step[n_fluxes:])) > LARGEST_MOVE * fwhm:
            step[n_fluxes:] *= LARGEST_MOVE * fwhm / move
            rest = values[:n_fluxes] - slopes[:n_fluxes, n_fluxes:] @ step[n_fluxes:]
            step[:n_fluxes] = solve(slopes[:n_fluxes, :n_fluxes], rest)
        if (np.diag(slopes)[:n_fluxes] < 0).all():  # past the fold, where the slope misleads
            step[:n_fluxes] = np.sign(values[:n_fluxes]) * _LONGEST_STEP / 2 * error
        # The slope fades towards the fold, so a long step would overshoot.
        step[:n_fluxes] /= max(1.0, abs(step[:n_fluxes].mean()) / (_LONGEST_STEP * error))
        previous, proposed = source, near.moved(source, free, step)
        source = near_start(proposed, initial_position, fwhm)
        history.append(source.flux.mean())
        change = np.linalg.norm(source.flux - previous.flux) / source.flux.size
        change += abs(source.flux.mean()) * abs(source.point - previous.point) / fwhm
        if change < _SETTLED * error:
            peaked = bool((np.diag(slopes)[n_fluxes:] > 0).all())
            return SolvedSource(source, slopes, peaked and proposed is source, np.array(history))
    return SolvedSource(source, slopes, False, np.array(history))
