"""Candidates with a known false-alarm rate."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_choice, check_positive
from .._companions.recipes import RECIPES
from .._inputs.cubes import check_cube
from .._inputs.hole import INNER_LIMIT
from .._inputs.modes import check_mode, refuse_for_hard_rank
from .._inputs.observation import observe
from .._inputs.soft_problem import observe_soft, open_soft_checkpoint, soft_budget
from .._inputs.units import Units
from .._run.scheduler import Runner
from .._run.threads import serial_blas
from ..fm._measure import check_fit_rank, describe, wants_soft, warn_of_doubts
from ._detection import Detection
from ._findings import search_observation

STATISTICS = ("whitened", *RECIPES)
#: A hard rank works on this many further copies of the cube.
_RANK_COPIES = 3


def detect(
    cube: ArrayLike,
    angle_list: ArrayLike,
    psfn: ArrayLike | None,
    fwhm: ArrayLike | None,
    *,
    false_alarms: float = 0.1,
    statistic: str = "whitened",
    ncomp: int | str | None = "auto",
    cube_ref: ArrayLike | None = None,
    scale_list: ArrayLike | None = None,
    spectrum: ArrayLike | None = None,
    ref_strategy: str = "ARDI",
    frame_flux: ArrayLike | None = None,
    transmission: ArrayLike | None = None,
    radius_int: float = 0,
    pixels: Any = None,
    pxscale: float | None = None,
    starphot: ArrayLike | None = None,
    nproc: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    verbose: bool = True,
) -> Detection:
    """List the planet candidates in a sequence, and its detection limits, with nothing to tune.

    The noise is measured on the same data with the rotation reversed. Bright sources are fitted
    and subtracted first. docs/detection.md has the method and its limits.

    Parameters
    ----------
    cube : array, shape (frames, ny, nx) or (channels, frames, ny, nx)
        With the star at pixel (nx // 2, ny // 2). The channels give one map.
    angle_list : array, shape (frames,)
        Derotation angles in degrees.
    psfn : array, shape (size, size) or (channels, size, size), or None
        From `vip_hci.fm.normalize_psf`. None means a Gaussian.
    fwhm : float, one for each channel, or None
        In pixels. None measures it on `psfn`.
    false_alarms : float
        The expected number of false candidates in the whole map.
    statistic : {"whitened", "l2-flux", "l1-flux", "l2-lrm", "l1-lrm"}
        The default is the soft model, which finds the faintest planets. The others are the paper's
        maps, AMAT's flux or likelihood ratio in either norm, and give no limits.
    ncomp : "auto", "soft" or int
        An integer is the hard rank of the paper's maps, and of the candidates' fits.
    cube_ref : array, optional
        Frames without the planet, which join the speckle model.
    scale_list, spectrum, ref_strategy, frame_flux, transmission
        As in `amat_maps`. The default `spectrum` is `starphot`, if that has channels.
    radius_int : float
        Search from this separation in pixels, if it is beyond 1.25 FWHM.
    pixels : array of bool, shape (ny, nx), optional
        Search only here. By default the search reaches every trajectory that spends half of the
        sequence on data, in the corners too.
    pxscale, starphot : float, optional
        Add separations in milliarcseconds and contrasts in magnitudes; see `fit_companion`.
    nproc : int, optional
        Threads; every core by default.
    client : dask.distributed.Client, optional
        Run the maps on this cluster.
    checkpoint : path, optional
        A folder that keeps the soft map's finished tiles, so that the same call resumes.
    verbose : bool
        Show the progress of each stage.

    Returns
    -------
    Detection
    """
    from .._files.tables import candidate_table, limit_table

    runner = Runner(nproc, verbose, client)
    false_alarms = check_positive("false_alarms", false_alarms)
    statistic = check_choice("statistic", statistic, STATISTICS)
    mode = check_mode(
        check_cube(cube).shape,
        scale_list=scale_list,
        spectrum=spectrum,
        cube_ref=cube_ref,
        ref_strategy=ref_strategy,
        frame_flux=frame_flux,
        transmission=transmission,
    )
    inputs = cube, angle_list, psfn, fwhm
    if wants_soft(ncomp) and statistic not in RECIPES:
        observation = observe_soft(inputs, runner, cube_ref=cube_ref, mode=mode)
    else:
        refuse_for_hard_rank(mode)
        budget = soft_budget(np.shape(cube), 0, runner, cubes=_RANK_COPIES)
        observation = observe(*inputs, budget, cube_ref=cube_ref)
    units = Units.check(pxscale, starphot, len(observation.channels))
    observation = observation.searched_for(units.starphot)
    inner = max(radius_int, INNER_LIMIT * observation.fwhm)
    start = inner if pixels is None else radius_int
    selected = observation.select(pixels, start, corners=statistic not in RECIPES)
    rank = (
        None
        if wants_soft(ncomp)
        else check_fit_rank(ncomp, observation, max(observation.inner, inner))
    )
    runner = replace(runner, checkpoint=open_soft_checkpoint(checkpoint, observation, selected))
    observation.warn_if_off_centre()

    with serial_blas():
        found = search_observation(
            observation, selected, runner, statistic=statistic, rank=rank, false_alarms=false_alarms
        )
    rows = [
        describe(observation, measurement, units) | {"significance": sigmas}
        for measurement, sigmas in zip(found.measurements, found.significances, strict=True)
    ]
    warn_of_doubts(observation, rows, found.search)
    options = {"statistic": statistic, "false_alarms": false_alarms, "ncomp": rank or "auto"}
    options |= {"fwhm": observation.fwhm, "radius_int": float(radius_int), "pxscale": units.pxscale}
    options["starphot"] = None if units.starphot is None else units.starphot.tolist()
    for name, values in (("scale_list", mode.scales), ("spectrum", observation.mode.spectrum)):
        if values is not None:
            options[name] = values.tolist()
    return Detection(
        map=found.map,
        threshold=float(found.threshold),
        candidates=candidate_table(rows, units, observation.cube.shape[:-3]),
        options=options,
        frames=found.frames,
        limits=None if found.limits is None else limit_table(*found.limits, units),
        light_curves=None if found.light_curves is None else found.light_curves[:, 0],
        light_curve_errors=None if found.light_curves is None else found.light_curves[:, 1],
    )
