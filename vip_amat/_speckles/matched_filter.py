"""The filter that turns whitened sums into scores: the PSF, tuned to the speckles' shape.

Whitening the rows leaves noise that is still somewhat smooth, and in broad bands drawn out along
the radius. So the PSF's curvatures along and across the radius are added to it. The data set the
weight of each term, in each layer of patches, at each separation.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import fft, ndimage

from .._sky.geometry import offsets, pixel_offsets, radii
from .._sky.rows import MARGIN, Rows

#: No light is finer than this many cycles for each FWHM, so whatever is finer is noise.
_CUTOFF = 1.1
#: The template fades out between these radii, in FWHM.
_FADE = (1.5, 2.5)
#: The scales of the curvatures, as sigmas in FWHM: a planet's core, and its edge. Broader ones
#: give no more depth.
_CURVATURES = (0.2, 0.5)
N_TERMS = 1 + 2 * len(_CURVATURES)
#: The PSF turns on the sky, and is averaged over this many angles.
_ANGLES = 7


def fade(distance: np.ndarray, start: float, end: float) -> np.ndarray:
    """Return 1 up to `start` and 0 from `end`, with a cosine between them."""
    return 0.5 + 0.5 * np.cos(np.pi * np.clip((distance - start) / (end - start), 0, 1))


def _frequencies(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    return fft.rfftfreq(shape[1]), fft.fftfreq(shape[0])[:, None]


def psf_on_sky(psf: np.ndarray, angles: np.ndarray, size: int) -> np.ndarray:
    """Return the mean of the derotated PSF over a sequence."""
    turns = np.exp(-1j * np.radians(np.quantile(angles, (np.arange(_ANGLES) + 0.5) / _ANGLES)))
    places = pixel_offsets((size, size)) * turns[:, None, None] + (1 + 1j) * (len(psf) // 2)
    smooth = psf * fade(radii(psf.shape), 0.3 * len(psf), 0.6 * len(psf))
    return ndimage.map_coordinates(smooth, [places.imag, places.real]).mean(axis=0)


def _band_limited(psf: np.ndarray, fwhm: float) -> np.ndarray:
    band = fade(np.hypot(*_frequencies(psf.shape)) * fwhm, _CUTOFF - 0.1, _CUTOFF + 0.1)
    return fft.irfft2(fft.rfft2(psf) * band, psf.shape) * fade(radii(psf.shape) / fwhm, *_FADE)


@dataclass(frozen=True)
class MatchedFilter:
    #: (channels, size, size): the PSFs on the sky.
    kernels: np.ndarray
    fwhm: float
    shape: tuple[int, int]
    #: Separations, and (layers, N_TERMS, angles, separations) the weight of each term there. The
    #: angles are evenly spaced from 0.
    knots: np.ndarray
    weights: np.ndarray

    @classmethod
    def untuned(cls, rows: Rows) -> "MatchedFilter":
        size = 2 * int((_FADE[1] + max(_CURVATURES)) * rows.widths.max() + 3) + 1
        kernels = [
            _band_limited(psf_on_sky(psf, rows.sky.motion.angles, size), width)
            for psf, width in zip(rows.psfs, rows.widths, strict=True)
        ]
        return cls(
            np.array(kernels), rows.fwhm, rows.shape, np.ones(1), np.eye(N_TERMS, 1)[None, :, None]
        )

    def tuned(self, knots: np.ndarray, weights: np.ndarray) -> "MatchedFilter":
        """Take `weights` (terms, angles, separations), for one layer after another."""
        return replace(self, knots=knots, weights=weights.reshape(-1, N_TERMS, *weights.shape[1:]))

    def weights_at(self, points: np.ndarray) -> np.ndarray:
        """Return the weights (layers, N_TERMS, ...) at some offsets dx + i dy."""
        places = [
            np.angle(points) / (2 * np.pi) * self.weights.shape[2],
            np.interp(abs(points), self.knots, range(self.knots.size)),
        ]
        between = partial(ndimage.map_coordinates, order=1, mode="grid-wrap", output=np.float32)
        return np.array([[between(term, places) for term in layer] for layer in self.weights])

    def _bells(self, kx: np.ndarray, ky: np.ndarray) -> list[np.ndarray]:
        """Return what multiplies a squared frequency, to give the curvature at each scale."""
        widths = 2 * np.pi * self.fwhm * np.array(_CURVATURES)
        return [width**2 * np.exp(-0.5 * width**2 * (kx**2 + ky**2)) for width in widths]

    @cached_property
    def _padded(self) -> tuple[int, int]:
        ny, nx = (
            fft.next_fast_len(n + 2 * MARGIN + self.kernels.shape[1], True) for n in self.shape
        )
        return ny, nx

    @cached_property
    def _transforms(self) -> np.ndarray:
        """The kernels' conjugate transforms, which also take `MARGIN` off."""
        kx, ky = _frequencies(self._padded)
        shift = np.exp(2j * np.pi * (MARGIN - self.kernels.shape[1] // 2) * (kx + ky))
        return (fft.rfft2(self.kernels, self._padded).conj() * shift).astype(np.complex64)

    @cached_property
    def _curvatures(self) -> np.ndarray:
        """(scales, 3, ...): the factors on a transform for the derivatives xx, yy and xy."""
        kx, ky = np.broadcast_arrays(*_frequencies(self._padded))
        products = np.array([kx * kx, ky * ky, kx * ky])
        return np.array([bell * products for bell in self._bells(kx, ky)], np.float32)

    @cached_property
    def _radial_shares(self) -> np.ndarray:
        """(3, ny, nx): the share of each of those in the curvature along the radius."""
        dx, dy = offsets(self.shape)
        return (np.array([dx**2, dy**2, 2 * dx * dy]) / np.maximum(dx**2 + dy**2, 1)).astype(
            np.float32
        )

    def terms(self, sums: np.ndarray, spectrum: np.ndarray, count: int = N_TERMS) -> np.ndarray:
        """Return the first `count` terms (count, ny, nx) of the score of stacked channels."""
        used = np.flatnonzero(spectrum)
        transform = sum(
            float(spectrum[c])
            * fft.rfft2(sums[c].astype(np.float32), self._padded)
            * self._transforms[c]
            for c in used
        )

        def image(factor: np.ndarray | float) -> np.ndarray:
            return fft.irfft2(transform * factor, self._padded)[
                ..., : self.shape[0], : self.shape[1]
            ]

        found = [image(1)]
        for factors in self._curvatures if count > 1 else []:
            parts = image(factors)
            radial = np.einsum("kyx,kyx->yx", self._radial_shares, parts)
            found += [radial, parts[0] + parts[1] - radial]
        return np.array(found)

    @cached_property
    def _weight_maps(self) -> np.ndarray:
        return self.weights_at(pixel_offsets(self.shape))

    def score(self, sums: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
        """Return the score (ny, nx) of a planet with this spectrum, from each layer's `sums`."""
        if not self.weights[:, 1:].any() and not np.ptp(self.weights, (2, 3)).any():  # quicker
            layers = zip(self.weights[:, 0, 0, 0], sums, strict=True)
            return np.sum([w * self.terms(each, spectrum, 1)[0] for w, each in layers if w], axis=0)
        return np.sum(
            [
                np.einsum("tyx,tyx->yx", weights, self.terms(layer, spectrum), dtype=float)
                for weights, layer in zip(self._weight_maps, sums, strict=True)
            ],
            axis=0,
        )

    def images(self, point: complex) -> tuple[np.ndarray, complex]:
        """Return the template at `point`, then its derivatives along x and y.

        The shape is (layers, 3, channels, size, size). The second result is their first pixel's
        offset.
        """
        shape, outwards = self.kernels.shape[1:], point / abs(point)
        kx, ky = _frequencies(shape)
        along = kx * outwards.real + ky * outwards.imag
        across = ky * outwards.real - kx * outwards.imag
        terms = [np.ones(along.shape)]
        terms += [bell * k**2 for bell in self._bells(kx, ky) for k in (along, across)]
        nearest = complex(round(point.real), round(point.imag))
        shift = np.exp(-2j * np.pi * (kx * (point - nearest).real + ky * (point - nearest).imag))
        tuning = np.tensordot(self.weights_at(np.array([point]))[..., 0], terms, 1)[:, None]
        transform = fft.rfft2(self.kernels) * tuning * shift
        factors = (1, -2j * np.pi * kx, -2j * np.pi * ky)
        images = np.stack([fft.irfft2(transform * factor, shape) for factor in factors], axis=1)
        return images, nearest - (1 + 1j) * (shape[0] // 2)
