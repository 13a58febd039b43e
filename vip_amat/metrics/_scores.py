"""True and false positives and F1, as in the Exoplanet Imaging Data Challenge."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._evaluation.scores import Scores, count_detections
from .._options.declaring import takes_quantities


@takes_quantities
def score_maps(
    maps: ArrayLike | Sequence[np.ndarray],
    planets: Sequence[ArrayLike],
    fwhm: float,
    *,
    thresholds: ArrayLike | None = None,
    separations: tuple[float, float] = (0, np.inf),
) -> Scores:
    """Count the planets found and the false alarms in detection maps, at common thresholds.

    A planet is found if the map reaches the threshold within half a FWHM of it. Any other peak
    that does, more than a FWHM from every planet and from any higher peak, is one false alarm.

    Parameters
    ----------
    maps : a frame, or a sequence of frames
    planets : a list of (x, y) for the frame, or one such list for each
    fwhm : float
        In pixels.
    thresholds : array, optional
        By default, every positive level at which a count changes.
    separations : (inner, outer)
        In pixels. False alarms are counted in this range only, as algorithms differ in reach.

    Returns
    -------
    Scores
    """
    return count_detections(maps, planets, fwhm, thresholds=thresholds, separations=separations)
