"""What `fit_companion` and `detect` share: measuring at a hard rank, and the user's units."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._hard.fit import RankModel
from .._inputs.observation import Observation, annulus_size, check_rank
from .._inputs.units import MAS_PER_ARCSEC
from .._results.companion_fit import CompanionFit
from .._sky.geometry import to_polar
from .._sky.measurement import Measurement
from .._sky.sequence import Sequence


def check_fit_rank(ncomp: Any, observation: Observation, r: float) -> int:
    """Return a hard rank for the annulus at separation `r`."""
    n_frames = min(channel.sequence.n_rows for channel in observation.channels)
    inner, outer = r - observation.fwhm, r + observation.fwhm
    return check_rank(ncomp, n_frames, annulus_size(observation.shape, inner, outer))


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


def describe(observation: Observation, measurement: Measurement) -> CompanionFit:
    """Return one companion in the user's terms. A dead channel has NaN."""
    units = observation.units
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
    return CompanionFit(**fields)
