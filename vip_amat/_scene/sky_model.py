"""All that a field holds besides speckles, and its light in the rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from .._sky.geometry import pixel_offsets, stamp_table
from .._sky.rows import MARGIN, Pixels, Rows, Sky
from .._speckles.matched_filter import psf_on_sky
from .components import BLENDED, Component, HotPixel, Point
from .extended import Extended, Sersic
from .psf import REACH, PsfCorrection
from .ring import Ring

#: Components are fitted together if their tracks correlate their fluxes by this much, which widens
#: an error by 2%.
_CORRELATED = 0.2


@dataclass(frozen=True, eq=False)
class SkyModel:
    components: tuple[Component, ...] = ()
    psf: PsfCorrection | None = None

    @property
    def points(self) -> list[Point]:
        """The point sources, which transients are not."""
        return [each for each in self.components if type(each) is Point]

    @property
    def extended(self) -> list[Extended]:
        return [each for each in self.components if isinstance(each, Extended)]

    @property
    def profiles(self) -> list[Sersic]:
        return [each for each in self.components if isinstance(each, Sersic)]

    @property
    def ring(self) -> Ring | None:
        return next((each for each in self.components if isinstance(each, Ring)), None)

    @cached_property
    def named(self) -> dict[object, Component]:
        return {each.name: each for each in self.components}

    def replacing(self, old: Iterable[Component], new: Iterable[Component]) -> "SkyModel":
        gone = {each.name for each in old}
        return replace(self, components=(*(c for c in self.components if c.name not in gone), *new))

    def only(self, components: Iterable[Component]) -> "SkyModel":
        return replace(self, components=tuple(components))

    def extended_light(self, rows: Rows) -> np.ndarray:
        """Return a frame of it as the instrument sees it, as a mean over the channels."""
        if not self.extended:
            return np.zeros(rows.shape)
        return Canvas(rows, rows.sky, rows.pixels, self.psf).frame(self.extended)

    def point_fluxes(self, shape: tuple[int, int]) -> np.ndarray:
        """Return a frame in which each positive source's mean flux is shared by four pixels."""
        frame, grid = np.zeros(shape), pixel_offsets(shape)
        for each in self.points:
            x, y = (np.maximum(1 - abs(part(grid - each.point)), 0) for part in (np.real, np.imag))
            frame += max(each.brightness, 0) * x * y
        return frame

    def blended_with(self, component: Component, rows: Rows) -> list[Component]:
        """Return the others whose fit would change its own.

        Those overlap it on the sky; or cross its track, so that they share its static pattern.
        A disc is known so well from all its other parts that it need not follow.
        """
        others = [c for c in self.replacing([component], []).components if c.is_compact(rows.fwhm)]
        own, *shares = static_shares(
            rows, component.point, np.array([component.point, *(c.point for c in others)])
        )
        least = _CORRELATED * max(1 - own, _CORRELATED)
        pairs = zip(others, shares, strict=True)
        return [
            each for each, share in pairs if share > least or component.overlaps(each, rows.fwhm)
        ]

    def light(self, rows: Rows) -> np.ndarray:
        """Return it in the science rows, shape (channels, pixels, rows)."""
        blank = np.zeros((*rows.values.shape[:2], rows.n_science), np.float32)
        return Canvas(rows, rows.sky, rows.pixels, self.psf).add(blank, self.components)

    def taken_from(self, rows: Rows) -> Rows:
        if not self.components:  # most fields have none, and need no copy
            return rows
        canvas = Canvas(rows, rows.sky, rows.pixels, self.psf)
        negated = [each.scaled(-1) for each in self.components]
        return replace(rows, values=canvas.add(rows.values.copy(), negated))


def static_shares(rows: Rows, point: complex, others: np.ndarray) -> np.ndarray:
    """Return the share of a source at each of the `others` that is in the static pattern of one."""
    turns = rows.sky.track(1 / rows.speckle_width).ravel()
    turns = turns[np.linspace(0, turns.size - 1, min(turns.size, rows.n_science + 1)).astype(int)]
    shares, scales = np.zeros(others.size), abs(turns)
    nearest = abs(np.multiply.outer(abs(others), scales)[..., None] - abs(point) * scales[[0, -1]])
    near = nearest.min(axis=(1, 2)) < BLENDED
    apart = abs(point * turns - np.multiply.outer(others[near], turns)[..., None])
    shares[near] = np.exp2(-2 * np.minimum(apart, 2 * BLENDED) ** 2).mean(axis=(1, 2))
    return shares


def psfs_on_sky(rows: Rows, correction: PsfCorrection | None) -> np.ndarray:
    """Return each channel's corrected PSF, averaged over the turns that derotation gives it."""
    size = round(max(map(len, rows.psfs)) / np.sqrt(2)) * 2 + 1  # room for the corners to turn
    size = max(size, 2 * int((REACH + 1) * rows.widths.max()) + 1) if correction else size
    psfs = []
    for psf, fwhm in zip(rows.psfs, rows.widths, strict=True):
        padded = np.pad(psf, size - len(psf) // 2)  # keeps the wings, which a matched filter fades
        if correction:
            padded = padded + psf.max() * correction.image(len(padded), fwhm)
        psfs.append(psf_on_sky(padded, rows.sky.motion.angles, size))
    return np.array(psfs)


@dataclass(frozen=True)
class Canvas:
    """Some pixels of the rows, or of their angle nodes, on which components are drawn."""

    rows: Rows
    sky: Sky
    pixels: Pixels
    psf: PsfCorrection | None

    def add(self, values: np.ndarray, components: Iterable[Component]) -> np.ndarray:
        """Add light to `values` (channels, pixels, rows or angle nodes), and return that."""
        model = SkyModel(tuple(components))
        hot = [each for each in model.components if isinstance(each, HotPixel)]
        points = [each for each in model.components if isinstance(each, Point) and each not in hot]
        self.sky.inject(values, self.pixels, sources := [each.source for each in points])
        if hot:
            pixels = np.pad(
                np.full((len(values), 1, 1), self.rows.psf_peak), [(0, 0), (1, 1), (1, 1)]
            )
            unblurred = replace(self.sky, stamps=stamp_table(pixels, self.rows.fwhm))
            unblurred.inject(values, self.pixels, [each.source for each in hot])
        if self.psf:
            for each, curve in zip(sources, self.sky.brightness_of(sources), strict=True):
                sky = replace(self.sky, brightness=curve)
                self.psf.add_to(values, self.rows, sky, self.pixels, each.point, each.flux)
        if model.extended:
            self.sky.spread(values, self.pixels, *self.blurred(model.extended))
        return values

    def frame(self, parts: Sequence[Extended]) -> np.ndarray:
        """Return a frame of some extended light, as a mean over the channels."""
        images, corner = self.blurred(parts)
        places = pixel_offsets(self.rows.shape) - corner
        return ndimage.map_coordinates(images.mean(axis=0), [places.imag, places.real], order=0)

    def derotated(self, values: np.ndarray) -> np.ndarray:
        """Return each channel's sum along every trajectory: the transpose of spreading a frame."""
        return self.sky.derotate_and_sum(values, self.pixels)[:, MARGIN:-MARGIN, MARGIN:-MARGIN]

    def collected(self, values: np.ndarray) -> np.ndarray:
        """Return the product of `values` with the light of each pixel of an `Image`."""
        from scipy import signal

        sums = self.sky.derotate_and_sum(values, self.pixels, len(self.psfs[0]) // 2)
        frames = signal.fftconvolve(sums, self.psfs[:, ::-1, ::-1], "valid", axes=(1, 2))
        return np.tensordot(self.rows.spectrum, frames, 1)

    def blurred(self, parts: Sequence[Extended]) -> tuple[np.ndarray, complex]:
        """Return images (channels, height, width) of the sky, and their first pixel's offset."""
        from scipy import signal  # its import takes half a second

        pictures = [each.picture(self.rows) for each in parts]
        starts = np.array([[each.corner.imag, each.corner.real] for each in pictures], int)
        first, ends = starts.min(axis=0), starts + [each.shares.shape for each in pictures]
        sky = np.zeros((len(self.psfs), *(ends.max(axis=0) - first)))
        for part, picture, start, end in zip(parts, pictures, starts, ends, strict=True):
            box = tuple(map(slice, start - first, end - first))
            sky[:, *box] += part.flux[:, None, None] * picture.shares
        y, x = first - len(self.psfs[0]) // 2
        return signal.fftconvolve(sky, self.psfs, axes=(1, 2)), complex(x, y)

    @cached_property
    def psfs(self) -> np.ndarray:
        return psfs_on_sky(self.rows, self.psf)
