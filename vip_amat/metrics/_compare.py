"""Several algorithms side by side on one data set."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_count, check_positive
from .._evaluation.further import check_starphot
from .._evaluation.testbed import Testbed
from .._evaluation.trials import completeness_table, roc_scores
from ._algorithm import Algorithm, check_algorithms
from ._flux_scale import ring_scatter
from ._roc import Roc
from ._standard import named_algorithms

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
    fwhm: ArrayLike | None,
    algorithms: Sequence[Algorithm | str] | None = None,
    *,
    ncomp: int | str = 10,
    planets: ArrayLike = (),
    sigmas: float = 3.0,
    n_trials: int = 12,
    n_positions: int = 3,
    starphot: ArrayLike = 1.0,
    imlib: str = "vip-fft",
    nproc: int | None = None,
    verbose: bool = True,
    scale_list: ArrayLike | None = None,
    spectrum: ArrayLike | None = None,
    cube_ref: ArrayLike | None = None,
    ref_strategy: str = "ARDI",
    frame_flux: ArrayLike | None = None,
    transmission: ArrayLike | None = None,
) -> Comparison:
    """Compare algorithms on one cube: maps, ROC curves, contrast and time.

    All get the same injections, and are judged at equal false-alarm rates. Each is run about
    ``n_trials + 5 * n_positions + 3`` times.

    Parameters
    ----------
    cube : array, shape (frames, ny, nx) or (channels, frames, ny, nx)
    angle_list, psfn, fwhm
        As in `amat_maps`.
    algorithms : sequence of Algorithm or of names, optional
        `standard_algorithms` lists the names and the default.
    ncomp, imlib, nproc
        For the algorithms given by name; see `standard_algorithms`.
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

    Returns
    -------
    Comparison
    """
    testbed = Testbed.from_arguments(locals())
    sigmas, star = check_positive("sigmas", sigmas), check_starphot(starphot)
    n_trials, n_positions = (
        check_count("n_trials", n_trials),
        check_count("n_positions", n_positions),
    )
    named = partial(named_algorithms, testbed, ncomp=ncomp, nproc=nproc, imlib=imlib)
    listed = named(None) if algorithms is None else algorithms
    chosen = check_algorithms([named(a)[0] if isinstance(a, str) else a for a in listed])
    free, r = testbed.without(planets), testbed.separations()
    scale = ring_scatter(free, r, nproc=nproc)
    rocs = {
        a.name: Roc(*roc_scores(free, a, r, sigmas * scale, n_trials=n_trials, verbose=verbose))
        for a in chosen
    }
    contrast = completeness_table(
        free,
        chosen,
        r,
        sigmas=scale,
        completeness=0.5,
        false_alarms=1.0,
        n_positions=n_positions,
        starphot=star,
        verbose=verbose,
    )
    return _summarise(testbed, chosen, rocs, contrast)


def _summarise(
    testbed: Testbed, chosen: list[Algorithm], rocs: dict[str, Roc], contrast: "Table"
) -> Comparison:
    """Make and time each algorithm's map of the cube as given; by now all is compiled."""
    from astropy.table import Table

    maps, rows = {}, []
    for algorithm in chosen:
        name, start = algorithm.name, time.perf_counter()
        maps[name] = testbed.uncropped(testbed.map(algorithm))
        seconds = time.perf_counter() - start
        mean = np.exp(np.log(contrast["contrast"][contrast["algorithm"] == name]).mean())
        rows.append((name, seconds, rocs[name].area, rocs[name].tpr_at(0.01), mean))
    table = Table(rows=rows, names=("algorithm", "seconds", "roc_area", "tpr", "contrast"))
    for column in table.colnames[1:]:
        table[column].format = ".3g"
    return Comparison(table, maps, rocs, contrast)
