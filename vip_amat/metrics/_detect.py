"""Candidates with a known false-alarm rate."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_choice, check_positive
from .._companions.cleaning import MAX_FRAMES, condense
from .._companions.rank_errors import measure_errors
from .._companions.rank_fit import Scene
from .._companions.search import covered, search
from .._companions.statistics import RECIPES, Recipe, Whitened
from .._files.tables import candidate_table
from .._inputs.hole import INNER_LIMIT
from .._inputs.observation import Observation, observe
from .._inputs.size import Budget
from .._inputs.units import Units
from .._run.scheduler import Runner
from .._run.threads import serial_blas
from ..fm._fit import check_fit_rank, describe
from ._detection import Detection

STATISTICS = ("whitened", *RECIPES)
#: Above this ratio of flux to error, that ratio is the significance.
_SATURATION = 10.0
_N_FAKES = 32


def _scene(seen: Observation, rank: int | None) -> Scene:
    sequences = [condense(c.sequence, c.psfn, c.fwhm) for c in seen.channels]
    if rank is not None and rank >= (n_rows := min(sequence.n_rows for sequence in sequences)):
        raise ValueError(f"ncomp must be from 1 to {n_rows - 1} once the frames are binned")
    return Scene(sequences, [channel.stamps for channel in seen.channels], seen.fwhm, 2, rank, 0.6)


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
    radius_int: float = 0,
    pixels: Any = None,
    pxscale: float | None = None,
    starphot: ArrayLike | None = None,
    nproc: int | None = None,
    client: Any = None,
    verbose: bool = True,
) -> Detection:
    """List the planet candidates in an ADI sequence, with no threshold to tune.

    The noise is measured on the same data with the rotation reversed. Each candidate is fitted
    and subtracted before the next is sought. docs/detection.md has the method and its limits.

    Parameters
    ----------
    cube : array, shape (frames, ny, nx) or (channels, frames, ny, nx)
        With the star at pixel (nx // 2, ny // 2). The maps of the channels add up.
    angle_list : array, shape (frames,)
        Derotation angles in degrees.
    psfn : array, shape (size, size) or (channels, size, size), or None
        From `vip_hci.fm.normalize_psf`. None means a Gaussian.
    fwhm : float, one for each channel, or None
        In pixels. None measures it on `psfn`.
    false_alarms : float
        The expected number of false candidates in the whole map.
    statistic : {"whitened", "l2-flux", "l1-flux", "l2-lrm", "l1-lrm"}
        The default finds the faintest planets. The others are the paper's maps: AMAT's flux or
        likelihood ratio in either norm.
    ncomp : int or "auto"
        The rank of the paper's maps and of the candidates' fits.
    cube_ref : array, optional
        Frames without the planet, which join the speckle model.
    radius_int : float
        Search from this separation in pixels, if it is beyond 1.25 FWHM.
    pixels : array of bool, shape (ny, nx), optional
        Search only here. The noise is measured here too, so give whole rings.
    pxscale, starphot : float, optional
        Add separations in milliarcseconds and contrasts in magnitudes; see `fit_companion`.
    nproc : int, optional
        Threads; every core by default.
    client : dask.distributed.Client, optional
        Run the paper's maps on this cluster. The default statistic is cheap, and stays local.
    verbose : bool
        Report each stage.

    Returns
    -------
    Detection
    """
    runner = Runner(nproc, verbose, client)
    false_alarms = check_positive("false_alarms", false_alarms)
    statistic = check_choice("statistic", statistic, STATISTICS)
    n_frames = max((1, *np.shape(cube)[-3:-2]))
    budget = Budget(16 * min(1, MAX_FRAMES / n_frames), 0, nproc)
    seen = observe(cube, angle_list, psfn, fwhm, budget, cube_ref=cube_ref)
    units = Units.check(pxscale, starphot, len(seen.channels))
    inner = max(radius_int, INNER_LIMIT * seen.fwhm)
    valid = seen.select(pixels, inner if pixels is None else radius_int)
    rank = check_fit_rank(ncomp, seen, max(seen.inner, inner))

    def report(text: str) -> None:
        if verbose:
            print(text, file=sys.stderr, flush=True)

    report("Removing hot pixels, and mapping the field")
    scene, rows = _scene(seen, rank), []
    valid &= covered(scene)
    frame, threshold = np.zeros(seen.shape), 5.0
    if valid.any():
        chosen = (
            Whitened([c.psfn for c in seen.channels], valid, false_alarms, Runner(nproc))
            if statistic == "whitened"
            else Recipe(statistic, valid, false_alarms, runner)
        )
        with serial_blas():
            left, found = search(scene, chosen, report)
        frame, threshold = left.map, left.threshold
        unit = np.array([channel.sequence.unit for channel in seen.channels])
        for candidate, fit in reversed(found):
            errors = measure_errors(scene, fit, _N_FAKES, Runner(nproc))
            ratio = (fit.source.flux / np.maximum(errors.flux, 1e-30)).sum() / np.sqrt(unit.size)
            sigmas = max(candidate.sigmas, ratio if ratio > _SATURATION else 0)
            frame[candidate.disc] = candidate.values * (sigmas / candidate.sigmas)
            fit = replace(fit, source=replace(fit.source, flux=fit.source.flux * unit))
            errors = replace(errors, flux=errors.flux * unit, bias=errors.bias * unit)
            row = describe(seen, fit, errors, units)
            row |= {"psf_misfit": False, "variable": False, "flux_cov": np.diag(errors.flux**2)}
            if sigmas > threshold:
                rows.append({**row, "significance": float(sigmas)})
    rows.sort(key=lambda row: -row["significance"])
    options = {"statistic": statistic, "false_alarms": false_alarms, "ncomp": rank or "auto"}
    options |= {"fwhm": seen.fwhm, "radius_int": float(radius_int), "pxscale": units.pxscale}
    options["starphot"] = None if units.starphot is None else units.starphot.tolist()
    table = candidate_table(rows, units, seen.cube.shape[:-3])
    return Detection(frame, float(threshold), table, options)
