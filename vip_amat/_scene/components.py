"""The components of the sky: point sources, transients and extended light.

Each has a flux, a position and perhaps a shape, which are its unknowns in that order.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import special

from .._sky.geometry import turn_per_frame
from .._sky.rows import Rows, Source
from .._speckles.matched_filter import fade
from .descent import pseudo_inverse

#: The step of the finite differences, over an unknown's longest: well above float32's rounding.
NUDGE = 0.05
#: Components overlap within this many FWHM, which holds a PSF's first ring.
BLENDED = 2.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Component:
    #: The offset from the star as dx + i dy, and where its fit started.
    point: complex
    anchor: complex
    #: (channels,): its fluxes; and the template spectrum, at a mean of 1, that found it.
    flux: np.ndarray
    spectrum: np.ndarray
    #: Whether each channel's flux is an unknown, and not only the template's amplitude.
    free_spectrum: bool = False
    shape: np.ndarray = field(default_factory=lambda: np.zeros(0))
    #: (science rows,): its brightness over what the rows expect, if that is not 1.
    light_curve: np.ndarray | None = None
    #: Whether a fit leaves its position and its shape as they are.
    rigid: bool = False
    #: Stays with it through every fit.
    name: object = field(default_factory=object)
    #: Its place among the positions that the user gave, if it is one of them.
    given: int | None = None

    @property
    def spectra(self) -> np.ndarray:
        """The patterns of flux, as rows, whose amplitudes are unknown."""
        return np.eye(self.flux.size) if self.free_spectrum else self.spectrum[None]

    @property
    def unknowns(self) -> int:
        return len(self.spectra) + (0 if self.rigid else 2 + self.shape.size)

    @property
    def brightness(self) -> float:
        """Its mean flux over the channels."""
        return float(self.flux.mean())

    @property
    def has_free_light_curve(self) -> bool:
        return self.light_curve is not None

    @property
    def freedoms(self) -> list[int]:
        """The number of unknowns in each of the ways in which it departs from a steady point."""
        frames = np.size(np.asarray(self.light_curve)) if self.has_free_light_curve else 1
        return [n for n in (len(self.spectra) - 1, self.shape.size, frames - 1) if n]

    def chi2_of_flux(self, covariance: np.ndarray) -> float:
        """Return its flux over its error, squared, given a covariance that starts with that."""
        amplitudes = np.linalg.lstsq(self.spectra.T, self.flux, rcond=None)[0]
        size = amplitudes.size
        return float(amplitudes @ pseudo_inverse(covariance[:size, :size]) @ amplitudes)

    @property
    def variation(self) -> float:
        """The rms of its light curve."""
        return 0.0 if self.light_curve is None else float(np.std(self.light_curve))

    def is_compact(self, fwhm: float) -> bool:
        return True

    def held(self) -> Self:
        """Return it with only its flux unknown."""
        return replace(self, rigid=True)

    def overlaps(self, other: "Component", fwhm: float) -> bool:
        return bool(abs(other.outline(fwhm) - self.outline(fwhm)[:, None]).min() < BLENDED * fwhm)

    def at(self, point: complex) -> Self:
        return replace(self, point=point, anchor=point)

    def renamed(self) -> Self:
        """Return a new component that is like it."""
        return replace(self, name=object(), given=None)

    def scaled(self, factor: float) -> Self:
        return replace(self, flux=factor * self.flux)

    def outline(self, fwhm: float) -> np.ndarray:
        """Return offsets, at most a FWHM apart, that cover most of its light."""
        return np.array([self.point])

    def prior(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """Return how far its position and shape are from their prior's mean, and its widths."""
        raise NotImplementedError

    def longest_steps(self, fwhm: float) -> np.ndarray:
        """Return the changes of its position and shape over which its image is nearly linear."""
        raise NotImplementedError

    def _shifted(self, step: np.ndarray) -> Self:
        return replace(self, point=self.point + complex(*step[:2]), shape=self.shape + step[2:])

    def moved(self, step: np.ndarray, fwhm: float) -> Self:
        fluxes, rest = np.split(step, [len(self.spectra)])
        shifted = self
        if not self.rigid:
            shifted = self._shifted(rest / max(1, *abs(rest / self.longest_steps(fwhm))))
        return replace(shifted, flux=self.flux + fluxes @ self.spectra)

    def derivatives(self, fwhm: float) -> list[list[Self]]:
        """Return, for its position and its shape, pairs whose light adds up to each derivative."""
        return [
            [self._shifted(sign * step).scaled(sign / step.sum() / 2) for sign in (1, -1)]
            for step in np.diag(NUDGE * self.longest_steps(fwhm))
            if not self.rigid
        ]


class Point(Component):
    """Its shape is empty; or the log of the angle, in radians, that smears it in each exposure."""

    @property
    def source(self) -> Source:
        return Source(self.point, self.flux, self.light_curve, np.exp(self.shape).sum())

    def prior(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        away = self.point - self.anchor
        # An exposure lasts most of the time to the next.
        smear = self.shape - np.log(smear_in(rows) or 1)
        widths = np.r_[rows.fwhm / 2, rows.fwhm / 2, np.full(smear.size, 1 / 4)]
        return np.r_[away.real, away.imag, smear], widths

    def longest_steps(self, fwhm: float) -> np.ndarray:
        return np.r_[fwhm, fwhm, np.ones(self.shape.size)] / 4


class Transient(Point):
    """Light in one row alone, such as what is left of a cosmic ray. It is no source."""

    @classmethod
    def in_row(cls, like: Component, row: int, count: int) -> Self:
        return replace(cls(**vars(like)), light_curve=count * np.eye(1, count, row)[0])

    @property
    def has_free_light_curve(self) -> bool:
        return False


def smear_in(rows: Rows) -> float:
    """Return the angle, in radians, through which the sky can turn during one row's exposure."""
    return float(np.radians(turn_per_frame(np.sort(rows.sky.motion.angles))))


#: Extended light has about this Sersic index, between a Gaussian ridge's and an exponential disc's.
_INDEX = 0.7
#: It fades out by this many half-light radii, which hold 99% of an exponential disc.
_EXTENT = 5.0


class Extended(Component):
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
        return bool(self.radii.max() < BLENDED * fwhm)

    def is_centred_on(self, source: Component, fwhm: float) -> bool:
        return bool(abs(source.point - self.point) < max(self.radii.min(), fwhm))

    def is_in_core(self, points: np.ndarray | complex, fwhm: float) -> np.ndarray:
        """Return where a point would be its nucleus. A ridge, unlike a galaxy, has none."""
        is_round = self.radii.max() < 3 * np.hypot(self.radii.min(), fwhm / 2)
        return is_round & np.less(abs(points - self.point), max(self.radii.min(), fwhm))

    def corners(self, fwhm: float) -> np.ndarray:
        """Return offsets whose bounding box holds all of its light."""
        return self.outline(max(fwhm, self.radii.max()), _EXTENT)

    def moved(self, step: np.ndarray, fwhm: float) -> Self:
        """It stays bright, or two could cancel; and unlike both a wide PSF and the star's halo."""
        moved = super().moved(step, fwhm)
        shape, (shorter, longer) = moved.shape.copy(), moved.shape[:2].argsort()
        shape[longer] = max(shape[longer], np.log(fwhm / 2))
        shape[shorter] = min(shape[shorter], np.log(BLENDED * fwhm))
        shape[4] = shape[4].clip(-np.log(4), np.log(4))  # from a flat top to de Vaucouleurs's law
        flux = moved.flux if moved.brightness > self.brightness / 4 else self.flux / 4
        return replace(moved, flux=flux, shape=shape)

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
