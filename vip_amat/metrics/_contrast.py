"""Contrast curves, at 5 sigma or at a completeness, on injections that the algorithms share."""

from typing import TYPE_CHECKING

from .._evaluation.completeness import CompletenessOptions, run_completeness_contrast
from .._evaluation.contrast import ContrastOptions, run_contrast_curves
from .._options.declaring import arguments_of

if TYPE_CHECKING:
    from astropy.table import Table


@arguments_of(ContrastOptions)
def contrast_curves(options: ContrastOptions) -> "Table":
    """Measure VIP's `contrast_curve` for several algorithms, with the same fakes for each.

    Fakes lie 3 FWHM apart, as AMAT fits one planet in each annulus. The curve assumes Gaussian
    noise and a linear algorithm, so it flatters AMAT-L1; `completeness_contrast` does not.

    Parameters
    ----------
    cube : array, shape (frames, ny, nx) or (channels, frames, ny, nx)
        Without planets; see `vip_hci.fm.cube_planet_free`.
    angle_list, psfn, fwhm
        As in `amat_maps`.
    algorithms : Algorithm, or several
        They must return frames in the cube's units, not detection maps.
    starphot : float, or one for each channel
        The star's flux as a multiple of `psfn`. With 1, contrasts are fluxes.
    sigma : float
        The confidence level, corrected for small samples (Mawet et al. 2014).
    nbranch : int
        Directions over which the throughput is averaged.
    fc_snr : float
        The fakes' flux, over the noise of the first algorithm's frame.
    verbose : bool
        Show progress.
    scale_list, spectrum, cube_ref, ref_strategy, frame_flux, transmission
        As in `amat_maps`. They shape the fakes, and go to each algorithm that takes them.
    metadata : optional
        From `AdiData.options`: accepted, so that those can be passed whole.

    Returns
    -------
    astropy.table.Table
        Columns algorithm, separation (pixels, from 2 FWHM), contrast, throughput and injected
        (the fakes' flux). The contrast is NaN, with a warning, where there are no data or
        nothing of a fake is left.
    """
    return run_contrast_curves(options)


@arguments_of(CompletenessOptions)
def completeness_contrast(options: CompletenessOptions) -> "Table":
    """Find the contrast at which a fraction of planets is detected, at a false-alarm rate.

    Each algorithm's threshold is read off its own planet-free maps, so that nothing is assumed
    about its noise or its linearity. This costs about ``5 * n_positions + 2`` runs of each.
    A planet that falls where data are missing counts as missed.

    Parameters
    ----------
    cube : array, shape (frames, ny, nx) or (channels, frames, ny, nx)
        Without planets; see `vip_hci.fm.cube_planet_free`.
    angle_list, psfn, fwhm
        As in `amat_maps`.
    algorithms : Algorithm, or several
    separations : array, optional
        In pixels; by default every 2 FWHM. They share each run, so keep them that far apart.
    completeness : float
        The fraction of planets detected. 0.95 needs about 20 positions.
    false_alarms : float
        Peaks above the threshold in one map, in steps of 0.5, as two maps measure it.
    n_positions : int
        Planets at each separation.
    starphot : float, or one for each channel
        The star's flux as a multiple of `psfn`. With 1, contrasts are fluxes.
    verbose : bool
        Show progress.
    scale_list, spectrum, cube_ref, ref_strategy, frame_flux, transmission
        As in `amat_maps`. They shape the fakes, and go to each algorithm that takes them.
    metadata : optional
        From `AdiData.options`: accepted, so that those can be passed whole.

    Returns
    -------
    astropy.table.Table
        Columns algorithm, separation (pixels), contrast and threshold. The contrast is infinite
        where planets of 40 times `flux_scale` were missed, and a warning says so.
    """
    return run_completeness_contrast(options)
