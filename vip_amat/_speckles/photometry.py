"""A companion's flux, spectrum and position under the soft model, with their errors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from .._sky.geometry import offsets
from .._sky.measurement import Measurement
from .._sky.rows import Source
from .calibration import Calibration
from .fit import pseudo_inverse, solve_scores
from .search import SpeckleFit
from .sources import SubtractedSource
from .track_patches import FLUX_ONLY, FreeParameters, TrackPatches

#: Scores are sampled within this many FWHM of the companion's ring, as far from the companion
#: itself, and at about this many pixels.
_RING, _SAMPLES = 1.5, 4000
#: The step of the scores' finite differences, in pixels.
_STEP = 0.2
#: Shifting the PSF by table is good to this share of the flux, and this many pixels.
_FLUX_FLOOR, _POSITION_FLOOR = 1e-3, 2e-3
#: An error is widened by at most this, as beyond the fold the score says nothing.
_WIDEST = 2.0
#: An image that misfits by some share can move by this many FWHM times that share.
_SHIFT_BY_MISFIT = 0.25
#: Rings round a source, or a fit that does not settle, leave this share of its flux in doubt.
_LEFTOVER_DOUBT = 0.02
#: A source is flagged if its shape or its light curve departs by this share. Its errors follow
#: the departure, flagged or not.
_FLAGGED = 0.03


@dataclass(frozen=True, kw_only=True)
class _Estimate:
    """A source, with its errors from the speckles alone."""

    source: Source
    #: The bias and the error of the mean flux over the channels.
    bias: float
    error: float
    flux_cov: np.ndarray
    #: Along the radius and across it.
    position_err: np.ndarray
    converged: bool


@dataclass(frozen=True)
class Photometer:
    """Measures sources with the tuned template, once a search has subtracted the bright ones."""

    fit: SpeckleFit

    @property
    def calibration(self) -> Calibration:
        return self.fit.calibration

    @cached_property
    def _by_channel(self) -> np.ndarray:
        """(2, channels, ny, nx): each channel's own scores."""
        scores, channels = self.calibration.scores, np.eye(len(self.fit.rows.values))
        if len(channels) == 1:
            return scores.values[:, None]
        return np.array(
            [[scores.template.score(sums, one) for one in channels] for sums in scores.sweep.sums]
        )

    @cached_property
    def _splines(self) -> list[np.ndarray]:
        return [ndimage.spline_filter(frame) for frame in self.calibration.scores.values]

    def _score_covariance(self, source: Source) -> np.ndarray:
        """Return the covariance of the channels' scores, and of the score's slopes, at a source.

        Their proportions are measured round the ring, in both senses of rotation.
        """
        rows, scores = self.fit.rows, self.calibration.scores
        dx, dy = offsets(rows.shape)
        grid, reach = dx + 1j * dy, _RING * rows.fwhm
        apart = np.where(scores.zone, abs(abs(grid) - source.r), np.inf)
        ring = apart <= apart.min() + reach
        clear = ring & (abs(grid - source.point) > reach)
        y, x = (
            axis[:: 1 + axis.size // _SAMPLES]
            for axis in np.nonzero(clear if clear.any() else ring)
        )
        outwards, samples = grid[y, x] / abs(grid[y, x]), []
        for channels, spline, noise in zip(
            self._by_channel, self._splines, scores.noise, strict=True
        ):
            slopes = []
            for step in (_STEP * outwards, _STEP * 1j * outwards):
                ahead, behind = (
                    ndimage.map_coordinates(
                        spline, [y + s.imag, x + s.real], prefilter=False, mode="mirror"
                    )
                    for s in (step, -step)
                )
                slopes.append((ahead - behind) / (2 * _STEP))
            samples.append(np.vstack([channels[:, y, x], slopes]) / noise[y, x])
        stacked = np.hstack(samples)
        covariance, n = stacked @ stacked.T, rows.spectrum.size
        pixel = source.pixel(rows.shape)
        variance = scores.noise[0][pixel] ** 2 * (1 + 1 / scores.dof[pixel])
        return covariance * variance / (rows.spectrum @ covariance[:n, :n] @ rows.spectrum + 1e-300)

    def _light_curve(self, near: TrackPatches, source: Source, error: float) -> np.ndarray:
        """Return the flux that each row would give, the others held as they are, and its error."""
        _, gradient, curvature, _ = near.by_frame(source)
        information = np.where(np.diag(curvature) > 0, np.diag(curvature), np.nan)
        model = 1.0 if source.light_curve is None else source.light_curve
        errors = error * np.sqrt(max(curvature.sum(), 0) / information)
        return np.array([source.flux.mean() * (model + gradient / information), errors])

    def _widening(self, near: TrackPatches, source: Source, slope: float, error: float) -> float:
        """Return the score's slope at a source, over its mean slope within one error of there.

        The covariance takes up part of any misfit, so a wrong flux shows less than `slope` says.
        """
        filters = near.filters(source, FLUX_ONLY, self.calibration.scores.template)
        below, above = (
            near.scores([replace(source, flux=source.flux + step)], filters, [])[0].item()
            for step in np.outer([-error, error], self.fit.rows.spectrum)
        )
        tangent = 2 * error * slope
        return tangent / np.clip(below - above, tangent / _WIDEST, tangent) if tangent > 0 else 1.0

    def _solve(self, near: TrackPatches, start: Source, initial_position: complex) -> _Estimate:
        rows, scores, n = self.fit.rows, self.calibration.scores, start.flux.size
        pixel = start.pixel(rows.shape)
        error = scores.noise[0][pixel] / self.calibration.response[pixel]
        solution = solve_scores(
            near,
            start,
            scores.template,
            FreeParameters(spectrum=True),
            initial_position=initial_position,
            error=error,
        )
        source, inverse = solution.source, pseudo_inverse(solution.slopes)
        covariance = inverse @ self._score_covariance(source) @ inverse.T
        weights = rows.spectrum @ solution.slopes[:n, :n]
        slope = weights @ rows.spectrum
        weights = weights / (slope or 1)
        mean, variance = weights @ source.flux, max(weights @ covariance[:n, :n] @ weights, 0)
        factor = self._widening(near, source, slope, np.sqrt(variance)) ** 2
        covariance, variance = factor * covariance, factor * variance
        # A channel that has no data there keeps the flux that it started from, which says nothing.
        unseen = np.flatnonzero(np.diag(solution.slopes)[:n] == 0)
        covariance[unseen, unseen] = source.flux[unseen] ** 2 + variance
        position = np.sqrt(np.diag(covariance)[n:]) if solution.converged else np.full(2, np.inf)
        return _Estimate(
            source=source,
            # A free position climbs the noise, which adds the variance over the flux.
            bias=min(variance / mean, mean / 2) if mean > 0 and solution.converged else 0.0,
            error=np.sqrt(variance),
            flux_cov=covariance[:n, :n],
            position_err=np.minimum(position, rows.fwhm),
            converged=solution.converged,
        )

    def measure(self, start: Source, bright: SubtractedSource | None = None) -> Measurement:
        """Fit a source; `bright` is its record in the search, if it is subtracted."""
        rows = self.fit.rows
        near = TrackPatches.around(self.fit.model, [start.point], [start] if bright else [])
        found = self._solve(near, start, bright.initial_position if bright else start.point)
        # Newton's method can wander from a good start, and the least cost is then the better fit.
        source = start if bright and not found.converged else found.source
        misfit, doubt = (bright.misfit, bright.systematic_err) if bright else (0.0, 0.0)
        rings = _LEFTOVER_DOUBT if bright and bright.wings else 0.0
        # Saturation or a mask leaves only a wing of the source, which the PSF knows least.
        hidden = rows.hidden_share(source.point)
        doubt = max(doubt, rings, hidden**2, _FLUX_FLOOR if found.converged else _LEFTOVER_DOUBT)
        shift = max(_POSITION_FLOOR, _SHIFT_BY_MISFIT * rows.fwhm * max(misfit, rings, hidden))
        moved = np.minimum(bright.position_doubt, rows.fwhm) if bright else 0.0
        radial, tangential = np.hypot(found.position_err, np.maximum(shift, moved))
        return Measurement(
            point=source.point,
            flux=source.flux - found.bias * rows.spectrum,
            flux_cov=found.flux_cov + doubt**2 * np.outer(source.flux, source.flux),
            radial_err=float(radial),
            tangential_err=float(tangential),
            rank=int(np.clip(near.effective_rank(source), 1, max(1, rows.n_science - 1))),
            converged=found.converged,
            psf_misfit=bool(rings or misfit > _FLAGGED),
            variable=source.variation > _FLAGGED,
            light_curve=self._light_curve(near, source, found.error),
        )
