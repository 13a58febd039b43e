"""Every kind of data as rows: a row is a frame of a channel, or of a reference star.

A row knows where a planet falls in it, and how brightly. No solver knows more than that of
rotation, wavelength or weather.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from .._kernels import sky
from .._kernels.track import GAIN
from .geometry import Motion, nearest_pixel, pixel_offsets, radii, row_index
from .mode import MaskMap
from .sequence import Sequence

#: Pixels around a frame, in a map of the sky, so that interpolation loses nothing at its edge.
MARGIN = 3
#: The weight of science rows in RDI: too small to enter the covariance, and far above rounding.
HELD_OUT = 1e-3
#: A trajectory's share of data is counted at this many of its angles.
_COVERAGE_ANGLES = 15
#: A pixel is clear of the edge if this share of the square around it holds data.
_CLEAR = 0.85


@dataclass(frozen=True)
class Source:
    """A point source: its offset from the star as dx + i dy, and its flux in each channel."""

    point: complex
    flux: np.ndarray
    #: (science frames,): its brightness over what the rows expect, if that is not 1.
    light_curve: np.ndarray | None = None
    #: The angle, in radians, through which the sky turns during each exposure.
    smear: float = 0.0

    @property
    def r(self) -> float:
        return abs(self.point)

    def scaled(self, factor: float) -> "Source":
        return replace(self, flux=factor * self.flux)

    def snapshots(self) -> np.ndarray:
        """Return rows of (dx, dy, flux in each channel), which add up to one exposure of it."""
        if not self.smear:
            return np.array([[self.point.real, self.point.imag, *self.flux]])
        times, shares = np.polynomial.legendre.leggauss(2 + int(self.smear * self.r / 2))
        points = self.point * np.exp(0.5j * self.smear * times)
        return np.column_stack([points.real, points.imag, np.outer(shares / 2, self.flux)])

    def pixel(self, shape: tuple[int, int]) -> tuple[int, int]:
        """Return the (y, x) of the nearest pixel of the frame."""
        return nearest_pixel(self.point, shape)


@dataclass(frozen=True)
class Pixels:
    """Some pixels of the frame, in the forms that the kernels need."""

    flat: np.ndarray
    shape: tuple[int, int]

    @cached_property
    def places(self) -> np.ndarray:
        """(pixels, 2): the offsets (dx, dy) from the star."""
        y, x = np.divmod(self.flat, self.shape[1])
        return np.column_stack([x - self.shape[1] // 2, y - self.shape[0] // 2]).astype(float)

    def part(self, chosen: slice) -> "Pixels":
        part = Pixels(self.flat[chosen], self.shape)
        vars(part)["places"] = self.places[chosen]  # saves working them out again
        return part

    @cached_property
    def index(self) -> np.ndarray:
        return row_index(self.flat, self.shape)

    @cached_property
    def box(self) -> np.ndarray:
        y, x = np.divmod(self.flat, self.shape[1])
        return np.array([y.min(), y.max() + 1, x.min(), x.max() + 1])


@dataclass(frozen=True)
class Sky:
    """Where a planet falls in each science row, and how it looks there."""

    motion: Motion
    #: (science frames,): the star's relative brightness, which planets share.
    brightness: np.ndarray
    #: The table of the PSFs as the rows show them.
    stamps: np.ndarray
    mask: MaskMap | None = None

    def reversed(self) -> "Sky":
        """Return the sky that turns back through the same angles, in which planets blur out."""
        angles = self.motion.angles
        return replace(
            self, motion=Motion(angles.min() + angles.max() - angles, self.motion.scales)
        )

    def brightness_of(self, sources: list[Source]) -> np.ndarray:
        """Return that of each source in each frame: it can vary, or a mask can make it do so."""
        curves = np.tile(self.brightness.astype(float), (len(sources), 1))
        if self.mask and sources:
            points = np.array([source.point for source in sources])
            curves *= self.mask.light_curves(points, self.motion.angles)
        for curve, source in zip(curves, sources, strict=True):
            curve *= 1 if source.light_curve is None else source.light_curve
        return curves

    @cached_property
    def _table(self) -> np.ndarray:
        return self.motion.table(np.tile(self.brightness, self.motion.scales.size))

    def track(self, point: complex) -> np.ndarray:
        """Return a planet's offset in each row, shape (channels, science frames)."""
        return point * np.outer(self.motion.scales, np.exp(-1j * np.radians(self.motion.angles)))

    def inject(self, values: np.ndarray, pixels: Pixels, sources: list[Source]) -> np.ndarray:
        """Add sources to `values` (channels, pixels, rows), and return that."""
        table = self._table.copy()
        for source, curve in zip(sources, self.brightness_of(sources), strict=True):
            table.reshape(-1, curve.size, table.shape[1])[..., GAIN] = curve
            sky.paint(values, pixels.index, pixels.box, table, self.stamps, source.snapshots())
        return values

    def derotate_and_sum(
        self, values: np.ndarray, pixels: Pixels, margin: int = MARGIN
    ) -> np.ndarray:
        """Return the sum of the derotated science rows, (channels, ny, nx) plus a `margin`."""
        ny, nx = pixels.shape
        total = np.zeros((len(values), ny + 2 * margin, nx + 2 * margin))
        corner = -np.array([nx // 2 + margin, ny // 2 + margin], float)
        sky.exchange(values, pixels.places, self._table, total, corner, True)
        return total

    def spread(
        self, values: np.ndarray, pixels: Pixels, images: np.ndarray, corner: complex
    ) -> np.ndarray:
        """Add images of the sky, whose first pixel is at `corner`, to each science row."""
        start = np.array([corner.real, corner.imag])
        sky.exchange(values, pixels.places, self._table, images, start, False)
        return values


@dataclass(frozen=True)
class Rows:
    """A clean copy of an observation.

    Channels are shrunk to the shortest wavelength, so that their speckles line up.
    """

    #: (channels, ny * nx, science rows + reference rows) float32, less the static pattern.
    values: np.ndarray
    #: (channels, ny, nx): that pattern.
    static: np.ndarray
    #: Marks the live pixels' gaps, where `values` means nothing. If all rows have the same ones,
    #: its last axis has a length of 1.
    missing: np.ndarray
    #: (ny, nx) bool: the pixels that hold data.
    live: np.ndarray
    sky: Sky
    #: (rows,): how much each row counts in the speckles' covariance.
    weights: np.ndarray
    #: Each channel's PSF and FWHM, on the sky.
    psfs: list[np.ndarray]
    widths: np.ndarray
    #: (channels,): the fluxes of the planet that is searched for, at a mean flux of 1.
    spectrum: np.ndarray
    #: The coronagraph's throughput for that planet, at each whole separation from 0.
    throughput: np.ndarray
    #: The cube's value that is 1 here.
    unit: float
    #: (frames of the cube,): the science row that holds each, or -1.
    row_of_frame: np.ndarray
    #: (frames of the cube,): what each was divided by, so that the star is as bright in all.
    frame_scales: np.ndarray
    #: What one photon adds to a sample, where so few are caught that single ones show; or else 0.
    photon: float

    @property
    def shape(self) -> tuple[int, int]:
        return self.live.shape[0], self.live.shape[1]

    @property
    def n_science(self) -> int:
        return self.sky.brightness.size

    @cached_property
    def fwhm(self) -> float:
        """A planet's width on the sky."""
        return float(self.widths.mean())

    @property
    def psf_peak(self) -> float:
        """The peak brightness of a planet of flux 1."""
        return float(np.mean([psf.max() for psf in self.psfs]))

    @property
    def speckle_width(self) -> float:
        """A speckle's width in the rows."""
        return float(np.mean(self.widths * self.sky.motion.scales))

    @property
    def can_spare_references(self) -> bool:
        """Whether there are references, and the science rows could show a planet without them."""
        is_rdi = self.weights[: self.n_science].max() < np.sqrt(HELD_OUT)
        has_any = self.values.shape[2] > self.n_science
        return bool(has_any and np.ptp(self.sky.motion.angles) and not is_rdi)

    @cached_property
    def pixels(self) -> Pixels:
        return Pixels(np.arange(self.live.size), self.shape)

    @cached_property
    def whole_flux(self) -> float:
        """The flux of a source whose core alone would hold all the light of a frame."""
        light = np.nansum(abs(self.static)) + abs(self.values[..., 0]).sum()
        return float(light / sum(psf.max() for psf in self.psfs) / self.fwhm**2)

    def throughput_at(self, r: np.ndarray) -> np.ndarray:
        return np.interp(r, range(self.throughput.size), self.throughput)

    def pattern(self, channel: int) -> np.ndarray:
        """Return the static pattern without the sources that the rows have lost; NaN if dead."""
        shares = (self.weights**2 / np.sum(self.weights**2)).astype(np.float32)
        mean = (self.values[channel] @ shares).reshape(self.shape)
        return np.where(self.live, self.static[channel] + mean, np.nan)

    def turning_back(self) -> "Rows":
        return replace(self, sky=self.sky.reversed())

    def without(self, sources: list[Source]) -> "Rows":
        """Return a copy with these sources subtracted."""
        negated = [source.scaled(-1) for source in sources]
        return replace(self, values=self.sky.inject(self.values.copy(), self.pixels, negated))

    def exposed_to(self, light: np.ndarray) -> "Rows":
        """Return a copy with some `light` added, photon by photon if single ones show."""
        if self.photon:
            counts = np.random.default_rng(0).poisson(abs(light) / self.photon)
            light = (np.sign(light) * counts * self.photon).astype(np.float32)
        return replace(self, values=np.add(light, self.values, out=light))

    def sequences(self) -> list[Sequence]:
        """Return each channel as it stands, for the hard ranks, which take no shrunk channels."""
        values = np.where(self.missing, np.nan, self.values)
        cubes = values.swapaxes(1, 2).reshape(len(values), -1, *self.shape) + self.static[:, None]
        n, motion = self.n_science, Motion(self.sky.motion.angles, np.ones(1))
        return [
            Sequence(
                cube=cube[:n],
                frames=np.arange(n),
                motion=motion,
                live=self.live & np.isfinite(static),
                unit=1.0,
                weights=np.ones(n),
                reference=(cube[n:], np.arange(len(cube) - n)) if len(cube) > n else None,
            )
            for cube, static in zip(cubes, self.static, strict=True)
        ]

    def coverage(self, clearance: float = 0) -> np.ndarray:
        """Return the share of the sequence that each trajectory spends on data, at best.

        Data within `clearance` pixels of their outer edge do not count.
        """
        (ny, nx), grid, motion = self.shape, pixel_offsets(self.shape), self.sky.motion
        chosen = np.unique(np.linspace(0, self.n_science - 1, _COVERAGE_ANGLES).round()).astype(int)
        frames, share = np.argsort(motion.angles)[chosen], np.zeros(self.shape)
        # The least shrunk channel loses its field last.
        for channel in {int(motion.scales.argmax()), motion.scales.size - 1}:
            lost = self.missing[channel, :, : self.n_science].mean(axis=1)
            present = self.live * (1 - lost.reshape(ny, nx))
            if clearance:
                held = 1.0 * ndimage.binary_fill_holes(present > 0)
                around = ndimage.uniform_filter(held, 2 * round(clearance) + 1, mode="constant")
                present *= around > _CLEAR * around.max()
            present, total = np.pad(present, 1), np.zeros(self.shape)
            for turn in self.sky.track(1)[channel, frames]:
                place = np.round(grid * turn) + complex(nx // 2 + 1, ny // 2 + 1)
                y, x = place.imag.clip(0, ny + 1), place.real.clip(0, nx + 1)
                total += present[y.astype(int), x.astype(int)]
            share = np.maximum(share, total / frames.size)
        return share * (radii(self.shape) > 0)
