"""VIP's 5-sigma contrast curve, on injections that the algorithms share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from .._checks import check_count, check_positive
from .._evaluation.testbed import Testbed
from .._inputs.hole import INNER_LIMIT
from .._sky.geometry import offsets, radii
from ._algorithm import Algorithm, check_algorithms

if TYPE_CHECKING:
    from astropy.table import Table


def _for_vip(
    bed: Testbed, algorithm: Algorithm, own: np.ndarray, sizing: np.ndarray, n: int
) -> Any:
    """Wrap an algorithm for VIP's `throughput`, which injects along `n` spokes.

    Given a `scaling`, VIP sizes its injections on a second run with ``scaling=None``. That run
    gets `sizing`, a frame that all the algorithms share, so their injections are the same.
    """
    dx, dy = offsets(own.shape)
    turned = (dx + 1j * dy)[..., None] * np.exp(-2j * np.pi * np.arange(n) / n)
    spokes = ((abs(turned.imag) <= bed.fwhm / 2 + 1.5) & (turned.real > 0)).any(axis=-1)
    spokes &= radii(own.shape) >= INNER_LIMIT * bed.fwhm

    def algo(cube: Any, angle_list: Any, fwhm: float, verbose: bool, scaling: Any = "fakes") -> Any:
        if scaling != "fakes":
            return sizing if scaling is None else own
        return np.nan_to_num(algorithm.run(cube, angle_list, bed.psfn, fwhm, spokes))

    return algo


def contrast_curves(
    cube: ArrayLike,
    angle_list: ArrayLike,
    psfn: ArrayLike | None,
    fwhm: float | None,
    algorithms: Algorithm | Sequence[Algorithm],
    *,
    starphot: float = 1.0,
    sigma: float = 5.0,
    nbranch: int = 2,
    fc_snr: float = 15.0,
    verbose: bool = True,
) -> "Table":
    """Run VIP's `contrast_curve` for several algorithms, with the same injections for each.

    Fakes lie 3 FWHM apart, as AMAT fits one planet in each annulus. The curve assumes Gaussian
    noise and a linear algorithm, so it flatters AMAT-L1; `completeness_contrast` does not.

    Parameters
    ----------
    cube : array, shape (frames, ny, nx)
        Without planets; see `vip_hci.fm.cube_planet_free`.
    angle_list, psfn, fwhm
        As in `amat_maps`.
    algorithms : Algorithm, or several
        They must return frames in the cube's units, not detection maps.
    starphot : float
        The star's flux as a multiple of `psfn`. With 1, contrasts are fluxes.
    sigma : float
        The confidence level, corrected for small samples (Mawet et al. 2014).
    nbranch : int
        Directions over which the throughput is averaged.
    fc_snr : float
        The fakes' flux, over the noise of the first algorithm's frame.
    verbose : bool
        Show progress.

    Returns
    -------
    astropy.table.Table
        Columns algorithm, separation (pixels, from 2 FWHM), contrast, throughput and injected
        (the fakes' flux). The contrast is NaN where the throughput is not positive.
    """
    from astropy.table import Table
    from vip_hci.metrics import contrast_curve, noise_per_annulus

    chosen, bed = check_algorithms(algorithms), Testbed.check(cube, angle_list, psfn, fwhm)
    starphot, nbranch = check_positive("starphot", starphot), check_count("nbranch", nbranch)
    if maps := [algorithm.name for algorithm in chosen if algorithm.score == "map"]:
        raise ValueError(f"{', '.join(maps)}: a detection map has no throughput; use completeness")
    if min(bed.cube.shape[1:]) < 8 * bed.fwhm:
        raise ValueError(f"a contrast curve needs frames 8 FWHM ({8 * bed.fwhm:.0f} px) wide")
    rows, sizing = [], None
    # VIP caps contrasts at 1, so it is given a star that no limit can reach.
    star = 1e6 * float(abs(bed.cube).max() / bed.psfn.max())
    for algorithm in tqdm(chosen, "Contrast curves", disable=not verbose):
        own = np.nan_to_num(algorithm.run(*bed.inputs))
        sizing = own if sizing is None else sizing
        curve = contrast_curve(
            *bed.inputs,
            pxscale=1.0,
            starphot=star,
            algo=_for_vip(bed, algorithm, own, sizing, nbranch),
            sigma=check_positive("sigma", sigma),
            nbranch=nbranch,
            inner_rad=2,
            fc_snr=check_positive("fc_snr", fc_snr),
            noise_sep=None,
            interp_order=None,
            smooth=False,
            plot=False,
            verbose=False,
            scaling="own",
        )
        injected = fc_snr * noise_per_annulus(sizing, bed.fwhm, bed.fwhm)[0][1:]
        for point, flux in zip(curve.itertuples(), injected, strict=True):
            if point.distance <= bed.limits[1]:
                limit = point.sensitivity_student * star if point.throughput > 0 else np.nan
                rows.append(
                    (algorithm.name, point.distance, limit / starphot, point.throughput, flux)
                )
    return Table(rows=rows, names=("algorithm", "separation", "contrast", "throughput", "injected"))
