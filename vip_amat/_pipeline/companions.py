"""From a measurement to a companion in the user's terms."""

from dataclasses import replace
from math import hypot

import numpy as np

from .._inputs.observation import Observation
from .._inputs.units import MAS_PER_ARCSEC
from .._results.companion_fit import CompanionFit
from .._sky.geometry import to_polar
from .._sky.measurement import Measurement, rotation
from .._sky.mode import Mode


def _throughput_within(mode: Mode, r: float, error: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the coronagraph's throughput, and the share by which it changes within an error."""
    low, middle, high = mode.throughput(r + error * np.arange(-1, 2)).T
    middle = np.maximum(middle, 1e-9)
    return middle, (high - low) / 2 / middle


def in_users_units(measurement: Measurement, observation: Observation, unit: float) -> Measurement:
    """Undo the rows' `unit`, and the coronagraph's throughput at an uncertain separation."""
    mode, r = observation.mode.of_channels(observation.live_channels), abs(measurement.point)
    radial = np.sqrt(measurement.polar_cov[0, 0])
    throughput, change = _throughput_within(mode, r, radial)
    scaled = measurement.rescaled(np.broadcast_to(unit / throughput, measurement.flux.shape))
    systematic = scaled.flux * change
    return replace(scaled, flux_cov=scaled.flux_cov + np.outer(systematic, systematic))


def _sky_offsets(point: complex, polar_cov: np.ndarray) -> dict[str, float]:
    """Return offsets east and north, given the covariance along and across the radius."""
    turn = rotation(np.angle(point))
    covariance = turn @ polar_cov @ turn.T
    east_err, north_err = np.sqrt(np.diag(covariance)).tolist()
    return {
        "raoff": -point.real,
        "raoff_err": east_err,
        "decoff": point.imag,
        "decoff_err": north_err,
        "radec_corr": -float(covariance[0, 1]) / (east_err * north_err or 1),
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
    (x_err, y_err), polar = np.sqrt(np.diag(measurement.position_cov)), measurement.polar_cov
    radial, theta_err = float(np.sqrt(polar[0, 0])), float(np.degrees(np.sqrt(polar[1, 1]) / r))
    pa_err = hypot(theta_err, np.degrees(errors.center_err / r), errors.north_err)
    fields = {
        "x": float(x),
        "y": float(y),
        "r": r,
        "theta": theta,
        "pa": (theta - 90) % 360,
        "flux": observation.stack(flux.tolist()),
        "x_err": float(x_err),
        "y_err": float(y_err),
        "r_err": radial,
        "theta_err": theta_err,
        "pa_err": pa_err,
        "flux_err": observation.stack(flux_err.tolist()),
        "ncomp": measurement.rank,
        "converged": measurement.converged,
        "psf_misfit": measurement.psf_misfit,
        "variable": measurement.variable,
        "extended": measurement.size > 0,
        "size": measurement.size,
        "size_err": measurement.size_err,
    }
    if observation.cube.ndim == 4:
        fields["flux_cov"] = covariance
    if units.pxscale is not None:
        mas = MAS_PER_ARCSEC * units.pxscale
        along = hypot(radial, errors.center_err, r * errors.pxscale_err / units.pxscale)
        fields |= {"separation": mas * r, "separation_err": mas * along}
        np.fill_diagonal(polar, np.square([along, r * np.radians(pa_err)]))
        fields |= _sky_offsets(mas * point, mas**2 * polar)
    if units.starphot is not None:
        positive = np.where(flux > 0, flux, np.nan)
        fields["contrast"] = observation.stack((2.5 * np.log10(units.starphot / positive)).tolist())
        relative = np.hypot(flux_err / positive, errors.starphot_err / units.starphot)
        relative = np.hypot(relative, _throughput_within(observation.mode, r, errors.center_err)[1])
        fields["contrast_err"] = observation.stack((2.5 / np.log(10) * relative).tolist())
    return CompanionFit(**fields)
