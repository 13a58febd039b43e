"""A free image on top of a scene's ring and point sources. docs/discs.md gives the method.

The constants were chosen on the discs that benchmarks/disc_scenes.py marks as tuned. The images'
mean error changed by under 10% among the settings that were tried near them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import ndimage, sparse

from .._scene.extended import Extended, Image
from .._search.ring_fit import RingFit
from .._search.scene import Scene
from .._sky.geometry import on_rings
from .cost import ImageCost, Light
from .roughness import Ridges, slope_penalty, weighted_square

#: Each round evaluates the cost so many times, and lets any pixel hold so many sigmas. The prior
#: starts wide, as a bright disc first passes for speckles, and closes where nothing is found.
_ROUNDS = (6, 8.0), (6, 3.0), (8, 1.0), (10, 0.4), (10, 0.25)
#: The copy needs less precision, and gets half as many evaluations.
EVALUATIONS = sum(steps + steps // 2 for steps, _ in _ROUNDS)
#: The prior expects the light that was found within this many FWHM; and, for each of those sigmas,
#: a departure from the ring by this share.
_LOCAL, _DEPARTURE = 0.7, 0.1
#: The penalties on a slope of that much in a FWHM: in any direction, and along a ridge.
_SLOPE, _SLOPE_ALONG = 0.7, 6.0
#: Half of a ring is kept if it is uncertain by this share.
_UNCERTAIN = 0.5
#: A copy's throughput counts as at least this, as that of mere noise tends to 0.
_LEAST_THROUGHPUT = 0.1


@dataclass(frozen=True, kw_only=True)
class Penalties:
    """A user's factors on those that the data give."""

    sparsity: float = 1.0
    smoothness: float = 1.0


@dataclass(frozen=True, kw_only=True)
class SkyImage:
    """Its frames (ny, nx) are of flux, before the PSF blurs them."""

    #: The scene from which all of this light is subtracted, and its cost.
    scene: Scene
    cost: ImageCost
    light: Light
    #: What the same fit makes of a copy of `light.image`.
    copy: Light
    #: Any ring, its light, and the share by which the image departs from its detail.
    ring_fit: RingFit | None
    ring: np.ndarray
    misfit: float = 0
    #: Light that is not yet fitted raises the `cost_of_sigma`, and noise that is fitted lowers it.
    #: So it may fall, but not below what was usual in the field at first.
    least_unit: np.ndarray

    @property
    def uncertainty(self) -> float:
        """The ring's misfit, and the relative error of its flux."""
        fit = self.ring_fit
        return np.sqrt(self.misfit**2 + fit.covariance[0, 0] / fit.ring.brightness**2) if fit else 0

    @property
    def trust(self) -> float:
        """The share of the ring that is kept. Most of an uncertain one is light that is unseen."""
        return 1 / (1 + (self.uncertainty / _UNCERTAIN) ** 2)

    @property
    def disc(self) -> np.ndarray:
        return np.maximum(self.trust * self.ring + self.light.image, 0)

    def _local(self, frame: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(frame, _LOCAL * self.cost.rows.fwhm)

    def _throughput(self) -> np.ndarray:
        """Return the share of the copy that comes back, at each separation."""
        truth, zone, fwhm = self.light.image, self.cost.zone, self.cost.rows.fwhm
        kept = on_rings(truth * self._local(self.copy.image), zone, fwhm)
        return (kept / (on_rings(truth**2, zone, fwhm) + 1e-300)).clip(_LEAST_THROUGHPUT, 1)

    def _prior(self, widest: float, penalties: Penalties) -> Any:
        """Expect the power that was found nearby, over its throughput (MacKay 1992)."""
        cost, fwhm = self.cost, self.cost.rows.fwhm
        # Noise that a wide prior lets in leaves light all round the star, unless the data see that.
        sigmas = np.minimum(widest, 1 + widest * np.sqrt(cost.all_round))
        variance = self._local(self.light.image) ** 2 / self._throughput()
        variance += (self.uncertainty**2 + (_DEPARTURE * sigmas) ** 2) * self._local(self.ring) ** 2
        weights, ridges = (
            cost.unit / (variance + (sigmas * cost.noise) ** 2),
            Ridges.of(self.disc, fwhm),
        )
        along = weighted_square(ridges.slope(), _SLOPE_ALONG * ridges.coherence**2 * weights)
        rough, bright = (
            slope_penalty(_SLOPE * weights) + along,
            sparse.diags(weights.ravel() / fwhm**2),
        )
        return penalties.smoothness * rough + penalties.sparsity * bright

    def stepped(
        self, steps: int, sigmas: float, penalties: Penalties, tick: Callable[[], Any]
    ) -> Self:
        prior, least = self._prior(sigmas, penalties), -self.trust * self.ring
        light = self.cost.descend(self.light, prior, least, steps, tick)
        copy = self.cost.with_copy(light.image).descend(self.copy, prior, least, steps // 2, tick)
        return replace(self, light=light, copy=copy)

    def _measured_misfit(self) -> float:
        """Compare only the detail, which any data show."""
        cost, fwhm = self.cost, self.cost.rows.fwhm

        def detail(frame: np.ndarray) -> np.ndarray:
            fine = (seen := cost.seen(frame)) - ndimage.gaussian_filter(seen, fwhm)
            return (fine - on_rings(fine, cost.zone)) / cost.noise * cost.zone

        ring, image = detail(self.ring), detail(self.light.image)
        image -= ring * np.vdot(image, ring) / (np.vdot(ring, ring) + 1e-300)
        weights = ndimage.gaussian_filter(ring**2, fwhm)
        return float(np.sqrt(np.vdot(weights, image**2) / (np.vdot(weights, ring**2) + 1e-300)))

    def reweighed(self) -> Self:
        """Measure the ring's misfit. The image takes what the ring loses, as far as it shows."""
        found = replace(self, misfit=self._measured_misfit())
        lost = (
            (self.trust - found.trust) * self.ring * np.sqrt(self.cost.all_round) * self.cost.zone
        )
        image = np.maximum(self.light.image + lost, -found.trust * self.ring)
        return replace(found, light=self.light._replace(image=image))

    def mapped(self) -> Self:
        """Model the speckles again without all this light, and fit the point sources on it."""
        scene, base = self.scene, self.light.whole(self.cost.rows.fwhm)
        parts: list[Extended] = [Image.of(base, scene.rows)]
        parts += [self.ring_fit.ring.scaled(self.trust)] if self.ring_fit else []
        sky = scene.sky.replacing(scene.sky.extended, parts)
        for source in sky.points:
            sky = sky.replacing([source], scene.likelihood.fitted(sky, [source], [source]))
        scene = scene.quickly_without(sky)
        unit = np.maximum(2 * scene.speckles.costs_of_sigma, self.least_unit)
        cost = replace(self.cost, likelihood=scene.likelihood, base=base, unit=unit)
        return replace(self, scene=scene, cost=cost)


def fit_image(
    scene: Scene,
    ring_fit: RingFit | None,
    zone: np.ndarray,
    penalties: Penalties,
    tick: Callable[[], Any],
) -> SkyImage:
    """Fit the sky within `zone`. The scene's profiles are only the image's start."""
    rows, blank, unit = scene.rows, np.zeros(zone.shape), 2 * scene.speckles.costs_of_sigma
    profiles = (ring_fit.others if ring_fit else scene.sky).profiles
    start = Light(sum((each.frame(rows) for each in profiles), blank) * zone, blank)
    found = SkyImage(
        scene=scene,
        cost=ImageCost(likelihood=scene.likelihood, base=start.image, zone=zone, unit=unit),
        light=start,
        copy=start,
        least_unit=np.minimum(unit, np.median(unit[zone])),
        ring_fit=ring_fit,
        ring=ring_fit.ring.frame(rows) if ring_fit else blank,
    )
    found = found.mapped()
    for steps, sigmas in _ROUNDS:
        found = found.stepped(steps, sigmas, penalties, tick)
        # Under a wider prior the image is noisy; and after the last it could not follow the ring.
        found = (found.reweighed() if _ROUNDS[-1][1] < sigmas <= 1 else found).mapped()
    return found
