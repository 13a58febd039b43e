"""The soft rank's cost as a function of a whole image, and what its noise is."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from .._run.threads import thread_count
from .._sky.geometry import radial_mean, radii
from .._sky.rows import Rows
from .._speckles.covariance import Covariance, batches
from .._speckles.grids import Size
from .._speckles.model import SoftModel
from .._speckles.patches import Region, regions_of
from .._statistics.radial import radial_scale
from .projector import Projector

#: A disc needs wide patches, and must keep its smooth part. The error of the images changes by
#: under 5% from a spacing of 2.5 to 4.
_PATCHES = Size(3.5, loses_background=False)
#: Each thread factorises this many batches of patches before they are added up.
_BATCHES_PER_THREAD = 4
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
    model: SoftModel
    region: Region
    values: np.ndarray

    @classmethod
    def around(
        cls, base: np.ndarray, rows: Rows, zone: np.ndarray, projector: Projector
    ) -> "ImageCost":
        model = SoftModel.fit(projector.without(rows, base), zone, projector.runner, _PATCHES)
        (region,) = regions_of(model.samples, model.noise, list(model.layers))
        values = model.samples.at(region.pixels.flat)
        return cls(projector=projector, base=base, model=model, region=region, values=values)

    def _sweep(
        self, values: np.ndarray, block_of: Callable[[Covariance], np.ndarray]
    ) -> tuple[float, np.ndarray]:
        """Return the cost, and a block of each batch of patches, put back into rows."""

        def factorise(batch: slice) -> tuple[Covariance, float, np.ndarray]:
            covariance = Covariance(self.region, batch, values)
            return covariance, covariance.cost, block_of(covariance)

        runner, todo = self.projector.runner, batches(self.region)
        step, total, result = _BATCHES_PER_THREAD * thread_count(runner.nproc), 0.0, 0 * values
        for start in range(0, len(todo), step):
            for covariance, cost, block in runner.map_locally(
                factorise, todo[start : start + step]
            ):
                covariance.scatter(block, result)
                total += cost
        return total, result

    def __call__(self, image: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the cost without the image, and its gradient."""
        values = self.projector.added(self.values, self.region.pixels, self.base - image)
        cost, whitened = self._sweep(values, lambda covariance: covariance.whitened)
        return cost, -self.projector.collected(whitened, self.region.pixels)

    def noise(self, zone: np.ndarray) -> ImageNoise:
        projector, pixels, fwhm = self.projector, self.region.pixels, self.model.rows.fwhm
        whitened = self._sweep(self.values, lambda covariance: covariance.whitened)[1]
        null = projector.reversed().collected(whitened, pixels)
        # Random signs measure the diagonal of the curvature (Hutchinson 1990).
        signs = np.random.default_rng(0).choice([-1.0, 1.0], zone.shape) * zone
        probe = projector.added(0 * self.values, pixels, signs)
        response = self._sweep(self.values, lambda each: each.whiten(each.gather(probe)))[1]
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
        lopsided = [(frame - radial_mean(frame, rows.live)) * rows.live for frame in frames]
        blurred = ndimage.gaussian_filter(np.array(lopsided), (0, width, width))
        return np.sqrt(on_rings(np.mean(blurred**2, axis=0), zone, rows.fwhm))


@dataclass(frozen=True, kw_only=True)
class HeldCost:
    """An `ImageCost` whose covariances stand still: weighted least squares.

    The soft cost takes a large misfit for speckles and hardly feels it. A strong penalty would then
    pull a bright disc away from the data.
    """

    soft: ImageCost
    covariances: list[Covariance]

    @classmethod
    def of(cls, soft: ImageCost) -> "HeldCost":
        factorise = partial(Covariance, soft.region, values=soft.values)
        held = soft.projector.runner.map_locally(factorise, batches(soft.region))
        return cls(soft=soft, covariances=held)

    def for_rows(self, rows: Rows) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        """Return the cost of these rows without an image, and its gradient, as a function."""
        projector, pixels, given = (
            self.soft.projector,
            self.soft.region.pixels,
            self.soft.values.copy(),
        )
        change = rows.values - self.soft.model.rows.values
        given[..., : change.shape[2]] += change[:, pixels.flat]

        def cost(image: np.ndarray) -> tuple[float, np.ndarray]:
            values, total, whitened = projector.added(given, pixels, -image), 0.0, 0 * given
            for covariance in self.covariances:
                block = covariance.gather(values)
                weighted = covariance.whiten(block)
                covariance.scatter(weighted, whitened)
                total += np.einsum("kcpt,kcpt->", block, weighted, dtype=float) / 2
            return total, -projector.collected(whitened, pixels)

        return cost


def on_rings(frame: np.ndarray, zone: np.ndarray, width: float) -> np.ndarray:
    """Return a frame of the mean over `zone` at each separation, smoothed over `width` pixels."""
    ring = radii(zone.shape).round().astype(int)
    total, count = (
        ndimage.gaussian_filter1d(np.bincount(ring.ravel(), part.ravel()), width)
        for part in (frame * zone, 1.0 * zone)
    )
    held = np.flatnonzero(count > 0)
    return np.interp(ring, held, total[held] / count[held])
