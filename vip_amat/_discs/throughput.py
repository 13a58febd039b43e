"""How much of a faint planet a stiff disc takes for its own light."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage

from .._speckles.search import SpeckleFit
from .stiff import StiffDisc

#: The throughput is averaged over this many FWHM, and counts as at least this.
_BLUR, _LEAST = 0.8, 0.05


def disc_throughput(disc: StiffDisc, fit: SpeckleFit, tick: Callable[[], Any]) -> np.ndarray:
    """Return the share (ny, nx) of a planet's score that is left once the disc is fitted again.

    `fit` is of the rows without the disc. A sky of faint fake planets, one at each pixel with a
    random sign, is added to them and taken off them, and the disc is fitted to both.
    """
    rows, projector, scores = fit.rows, disc.projector, fit.calibration.scores
    signs = np.random.default_rng(0).choice([-1.0, 1.0], rows.shape)
    fakes = signs * disc.zone * disc.noise.brightness * rows.fwhm
    more, less = (
        disc.with_room_at([])
        .fitted(projector.without(rows, -disc.light - sign * fakes), tick)
        .light
        for sign in (1, -1)
    )

    def rise(sky: np.ndarray) -> np.ndarray:
        sweep = fit.model.with_rows(projector.without(rows, -sky)).sweep("Throughput", senses=1)
        return (
            scores.template.score(sweep.sums[0], rows.spectrum) - scores.values[0]
        ) / scores.noise[0]

    whole, left = rise(fakes), rise(fakes - (more - less) / 2)
    product, power = (
        ndimage.gaussian_filter(whole * each, _BLUR * rows.fwhm) for each in (left, whole)
    )
    return np.clip(np.divide(product, power, out=np.ones(rows.shape), where=power > 0), _LEAST, 1)
