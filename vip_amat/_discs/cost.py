"""A scene's cost as a function of a free image, its noise, and its least under a prior."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, optimize

from .._scene.extended import Image
from .._scene.likelihood import Likelihood
from .._scene.neighbourhood import Neighbourhood
from .._sky.geometry import on_rings, radii
from .._sky.rows import Rows

#: The wind's halo is expected to hold this share of the frames' changes on its scale. The images'
#: error changes by 2% from 0.1 to 0.2.
_HALO_SHARE = 0.13
#: Those changes are measured on about this many frames.
_FRAMES = 24
#: The share of the curvature that a typical step meets, for the image and for the halo. These only
#: scale the unknowns.
_STIFFNESS = 0.3, 0.03


class Light(NamedTuple):
    """Frames (ny, nx) of flux, before the PSF blurs them."""

    #: What the sky has beyond any ring, of either sign.
    image: np.ndarray
    #: Wind leaves a halo that turns with the sky, as a disc does. It is this, blurred by a FWHM.
    seeds: np.ndarray

    def halo(self, fwhm: float) -> np.ndarray:
        return ndimage.gaussian_filter(self.seeds, fwhm)

    def whole(self, fwhm: float) -> np.ndarray:
        return self.image + self.halo(fwhm)


def _halo_swing(rows: Rows, zone: np.ndarray) -> np.ndarray:
    """Return the rms change of the frames once blurred by a FWHM, less their rings' means."""
    chosen = rows.values[..., : rows.n_science : 1 + rows.n_science // _FRAMES].mean(axis=0)
    frames = (chosen - chosen.mean(axis=1, keepdims=True)).T.reshape(-1, *rows.shape)
    lopsided = [(frame - on_rings(frame, rows.live)) * rows.live for frame in frames]
    blurred = ndimage.gaussian_filter(np.array(lopsided), (0, rows.fwhm, rows.fwhm))
    return np.sqrt(on_rings(np.mean(blurred**2, axis=0), zone, rows.fwhm))


@dataclass(frozen=True, kw_only=True)
class ImageCost:
    """The cost of the rows, if other light takes the place of the `base` that they have lost."""

    likelihood: Likelihood
    base: np.ndarray
    #: (ny, nx): the pixels that are fitted, and twice their `cost_of_sigma`.
    zone: np.ndarray
    unit: np.ndarray

    @property
    def rows(self) -> Rows:
        return self.likelihood.speckles.rows

    @cached_property
    def near(self) -> Neighbourhood:
        return self.likelihood.everywhere(self.likelihood.subtracted)

    def __call__(self, image: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the cost without the image, and its gradient."""
        values = self.near.less([Image.of(image - self.base, self.rows)])
        cost, (whitened,) = self.near.patches.gradient(values)
        return cost, -self.near.at_angle_nodes.collected(whitened)

    def seen(self, image: np.ndarray) -> np.ndarray:
        """Return an image as the PSF blurs it."""
        return self.near.in_rows.frame([Image.of(image, self.rows)])

    def with_copy(self, image: np.ndarray) -> "ImageCost":
        """Return the cost of an image that is put into what is left, with the rotation reversed."""
        speckles = self.likelihood.speckles
        backwards = replace(speckles, model=speckles.model.reversed())
        return replace(self, likelihood=replace(self.likelihood, speckles=backwards), base=image)

    @cached_property
    def curvature(self) -> np.ndarray:
        """(ny, nx): that of a pixel, for a change that is the same over a square FWHM."""
        speckles, fwhm = self.likelihood.speckles, self.rows.fwhm
        return np.exp(on_rings(np.log(speckles.plain.response), speckles.zone, fwhm / 2)) * fwhm**2

    @cached_property
    def all_round(self) -> np.ndarray:
        """(ny, nx): the share of that which light has if it is the same all round the star."""
        near, zone, fwhm = self.near, self.zone, self.rows.fwhm
        waves = np.cos(2 * radii(zone.shape) / fwhm) * zone
        change = near.term([Image.of(waves, self.rows)]).values
        response = near.at_angle_nodes.collected(near.patches.gradient(near.values, [change])[1][1])
        return (on_rings(2 * waves * response, zone, fwhm) / self.curvature).clip(0, 1)

    @cached_property
    def noise(self) -> np.ndarray:
        """(ny, nx): the flux in each pixel of a 1 sigma source that fills a square FWHM."""
        return np.sqrt(self.unit / self.curvature) / self.rows.fwhm

    @property
    def spread(self) -> float:
        """The sum of a flux of 1 over the pixels."""
        return float(self.near.in_rows.psfs.sum(axis=(1, 2)).mean())

    @cached_property
    def _per_seed(self) -> np.ndarray:
        # White noise of this rms has the halo's expected rms once it is blurred.
        swing = _halo_swing(self.rows, self.zone) * np.sqrt(4 * np.pi) * self.rows.fwhm
        return self.unit / np.maximum(_HALO_SHARE * swing / self.spread, 1e-6 * self.noise) ** 2

    def descend(
        self, start: Light, prior: Any, least: np.ndarray, steps: int, tick: Callable[[], Any]
    ) -> Light:
        """Take some steps of L-BFGS-B. `prior` is a matrix, and the image stays over `least`."""
        fwhm, zone, per_seed = self.rows.fwhm, self.zone, self._per_seed.ravel()
        unit = np.median(self.unit[zone]) / fwhm**2
        stiffness = np.outer(_STIFFNESS, self.curvature).ravel() + np.r_[prior.diagonal(), per_seed]
        scale, free = np.sqrt(unit / stiffness), np.r_[zone.ravel(), np.ones(zone.size, bool)]

        def evaluate(unknowns: np.ndarray) -> tuple[float, np.ndarray]:
            tick()
            light = Light(*(unknowns * scale).reshape(2, *zone.shape))
            value, gradient = self(light.whole(fwhm))
            pulls = np.r_[prior @ light.image.ravel(), per_seed * light.seeds.ravel()]
            slopes = np.ravel([gradient, ndimage.gaussian_filter(gradient, fwhm)]) + pulls
            return (value + pulls @ np.ravel(light) / 2) / unit, slopes * scale * free / unit

        found = optimize.minimize(
            evaluate,
            np.ravel(start) / scale,
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(np.r_[least.ravel(), np.full(zone.size, -np.inf)] / scale),
            options={"maxfun": steps, "maxiter": steps, "ftol": 0, "gtol": 0},
        )
        return Light(*(found.x * scale).reshape(2, *zone.shape))
