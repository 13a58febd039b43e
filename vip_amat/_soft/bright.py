"""A bright source's own shape and light curve."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from .._sky.rows import Source
from .calibration import ScoreMaps
from .fit import minimise, minimise_cost, solve
from .matched_filter import MatchedFilter
from .model import SoftModel
from .track_patches import Equations, FreeParameters, TrackPatches

#: A source is bright if the cost falls by the first number of sigmas. Where a planet stands in few
#: rows the cost falls little, so the second number will do for a flux of this many errors.
_BRIGHT, _SATURATED, _MANY_ERRORS = 6.0, 3.5, 12.0
#: A shape is adopted at this chi-square, if it changes the image by this share.
_SHAPE_CHI2, _LEAST_MISFIT = 25.0, 0.02
#: A light curve is adopted if its chi-square is this many times that of an empty trajectory,
#: plus the second number, and if it varies by the third.
_CURVE_FACTOR, _CURVE_CHI2, _LEAST_VARIATION = 2.5, 25.0, 0.03
#: Weather comes in about this many independent spells, however many frames there are.
_SPELLS = 9
#: Before the data, each frame's brightness is taken to be known to this share.
_CURVE_PRIOR = 1.0
#: A source of this many errors is swamped if it keeps under this share of the usual response.
_SWAMPED_FROM, _SWAMPED_RESPONSE = 30.0, 0.1
#: A ridge this many times larger makes the cost a sum of squares. Its flux is then good to this
#: many errors, and its steps stop at this share of the source's own cost.
_STIFF, _LEAST_SQUARES_ERRORS, _LEAST_SQUARES_COST = 1e5, 10.0, 1e-5


@dataclass(frozen=True)
class LocalNoise:
    """What the cost means at one separation, from a trajectory that holds no source."""

    #: The rise of the cost for a flux that is wrong by 1 sigma.
    cost_of_sigma: float
    #: That sigma.
    error: float
    #: The score that a planet of flux 1 adds.
    response: float
    empty: TrackPatches
    point: complex

    @classmethod
    def beside(cls, model: SoftModel, scores: ScoreMaps, point: complex) -> "LocalNoise":
        rows, free = model.rows, FreeParameters(position=False)
        places = [Source(point * 1j**turns, 0 * rows.spectrum) for turns in (2, 1, 3, 0)]
        place = next((p for p in places if scores.zone[p.pixel(rows.shape)]), places[-1])
        empty = TrackPatches.around(model, [place.point], core=True)
        planet = empty.jacobian(place, free)
        slopes = empty.scores([], [*empty.filters(place, free, scores.template), *planet], planet)[
            1
        ]
        response, curvature = np.maximum(abs(slopes[:, 0]), 1e-300)
        error = scores.noise[0][place.pixel(rows.shape)] / response
        return cls(
            cost_of_sigma=0.5 * curvature * error**2,
            error=error,
            response=response,
            empty=empty,
            point=place.point,
        )


@dataclass(frozen=True)
class SubtractedSource:
    """A source that is subtracted from the rows."""

    source: Source
    #: Where its fit started.
    initial_position: complex
    #: From the fall of the cost, which grows only slowly for the brightest.
    sigmas: float
    #: Its score in sigmas before it was subtracted.
    first_score: float
    local_noise: LocalNoise
    #: The share by which its image departs from the PSF; 0 if the PSF fits.
    misfit: float = 0.0
    #: The share by which its flux is in doubt, for its shape or its light curve.
    systematic_err: float = 0.0
    #: Whether rings show around it once it is subtracted; they might, until that is known.
    wings: bool = True
    #: Whether it was fitted by least squares, as its leftovers swamp the covariance.
    least_squares: bool = False

    @property
    def variable(self) -> bool:
        return self.source.light_curve is not None

    @property
    def snr(self) -> float:
        """Its flux over the error on the other side of the star."""
        return float(self.source.flux.mean() / self.local_noise.error)

    @property
    def is_bright(self) -> bool:
        return self.sigmas >= (_SATURATED if abs(self.snr) >= _MANY_ERRORS else _BRIGHT)

    @property
    def least_squares_error(self) -> float:
        """The error of a flux from least squares, apart from `systematic_err`."""
        return float(
            np.hypot(
                _LEAST_SQUARES_ERRORS * self.local_noise.error,
                _LEAST_MISFIT * self.source.flux.mean(),
            )
        )

    def plain(self) -> "SubtractedSource":
        return replace(
            self,
            source=Source(self.source.point, self.source.flux),
            misfit=0,
            systematic_err=0,
            least_squares=False,
        )


def _with_prior(equations: Equations, curve: np.ndarray, cost_of_sigma: float) -> Equations:
    stiffness = 2 * cost_of_sigma / _CURVE_PRIOR**2
    prior = stiffness * (np.eye(curve.size) - 1 / curve.size)
    cost, gradient, curvature, bound = equations
    return Equations(
        cost + 0.5 * curve @ prior @ curve,
        gradient - prior @ curve,
        curvature + prior,
        bound + prior,
    )


def _fit_light_curve(
    near: TrackPatches, fitted: SubtractedSource, trusting: bool
) -> SubtractedSource:
    source, local_noise, ones = (
        fitted.source,
        fitted.local_noise,
        np.ones(near.model.rows.n_science),
    )
    unit = local_noise.cost_of_sigma

    def chi2(where: TrackPatches, planet: Source) -> float:
        found = _with_prior(where.by_frame(planet), ones, unit)
        return float(0.5 * found.gradient @ solve(found.curvature, found.gradient) / unit)

    if not (fitted.variable or trusting):
        found = chi2(near, source)
        if found < _CURVE_CHI2 + ones.size:
            return fitted
        null = chi2(local_noise.empty, Source(local_noise.point, source.flux, light_curve=0 * ones))
        if found < _CURVE_FACTOR * null + _CURVE_CHI2:
            return fitted

    def evaluate(curve: np.ndarray) -> Equations:
        return _with_prior(near.by_frame(replace(source, light_curve=curve)), curve, unit)

    start = ones if source.light_curve is None else source.light_curve
    curve = minimise(start, evaluate, np.add, unit * np.sqrt(ones.size))[0]
    if curve.mean() <= 0 or curve.std() < _LEAST_VARIATION * curve.mean():
        return fitted
    # Frames count unequally, and nothing tells which of them showed the star at its nominal flux.
    doubt = curve.std() / curve.mean() / np.sqrt(min(ones.size, _SPELLS))
    varying = replace(source.scaled(curve.mean()), light_curve=curve / curve.mean())
    return replace(fitted, source=varying, systematic_err=max(fitted.systematic_err, doubt))


def _fit_shape(near: TrackPatches, fitted: SubtractedSource) -> SubtractedSource:
    rows, before = near.model.rows, fitted.source
    free = FreeParameters(spectrum=True, shape=True)
    if not fitted.misfit:  # one evaluation clears most sources
        _, gradient, curvature, _ = near.descent(
            [before], near.jacobian(before, FreeParameters(shape=True))
        )
        if (
            0
            <= 0.5 * gradient @ solve(curvature, gradient)
            < _SHAPE_CHI2 * fitted.local_noise.cost_of_sigma
        ):
            return fitted
    (shaped,), chi2 = minimise_cost(
        near, [before], [fitted.initial_position], free, fitted.local_noise.cost_of_sigma
    )
    psf = rows.psfs[0]
    change = np.linalg.norm(signal.convolve2d(psf, shaped.blur, "same") - psf) / np.linalg.norm(psf)
    if not fitted.misfit and (chi2 < _SHAPE_CHI2 or change < _LEAST_MISFIT):
        return fitted
    shift = abs(shaped.flux.mean() / before.flux.mean() - 1)
    return replace(
        fitted,
        source=shaped,
        misfit=float(change),
        systematic_err=float(max(fitted.systematic_err, shift, change)),
    )


def examine(
    near: TrackPatches, fitted: SubtractedSource, *, trusting: bool = False
) -> SubtractedSource:
    """Give a source its own light curve and shape, where the data call for them.

    If `trusting`, the shape comes first, and a light curve is not checked against an empty one.
    """
    if fitted.snr < _MANY_ERRORS:
        return fitted
    if trusting:
        fitted = _fit_shape(near, fitted)
    if near.model.rows.n_science > 1:
        fitted = _fit_light_curve(near, fitted, trusting)
    return _fit_shape(near, fitted)


def refit_least_squares(
    near: TrackPatches, fitted: SubtractedSource, template: MatchedFilter
) -> SubtractedSource | None:
    """Refit by least squares a source whose leftovers swamp the covariance; None if they do not.

    Far from the noise, the cost hardly tells a small misfit from a large one.
    """
    source, free, local_noise = fitted.source, FreeParameters(position=False), fitted.local_noise
    if fitted.least_squares or fitted.snr < _SWAMPED_FROM:
        return None
    slopes = near.scores(
        [source], near.filters(source, free, template), near.jacobian(source, free)
    )[1]
    if slopes.item() > _SWAMPED_RESPONSE * local_noise.response:
        return None
    even = TrackPatches.around(near.model.unweighted(), [source.point], [source], core=True)
    stiff, plain = even.comparable([], stiffness=_STIFF), fitted.plain()
    _, gradient, _, bound = stiff.descent([], stiff.jacobian(plain.source, free))
    unit = _LEAST_SQUARES_COST * 0.5 * gradient.item() ** 2 / bound.item()
    (source,), _ = minimise_cost(
        stiff, [plain.source], [fitted.initial_position], FreeParameters(spectrum=True), unit
    )
    examined = examine(
        stiff,
        replace(plain, source=source, local_noise=replace(local_noise, cost_of_sigma=unit)),
        trusting=True,
    )
    return replace(
        examined,
        local_noise=local_noise,
        least_squares=True,
        misfit=max(examined.misfit, _LEAST_MISFIT),
    )
