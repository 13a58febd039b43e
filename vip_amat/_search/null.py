"""Maps that have the true map's noise and none of its sources, for each kind of data."""

from dataclasses import replace

import numpy as np

from .._speckles.calibration import Speckles
from .._statistics.null import Null, measure_null
from .._statistics.significance import gaussian_sigmas
from .scene import Scene


def _sigmas(scene: Scene, speckles: Speckles) -> np.ndarray:
    """Return the significance in both directions of rotation, by the true map's own steps."""
    bank = replace(scene.bank, speckles=speckles)
    sigmas = [gaussian_sigmas(each.sigmas / speckles.excess, each.dof) for each in bank.scores]
    return bank.highest(np.array(sigmas))[0]


def null_distribution(scene: Scene, searched: np.ndarray) -> Null:
    """Measure how high peaks reach, on the map's negative side and on maps like it.

    Reversed rotation gives one, as far as the true map does not predict it. Where that is
    little, references are left out in turn, and mapped as if they were the science.
    """
    speckles, rows = scene.speckles, scene.rows
    true, reverse = _sigmas(scene, speckles)
    others, independent = [reverse], [1 - speckles.best.scores.correlation**2]
    if independent[0][searched].mean() < 1 / 2 and not rows.can_spare_references:
        others += [_sigmas(scene, each)[0] for each in speckles.of_references()]
        independent += [1 - independent[0]] * (len(others) - 1)
    return measure_null(true * searched, np.array(others), np.array(independent), rows.fwhm)
