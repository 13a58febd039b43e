"""A fitted ring in the terms that a paper uses."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._scene.ring import Dust, Ring
from .._scene.sky_model import SkyModel
from .._search.ring_fit import RingFit
from .._search.scene import Scene

#: With a stand-in PSF a ring's flux is uncertain by this share, as that PSF's width is.
_STAND_IN = 0.15
#: The step of the finite differences that carry the errors, in errors.
_STEP = 0.01


class RingNumbers(NamedTuple):
    dust: Dust
    #: (ny, nx): its light on the sky, which the PSF has blurred and no mask has dimmed.
    image: np.ndarray
    #: That of the `dust`, and then of the image's sum.
    covariance: np.ndarray


def ring_numbers(found: RingFit, scene: Scene) -> RingNumbers:
    """Carry the errors from the fit's unknowns to the numbers that a paper gives."""
    ring, rows, errors = found.ring, scene.rows, np.sqrt(found.covariance.diagonal())

    def image_of(ring: Ring) -> np.ndarray:
        return SkyModel((replace(ring, is_dimmed=False),), scene.sky.psf).extended_light(rows)

    def numbers(step: np.ndarray) -> np.ndarray:
        dust = Dust.of(ring.dust.unknowns + step[1:])
        moved = Ring.of(dust, ring.flux + step[0] * ring.spectrum, ring.spectrum)
        return np.r_[dust, image_of(moved).sum()]

    best, is_free = numbers(0 * errors), np.r_[True, ring.is_free] & (errors > 0)
    slopes = np.zeros(found.covariance.shape)
    slopes[is_free] = [
        (numbers(step) - best) / step.sum() for step in np.diag(_STEP * errors)[is_free]
    ]
    covariance = slopes.T @ found.covariance @ slopes
    covariance[-1, -1] += (_STAND_IN * best[-1]) ** 2 * scene.field.psf_prior.is_stand_in
    dust = ring.dust if "pa" in ring.fixed else ring.dust._replace(pa=ring.dust.pa % 360)
    return RingNumbers(dust, image_of(ring), covariance)
