"""Several algorithms side by side on one data set."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_count, check_positive
from .._evaluation.testbed import Testbed
from ._algorithm import Algorithm, check_algorithms
from ._completeness import completeness_contrast
from ._flux_scale import flux_scale
from ._roc import Roc, roc_curve
from ._standard import standard_algorithms

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Comparison:
    """The result of `compare`.

    Attributes
    ----------
    table : astropy.table.Table
        For each algorithm: the seconds that its map took; roc_area; tpr, the planets found at
        a false-positive rate of 1%; and contrast, the geometric mean over the separations.
    maps : dict of ndarray, shape (ny, nx)
        Each algorithm's detection map of the cube as given.
    rocs : dict of Roc
    contrast : astropy.table.Table
        From `completeness_contrast`: half the planets found, at one false alarm a map.
    """

    table: "Table"
    maps: dict[str, np.ndarray]
    rocs: dict[str, Roc]
    contrast: "Table"

    def figure(self) -> "Figure":
        """Draw the maps, the ROC curves, the contrasts and the times."""
        from .._files.evaluation_figures import comparison

        return comparison(self)


def compare(
    cube: ArrayLike,
    angle_list: ArrayLike,
    psfn: ArrayLike | None,
    fwhm: float | None,
    algorithms: Sequence[Algorithm | str] | None = None,
    *,
    ncomp: int = 10,
    planets: ArrayLike = (),
    sigmas: float = 3.0,
    n_trials: int = 12,
    n_positions: int = 3,
    starphot: float = 1.0,
    imlib: str = "vip-fft",
    nproc: int | None = None,
    verbose: bool = True,
) -> Comparison:
    """Compare algorithms on one cube: maps, ROC curves, contrast and time.

    All get the same injections, and are judged at equal false-alarm rates. Each is run
    ``n_trials + 5 * n_positions + 3`` times.

    Parameters
    ----------
    cube : array, shape (frames, ny, nx)
    angle_list, psfn, fwhm
        As in `amat_maps`.
    algorithms : sequence of Algorithm or of names, optional
        `standard_algorithms` lists the names and the default.
    ncomp, imlib, nproc
        For the algorithms given by name; see `standard_algorithms`.
    planets : rows of (r, theta, flux)
        Real planets, which are removed before the injections; see `CompanionFit`.
    sigmas : float
        The flux of the ROC curves' planets, in units of `flux_scale`.
    n_trials, n_positions : int
        Planets at each separation, every 2 FWHM, for the ROC curves and for the contrast.
    starphot : float
        The star's flux as a multiple of `psfn`. With 1, contrasts are fluxes.
    verbose : bool
        Show progress.

    Returns
    -------
    Comparison
    """
    from astropy.table import Table

    bed = Testbed.check(cube, angle_list, psfn, fwhm)
    sigmas, starphot = check_positive("sigmas", sigmas), check_positive("starphot", starphot)
    n_trials, n = check_count("n_trials", n_trials), check_count("n_positions", n_positions)

    def named(names: str | None) -> list[Algorithm]:
        rank = bed.check_rank(ncomp)
        return standard_algorithms(bed.fwhm, rank, names, nproc=nproc, imlib=imlib)

    listed = named(None) if algorithms is None else algorithms
    chosen = check_algorithms([named(a)[0] if isinstance(a, str) else a for a in listed])
    free = bed.inject(np.reshape(planets, (-1, 3)) * (1, 1, -1))
    r = bed.separations(np.arange(2 * bed.fwhm, bed.limits[1], 2 * bed.fwhm))
    fluxes = sigmas * flux_scale(*free.inputs, r, nproc=nproc)
    rocs = {
        a.name: roc_curve(*free.inputs, a, r, fluxes, n_trials=n_trials, verbose=verbose)
        for a in chosen
    }
    options: Any = {"separations": r, "n_positions": n, "starphot": starphot, "verbose": verbose}
    contrast = completeness_contrast(*free.inputs, chosen, **options)
    maps, rows = {}, []
    for algorithm in chosen:  # last, so that no compilation is timed
        name, start = algorithm.name, time.perf_counter()
        maps[name] = algorithm.map(*bed.inputs)
        seconds = time.perf_counter() - start
        mean = np.exp(np.log(contrast["contrast"][contrast["algorithm"] == name]).mean())
        rows.append((name, seconds, rocs[name].area, rocs[name].tpr_at(0.01), mean))
    table = Table(rows=rows, names=("algorithm", "seconds", "roc_area", "tpr", "contrast"))
    for column in table.colnames[1:]:
        table[column].format = ".3g"
    return Comparison(table, maps, rocs, contrast)
