"""The customary 5-sigma contrast curve, on injections that the algorithms share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from .._checks import check_count, check_positive
from .._evaluation.contrast import contrast_table
from .._evaluation.further import check_starphot
from .._evaluation.testbed import Testbed
from ._algorithm import Algorithm, check_algorithms

if TYPE_CHECKING:
    from astropy.table import Table


def contrast_curves(
    cube: ArrayLike,
    angle_list: ArrayLike,
    psfn: ArrayLike | None,
    fwhm: ArrayLike | None,
    algorithms: Algorithm | Sequence[Algorithm],
    *,
    starphot: ArrayLike = 1.0,
    sigma: float = 5.0,
    nbranch: int = 2,
    fc_snr: float = 15.0,
    verbose: bool = True,
    scale_list: ArrayLike | None = None,
    spectrum: ArrayLike | None = None,
    cube_ref: ArrayLike | None = None,
    ref_strategy: str = "ARDI",
    frame_flux: ArrayLike | None = None,
    transmission: ArrayLike | None = None,
) -> "Table":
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

    Returns
    -------
    astropy.table.Table
        Columns algorithm, separation (pixels, from 2 FWHM), contrast, throughput and injected
        (the fakes' flux). The contrast is NaN, with a warning, where there are no data or
        nothing of a fake is left.
    """
    testbed = Testbed.from_arguments(locals())
    chosen = check_algorithms(algorithms)
    if maps := [algorithm.name for algorithm in chosen if algorithm.score == "map"]:
        raise ValueError(f"{', '.join(maps)}: a detection map has no throughput; use completeness")
    return contrast_table(
        testbed,
        chosen,
        starphot=check_starphot(starphot),
        sigma=check_positive("sigma", sigma),
        nbranch=check_count("nbranch", nbranch),
        fc_snr=check_positive("fc_snr", fc_snr),
        verbose=verbose,
    )
