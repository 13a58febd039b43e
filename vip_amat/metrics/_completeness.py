"""The contrast at a stated completeness and false-alarm rate."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from .._checks import check_count, check_positive
from .._companions.threshold import peaks
from .._evaluation.testbed import Testbed
from .._sky.geometry import from_polar, radii
from ._algorithm import Algorithm, check_algorithms
from ._flux_scale import flux_scale
from ._scores import highest_near

if TYPE_CHECKING:
    from astropy.table import Table

#: The search for a planet's limiting flux: its range in sigmas, and its number of halvings.
_FLUX_RANGE, _HALVINGS = (0.7, 45.0), 5


def _threshold(bed: Testbed, algorithm: Algorithm, false_alarms: float) -> float:
    """Return the level that `false_alarms` peaks a map exceed, in the two senses of rotation."""
    field = (radii(bed.cube.shape) >= bed.limits[0]) & (radii(bed.cube.shape) <= bed.limits[1])
    maps = [algorithm.map(*bed.inject([], sign).inputs) * field for sign in (1, -1)]
    heights = np.concatenate([frame[tuple(peaks(frame, bed.fwhm, 0).T)] for frame in maps])
    allowed = round(2 * false_alarms)
    return float(np.sort(heights)[::-1][allowed]) if heights.size > allowed else 0.0


def _limits(
    bed: Testbed,
    algorithm: Algorithm,
    r: np.ndarray,
    scale: np.ndarray,
    level: float,
    turn: float,
    sign: int,
) -> np.ndarray:
    """Bisect for the flux at which a planet at each separation just reaches `level`."""
    thetas = turn + 137.5 * np.arange(r.size)
    needed = bed.rings(r, bed.fwhm * (1 if algorithm.score == "snr" else 0.5) + 1)
    low, high = (scale * factor for factor in _FLUX_RANGE)
    for _ in range(_HALVINGS):
        flux = np.sqrt(low * high)
        frame = algorithm.map(*bed.inject(zip(r, thetas, flux, strict=True), sign).inputs, needed)
        points = [from_polar(*polar, frame.shape) for polar in zip(r, thetas, strict=True)]
        found = np.array([highest_near(frame, xy, bed.fwhm / 2) > level for xy in points])
        low, high = np.where(found, low, flux), np.where(found, flux, high)
    return np.where(high < scale * _FLUX_RANGE[1], np.sqrt(low * high), np.inf)


def completeness_contrast(
    cube: ArrayLike,
    angle_list: ArrayLike,
    psfn: ArrayLike | None,
    fwhm: float | None,
    algorithms: Algorithm | Sequence[Algorithm],
    *,
    separations: ArrayLike | None = None,
    completeness: float = 0.5,
    false_alarms: float = 1.0,
    n_positions: int = 6,
    starphot: float = 1.0,
    verbose: bool = True,
) -> "Table":
    """Find the contrast at which a fraction of planets is detected, at a false-alarm rate.

    Each algorithm's threshold is read off its own planet-free maps, so that nothing is assumed
    about its noise or its linearity. This costs ``5 * n_positions + 2`` runs of each.

    Parameters
    ----------
    cube : array, shape (frames, ny, nx)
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
    starphot : float
        The star's flux as a multiple of `psfn`. With 1, contrasts are fluxes.
    verbose : bool
        Show progress.

    Returns
    -------
    astropy.table.Table
        Columns algorithm, separation (pixels), contrast and threshold. The contrast is infinite
        where planets of 40 times `flux_scale` were missed.
    """
    from astropy.table import Table

    chosen, bed = check_algorithms(algorithms), Testbed.check(cube, angle_list, psfn, fwhm)
    starphot, n = check_positive("starphot", starphot), check_count("n_positions", n_positions)
    if not 0 < completeness < 1 or not false_alarms >= 0:
        raise ValueError("completeness must be between 0 and 1, and false_alarms at least 0")
    default = np.arange(2 * bed.fwhm, bed.limits[1], 2 * bed.fwhm)
    r = bed.separations(default if separations is None else separations)
    scale, rows = flux_scale(*bed.inputs, r), []
    for algorithm in chosen:
        level = _threshold(bed, algorithm, false_alarms)
        limits = np.array(
            [
                _limits(bed, algorithm, r, scale, level, 360 * i / n, (-1) ** i)
                for i in tqdm(range(n), f"Completeness, {algorithm.name}", disable=not verbose)
            ]
        )
        reached = np.quantile(limits, completeness, axis=0, method="inverted_cdf") / starphot
        rows += [(algorithm.name, *pair, level) for pair in zip(r, reached, strict=True)]
    meta = {"completeness": completeness, "false_alarms": round(2 * false_alarms) / 2}
    return Table(rows=rows, names=("algorithm", "separation", "contrast", "threshold"), meta=meta)
