"""The contrast at a stated completeness and false-alarm rate."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from .._checks import check_count
from .._evaluation.further import check_starphot
from .._evaluation.testbed import Testbed
from .._evaluation.trials import completeness_table
from ._algorithm import Algorithm, check_algorithms
from ._flux_scale import ring_scatter

if TYPE_CHECKING:
    from astropy.table import Table


def completeness_contrast(
    cube: ArrayLike,
    angle_list: ArrayLike,
    psfn: ArrayLike | None,
    fwhm: ArrayLike | None,
    algorithms: Algorithm | Sequence[Algorithm],
    *,
    separations: ArrayLike | None = None,
    completeness: float = 0.5,
    false_alarms: float = 1.0,
    n_positions: int = 6,
    starphot: ArrayLike = 1.0,
    verbose: bool = True,
    scale_list: ArrayLike | None = None,
    spectrum: ArrayLike | None = None,
    cube_ref: ArrayLike | None = None,
    ref_strategy: str = "ARDI",
    frame_flux: ArrayLike | None = None,
    transmission: ArrayLike | None = None,
) -> "Table":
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

    Returns
    -------
    astropy.table.Table
        Columns algorithm, separation (pixels), contrast and threshold. The contrast is infinite
        where planets of 40 times `flux_scale` were missed, and a warning says so.
    """
    testbed = Testbed.from_arguments(locals())
    if not 0 < completeness < 1 or not false_alarms >= 0:
        raise ValueError("completeness must be between 0 and 1, and false_alarms at least 0")
    chosen, r = check_algorithms(algorithms), testbed.separations(separations)
    return completeness_table(
        testbed,
        chosen,
        r,
        completeness=completeness,
        false_alarms=false_alarms,
        n_positions=check_count("n_positions", n_positions),
        starphot=check_starphot(starphot),
        verbose=verbose,
        sigmas=ring_scatter(testbed, r),
    )
