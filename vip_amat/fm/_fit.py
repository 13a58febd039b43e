"""The flux and position of companions, with errors."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_choice, check_count
from .._companions.rank_errors import Errors, measure_errors
from .._companions.rank_fit import Companion, Scene, fit_sources
from .._inputs.observation import Observation, annulus_size, check_rank, observe
from .._inputs.size import Budget
from .._inputs.units import Units
from .._run.scheduler import Runner
from .._run.threads import serial_blas
from .._sky.geometry import to_polar


@dataclass(frozen=True)
class CompanionFit:
    """The result of `fit_companion`. Each ``*_err`` is a 1-sigma error from speckle noise.

    For several companions each field is an array with an entry for each. For a 4-D cube the
    flux and the contrast have a last axis of channels.

    Attributes
    ----------
    x, y, x_err, y_err : float
        In pixels of the derotated frame.
    r, r_err : float
        Separation in pixels.
    theta, theta_err : float
        Degrees from +x towards +y, as in VIP.
    pa, pa_err : float
        Position angle in degrees east of north, for north up and east left.
    flux, flux_err : float
        As a multiple of `psfn`.
    ncomp : int
        The rank used.
    converged : bool
    separation, separation_err : float or None
        In milliarcseconds, given `pxscale`.
    contrast, contrast_err : float or None
        In magnitudes, given `starphot`; NaN for a flux that is not positive.
    """

    x: Any
    y: Any
    r: Any
    theta: Any
    pa: Any
    flux: Any
    x_err: Any
    y_err: Any
    r_err: Any
    theta_err: Any
    pa_err: Any
    flux_err: Any
    ncomp: Any
    converged: Any
    separation: Any = None
    separation_err: Any = None
    contrast: Any = None
    contrast_err: Any = None

    @property
    def planet_parameter(self) -> np.ndarray:
        """Rows of (r, theta, flux), for VIP's `cube_planet_free`."""
        r, theta = np.atleast_1d(self.r, self.theta)
        flux = np.reshape(self.flux, (r.size, -1))
        rows = np.stack(np.broadcast_arrays(r[:, None], theta[:, None], flux), axis=1)
        return rows if np.ndim(self.flux) > np.ndim(self.r) else rows[..., 0]

    @property
    def initial_state(self) -> np.ndarray:
        """(r, theta, flux...) of the first companion, for VIP's `mcmc_negfc_sampling`."""
        first = self.planet_parameter[0].reshape(3, -1)
        return np.array([*first[:2, 0], *first[2]])

    @property
    def firstguess_options(self) -> dict[str, Any]:
        """The `planets_xy_coord` and `f_range` that start VIP's `firstguess` at this result."""
        low, high = np.min(self.flux - 3 * self.flux_err), np.max(self.flux + 3 * self.flux_err)
        return {
            "planets_xy_coord": np.column_stack([self.x, self.y]),
            "f_range": np.linspace(max(low, high / 100), high, 7 * np.size(self.flux)),
        }


def describe(seen: Observation, fit: Companion, errors: Errors, units: Units) -> dict[str, Any]:
    """Return the fields of `CompanionFit` for one companion."""
    source = replace(fit.source, flux=fit.source.flux - errors.bias)
    x, y = seen.shape[1] // 2 + source.dx, seen.shape[0] // 2 + source.dy
    r, theta = to_polar(x, y, seen.shape)
    cos, sin = np.cos(source.theta), np.sin(source.theta)
    theta_err = float(np.degrees(errors.tangential / r))
    fields = {
        "x": float(x),
        "y": float(y),
        "r": r,
        "theta": theta,
        "pa": (theta - 90) % 360,
        "flux": seen.stack(source.flux.tolist()),
        "x_err": float(np.hypot(cos * errors.radial, sin * errors.tangential)),
        "y_err": float(np.hypot(sin * errors.radial, cos * errors.tangential)),
        "r_err": errors.radial,
        "theta_err": theta_err,
        "pa_err": theta_err,
        "flux_err": seen.stack(errors.flux.tolist()),
        "ncomp": fit.rank,
        "converged": fit.converged,
    }
    if units.pxscale is not None:
        fields["separation"] = 1000 * units.pxscale * r
        fields["separation_err"] = 1000 * units.pxscale * errors.radial
    if units.starphot is not None:
        flux = np.where(source.flux > 0, source.flux, np.nan)
        fields["contrast"] = seen.stack((2.5 * np.log10(units.starphot / flux)).tolist())
        fields["contrast_err"] = seen.stack((2.5 / np.log(10) * errors.flux / flux).tolist())
    return fields


def check_fit_rank(ncomp: Any, seen: Observation, r: float) -> int | None:
    """Return the rank for the annulus at separation `r`, or None to choose it from the data."""
    if ncomp is None or (isinstance(ncomp, str) and ncomp == "auto"):
        return None
    n_frames = min(channel.sequence.n_rows for channel in seen.channels)
    return check_rank(ncomp, n_frames, annulus_size(seen.shape, r - seen.fwhm, r + seen.fwhm))


def fit_companion(
    cube: ArrayLike,
    angle_list: ArrayLike,
    psfn: ArrayLike | None,
    fwhm: ArrayLike | None,
    xy: ArrayLike,
    *,
    ncomp: int | str | None = "auto",
    norm: int = 2,
    pxscale: float | None = None,
    starphot: ArrayLike | None = None,
    cube_ref: ArrayLike | None = None,
    n_fakes: int = 32,
    nproc: int | None = None,
    verbose: bool = False,
) -> CompanionFit:
    """Measure the flux and sub-pixel position of companions, with AMAT's joint model.

    The errors are the scatter of the same fit on fake companions round the same ring of the
    planet-free cube. They leave out the star's centring and flux, the plate scale and true north.

    Parameters
    ----------
    cube : array, shape (frames, ny, nx) or (channels, frames, ny, nx)
        Channels share a position, and each has its own flux.
    angle_list : array, shape (frames,)
        Derotation angles in degrees.
    psfn : array, shape (size, size) or (channels, size, size), or None
        From `vip_hci.fm.normalize_psf`. None means a Gaussian.
    fwhm : float, one for each channel, or None
        In pixels. None measures it on `psfn`.
    xy : (x, y), or a list of them
        Where each companion is, to within about half a FWHM. Give them all at once.
    ncomp : int or "auto"
        The rank of the speckle model; "auto" takes the one with the least flux noise.
    norm : {2, 1}
        1 resists outliers such as cosmic rays. Both are unbiased.
    pxscale : float, optional
        Arcseconds per pixel.
    starphot : float, or one for each channel, optional
        The star's flux as a multiple of `psfn`, at the cube's exposure time.
    cube_ref : array, optional
        Frames without the planet, which join the speckle model.
    n_fakes : int
        Fake companions for each error bar; at least 6.
    nproc : int, optional
        Threads for the fakes; every core by default.
    verbose : bool
        Show progress.

    Returns
    -------
    CompanionFit
    """
    runner, n_fakes = Runner(nproc, verbose), check_count("n_fakes", n_fakes, 6)
    norm = check_choice("norm", norm, (1, 2))
    seen = observe(cube, angle_list, psfn, fwhm, Budget(0, 6, nproc), cube_ref=cube_ref)
    units = Units.check(pxscale, starphot, len(seen.channels))
    guesses = (seen.positions(xy) - np.array(seen.shape[::-1]) // 2) @ np.array([1, 1j])
    gaps = abs(np.subtract.outer(guesses, guesses))[np.triu_indices(guesses.size, 1)]
    if gaps.min(initial=np.inf) < seen.fwhm / 2:
        raise ValueError("two positions in xy are within half a FWHM, and cannot be told apart")
    scene = Scene(
        [channel.sequence for channel in seen.channels],
        [channel.stamps for channel in seen.channels],
        seen.fwhm,
        norm,
        check_fit_rank(ncomp, seen, abs(guesses).min()),
    )
    with serial_blas():
        fits = fit_sources(scene, list(guesses))
    rows = [describe(seen, fit, measure_errors(scene, fit, n_fakes, runner), units) for fit in fits]
    for row in rows:
        if not row["converged"]:
            warnings.warn(
                "the fit near ({x:.1f}, {y:.1f}) did not converge; there may be no companion "
                "within a FWHM of the position given".format(**row),
                stacklevel=2,
            )
    if np.ndim(xy) == 1:
        return CompanionFit(**rows[0])
    return CompanionFit(**{name: np.array([row[name] for row in rows]) for name in rows[0]})
