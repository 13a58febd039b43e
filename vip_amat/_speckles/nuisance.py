"""A source's own shape and light curve, which widen the errors of its flux and its position.

They are fitted together with those, and then shrunk towards the PSF's shape and a steady light, by
the share of their chi-square that noise could have given (James and Stein 1961). The errors heed
any excess over what noise gives on average; the source itself changes only from 5 sigma.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._sky.geometry import offsets
from .._sky.rows import Sky, Source
from .fit import is_positive, minimise, near_start, pseudo_inverse, solve
from .sources import LocalNoise, SubtractedSource
from .track_patches import N_SHAPE, Equations, FreeParameters, TrackPatches, shape_of

#: The chi-square that noise can give: 5 sigma. A light curve's is higher by the second number
#: times that of an empty trajectory, as it sums many frames whose errors are known only roughly.
_CHANCE, _EMPTY_MARGIN = 25.0, 2.5
#: Weather comes in about this many independent spells, however many frames there are.
_SPELLS = 9
#: Before the data, a source's width and its brightness in each frame are known to these shares.
#: Both are loose: with half of the first, a source that is 15% too wide is seldom flagged.
_WIDTH_PRIOR, _CURVE_PRIOR = 0.3, 1.0
#: The unknowns are each channel's flux, the position, the shape, and then any light curve.
_FREE = FreeParameters(spectrum=True, shape=True)


def _chi2(equations: Equations, noise: LocalNoise) -> float:
    """Return by how much one Newton step would lower the cost."""
    if not is_positive(equations.curvature):  # a misfit so large that it is past the fold
        return np.inf
    step = solve(equations.curvature, equations.gradient)
    return float(0.5 * equations.gradient @ step / noise.cost_of_sigma)


def _values(source: Source) -> np.ndarray:
    """Return the nuisance parameters: the shape, and the changes of any light curve."""
    return np.r_[shape_of(source), [] if source.light_curve is None else source.light_curve - 1]


def _with_prior(
    equations: Equations, values: np.ndarray, widths: np.ndarray | float, noise: LocalNoise
) -> Equations:
    """Hold the last unknowns, which now have these `values`, to 0 within `widths`."""
    cost, gradient, curvature, bound = equations
    others = (gradient.size - values.size, 0)
    prior = np.diag(np.pad(np.ones(values.size) * 2 * noise.cost_of_sigma / widths**2, others))
    changes = np.pad(values, others)
    return Equations(
        cost=cost + 0.5 * changes @ prior @ changes,
        gradient=gradient - prior @ changes,
        curvature=curvature + prior,
        bound=bound + prior,
    )


def _chance_of_light_curve(steady: Source, by_frame: Equations, noise: LocalNoise) -> float | None:
    """Return the chi-square that noise can give a light curve; None if the source has no more."""
    none = np.zeros(by_frame.gradient.size)
    chi2 = _chi2(_with_prior(by_frame, none, _CURVE_PRIOR, noise), noise)
    if none.size == 1 or chi2 < _CHANCE + none.size:
        return None
    absent = Source(noise.point, steady.flux, light_curve=none)
    empty = _chi2(_with_prior(noise.empty.by_frame(absent), none, _CURVE_PRIOR, noise), noise)
    chance = _CHANCE + _EMPTY_MARGIN * (empty if np.isfinite(empty) else none.size)
    return chance if chi2 > chance else None


def _moved(near: TrackPatches, source: Source, step: np.ndarray) -> Source:
    own, curve = np.split(step, [source.flux.size + 2 + N_SHAPE])
    moved = near.moved(source, _FREE, own)
    return replace(moved, light_curve=source.light_curve + curve) if curve.size else moved


def _fit_all(
    near: TrackPatches, start: Source, initial_position: complex, noise: LocalNoise
) -> tuple[Source, float, np.ndarray]:
    """Return the source of least cost, that cost, and the information matrix of its unknowns."""
    n_curve = 0 if start.light_curve is None else start.light_curve.size
    # A widening adds twice its weight to the image's variance, and a smear its own value.
    variance = 2 * _WIDTH_PRIOR * near.model.rows.speckle_width**2 / (8 * np.log(2))
    widths = np.r_[np.full(N_SHAPE - 1, variance / 2), variance, np.full(n_curve, _CURVE_PRIOR)]

    def evaluate(source: Source) -> Equations:
        jacobian = near.jacobian(source, _FREE)
        found = near.by_frame(source, jacobian) if n_curve else near.descent([source], jacobian)
        return _with_prior(found, _values(source), widths, noise)

    def move(source: Source, step: np.ndarray) -> Source:
        return near_start(_moved(near, source, step), initial_position, near.model.rows.fwhm)

    best, there = minimise(start, evaluate, move, noise.cost_of_sigma * np.sqrt(n_curve or 1))
    curvature = there.curvature if is_positive(there.curvature) else there.bound
    return best, there.cost, curvature / (2 * noise.cost_of_sigma)


class _Shares(NamedTuple):
    """For each nuisance parameter: how much of it the source keeps, and the errors allow for."""

    kept: np.ndarray
    heeded: np.ndarray


def _shares(
    information: np.ndarray, values: np.ndarray, chances: list[float], gain: float
) -> _Shares:
    """Weigh the `values` of the last unknowns: those of the shape, and of any light curve.

    Neither counts for more than the chi-square that the whole fit has gained.
    """
    first, shares = len(information) - values.size, _Shares(*np.zeros((2, values.size)))
    for group, chance in zip(np.split(np.arange(values.size), [N_SHAPE]), chances, strict=False):
        others, own = np.delete(np.arange(len(information)), first + group), values[group]
        pull = information[:, first + group] @ own
        taken_up = pull[others] @ solve(information[np.ix_(others, others)], pull[others])
        chi2 = max(min(own @ pull[first + group] - taken_up, gain), group.size)
        shares.kept[group] = max(0, 1 - (chance / chi2) ** 2)
        shares.heeded[group] = 1 - group.size / chi2
    return shares


def smear_of(source: Source, sky: Sky) -> float:
    """Return the turn during each exposure, in degrees, that would stretch a source as it is."""
    (dx, dy), outwards = offsets(source.blur.shape), np.exp(1j * np.angle(sky.track(source.point)))
    # The real part of a squared offset is its variance along the radius, less that across it.
    stretch = np.sum(source.blur * (dx + 1j * dy) ** 2) * np.mean(outwards.conj() ** 2)
    return float(np.degrees(np.sqrt(12 * max(source.smear - stretch.real, 0)) / source.r))


def _tidied(source: Source, kept: np.ndarray) -> Source:
    """Drop what rounding has left of a part that is not kept, and give a curve a mean of 1."""
    if not kept[:N_SHAPE].any():
        source = source.unshaped()
    curve = source.light_curve
    if curve is None or not kept[N_SHAPE:].any() or curve.mean() <= 0:
        return replace(source, light_curve=None)
    return replace(source.scaled(curve.mean()), light_curve=curve / curve.mean())


def with_nuisances(
    near: TrackPatches, fitted: SubtractedSource, noise: LocalNoise
) -> SubtractedSource:
    """Fit the shape and the light curve of a source that has been fitted with the PSF's shape."""
    plain, n_rows = fitted.source, near.model.rows.n_science
    start = steady = replace(plain, light_curve=None)
    first = near.by_frame(steady)
    if chance := _chance_of_light_curve(steady, first, noise):
        start = replace(plain, light_curve=np.ones(n_rows)) if plain.light_curve is None else plain
    best, cost, information = _fit_all(near, start, fitted.initial_position, noise)

    values = _values(best)
    chances = [_CHANCE, chance] if chance else [_CHANCE]
    kept, heeded = _shares(information, values, chances, (first.cost - cost) / noise.cost_of_sigma)
    own, nuisances = slice(-values.size), slice(-values.size, None)
    # How the fluxes and the position follow each nuisance parameter.
    follow = -pseudo_inverse(information[own, own]) @ information[own, nuisances]
    back = (kept - 1) * values
    source = _tidied(_moved(near, best, np.r_[follow @ back, back]), kept) if kept.any() else steady

    follow = np.vstack([follow[:-2].mean(axis=0) / (source.flux.mean() or 1), follow[-2:]])
    follow[0, N_SHAPE:] += 1 / n_rows  # the flux that is reported includes the curve's mean
    spread = kept * pseudo_inverse(information)[nuisances, nuisances] * kept[:, None]
    variances = (follow @ ((heeded - kept) * values)) ** 2 + np.sum(follow @ spread * follow, 1)
    doubt, *position_doubt = np.sqrt(np.maximum(variances, 0))
    unshaped = near.image(source.unshaped())
    misfit = np.linalg.norm(near.image(source) - unshaped) / (np.linalg.norm(unshaped) or 1)
    # A source of another shape has one flux by its peak, and another by its total.
    shift = kept[0] * abs(source.flux.mean() / (plain.flux.mean() or 1) - 1)
    # Frames count unequally, and nothing tells which of them showed the star at its nominal flux.
    weather = source.variation / np.sqrt(min(n_rows, _SPELLS))
    return replace(
        fitted,
        source=source,
        misfit=float(misfit),
        systematic_err=float(np.linalg.norm([doubt, max(shift, misfit), weather])),
        position_doubt=tuple(position_doubt),
    )
