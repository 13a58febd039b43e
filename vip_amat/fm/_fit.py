"""The flux and position of companions, with errors."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_choice, check_count
from .._companions.measurement import Measurement
from .._companions.rank_errors import measure_at_rank
from .._companions.soft_fit import Photometer, suppress_outliers
from .._inputs.cubes import check_cube
from .._inputs.modes import check_mode, refuse_for_hard_rank
from .._inputs.observation import Observation, observe
from .._inputs.size import Budget
from .._inputs.soft_problem import observe_soft, rows_of, zone_around
from .._inputs.units import Units
from .._run.scheduler import Runner
from .._run.threads import serial_blas
from .._sky.geometry import radii
from .._sky.rows import Source
from .._soft.maps import calibrated
from .._soft.search import Search
from ._measure import (
    check_fit_rank,
    describe,
    in_users_units,
    rank_model,
    wants_soft,
    warn_of_doubts,
)

#: The width, in FWHM, of the annuli that a hard rank's fit holds at once.
_RANK_FIT_WIDTH = 6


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
        The rank used. For the soft model it is the effective rank: the number of modes that
        a patch absorbs.
    converged : bool
    separation, separation_err : float or None
        In milliarcseconds, given `pxscale`.
    contrast, contrast_err : float or None
        In magnitudes, given `starphot`; NaN for a flux that is not positive.
    flux_cov : ndarray, shape (channels, channels), or None
        The covariance of a 4-D cube's fluxes. A dead channel has NaN, as in `flux`.
    psf_misfit : bool
        The PSF does not fit this companion, and its errors are widened for that.
    variable : bool
        Its brightness changes from frame to frame. The flux is the mean, with a wider error.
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
    flux_cov: Any = None
    psf_misfit: Any = False
    variable: Any = False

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
        low, high = (
            np.nanmin(self.flux - 3 * self.flux_err),
            np.nanmax(self.flux + 3 * self.flux_err),
        )
        return {
            "planets_xy_coord": np.column_stack([self.x, self.y]),
            "f_range": np.linspace(max(low, high / 100), high, 7 * np.size(self.flux)),
        }


def _fit_soft(
    observation: Observation, guesses: list[complex], norm: int, runner: Runner
) -> tuple[list[Measurement], Search]:
    rows, distance = (
        rows_of(observation, observation.live_channels, runner),
        radii(observation.shape),
    )
    rings = np.any([abs(distance - abs(guess)) < 1 for guess in guesses], axis=0)
    zone = zone_around(observation, rows, rings)
    for guess in guesses:
        if not zone[pixel := Source(guess, rows.spectrum).pixel(rows.shape)]:
            raise ValueError(
                f"a planet at ({pixel[1]}, {pixel[0]}) is on no data for half of the sequence or "
                "more, or the coronagraph hides it"
            )
    search = Search(rows, zone, runner)
    search.run(guesses, check_sign=True)
    if norm == 1:
        suppress_outliers(search)
    photometer = Photometer(search, calibrated(search))
    measured = [photometer.measure(each.source, each) for each in search.found[: len(guesses)]]
    return [in_users_units(each, observation, rows.unit) for each in measured], search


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
    scale_list: ArrayLike | None = None,
    spectrum: ArrayLike | None = None,
    ref_strategy: str = "ARDI",
    frame_flux: ArrayLike | None = None,
    transmission: ArrayLike | None = None,
    n_fakes: int = 32,
    nproc: int | None = None,
    verbose: bool = False,
) -> CompanionFit:
    """Measure the flux and sub-pixel position of companions, with AMAT's joint model.

    The errors come from the speckle noise round the same ring. They leave out the star's centring
    and flux, the plate scale and true north. docs/method.md has the method.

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
    ncomp : "auto", "soft" or int
        The first two mean the soft model, which has no rank to choose. An integer is a hard rank.
    norm : {2, 1}
        1 resists outliers, such as cosmic rays that hit several pixels. Both are unbiased.
    pxscale : float, optional
        Arcseconds per pixel.
    starphot : float, or one for each channel, optional
        The star's flux as a multiple of `psfn`, at the cube's exposure time.
    cube_ref : array, optional
        Frames without the planet, which join the speckle model.
    scale_list, spectrum, ref_strategy, frame_flux, transmission
        As in `amat_maps`.
    n_fakes : int
        Fake companions for each error bar of a hard rank; at least 6.
    nproc : int, optional
        Threads; every core by default.
    verbose : bool
        Show progress.

    Returns
    -------
    CompanionFit
    """
    runner, n_fakes = Runner(nproc, verbose), check_count("n_fakes", n_fakes, 6)
    norm = check_choice("norm", norm, (1, 2))
    mode = check_mode(
        check_cube(cube).shape,
        scale_list=scale_list,
        spectrum=spectrum,
        cube_ref=cube_ref,
        ref_strategy=ref_strategy,
        frame_flux=frame_flux,
        transmission=transmission,
    )
    inputs, soft = (cube, angle_list, psfn, fwhm), wants_soft(ncomp)
    if soft:
        observation = observe_soft(inputs, runner, cube_ref=cube_ref, mode=mode)
    else:
        refuse_for_hard_rank(mode)
        observation = observe(
            *inputs, Budget(width=_RANK_FIT_WIDTH, nproc=nproc), cube_ref=cube_ref
        )
    units = Units.check(pxscale, starphot, len(observation.channels))
    observation = observation.searched_for(units.starphot)
    guesses = (observation.positions(xy) - np.array(observation.shape[::-1]) // 2) @ np.array(
        [1, 1j]
    )
    gaps = abs(np.subtract.outer(guesses, guesses))[np.triu_indices(guesses.size, 1)]
    if gaps.min(initial=np.inf) < observation.fwhm / 2:
        raise ValueError("two positions in xy are within half a FWHM, and cannot be told apart")
    if not observation.live_channels:
        raise ValueError("the cube holds no data that vary")
    rank = None if soft else check_fit_rank(ncomp, observation, abs(guesses).min())
    observation.warn_if_off_centre()
    search = None
    with serial_blas():
        if soft:
            measured, search = _fit_soft(observation, list(guesses), norm, runner)
        else:
            sequences = [observation.channels[i].sequence for i in observation.live_channels]
            model = rank_model(observation, sequences, rank=rank, norm=norm)
            measured = measure_at_rank(model, list(guesses), runner, n_fakes)
    rows = [describe(observation, each, units) for each in measured]
    warn_of_doubts(observation, rows, search)
    for row in rows:
        if not row["converged"]:
            warnings.warn(
                f"the fit near ({row['x']:.1f}, {row['y']:.1f}) did not converge; there may be no "
                "companion within a FWHM of the position given"
                + ("" if soft else ", or the rank absorbs it"),
                stacklevel=2,
            )
    if np.ndim(xy) == 1:
        return CompanionFit(**rows[0])
    return CompanionFit(**{name: np.array([row[name] for row in rows]) for name in rows[0]})
