"""What `fit_companion` and `detect` share: measuring at a hard rank, and the user's units."""

from dataclasses import replace
from math import hypot
from typing import Any

import numpy as np

from .._inputs.observation import Observation, annulus_size, check_rank
from .._inputs.units import MAS_PER_ARCSEC
from .._paper.fit import RankModel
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


def _sky_offsets(point: complex, radial: float, tangential: float) -> dict[str, float]:
    """Return offsets east and north, with errors from those along and across the radius."""
    east, north = -point.real / abs(point), point.imag / abs(point)
    east_err = hypot(east * radial, north * tangential)
    north_err = hypot(north * radial, east * tangential)
    covariance = east * north * (radial**2 - tangential**2)
    return {
        "raoff": -point.real,
        "raoff_err": east_err,
        "decoff": point.imag,
        "decoff_err": north_err,
        "radec_corr": covariance / (east_err * north_err or 1),
    }


def describe(observation: Observation, measurement: Measurement) -> CompanionFit:
    """Return one companion in the user's terms. A dead channel has NaN."""
    units, errors = observation.units, observation.errors
    (ny, nx), live, point = observation.shape, observation.live_channels, measurement.point
    flux = np.full(len(observation.channels), np.nan)
    covariance = np.full((flux.size,) * 2, np.nan)
    flux[live], covariance[np.ix_(live, live)] = measurement.flux, measurement.flux_cov
    flux_err, x, y = np.sqrt(np.diag(covariance)), nx // 2 + point.real, ny // 2 + point.imag
    r, theta = to_polar(x, y, observation.shape)
    radial, tangential = measurement.radial_err, measurement.tangential_err
    cos, sin, theta_err = point.real / r, point.imag / r, float(np.degrees(tangential / r))
    pa_err = hypot(theta_err, np.degrees(errors.center_err / r), errors.north_err)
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
        "pa_err": pa_err,
        "flux_err": observation.stack(flux_err.tolist()),
        "ncomp": measurement.rank,
        "converged": measurement.converged,
        "psf_misfit": measurement.psf_misfit,
        "variable": measurement.variable,
        "extended": measurement.extended,
    }
    if observation.cube.ndim == 4:
        fields["flux_cov"] = covariance
    if units.pxscale is not None:
        mas = MAS_PER_ARCSEC * units.pxscale
        along = hypot(radial, errors.center_err, r * errors.pxscale_err / units.pxscale)
        fields |= {"separation": mas * r, "separation_err": mas * along}
        fields |= _sky_offsets(mas * point, mas * along, mas * r * np.radians(pa_err))
    if units.starphot is not None:
        positive = np.where(flux > 0, flux, np.nan)
        fields["contrast"] = observation.stack((2.5 * np.log10(units.starphot / positive)).tolist())
        relative = np.hypot(flux_err / positive, errors.starphot_err / units.starphot)
        fields["contrast_err"] = observation.stack((2.5 / np.log(10) * relative).tolist())
    return CompanionFit(**fields)
