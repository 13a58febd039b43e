"""AMAT for every trajectory."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._amat.maps import solve_maps
from .._amat.options import AmatOptions
from .._inputs.observation import observe
from .._inputs.problem import Layout, build_problem, half_width, open_checkpoint
from .._inputs.size import Budget
from .._inputs.zones import per_channel
from .._run.scheduler import Runner
from .._sky.geometry import radii


@dataclass(frozen=True)
class AmatMaps:
    """The result of `amat_maps`. Everything is 0 where no trajectory was computed.

    For a 4-D cube each field has a leading axis of channels.

    Attributes
    ----------
    flux : ndarray, shape (ny, nx)
        The flux of a planet at each pixel of the derotated frame, as a multiple of `psfn`.
        With ``norm=1`` it is biased low: a detection statistic, not photometry.
    lrm : ndarray, shape (ny, nx)
        The Laplacian log likelihood ratio, from each trajectory's own residual.
    iterations : ndarray of int, shape (ny, nx)
    converged : ndarray of bool, shape (ny, nx)
    cube_der : ndarray of float32, shape (frames, ny, nx), or None
        Each trajectory's residual M - L, which includes the planet, along its own path.
    """

    flux: np.ndarray
    lrm: np.ndarray
    iterations: np.ndarray
    converged: np.ndarray
    cube_der: np.ndarray | None = None


def amat_maps(
    cube: ArrayLike,
    angle_list: ArrayLike,
    psfn: ArrayLike | None,
    fwhm: ArrayLike | None,
    *,
    ncomp: Any,
    norm: int = 2,
    solver: str = "fast",
    pixels: Any = None,
    noise_weights: bool = True,
    nproc: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    cube_ref: ArrayLike | None = None,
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
    """Fit a planet and a low-rank speckle model together, for a planet at each pixel.

    This is AMAT (Daglayan et al. 2024, Algorithms 2 and 3).

    Parameters
    ----------
    cube : array, shape (frames, ny, nx) or (channels, frames, ny, nx)
        With the star at pixel (nx // 2, ny // 2). Channels are fitted one by one.
    angle_list : array, shape (frames,)
        Derotation angles in degrees.
    psfn : array, shape (size, size) or (channels, size, size), or None
        From `vip_hci.fm.normalize_psf`. None means a Gaussian.
    fwhm : float, one for each channel, or None
        In pixels. None measures it on `psfn`.
    ncomp : int, "auto", tuple or list
        The rank of the speckle model; a tuple has one for each annulus of pca_annular, and a
        list one for each channel.
    norm : {2, 1}
        L2 fluxes are right to a few percent. L1 resists outliers, but loses much of the flux.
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
    residuals : bool
        False leaves out `cube_der`, the only allocation as large as the cube.
    asize : float, optional
        Half-width in pixels of the annulus around each trajectory; the FWHM by default.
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
    budget = Budget(residuals * (np.ndim(cube) - 2), np.inf if full_frame else 2.2, nproc)
    seen = observe(cube, angle_list, psfn, fwhm, budget, cube_ref=cube_ref)
    selected = seen.select(pixels, template.radius_int)
    problems = [
        build_problem(
            channel,
            replace(template, fwhm=channel.fwhm, asize=half_width(channel, asize, full_frame)),
            Layout(rank, radius_int=radius_int),
            radii(seen.shape)[selected],
        )
        for channel, rank in zip(seen.channels, per_channel(ncomp, seen.cube.shape), strict=True)
    ]
    store = open_checkpoint(checkpoint, seen.channels, problems, selected)
    runner = replace(runner, checkpoint=store)
    maps = [solve_maps(problem, selected, runner, i) for i, problem in enumerate(problems)]
    return AmatMaps(**{name: seen.stack([each[name] for each in maps]) for name in maps[0]})
