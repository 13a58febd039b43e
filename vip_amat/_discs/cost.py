"""The soft rank's cost as a function of a whole image, and what its noise is."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._sky.geometry import on_rings
from .._sky.rows import Rows
from .._speckles.grids import Size
from .._speckles.model import SpeckleModel
from .._speckles.patches import regions_of
from .._speckles.track_patches import TrackPatches
from .._statistics.radial import radial_scale
from .projector import Projector

#: A disc needs wide patches, and must keep its smooth part. The error of the images changes by
#: under 5% from a spacing of 2.5 to 4.
_PATCHES = Size(3.5, loses_background=False)
#: A ring's curvature counts as at least this share of the usual one.
_LEAST_CURVATURE = 1e-3
#: The halo's changes are measured on about this many frames.
_FRAMES = 24


@dataclass(frozen=True, kw_only=True)
class ImageNoise:
    """Frames (ny, nx) that vary only with the separation."""

    #: The scatter of the cost's gradient, under reversed rotation.
    gradient: np.ndarray
    #: The cost's curvature for a change that is the same over a square FWHM, for each pixel.
    curvature: np.ndarray

    @property
    def brightness(self) -> np.ndarray:
        """The surface brightness of a 1 sigma source that fills a square FWHM."""
        return self.gradient / self.curvature

    @property
    def cost_of_sigma(self) -> np.ndarray:
        """Twice the cost, for each pixel, of an image that is wrong by that much."""
        return self.gradient * self.brightness


@dataclass(frozen=True, kw_only=True)
class ImageCost:
    """The cost of rows from which an image is taken, under the priors of what `base` leaves."""

    projector: Projector
    base: np.ndarray
    patches: TrackPatches
    values: np.ndarray

    @classmethod
    def around(
        cls, base: np.ndarray, rows: Rows, zone: np.ndarray, projector: Projector
    ) -> "ImageCost":
        model = SpeckleModel.fit(projector.without(rows, base), zone, projector.runner, _PATCHES)
        patches = TrackPatches(model, regions_of(model.samples, model.noise, list(model.layers)))
        return cls(projector=projector, base=base, patches=patches, values=patches.samples())

    @property
    def model(self) -> SpeckleModel:
        return self.patches.model

    def __call__(self, image: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the cost without the image, and its gradient."""
        values = self.projector.added(self.values, self.patches.pixels, self.base - image)
        cost, whitened = self.patches.gradient(values)
        return cost, -self.projector.collected(whitened, self.patches.pixels)

    def noise(self, zone: np.ndarray) -> ImageNoise:
        projector, pixels, fwhm = self.projector, self.patches.pixels, self.model.rows.fwhm
        whitened = self.patches.gradient(self.values)[1]
        null = projector.reversed().collected(whitened, pixels)
        # Random signs measure the diagonal of the curvature (Hutchinson 1990).
        signs = np.random.default_rng(0).choice([-1.0, 1.0], zone.shape) * zone
        probe = projector.added(0 * self.values, pixels, signs)
        response = self.patches.gradient(self.values, lambda each: each.whiten(each.gather(probe)))[
            1
        ]
        curvature = on_rings(signs * projector.collected(response, pixels), zone, fwhm) * fwhm**2
        return ImageNoise(
            gradient=radial_scale(null[None], zone, fwhm, bandwidth=1.0)[0],
            curvature=np.maximum(curvature, _LEAST_CURVATURE * np.median(abs(curvature)) + 1e-300),
        )

    def halo_swing(self, zone: np.ndarray, width: float) -> np.ndarray:
        """Return the rms change of the frames once blurred by `width`, less their rings' means."""
        rows = self.model.rows
        chosen = rows.values[..., : rows.n_science : 1 + rows.n_science // _FRAMES].mean(axis=0)
        frames = (chosen - chosen.mean(axis=1, keepdims=True)).T.reshape(-1, *rows.shape)
        lopsided = [(frame - on_rings(frame, rows.live)) * rows.live for frame in frames]
        blurred = ndimage.gaussian_filter(np.array(lopsided), (0, width, width))
        return np.sqrt(on_rings(np.mean(blurred**2, axis=0), zone, rows.fwhm))
