"""`fit_companion`, as a list of steps."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import check_choice, check_count
from .._inputs.observation import Observation
from .._options.searching import FitOptions
from .._results.companion_fit import CompanionFit
from .._run.scheduler import Runner
from .._run.threads import serial_blas
from .._search.photometry import measure
from .._search.scene import Field
from .._search.search import fit_scene, without_outliers
from .._sky.geometry import nearest_pixel, radii
from .._sky.measurement import Measurement
from .cautions import warn_of_companions, warn_of_scene
from .companions import describe, in_users_units
from .field import field_of, rows_of, soft_budget
from .prepare import SOFT_RANK, checked, prepare
from .reporting import recorded

#: Fewer fakes give no scatter to speak of.
_FEWEST_FAKES = 6


def checked_fit(options: FitOptions) -> FitOptions:
    return replace(
        checked(options),
        norm=check_choice("norm", options.norm, (1, 2)),
        n_fakes=check_count("n_fakes", options.n_fakes, _FEWEST_FAKES),
    )


def fit_companions(options: FitOptions) -> CompanionFit:
    runner = Runner(nproc=options.nproc, verbose=options.verbose)
    observation = prepare(options, SOFT_RANK, soft_budget(options, runner))
    guesses = distinct_positions(observation, options.xy)
    with serial_blas():
        field = _rings_through(observation, guesses, runner)
        scene = fit_scene(field, guesses)
        if options.norm == 1:
            scene = fit_scene(replace(field, rows=without_outliers(scene)), guesses)
        given = {each.given: each for each in scene.sky.points}
        measured = [measure(scene, given[number]) for number in range(len(guesses))]
    warn_of_scene(scene)
    return reported(
        observation, options, [in_users_units(m, observation, field.rows.unit) for m in measured]
    )


def distinct_positions(observation: Observation, xy: Any) -> list[complex]:
    if not observation.live_channels:
        raise ValueError("the cube holds no data that vary")
    guesses = observation.positions(xy)
    gaps = abs(np.subtract.outer(guesses, guesses))[np.triu_indices(guesses.size, 1)]
    if gaps.min(initial=np.inf) < observation.fwhm / 2:
        raise ValueError("two positions in xy are within half a FWHM, and cannot be told apart")
    return list(guesses)


def _rings_through(observation: Observation, guesses: list[complex], runner: Runner) -> Field:
    """Return the field that gives the noise at these positions, which must be on data."""
    rows = rows_of(observation, observation.live_channels, runner)
    rings = np.any([abs(radii(rows.shape) - abs(guess)) < 1 for guess in guesses], axis=0)
    field = field_of(observation, rows, rings, runner)
    for guess in guesses:
        if not field.zone[pixel := nearest_pixel(guess, rows.shape)]:
            raise ValueError(
                f"a planet at ({pixel[1]}, {pixel[0]}) is on no data for half of the sequence or "
                "more, or the coronagraph hides it"
            )
    return field


def reported(
    observation: Observation, options: FitOptions, measured: list[Measurement]
) -> CompanionFit:
    companions = [describe(observation, each) for each in measured]
    warn_of_companions(observation, companions)
    for each in (each for each in companions if not each.converged):
        warnings.warn(
            f"the fit near ({each.x:.1f}, {each.y:.1f}) did not converge; there may be no "
            "companion within a FWHM of the position given"
            + ", or the rank absorbs it"
            * (options.ncomp != "soft"),
            stacklevel=2,
        )
    found = companions[0] if np.ndim(options.xy) == 1 else _as_arrays(companions)
    return replace(found, options=recorded(observation, options))


def _as_arrays(companions: list[CompanionFit]) -> CompanionFit:
    names = [name for name, value in vars(companions[0]).items() if value is not None]
    names.remove("options")
    arrays: Any = {name: np.array([vars(each)[name] for each in companions]) for name in names}
    return CompanionFit(**arrays)
