"""Several algorithms side by side on one data set."""

from .._evaluation.comparison import CompareOptions, Comparison, run_compare
from .._options.declaring import arguments_of
from ._standard import standard_algorithms


@arguments_of(CompareOptions)
def compare(options: CompareOptions) -> Comparison:
    """Compare algorithms on one cube: maps, ROC curves, contrast and time.

    All get the same injections, and are judged at equal false-alarm rates. Each is run about
    ``n_trials + 5 * n_positions + 3`` times.

    Parameters
    ----------
    cube : array, shape (frames, ny, nx) or (channels, frames, ny, nx)
    angle_list, psfn, fwhm
        As in `amat_maps`.
    algorithms : sequence of Algorithm or of names, optional
        `standard_algorithms` lists the names and the default. One of the default that cannot run
        on these data, as on two rolls, is replaced or left out, with a warning.
    ncomp, imlib, nproc
        For the algorithms given by name; see `standard_algorithms`. The rank is 10 by default, or a
        third of the frames if there are no more than 10.
    planets : rows of (r, theta, flux)
        Real planets, which are removed before the injections; see `CompanionFit`. With
        channels, a row may hold a flux for each.
    sigmas : float
        The flux of the ROC curves' planets, in units of `flux_scale`.
    n_trials, n_positions : int
        Planets at each separation, every 2 FWHM, for the ROC curves and for the contrast.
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
    Comparison
    """
    return run_compare(options, standard_algorithms)
