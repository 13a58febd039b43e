"""AMAT's alternation, sped up by Newton's method: the least cost of a few unknowns."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._speckles.track_patches import Equations

State = TypeVar("State")

#: A descent takes at most this many steps; a source of a million sigma needs about 20.
MAX_STEPS = 40
#: The share of the bound in its first step. That share is what the speckles leave of a planet on
#: VisAO's long sequences, and falls by its root with each success.
_FIRST_DAMPING = 0.03
#: Eigenvalues under this share of the largest are lost in float32's rounding.
_ROUNDING = 1e-9


def _sizes(matrix: np.ndarray) -> np.ndarray:
    """Return what brings the diagonal to 1, and is infinite for what nothing constrains."""
    size = np.sqrt(abs(np.diag(matrix)))
    size[size == 0] = np.inf
    return np.outer(size, size)


def pseudo_inverse(matrix: np.ndarray) -> np.ndarray:
    """Invert for unknowns of very different sizes; those that nothing constrains stay at 0."""
    return np.linalg.pinv(matrix / _sizes(matrix), _ROUNDING) / _sizes(matrix)


def damped(equations: Equations, share: float) -> tuple[np.ndarray, float]:
    """Return the curvature with a `share` of its bound, or more if it needs that to be positive."""
    while True:
        matrix = equations.curvature + share * (equations.bound - equations.curvature)
        if share >= 1 or np.linalg.eigvalsh((matrix + matrix.T) / _sizes(matrix))[0] > -_ROUNDING:
            return matrix, share
        share = min(1.0, max(3 * share, _FIRST_DAMPING**2))


def with_prior(equations: Equations, departures: np.ndarray, precisions: np.ndarray) -> Equations:
    """Add a Gaussian prior, whose `precisions` are in the cost's units."""
    cost, gradient, curvature, bound = equations
    pull, prior = precisions * departures, np.diag(precisions)
    return Equations(
        cost + pull @ departures / 2, gradient - pull, curvature + prior, bound + prior
    )


def minimise(
    start: State,
    evaluate: Callable[[State], Equations],
    move: Callable[[State, np.ndarray], State],
    cost_of_sigma: float,
    steps: int = MAX_STEPS,
) -> tuple[State, Equations]:
    """Return the state of least cost near `start`, to within a sigma, and its equations.

    Each step lies between AMAT's and Newton's, and nearer to Newton's while the cost keeps falling.
    """
    state, now = start, evaluate(start)
    damping, length = _FIRST_DAMPING, 1.0
    for _ in range(steps):
        matrix, damping = damped(now, damping)
        step = length * pseudo_inverse(matrix) @ now.gradient
        if step @ now.gradient < cost_of_sigma:
            break
        try:
            trial = evaluate(moved := move(state, step))
        except np.linalg.LinAlgError:  # so long a step that the white noise is lost in rounding
            trial = now
        if trial.cost < now.cost:
            state, now, length = moved, trial, min(1.0, 2 * length)
            damping *= np.sqrt(_FIRST_DAMPING)
        elif damping < 1:
            damping = min(1.0, max(damping / np.sqrt(_FIRST_DAMPING), _FIRST_DAMPING))
        else:
            length /= 3
    return state, now
