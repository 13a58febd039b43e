"""Extended light: what all kinds share, a free image, and the profile of a galaxy or a ridge."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage, special

from .._sky.geometry import pixel_offsets
from .._sky.rows import Rows
from .._speckles.matched_filter import fade
from .components import BLENDED, Component


class Picture(NamedTuple):
    """The share of a flux in each pixel, before the PSF; and the offset of the first pixel."""

    shares: np.ndarray
    corner: complex


class Extended(Component):
    """Light that is drawn as a picture of the sky, and then blurred by the PSF."""

    def picture(self, rows: Rows) -> Picture:
        raise NotImplementedError

    @property
    def longest(self) -> int:
        """The place in its shape of the logarithm of its size."""
        return 0

    @property
    def size(self) -> float:
        return float(np.exp(self.shape[self.longest]))

    def frame(self, rows: Rows) -> np.ndarray:
        """Return its mean flux in each pixel of the frame, before the PSF."""
        shares, corner = self.picture(rows)
        places = pixel_offsets(rows.shape) - corner
        return self.brightness * ndimage.map_coordinates(
            shares, [places.imag, places.real], order=0
        )

    def is_compact(self, fwhm: float) -> bool:
        return False

    def moved(self, step: np.ndarray, fwhm: float) -> Self:
        """It stays bright, or two could cancel."""
        moved = super().moved(step, fwhm)
        is_bright = moved.brightness > self.brightness / 4
        return moved if is_bright else replace(moved, flux=self.flux / 4)


@dataclass(frozen=True, kw_only=True, eq=False)
class Image(Extended):
    """Light of any shape and either sign. Its pixels are too many for Newton's method."""

    #: (ny, nx): the flux in each pixel.
    pixels: np.ndarray

    @classmethod
    def of(cls, frame: np.ndarray, rows: Rows) -> "Image":
        spectrum = rows.spectrum
        return cls(point=0, anchor=0, flux=spectrum, spectrum=spectrum, rigid=True, pixels=frame)

    def picture(self, rows: Rows) -> Picture:
        return Picture(self.pixels, -complex(rows.shape[1] // 2, rows.shape[0] // 2))


#: Extended light has about this Sersic index, between a Gaussian ridge's and an exponential disc's.
_INDEX = 0.7
#: It fades out by this many half-light radii, which hold 99% of an exponential disc.
_EXTENT = 5.0


class Sersic(Extended):
    """A Sersic profile that may be bent, as a part of a ring is.

    Its shape is the logarithms of its half-light radii in pixels, the angle of the first, its
    curvature, and the logarithm of its index.
    """

    @classmethod
    def through(cls, like: Component, points: np.ndarray, weights: np.ndarray, fwhm: float) -> Self:
        """Return a start with the centre and the elongation of some weighted offsets."""
        centre = np.average(points, weights=weights)
        stretch = np.average((points - centre) ** 2, weights=weights)
        power = np.average(abs(points - centre) ** 2, weights=weights)
        sizes = np.sqrt((power + np.array([1, -1]) * abs(stretch)) / 2 + (fwhm / 4) ** 2)
        shape = np.r_[np.log(sizes), np.angle(stretch) / 2, 0, np.log(_INDEX)]
        return replace(cls(**vars(like)), shape=shape, light_curve=None).at(centre)

    @property
    def radii(self) -> np.ndarray:
        """Half a pixel is added, as a thinner ridge would fall between the pixels."""
        return np.hypot(np.exp(self.shape[:2]), 1 / 2)

    @property
    def longest(self) -> int:
        return int(self.radii.argmax())

    @property
    def size(self) -> float:
        return float(self.radii.max())

    def image(self, points: np.ndarray) -> np.ndarray:
        """Return its share of the flux in the pixels at these offsets, before the PSF."""
        (long, short), (angle, bend), index = self.radii, self.shape[2:4], np.exp(self.shape[4])
        turned = (points - self.point) * np.exp(-1j * angle)
        along, across = turned.real, turned.imag - bend * turned.real**2 / 2
        # A flat top has square ends, as a ring seen edge-on has. A cusp is rounded off.
        power, slope = max(2, 1 / index), special.gammaincinv(2 * index, 1 / 2)
        parts = along / long, across / short, 1 / np.sqrt(4 * long * short)
        distance = sum(abs(part) ** power for part in parts) ** (1 / power)
        area = 4 * long * short * special.gamma(1 + 1 / power) ** 2 / special.gamma(1 + 2 / power)
        total = area * special.gamma(1 + 2 * index) / slope ** (2 * index)
        profile = np.exp(-slope * distance ** (1 / index)) / total
        return profile * fade(distance, _EXTENT / 2, _EXTENT)

    def outline(self, fwhm: float, extent: float = _EXTENT / 2) -> np.ndarray:
        u, v = (np.linspace(-1, 1, 3 + 2 * int(extent * size / fwhm)) for size in self.radii)
        inside = (u + 1j * v[:, None])[np.hypot(u, v[:, None]) <= 1]
        along, across = extent * self.radii[:, None] * [inside.real, inside.imag]
        bent = along + 1j * (across + self.shape[3] * along**2 / 2)
        return self.point + bent * np.exp(1j * self.shape[2])

    def is_compact(self, fwhm: float) -> bool:
        return self.size < BLENDED * fwhm

    def is_centred_on(self, points: np.ndarray | complex, fwhm: float) -> np.ndarray:
        return np.less(abs(points - self.point), max(self.radii.min(), fwhm))

    def is_in_core(self, points: np.ndarray | complex, fwhm: float) -> np.ndarray:
        """Return where a point would be its nucleus. A ridge, unlike a galaxy, has none."""
        is_round = self.size < 3 * np.hypot(self.radii.min(), fwhm / 2)
        return is_round & self.is_centred_on(points, fwhm)

    def picture(self, rows: Rows) -> Picture:
        corners, furthest = self.outline(self.size, _EXTENT), np.hypot(*rows.shape) / 2
        axes = np.clip([corners.real, corners.imag], -furthest, furthest).round()
        x, y = (np.arange(axis.min(), axis.max() + 1) for axis in axes)
        return Picture(self.image(x + 1j * y[:, None]), complex(x[0], y[0]))

    def moved(self, step: np.ndarray, fwhm: float) -> Self:
        """It stays unlike both a wide PSF and the star's halo."""
        moved = super().moved(step, fwhm)
        shape, (shorter, longer) = moved.shape.copy(), moved.shape[:2].argsort()
        shape[longer] = max(shape[longer], np.log(fwhm / 2))
        shape[shorter] = min(shape[shorter], np.log(BLENDED * fwhm))
        shape[4] = shape[4].clip(-np.log(4), np.log(4))  # from a flat top to de Vaucouleurs's law
        return replace(moved, shape=shape)

    def prior(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        away, field = self.point - self.anchor, max(rows.shape)
        means = np.r_[np.log([rows.fwhm] * 2), self.shape[2], 0, np.log(_INDEX)]
        # A ring's curvature is about that of a circle round the star.
        bend = 1 / max(abs(self.anchor), rows.fwhm)
        widths = [field, field, 3 / 2, 3 / 2, np.pi, bend, 1 / 2]
        return np.r_[away.real, away.imag, self.shape - means], np.array(widths)

    def longest_steps(self, fwhm: float) -> np.ndarray:
        long, short = np.hypot(self.radii, fwhm / 2)
        turn = min(long, short) / max(abs(long - short), min(long, short))
        return np.array([max(long, short), max(long, short), 1, 1, turn, short / long**2, 1]) / 2
