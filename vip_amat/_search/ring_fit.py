"""A ring's geometry and flux, with their errors."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._scene.descent import MAX_STEPS, minimise, pseudo_inverse, with_prior
from .._scene.harmonics import Harmonics, chi2_of_detail, harmonics_of
from .._scene.ring import Dust, Ring
from .._scene.sky_model import SkyModel
from .._speckles.track_patches import Equations
from .._statistics.significance import CERTAIN
from .scene import Scene


class RingFit(NamedTuple):
    ring: Ring
    #: That of its mean flux over the channels, and of its `Dust.unknowns`.
    covariance: np.ndarray
    #: That of its detail, for this very shape.
    significance: float
    #: The rest of the sky.
    others: SkyModel


def measure_ring(scene: Scene, start: Ring) -> RingFit | None:
    """Fit it anew, with each scale weighted by its noise.

    It is None if noise could make its detail; or if its radius is unknown, as that of a halo is.
    Profiles that lie on it are its misfit. They are left in the data, and so join the errors.
    """
    fwhm, zone = scene.rows.fwhm, scene.field.zone
    others = scene.sky.replacing([c for c in scene.sky.extended if c.overlaps(start, fwhm)], [])
    near, tried = scene.likelihood.everywhere(others), dict[Ring, Harmonics]()

    def evaluate(ring: Ring) -> Equations:
        """No cost has these slopes, so the distance to their zero stands for one."""
        tried[ring] = harmonics_of(near, ring, zone)
        gradient, curvature = (each.sum(axis=0) for each in tried[ring])
        curvature, (departures, widths) = (curvature + curvature.T) / 2, near.prior(ring)
        bound = curvature + np.diag(abs(curvature).diagonal())
        found = with_prior(Equations(0, gradient, curvature, bound), departures, widths**-2.0)
        step = pseudo_inverse(found.bound) @ found.gradient
        return found._replace(cost=abs(step @ found.gradient))

    def move(ring: Ring, step: np.ndarray) -> Ring:
        return ring.moved(step, fwhm).facing_us()

    start = replace(start, flux=start.brightness * start.spectrum, free_spectrum=False)
    ring = minimise(start.facing_us(), evaluate, move, 1 / 4, MAX_STEPS // 4)[0]
    departures, widths = near.prior(ring)
    covariance = tried[ring].covariance(departures, widths**-2.0)
    chi2, has_hole = chi2_of_detail(near, ring, zone), covariance[3, 3] < CERTAIN**-2
    free = [int(ring.is_free.sum())] * bool(ring.is_free.any())
    is_ring = has_hole and chi2 > sum(map(scene.field.penalty, [1, *free]))
    return RingFit(ring, covariance, np.sqrt(chi2), others) if is_ring else None


def measure_flux(scene: Scene) -> RingFit | None:
    """Return the flux, of either sign, of an unseen ring whose ellipse the user has fixed."""
    field, spectrum = scene.field, scene.rows.spectrum
    if not field.ring_fixed >= {"radius", "inclination", "pa"}:
        return None
    ring = Ring.of(Dust(**field.ring_guess or {}), 0 * spectrum, spectrum)
    found = harmonics_of(scene.likelihood.everywhere(scene.sky), ring.held(), field.zone)
    covariance = np.zeros((ring.unknowns,) * 2)
    covariance[:1, :1] = found.covariance(np.zeros(1), np.zeros(1))
    flux = found.gradient.sum() / found.curvature.sum()
    return RingFit(
        ring.with_flux(flux * spectrum), covariance, flux / np.sqrt(covariance[0, 0]), scene.sky
    )
