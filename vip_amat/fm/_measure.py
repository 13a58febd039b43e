"""What `fit_companion` and `detect` share: measuring at a hard rank, units, and doubts."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from .._companions.measurement import Measurement
from .._companions.rank_fit import RankModel
from .._inputs.observation import Observation, annulus_size, check_rank
from .._inputs.units import MAS_PER_ARCSEC, Units
from .._sky.geometry import radii, to_polar
from .._sky.sequence import Sequence
from .._soft.search import Search

#: The star's halo is summed out to this many FWHM, in about this many frames.
_HALO, _HALO_FRAMES = 6, 100
#: Beyond this ratio between its bright and its faint frames, a planet's flux must vary too.
_WEATHER = 1.6
#: The halo's sum is at least this share of its absolute sum, unless it has been subtracted.
_LIT = 0.3


def check_fit_rank(ncomp: Any, observation: Observation, r: float) -> int:
    """Return a hard rank for the annulus at separation `r`."""
    n_frames = min(channel.sequence.n_rows for channel in observation.channels)
    inner, outer = r - observation.fwhm, r + observation.fwhm
    return check_rank(ncomp, n_frames, annulus_size(observation.shape, inner, outer))


def wants_soft(ncomp: Any) -> bool:
    return ncomp is None or (isinstance(ncomp, str) and ncomp in ("auto", "soft"))


def rank_model(
    observation: Observation, sequences: list[Sequence], *, rank: int | None, norm: int = 2
) -> RankModel:
    """Return a hard rank's model of these sequences, one for each live channel."""
    stamps = [observation.channels[i].stamps for i in observation.live_channels]
    return RankModel(
        sequences=sequences, stamps=stamps, fwhm=observation.fwhm, norm=norm, rank=rank
    )


def in_users_units(measurement: Measurement, observation: Observation, unit: float) -> Measurement:
    """Undo the rows' `unit`, and the coronagraph's throughput at an uncertain separation."""
    mode, r = observation.mode.of_channels(observation.live_channels), abs(measurement.point)
    low, middle, high = mode.throughput(r + measurement.radial_err * np.arange(-1, 2)).T
    scaled = measurement.rescaled(
        np.broadcast_to(unit / np.maximum(middle, 1e-9), measurement.flux.shape)
    )
    doubt = scaled.flux * (high - low) / 2 / np.maximum(middle, 1e-9)
    return replace(scaled, flux_cov=scaled.flux_cov + np.outer(doubt, doubt))


def describe(observation: Observation, measurement: Measurement, units: Units) -> dict[str, Any]:
    """Return the fields of `CompanionFit` for one companion. A dead channel has NaN."""
    (ny, nx), live, point = observation.shape, observation.live_channels, measurement.point
    flux = np.full(len(observation.channels), np.nan)
    covariance = np.full((flux.size,) * 2, np.nan)
    flux[live], covariance[np.ix_(live, live)] = measurement.flux, measurement.flux_cov
    flux_err, x, y = np.sqrt(np.diag(covariance)), nx // 2 + point.real, ny // 2 + point.imag
    r, theta = to_polar(x, y, observation.shape)
    radial, tangential = measurement.radial_err, measurement.tangential_err
    cos, sin, theta_err = point.real / r, point.imag / r, float(np.degrees(tangential / r))
    fields = {
        "x": float(x),
        "y": float(y),
        "r": r,
        "theta": theta,
        "pa": (theta - 90) % 360,
        "flux": observation.stack(flux.tolist()),
        "x_err": float(np.hypot(cos * radial, sin * tangential)),
        "y_err": float(np.hypot(sin * radial, cos * tangential)),
        "r_err": radial,
        "theta_err": theta_err,
        "pa_err": theta_err,
        "flux_err": observation.stack(flux_err.tolist()),
        "ncomp": measurement.rank,
        "converged": measurement.converged,
        "psf_misfit": measurement.psf_misfit,
        "variable": measurement.variable,
    }
    if observation.cube.ndim == 4:
        fields["flux_cov"] = covariance
    if units.pxscale is not None:
        fields["separation"] = MAS_PER_ARCSEC * units.pxscale * r
        fields["separation_err"] = MAS_PER_ARCSEC * units.pxscale * radial
    if units.starphot is not None:
        positive = np.where(flux > 0, flux, np.nan)
        fields["contrast"] = observation.stack((2.5 * np.log10(units.starphot / positive)).tolist())
        fields["contrast_err"] = observation.stack(
            (2.5 / np.log(10) * flux_err / positive).tolist()
        )
    return fields


def _halo_swing(observation: Observation) -> float:
    """Return the ratio between the halo's brightness in its bright frames and in its faint ones."""
    sequence = observation.channels[observation.live_channels[0]].sequence
    halo = np.flatnonzero(sequence.live & (radii(sequence.shape) < _HALO * observation.fwhm))
    frames = sequence.frames[:: 1 + sequence.frames.size // _HALO_FRAMES]
    samples = replace(sequence, frames=frames, reference=None).block(halo).data
    samples = samples[np.isfinite(samples).all(axis=1)]
    faint, bright = np.quantile(samples.sum(axis=0), [0.05, 0.95])
    return float(bright / faint) if faint > _LIT * abs(samples).sum(axis=0).min() else 1.0


def warn_of_doubts(
    observation: Observation, companions: list[dict[str, Any]], search: Search | None
) -> None:
    """Say what could make these companions' numbers wrong."""
    doubts = []
    if search and search.reversed_sigmas:
        doubts.append(
            "the sign of the angles is probably wrong: a source shows far better when they are "
            "negated. Try again with the opposite sign"
        )
    if search and not any(each["psf_misfit"] for each in companions):
        middle = complex(observation.shape[1] // 2, observation.shape[0] // 2)
        doubts += [
            f"a peak at ({(point + middle).real:.1f}, {(point + middle).imag:.1f}) is not listed, "
            "as a brighter source could have left it; fit_companion can measure both"
            for point in search.suspects
            if all(abs(each.source.point - point) > observation.fwhm for each in search.found)
        ][:1]
    for companion in companions:
        place = "({x:.1f}, {y:.1f})".format(**companion)
        if companion["psf_misfit"]:
            doubts.append(
                f"the PSF does not fit the source at {place}, in its core or its wings. Its errors "
                "are widened, and fainter sources beside it could be missed"
            )
        if companion["variable"]:
            doubts.append(
                f"the source at {place} varies in brightness, as weather makes it. Its flux is the "
                "mean over the frames, with a wider error; give frame_flux if it is known"
            )
    unexplained = observation.mode.frame_flux is None and not all(c["variable"] for c in companions)
    if unexplained and (swing := _halo_swing(observation)) > _WEATHER:
        doubts.append(
            f"the star's halo changes {swing:.1f}-fold in brightness. If the weather did that, "
            "fluxes are less sure than their errors say; give frame_flux"
        )
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=3)
