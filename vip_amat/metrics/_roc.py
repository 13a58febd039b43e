"""ROC curves by injection, on the paper's protocol."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import trapezoid
from tqdm import tqdm

from .._checks import check_count, check_positive
from .._evaluation.testbed import Testbed
from .._sky.geometry import from_polar
from ._algorithm import Algorithm
from ._scores import highest_near


@dataclass(frozen=True)
class Roc:
    """A ROC curve, from the scores of apertures with and without a planet.

    Attributes
    ----------
    positives, negatives : ndarray
        The highest value of the map in each aperture.
    """

    positives: np.ndarray
    negatives: np.ndarray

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
    fwhm: float | None,
    algorithm: Algorithm,
    separation: ArrayLike,
    flux: ArrayLike,
    *,
    n_trials: int = 24,
    verbose: bool = True,
) -> Roc:
    """Measure an algorithm's ROC curve, by injecting planets round a ring one at a time.

    Apertures one FWHM wide pave the ring. The planet's is the positive, and the others are
    negatives, except the two that touch it. The injections depend only on the arguments, so
    algorithms can be compared. Every other trial reverses the rotation, for fresh noise.

    Parameters
    ----------
    cube : array, shape (frames, ny, nx)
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

    Returns
    -------
    Roc
    """
    bed = Testbed.check(cube, angle_list, psfn, fwhm)
    r, n_trials = bed.separations(separation), check_count("n_trials", n_trials)
    fluxes = np.broadcast_to([check_positive("flux", value) for value in np.ravel(flux)], r.shape)
    if np.diff(np.sort(r)).min(initial=np.inf) < 2 * bed.fwhm - 1e-6:
        raise ValueError(f"separations must be at least 2 FWHM ({2 * bed.fwhm:.1f} px) apart")
    needed = bed.rings(r, bed.fwhm * (1 if algorithm.score == "snr" else 0.5) + 1)
    positives, negatives = [], []
    for trial in tqdm(range(n_trials), f"ROC, {algorithm.name}", disable=not verbose):
        thetas = 360 * trial / n_trials + 137.5 * np.arange(r.size)
        injected = bed.inject(zip(r, thetas, fluxes, strict=True), (-1) ** trial)
        frame = algorithm.map(*injected.inputs, needed)
        for radius, theta in zip(r, thetas, strict=True):
            turns = np.linspace(0, 360, int(2 * np.pi * radius / bed.fwhm), endpoint=False)
            centres = [from_polar(radius, theta + turn, frame.shape) for turn in turns]
            scores = [highest_near(frame, centre, bed.fwhm / 2) for centre in centres]
            positives.append(scores[0])
            negatives += scores[2:-1]
    return Roc(np.array(positives), np.array(negatives))
