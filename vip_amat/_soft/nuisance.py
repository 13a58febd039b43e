"""A source's own shape and light curve, which widen the error of its flux.

Each is fitted freely, and then shrunk towards the PSF's shape, or towards a steady light, by the
share of its chi-square that noise could have given (James and Stein 1961). Neither jumps in.
"""

from dataclasses import replace

import numpy as np

from .._sky.geometry import offsets
from .._sky.rows import Sky, Source
from .fit import is_positive, minimise, minimise_cost, solve
from .sources import LocalNoise, SubtractedSource
from .track_patches import Equations, FreeParameters, TrackPatches

#: The chi-square that noise can give: 5 sigma. A light curve's is higher by the second number
#: times that of an empty trajectory, as it sums many frames whose errors are known only roughly.
_CHANCE, _EMPTY_MARGIN = 25.0, 2.5
#: Weather comes in about this many independent spells, however many frames there are.
_SPELLS = 9
#: Before the data, each frame's brightness is taken to be known to this share.
_CURVE_PRIOR = 1.0


def _shrinkage(chi2: float, chance: float) -> float:
    return max(0.0, 1 - (chance / chi2) ** 2) if chi2 > 0 else 0.0


def _chi2(equations: Equations, noise: LocalNoise) -> float:
    """Return by how much one Newton step would lower the cost."""
    if not is_positive(equations.curvature):  # a misfit so large that it is past the fold
        return np.inf
    step = solve(equations.curvature, equations.gradient)
    return float(0.5 * equations.gradient @ step / noise.cost_of_sigma)


def _with_prior(equations: Equations, curve: np.ndarray, noise: LocalNoise) -> Equations:
    prior = 2 * noise.cost_of_sigma / _CURVE_PRIOR**2 * (np.eye(curve.size) - 1 / curve.size)
    cost, gradient, curvature, bound = equations
    return Equations(
        cost=cost + 0.5 * curve @ prior @ curve,
        gradient=gradient - prior @ curve,
        curvature=curvature + prior,
        bound=bound + prior,
    )


def _with_light_curve(near: TrackPatches, source: Source, noise: LocalNoise) -> Source:
    steady, ones = replace(source, light_curve=None), np.ones(near.model.rows.n_science)
    first = _with_prior(near.by_frame(steady), ones, noise)
    if ones.size == 1 or _chi2(first, noise) < _CHANCE + ones.size:
        return steady
    absent = Source(noise.point, source.flux, light_curve=0 * ones)
    empty = _chi2(_with_prior(noise.empty.by_frame(absent), ones, noise), noise)
    chance = _CHANCE + _EMPTY_MARGIN * (empty if np.isfinite(empty) else ones.size)
    if _chi2(first, noise) < chance:
        return steady

    def evaluate(curve: np.ndarray) -> Equations:
        return _with_prior(near.by_frame(replace(source, light_curve=curve)), curve, noise)

    start = ones if source.light_curve is None else source.light_curve
    curve = minimise(start, evaluate, np.add, noise.cost_of_sigma * np.sqrt(ones.size))[0]
    chi2 = (first.cost - evaluate(curve).cost) / noise.cost_of_sigma
    if not (kept := _shrinkage(chi2, chance)) or curve.mean() <= 0:
        return steady
    curve = 1 + kept * (curve - 1)
    return replace(source.scaled(curve.mean()), light_curve=curve / curve.mean())


def _with_shape(near: TrackPatches, source: Source, start: complex, noise: LocalNoise) -> Source:
    """Fit the shape of a `source` that has the PSF's."""
    first = near.descent([source], near.jacobian(source, FreeParameters(shape=True)))
    if _chi2(first, noise) < _CHANCE:
        return source
    free = FreeParameters(spectrum=True, shape=True)
    (shaped,), chi2 = minimise_cost(near, [source], [start], free, noise.cost_of_sigma)
    kept = _shrinkage(chi2, _CHANCE)
    blended = {
        name: getattr(source, name) + kept * (getattr(shaped, name) - getattr(source, name))
        for name in ("point", "flux", "blur", "smear")
    }
    return replace(source, **blended)


def smear_of(source: Source, sky: Sky) -> float:
    """Return the turn during each exposure, in degrees, that would stretch a source as it is."""
    (dx, dy), outwards = offsets(source.blur.shape), np.exp(1j * np.angle(sky.track(source.point)))
    # The real part of a squared offset is its variance along the radius, less that across it.
    stretch = np.sum(source.blur * (dx + 1j * dy) ** 2) * np.mean(outwards.conj() ** 2)
    return float(np.degrees(np.sqrt(12 * max(source.smear - stretch.real, 0)) / source.r))


def with_nuisances(
    near: TrackPatches, fitted: SubtractedSource, noise: LocalNoise
) -> SubtractedSource:
    """Fit the light curve and the shape of a source that has been fitted with the PSF's shape."""
    varying = _with_light_curve(near, fitted.source, noise)
    shaped = _with_shape(near, varying, fitted.initial_position, noise)
    plain = near.image(Source(shaped.point, shaped.flux, light_curve=shaped.light_curve))
    misfit = np.linalg.norm(near.image(shaped) - plain) / (np.linalg.norm(plain) or 1)
    shift = abs(shaped.flux.mean() / (varying.flux.mean() or 1) - 1)
    # Frames count unequally, and nothing tells which of them showed the star at its nominal flux.
    weather = shaped.variation / np.sqrt(min(near.model.rows.n_science, _SPELLS))
    return replace(
        fitted,
        source=shaped,
        misfit=float(misfit),
        systematic_err=float(np.hypot(max(shift, misfit), weather)),
    )
