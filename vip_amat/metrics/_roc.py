"""ROC curves by injection, on the paper's protocol."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import trapezoid

from .._checks import check_count
from .._evaluation.testbed import RING_SPACING, Testbed
from .._evaluation.trials import roc_scores
from ._algorithm import Algorithm


@dataclass(frozen=True)
class Roc:
    """A ROC curve, from the scores of apertures with and without a planet.

    Attributes
    ----------
    positives, negatives : ndarray
        The highest value of the map in each aperture. A planet with a NaN score is missed, and an
        empty aperture with one is left out.
    """

    positives: np.ndarray
    negatives: np.ndarray

    def __post_init__(self) -> None:
        positives, negatives = np.asarray(self.positives), np.asarray(self.negatives)
        object.__setattr__(self, "positives", np.where(np.isnan(positives), -np.inf, positives))
        object.__setattr__(self, "negatives", negatives[~np.isnan(negatives)])

    @property
    def thresholds(self) -> np.ndarray:
        """Every level at which the curve changes, falling from infinity."""
        return np.unique([*self.positives, *self.negatives, np.inf])[::-1]

    def _rate(self, scores: np.ndarray) -> np.ndarray:
        return 1 - np.searchsorted(np.sort(scores), self.thresholds) / len(scores)

    @property
    def tpr(self) -> np.ndarray:
        """The fraction of planets at or above each threshold."""
        return self._rate(self.positives)

    @property
    def fpr(self) -> np.ndarray:
        """The fraction of empty apertures at or above each threshold."""
        return self._rate(self.negatives)

    @property
    def area(self) -> float:
        return float(trapezoid(self.tpr, self.fpr))

    @property
    def sqrt_area(self) -> float:
        """The area on square-root axes, which stresses low false-positive rates."""
        return float(trapezoid(np.sqrt(self.tpr), np.sqrt(self.fpr)))

    def tpr_at(self, fpr: float) -> float:
        """Return the fraction of planets found without exceeding a false-positive rate."""
        return float(self.tpr[self.fpr <= fpr].max())


def roc_curve(
    cube: ArrayLike,
    angle_list: ArrayLike,
    psfn: ArrayLike | None,
    fwhm: ArrayLike | None,
    algorithm: Algorithm,
    separation: ArrayLike,
    flux: ArrayLike,
    *,
    n_trials: int = 24,
    verbose: bool = True,
    scale_list: ArrayLike | None = None,
    spectrum: ArrayLike | None = None,
    cube_ref: ArrayLike | None = None,
    ref_strategy: str = "ARDI",
    frame_flux: ArrayLike | None = None,
    transmission: ArrayLike | None = None,
) -> Roc:
    """Measure an algorithm's ROC curve, by injecting planets round a ring one at a time.

    Apertures one FWHM wide pave the ring. The planet's is the positive, and the others are
    negatives, except the two that touch it. The injections depend only on the arguments, so
    algorithms can be compared. Every other trial reverses the rotation, for fresh noise.
    Where data are missing, a planet counts as missed, and an empty aperture does not count.

    Parameters
    ----------
    cube : array, shape (frames, ny, nx) or (channels, frames, ny, nx)
        Without planets; see `vip_hci.fm.cube_planet_free`.
    angle_list, psfn, fwhm
        As in `amat_maps`.
    algorithm : Algorithm
    separation : float, or several
        In pixels. Several rings, 2 FWHM or more apart, share each trial and one curve.
    flux : float, or one for each separation
        As a multiple of `psfn`; see `flux_scale`.
    n_trials : int
        Positions round the ring. Each costs one run of the algorithm.
    verbose : bool
        Show progress.
    scale_list, spectrum, cube_ref, ref_strategy, frame_flux, transmission
        As in `amat_maps`. They shape the fakes, and go to each algorithm that takes them.

    Returns
    -------
    Roc
    """
    testbed = Testbed.from_arguments(locals())
    r, n_trials = testbed.separations(separation), check_count("n_trials", n_trials)
    fluxes, spacing = testbed.fluxes(flux, r), RING_SPACING * testbed.fwhm
    if np.diff(np.sort(r)).min(initial=np.inf) < spacing - 1e-6:
        raise ValueError(
            f"separations must be at least {RING_SPACING} FWHM ({spacing:.1f} px) apart"
        )
    return Roc(*roc_scores(testbed, algorithm, r, fluxes, n_trials=n_trials, verbose=verbose))
