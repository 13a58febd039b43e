"""The customary 5-sigma contrast curve, on injections that the algorithms share."""

from typing import TYPE_CHECKING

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
