"""AMAT for every trajectory."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._amat.flux_error import flux_scatter
from .._amat.maps import solve_maps
from .._amat.options import AmatOptions
from .._inputs.cubes import check_cube
from .._inputs.modes import check_mode, is_soft, refuse_for_hard_rank
from .._inputs.observation import observe
from .._inputs.problem import Layout, build_problem, half_width, open_checkpoint
from .._inputs.size import ANNULUS_WIDTH, Budget
from .._inputs.soft_problem import observe_soft, open_soft_checkpoint
from .._inputs.zones import per_channel
from .._run.scheduler import Runner
from .._sky.geometry import radii
from ._soft import by_channel, channel_groups, refuse_for_soft_rank, solve_soft_maps


@dataclass(frozen=True)
class AmatMaps:
    """The result of `amat_maps`. Everything is 0 where no trajectory was computed.

    For a 4-D cube each field has a leading axis of channels, unless `scale_list` or `spectrum`
    joins them. The flux is then the mean over the channels.

    Attributes
    ----------
    flux : ndarray, shape (ny, nx)
        The flux of a planet at each pixel of the derotated frame, as a multiple of `psfn`.
        With ``norm=1`` it is biased low: a detection statistic, not photometry. It is NaN where
        a hard rank leaves nothing of the planet to measure.
    lrm : ndarray, shape (ny, nx)
        The log likelihood ratio: Gaussian for the soft rank; for a hard one Laplacian, from each
        trajectory's own residual.
    iterations : ndarray of int, shape (ny, nx)
    converged : ndarray of bool, shape (ny, nx)
    cube_der : ndarray of float32, shape (frames, ny, nx), or None
        Each trajectory's residual M - L, which includes the planet, along its own path.
    flux_err : ndarray, shape (ny, nx)
        The 1 sigma error of `flux`.
    """

    flux: np.ndarray
    lrm: np.ndarray
    iterations: np.ndarray
    converged: np.ndarray
    cube_der: np.ndarray | None = None
    flux_err: np.ndarray | None = None


def amat_maps(
    cube: ArrayLike,
    angle_list: ArrayLike,
    psfn: ArrayLike | None,
    fwhm: ArrayLike | None,
    *,
    ncomp: Any = "soft",
    norm: int = 2,
    solver: str = "fast",
    pixels: Any = None,
    noise_weights: bool = True,
    nproc: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    cube_ref: ArrayLike | None = None,
    scale_list: ArrayLike | None = None,
    spectrum: ArrayLike | None = None,
    ref_strategy: str = "ARDI",
    frame_flux: ArrayLike | None = None,
    transmission: ArrayLike | None = None,
    residuals: bool = True,
    asize: float | None = None,
    full_frame: bool = False,
    radius_int: float = 0,
    rho: float = 1.0,
    max_iter: int = 100,
    tol: float | None = None,
    sweeps: int | None = None,
    verbose: bool = True,
) -> AmatMaps:
    """Fit a planet and a speckle model together, for a planet at each pixel.

    A hard rank is AMAT as published (Daglayan et al. 2024, Algorithms 2 and 3). The soft rank
    puts a penalty in its place, and finds fainter planets; see docs/method.md.

    Parameters
    ----------
    cube : array, shape (frames, ny, nx) or (channels, frames, ny, nx)
        With the star at pixel (nx // 2, ny // 2). Channels are fitted one by one, unless
        `scale_list` or `spectrum` is given.
    angle_list : array, shape (frames,)
        Derotation angles in degrees.
    psfn : array, shape (size, size) or (channels, size, size), or None
        From `vip_hci.fm.normalize_psf`. None means a Gaussian.
    fwhm : float, one for each channel, or None
        In pixels. None measures it on `psfn`.
    ncomp : "soft", int, "auto", tuple or list
        "soft" has nothing to choose. The others are hard ranks; a tuple has one for each annulus
        of pca_annular, and a list one for each channel.
    norm : {2, 1}
        L2 fluxes are right to a few percent. L1 resists outliers, but loses much of the flux,
        and needs a hard rank.
    solver : {"fast", "paper"}
        "paper" runs the printed algorithms, about a hundred times more slowly.
    pixels : array of bool, shape (ny, nx), optional
        The trajectories to compute. By default, those from about 1 FWHM to the frame's edge.
    noise_weights : bool
        Weight the flux step by each pixel's noise, as the paper does and its code does not.
    nproc : int, optional
        Threads; every core by default. It does not change the result.
    client : dask.distributed.Client, optional
        Run the rings on this cluster instead.
    checkpoint : path, optional
        A folder that keeps finished rings, so that the same call resumes.
    cube_ref : array, shape (n, ny, nx) or (channels, n, ny, nx), optional
        Frames without the planet, which join the speckle model.
    scale_list : array, shape (channels,), optional
        The longest wavelength over each channel's, as in VIP. The channels then share one model.
    spectrum : array, shape (channels,), optional
        The planet's relative flux in each channel, to search with; 1 in each by default.
    ref_strategy : {"ARDI", "RDI"}
        Whether the science frames join `cube_ref` in the model. With the soft rank, reference
        frames need no rotation.
    frame_flux : array, shape (frames,), optional
        The star's brightness in each frame. Fluxes refer to a frame where it is 1.
    transmission : array, shape (2, n) or (1 + channels, n), optional
        Separations in pixels, then the coronagraph's throughput there. This, `scale_list`,
        `spectrum`, `frame_flux` and "RDI" need the soft rank.
    residuals : bool
        False leaves out `cube_der`, which is as large as the cube.
    asize : float, optional
        Half-width in pixels of the annulus around each trajectory; the FWHM by default. This,
        `full_frame`, `noise_weights`, `rho`, `max_iter`, `tol` and `sweeps` are for hard ranks.
    full_frame : bool
        Model the whole frame instead of an annulus.
    radius_int : float
        Pixels closer to the star are left out.
    rho : float
        Diameter of the aperture in which the flux is measured, in FWHM.
    max_iter : int
        Iterations allowed for each trajectory.
    tol : float, optional
        Stop when the flux changes by less than this fraction of itself or of its noise.
        By default 0.001 for the "paper" solver and 0.02 for the "fast" one.
    sweeps : int, optional
        L1-LRA sweeps: in each iteration for "paper" (default 1), in each ring for "fast" (3).
    verbose : bool
        Show progress and the time left.

    Returns
    -------
    AmatMaps
    """
    runner = Runner(nproc, verbose, client)
    template = AmatOptions(
        norm=norm,
        solver=solver,
        noise_weights=noise_weights,
        rho=rho,
        max_iter=max_iter,
        tol=tol,
        sweeps=sweeps,
        radius_int=radius_int,
        residuals=residuals,
    )
    mode = check_mode(
        check_cube(cube).shape,
        scale_list=scale_list,
        spectrum=spectrum,
        cube_ref=cube_ref,
        ref_strategy=ref_strategy,
        frame_flux=frame_flux,
        transmission=transmission,
    )
    inputs, cubes = (cube, angle_list, psfn, fwhm), residuals * (np.ndim(cube) - 2)
    if is_soft(ncomp):
        refuse_for_soft_rank(norm, solver)
        observation = observe_soft(inputs, runner, cube_ref=cube_ref, mode=mode, cubes=2 * cubes)
        selected = observation.select(pixels, template.radius_int, corners=True)
        runner = replace(runner, checkpoint=open_soft_checkpoint(checkpoint, observation, selected))
        wanted: Any = {"radius_int": template.radius_int, "residuals": template.residuals}
        maps = [
            solve_soft_maps(observation, group, selected, runner, **wanted)
            for group in channel_groups(observation)
        ]
        return AmatMaps(**by_channel(observation, maps))
    refuse_for_hard_rank(mode)
    width = np.inf if full_frame else ANNULUS_WIDTH
    budget = Budget(copies=cubes, width=width, nproc=nproc, remote=client is not None)
    observation = observe(*inputs, budget, cube_ref=cube_ref)
    selected, channels = observation.select(pixels, template.radius_int), observation.channels
    problems = [
        build_problem(
            channel,
            replace(template, fwhm=channel.fwhm, asize=half_width(channel, asize, full_frame)),
            Layout(rank, radius_int=radius_int),
            radii(observation.shape)[selected],
        )
        for channel, rank in zip(channels, per_channel(ncomp, observation.cube.shape), strict=True)
    ]
    runner = replace(runner, checkpoint=open_checkpoint(checkpoint, channels, problems, selected))
    maps = [solve_maps(problem, selected, runner, i) for i, problem in enumerate(problems)]
    for each, channel in zip(maps, channels, strict=True):
        each["flux_err"] = flux_scatter(each["flux"], each["iterations"] > 0, channel.fwhm)
    return AmatMaps(**by_channel(observation, maps))
