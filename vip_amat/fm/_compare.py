"""The paper's flux experiment: AMAT beside NEGFC, on planets injected round a ring."""

from typing import TYPE_CHECKING

from .._evaluation.negfc import NegfcComparisonOptions, run_compare_negfc
from .._options.declaring import arguments_of

if TYPE_CHECKING:
    from astropy.table import Table


@arguments_of(NegfcComparisonOptions)
def compare_negfc(options: NegfcComparisonOptions) -> "Table":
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
    metadata : optional
        From `AdiData.options`: accepted, so that those can be passed whole.

    Returns
    -------
    astropy.table.Table
        For each method and separation: bias (the median), scatter and flux_rms, as fractions of
        the flux; position_rms in pixels; seconds for each planet. ``meta["errors"]`` holds each
        row's relative flux errors, planet by planet.
    """
    return run_compare_negfc(options)
