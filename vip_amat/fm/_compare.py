"""The paper's flux experiment: AMAT beside NEGFC, on planets injected round a ring."""

import os
import time
from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from .._checks import check_choice, check_count
from .._evaluation.testbed import PEER_RANK, Testbed
from .._files.folders import check_new_file
from .._sky.geometry import from_polar
from ._fit import fit_companion

if TYPE_CHECKING:
    from astropy.table import Table

_METHODS = ("amat_l2", "amat_l1", "simplex", "mcmc")
#: What VIP's NEGFC calls the further inputs that it can use.
_VIP_NAMES = {"cube_ref": "cube_ref", "transmission": "transmission", "frame_flux": "weights"}
_WALKERS_PER_PARAMETER, _STEPS = 4, 100


def _negfc(testbed: Testbed, xy: Any, ncomp: Any, options: dict[str, Any], mcmc: Any) -> Any:
    """Return r, theta and fluxes from VIP's simplex, refined by its MCMC unless `mcmc` is None."""
    from vip_hci.fm import firstguess, mcmc_negfc_sampling

    shared = {"ncomp": ncomp, "fwhm": testbed.fwhm, "annulus_width": 2 * testbed.fwhm}
    shared |= {_VIP_NAMES[name]: v for name, v in testbed.options.items() if name in _VIP_NAMES}
    shared |= options
    guess = firstguess(*testbed.inputs[:3], [xy], verbose=False, **shared)
    start = np.concatenate([np.ravel(part) for part in guess])
    if mcmc is None:
        return start
    shared = {name: shared[name] for name in shared.keys() - {"f_range", "simplex_options"}}
    walkers = _WALKERS_PER_PARAMETER * start.size
    sampling = {"nwalkers": walkers, "niteration_min": _STEPS, "niteration_limit": _STEPS, **mcmc}
    chain = mcmc_negfc_sampling(*testbed.inputs[:3], start, **{**shared, **sampling})
    return np.median(chain[:, chain.shape[1] // 3 :], axis=(0, 1))


def _angles_with_data(testbed: Testbed, r: float, count: int) -> np.ndarray:
    """Spread angles evenly over the searched part of a ring, clear of the axes of the pixels."""
    kept = np.flatnonzero(
        [testbed.is_searched(*from_polar(r, d, testbed.shape)) for d in range(360)]
    )
    steps = kept.size * (np.arange(count) + 0.3) / count
    return kept[steps.astype(int)] + steps % 1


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
    fwhm: ArrayLike | None,
    separation: ArrayLike,
    flux: ArrayLike,
    *,
    n_planets: int = 36,
    ncomp: int | str = 10,
    amat_ncomp: int | str | None = None,
    methods: Sequence[str] = _METHODS[:3],
    negfc: dict[str, Any] | None = None,
    mcmc: dict[str, Any] | None = None,
    plot: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    nproc: int | None = None,
    verbose: bool = True,
    scale_list: ArrayLike | None = None,
    spectrum: ArrayLike | None = None,
    cube_ref: ArrayLike | None = None,
    ref_strategy: str = "ARDI",
    frame_flux: ArrayLike | None = None,
    transmission: ArrayLike | None = None,
) -> "Table":
    """Inject planets round a ring one at a time, and measure each with AMAT and with NEGFC.

    Every method starts from the pixel nearest the truth. NEGFC runs on VIP's `pca_annulus`, over
    the same annulus as AMAT, and takes a minute or more for each planet.

    Parameters
    ----------
    cube : array, shape (frames, ny, nx) or (channels, frames, ny, nx)
        Without planets; see `vip_hci.fm.cube_planet_free`.
    angle_list, psfn, fwhm, nproc
        As in `fit_companion`.
    separation : float, or several
        In pixels.
    flux : float, or one for each separation
        As a multiple of `psfn`; see `flux_scale`.
    n_planets : int
        On each ring, where it has data.
    ncomp : int or "soft"
        The rank. With "soft", NEGFC has rank 10.
    amat_ncomp : int, "soft" or "auto", optional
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
    scale_list, spectrum, cube_ref, ref_strategy, frame_flux, transmission
        As in `amat_maps`. They shape the fakes, and go to each method that can use them.
        As in `fit_companion`, the last two and "RDI" need AMAT's soft rank.

    Returns
    -------
    astropy.table.Table
        For each method and separation: bias (the median), scatter and flux_rms, as fractions of
        the flux; position_rms in pixels; seconds for each planet. ``meta["errors"]`` holds each
        row's relative flux errors, planet by planet.
    """
    from astropy.table import Table

    testbed = Testbed.from_arguments(locals())
    radii, n_planets = testbed.separations(separation), check_count("n_planets", n_planets)
    fluxes = testbed.fluxes(flux, radii)
    methods = [check_choice("method", method, _METHODS) for method in methods]
    if not methods:
        raise ValueError(f"methods is empty; choose among {', '.join(_METHODS)}")
    ncomp = testbed.check_rank(ncomp)
    peer_rank = min(PEER_RANK, testbed.n_rows - 1) if ncomp == "soft" else ncomp
    target = None if plot is None else check_new_file(plot, overwrite)

    def estimate(method: str, injected: Testbed, xy: Any, truth: float) -> Any:
        if method.startswith("amat"):
            options: Any = {"ncomp": amat_ncomp or ncomp, "norm": int(method[-1]), "nproc": nproc}
            options |= testbed.options
            if isinstance(options["ncomp"], Integral):  # it fits the channels one by one
                options = {k: v for k, v in options.items() if k not in ("scale_list", "spectrum")}
            fit = fit_companion(*injected.inputs_with_gaps, xy, **options)
            return np.hstack([fit.r, fit.theta, fit.flux])
        grid = {"f_range": truth * np.geomspace(0.1, 10, 12), **(negfc or {})}
        return _negfc(injected, xy, peer_rank, grid, (mcmc or {}) if method == "mcmc" else None)

    rows, errors = [], []
    for r, truth in zip(radii, fluxes, strict=True):
        thetas = _angles_with_data(testbed, r, n_planets)
        trials = np.empty((len(methods), thetas.size, 4))
        for i, theta in enumerate(tqdm(thetas, f"Planets at {r:.1f} px", disable=not verbose)):
            injected, xy = testbed.inject([(r, theta, truth)]), from_polar(r, theta, testbed.shape)
            for trial, method in zip(trials[:, i], methods, strict=True):
                start = time.perf_counter()
                found = estimate(method, injected, (round(xy[0]), round(xy[1])), truth)
                shift = found[0] * np.exp(1j * np.radians(found[1] - theta)) - r
                error = testbed.mean_flux(found[2:]) / truth - 1
                trial[:] = error, shift.real, shift.imag, time.perf_counter() - start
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
