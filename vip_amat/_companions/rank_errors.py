"""A fit's errors and bias, from fake companions round its ring."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import stats

from .._run.scheduler import Piece, Runner, Task
from .rank_fit import Companion, Scene, advance, circle, converge
from .rank_model import Source

#: A fake starts at its true values, so it needs few Newton steps.
_FAKE_STEPS = 10


@dataclass(frozen=True)
class Errors:
    """1-sigma errors: along the radius and across it in pixels, and of each channel's flux."""

    radial: float
    tangential: float
    flux: np.ndarray
    #: What each flux gains, on average, because the position is free to climb the noise.
    bias: np.ndarray


def _fit_fake(job: tuple[Scene, Companion], poll: Callable[[], None]) -> Piece:
    """Fit a fake from its true values: once it is subtracted, the data are planet-free."""
    scene, fake = job
    truth = fake.source.point
    first = advance(scene, fake, truth, 3e-3, 1.0)
    last = first if first.converged else converge(scene, [first], [truth], 3e-3, _FAKE_STEPS)[0]
    found = last.source
    shift = (found.point - truth) * abs(truth) / truth
    # The first step is linear in the noise, so it has no bias, and nearly the same scatter.
    gain = found.flux - first.source.flux
    return {"error": np.r_[shift.real, shift.imag, found.flux - fake.source.flux], "gain": gain}


def measure_errors(scene: Scene, fit: Companion, n_fakes: int, runner: Runner) -> Errors:
    """Fit fakes of the companion's flux round its ring, half with the rotation reversed."""
    fakes = [
        replace(fit, source=Source(point.real, point.imag, fit.source.flux), annuli=annuli)
        for annuli in (fit.annuli, [annulus.reversed() for annulus in fit.annuli])
        for point in circle(scene, fit.source, n_fakes // 2)
    ]
    errors = np.empty((len(fakes), 2 + len(fit.annuli)))
    gains = np.empty((len(fakes), len(fit.annuli)))

    def place(number: int, piece: Piece) -> None:
        errors[number], gains[number] = piece["error"], piece["gain"]

    tasks = [Task(str(i), partial(tuple, (scene, fake))) for i, fake in enumerate(fakes)]
    runner.run(_fit_fake, tasks, place, "Fake planets")
    independent = min(len(fakes), 4 * np.pi * fit.source.r / scene.fwhm)
    rms = np.sqrt(np.mean(errors**2, axis=0)) * stats.t.ppf(stats.norm.cdf(1), independent)
    bias = np.clip(gains.mean(axis=0), 0, np.maximum(fit.source.flux, 0) / 2)
    return Errors(float(rms[0]), float(rms[1]), rms[2:], bias)
