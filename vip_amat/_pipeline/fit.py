"""`fit_companion`, as a list of steps."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import check_choice, check_count
from .._inputs.modes import is_soft
from .._inputs.observation import Observation
from .._inputs.size import Budget
from .._options.searching import FitOptions
from .._paper.fit_errors import measure_at_rank
from .._results.companion_fit import CompanionFit
from .._run.scheduler import Runner
from .._run.threads import serial_blas
from .._sky.geometry import nearest_pixel, radii
from .._sky.rows import Rows
from .._speckles.photometry import Photometer
from .._speckles.search import fit_sources_and_speckles, without_outliers
from .companions import check_fit_rank, describe, in_users_units, rank_model
from .doubts import warn_of_doubts, warn_of_sign
from .prepare import HARD_RANK, SOFT_RANK, checked, prepare
from .reporting import recorded
from .soft_problem import noise_region, rows_of, soft_budget

#: The width, in FWHM, of the annuli that a hard rank's fit holds at once.
_RANK_FIT_WIDTH = 6
#: Fewer fakes give no scatter to speak of.
_FEWEST_FAKES = 6


def run_fit(options: FitOptions) -> CompanionFit:
    options = replace(
        checked(options),
        norm=check_choice("norm", options.norm, (1, 2)),
        n_fakes=check_count("n_fakes", options.n_fakes, _FEWEST_FAKES),
    )
    runner = Runner(nproc=options.nproc, verbose=options.verbose)
    observation = _prepare(options, runner)
    guesses = _distinct_positions(observation, options.xy)

    with serial_blas():
        steps = _soft_fit if is_soft(options.ncomp) else _hard_fit
        companions = steps(observation, options, guesses, runner)

    _warn_if_unsettled(companions, options)
    found = companions[0] if np.ndim(options.xy) == 1 else _as_arrays(companions)
    return replace(found, options=recorded(observation, options))


def _soft_fit(
    observation: Observation, options: FitOptions, guesses: list[complex], runner: Runner
) -> list[CompanionFit]:
    rows = rows_of(observation, observation.live_channels, runner)
    region = _rings_through(observation, rows, guesses)
    fit = fit_sources_and_speckles(rows, region, runner, guesses)
    if options.norm == 1:
        fit = fit_sources_and_speckles(without_outliers(fit), region, runner, guesses)

    photometer = Photometer(fit)
    measured = [photometer.measure(each.source, each) for each in fit.found[: len(guesses)]]
    companions = [
        describe(observation, in_users_units(m, observation, rows.unit)) for m in measured
    ]

    warn_of_sign(fit)
    warn_of_doubts(observation, companions, fit)
    return companions


def _hard_fit(
    observation: Observation, options: FitOptions, guesses: list[complex], runner: Runner
) -> list[CompanionFit]:
    rank = check_fit_rank(options.ncomp, observation, min(map(abs, guesses)))
    sequences = [observation.channels[i].sequence for i in observation.live_channels]
    model = rank_model(observation, sequences, rank=rank, norm=options.norm)
    measured = measure_at_rank(model, guesses, runner, options.n_fakes)
    companions = [describe(observation, each) for each in measured]

    warn_of_doubts(observation, companions, fit=None)
    return companions


def _prepare(options: FitOptions, runner: Runner) -> Observation:
    if is_soft(options.ncomp):
        method, budget = SOFT_RANK, soft_budget(options, runner)
    else:
        method, budget = HARD_RANK, Budget(width=_RANK_FIT_WIDTH, nproc=options.nproc)
    observation = prepare(options, method, budget)
    if not observation.live_channels:
        raise ValueError("the cube holds no data that vary")
    return observation


def _distinct_positions(observation: Observation, xy: Any) -> list[complex]:
    guesses = observation.positions(xy)
    gaps = abs(np.subtract.outer(guesses, guesses))[np.triu_indices(guesses.size, 1)]
    if gaps.min(initial=np.inf) < observation.fwhm / 2:
        raise ValueError("two positions in xy are within half a FWHM, and cannot be told apart")
    return list(guesses)


def _rings_through(observation: Observation, rows: Rows, guesses: list[complex]) -> np.ndarray:
    """Return the region that gives the noise at these positions, which must be on data."""
    rings = np.any([abs(radii(rows.shape) - abs(guess)) < 1 for guess in guesses], axis=0)
    region = noise_region(observation, rows, rings)
    for guess in guesses:
        if not region[pixel := nearest_pixel(guess, rows.shape)]:
            raise ValueError(
                f"a planet at ({pixel[1]}, {pixel[0]}) is on no data for half of the sequence or "
                "more, or the coronagraph hides it"
            )
    return region


def _warn_if_unsettled(companions: list[CompanionFit], options: FitOptions) -> None:
    for each in companions:
        if not each.converged:
            warnings.warn(
                f"the fit near ({each.x:.1f}, {each.y:.1f}) did not converge; there may be no "
                "companion within a FWHM of the position given"
                + ("" if is_soft(options.ncomp) else ", or the rank absorbs it"),
                stacklevel=2,
            )


def _as_arrays(companions: list[CompanionFit]) -> CompanionFit:
    names = [name for name, value in vars(companions[0]).items() if value is not None]
    names.remove("options")
    arrays: Any = {name: np.array([vars(each)[name] for each in companions]) for name in names}
    return CompanionFit(**arrays)
