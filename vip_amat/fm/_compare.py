"""The paper's flux experiment: AMAT beside NEGFC, on planets injected round a ring."""

import os
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from .._checks import check_choice, check_count, check_positive
from .._evaluation.testbed import Testbed
from .._files.folders import check_new_file
from .._sky.geometry import from_polar
from ._fit import fit_companion

if TYPE_CHECKING:
    from astropy.table import Table

_METHODS = ("amat_l2", "amat_l1", "simplex", "mcmc")


def _negfc(bed: Testbed, xy: Any, ncomp: int, options: dict[str, Any], mcmc: Any) -> Any:
    """Return (r, theta, flux) from VIP's simplex, refined by its MCMC unless `mcmc` is None."""
    from vip_hci.fm import firstguess, mcmc_negfc_sampling

    shared = {"ncomp": ncomp, "fwhm": bed.fwhm, "annulus_width": 2 * bed.fwhm, **options}
    start = np.ravel(firstguess(*bed.inputs[:3], [xy], verbose=False, **shared))
    if mcmc is None:
        return start
    shared = {name: shared[name] for name in shared.keys() - {"f_range", "simplex_options"}}
    sampling = {"nwalkers": 12, "niteration_min": 100, "niteration_limit": 100, **mcmc}
    chain = mcmc_negfc_sampling(*bed.inputs[:3], start, **{**shared, **sampling})
    return np.median(chain[:, chain.shape[1] // 3 :], axis=(0, 1))


def _summarise(method: str, r: float, flux: float, trials: np.ndarray) -> dict[str, Any]:
    """`trials` has rows of: relative flux error, radial and tangential error, seconds."""
    return {
        "method": method,
        "separation": r,
        "flux": flux,
        "bias": np.median(trials[:, 0]),
        "scatter": np.std(trials[:, 0]),
        "flux_rms": np.sqrt(np.mean(trials[:, 0] ** 2)),
        "position_rms": np.sqrt(np.mean(trials[:, 1] ** 2 + trials[:, 2] ** 2)),
        "seconds": np.mean(trials[:, 3]),
    }


def compare_negfc(
    cube: ArrayLike,
    angle_list: ArrayLike,
    psfn: ArrayLike | None,
    fwhm: float | None,
    separation: ArrayLike,
    flux: ArrayLike,
    *,
    n_planets: int = 36,
    ncomp: int = 10,
    amat_ncomp: int | str | None = None,
    methods: Sequence[str] = _METHODS[:3],
    negfc: dict[str, Any] | None = None,
    mcmc: dict[str, Any] | None = None,
    plot: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    nproc: int | None = None,
    verbose: bool = True,
) -> "Table":
    """Inject planets round a ring one at a time, and measure each with AMAT and with NEGFC.

    Every method starts from the pixel nearest the truth. NEGFC runs on VIP's `pca_annulus`, over
    the same annulus as AMAT, and takes a minute or more for each planet.

    Parameters
    ----------
    cube : array, shape (frames, ny, nx)
        Without planets; see `vip_hci.fm.cube_planet_free`.
    angle_list, psfn, fwhm, nproc
        As in `fit_companion`.
    separation : float, or several
        In pixels.
    flux : float, or one for each separation
        As a multiple of `psfn`; see `flux_scale`.
    n_planets : int
        On each ring.
    ncomp : int
        The rank.
    amat_ncomp : int or "auto", optional
        AMAT's rank, if it is to differ.
    methods : sequence of {"amat_l2", "amat_l1", "simplex", "mcmc"}
    negfc : dict, optional
        Arguments for VIP's `firstguess`. ``{"imlib": "opencv", "interpolation": "lanczos4"}``
        is about ten times faster than its default, if OpenCV is installed.
    mcmc : dict, optional
        Arguments for VIP's `mcmc_negfc_sampling`; by default 12 walkers take 100 steps.
    plot : path, optional
        Where to save the box plot of the fluxes, as a PNG.
    overwrite : bool
        Whether `plot` may replace a file.
    verbose : bool
        Show progress.

    Returns
    -------
    astropy.table.Table
        For each method and separation: bias (the median), scatter and flux_rms, as fractions of
        the flux; position_rms in pixels; seconds for each planet. ``meta["errors"]`` holds each
        row's relative flux errors, planet by planet.
    """
    from astropy.table import Table

    bed = Testbed.check(cube, angle_list, psfn, fwhm)
    radii, n_planets = bed.separations(separation), check_count("n_planets", n_planets)
    fluxes = np.broadcast_to([check_positive("flux", v) for v in np.ravel(flux)], radii.shape)
    methods = [check_choice("method", method, _METHODS) for method in methods]
    ncomp = bed.check_rank(ncomp)
    target = None if plot is None else check_new_file(plot, overwrite)

    def estimate(method: str, injected: Testbed, xy: Any, truth: float) -> Any:
        if method.startswith("amat"):
            options: Any = {"ncomp": amat_ncomp or ncomp, "norm": int(method[-1]), "nproc": nproc}
            return fit_companion(*injected.inputs, xy, **options).initial_state
        grid = {"f_range": truth * np.geomspace(0.1, 10, 12), **(negfc or {})}
        return _negfc(injected, xy, ncomp, grid, (mcmc or {}) if method == "mcmc" else None)

    rows, errors = [], []
    for r, truth in zip(radii, fluxes, strict=True):
        trials = np.empty((len(methods), n_planets, 4))
        for i in tqdm(range(n_planets), f"Planets at {r:.1f} px", disable=not verbose):
            theta = 360 * (i + 0.3) / n_planets
            injected, xy = bed.inject([(r, theta, truth)]), from_polar(r, theta, bed.cube.shape)
            for trial, method in zip(trials[:, i], methods, strict=True):
                start = time.perf_counter()
                found = estimate(method, injected, (round(xy[0]), round(xy[1])), truth)
                shift = found[0] * np.exp(1j * np.radians(found[1] - theta)) - r
                trial[:] = found[2] / truth - 1, shift.real, shift.imag, time.perf_counter() - start
        rows += [_summarise(m, r, truth, t) for m, t in zip(methods, trials, strict=True)]
        errors += trials[..., 0].tolist()
    table = Table(rows=rows, meta={"errors": errors})
    for name in table.colnames[1:]:
        table[name].format = ".3g"
    if target is not None:
        from .._files.evaluation_figures import flux_boxes
        from .._files.figures import png_bytes
        from .._files.results import write_files

        write_files(target.parent, {target.name: png_bytes(flux_boxes(table))}, overwrite)
    return table
