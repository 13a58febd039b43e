"""How an image of the sky shows in the rows: blurred by the PSF, and turned into each frame."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import fft

from .._run.scheduler import Runner
from .._sky.rows import MARGIN, Pixels, Rows, Sky
from .._speckles.matched_filter import psf_on_sky

#: The pixels are split into this many shares, whatever the number of threads.
_SHARES = 4


@dataclass(frozen=True, kw_only=True)
class Projector:
    """Takes a frame (ny, nx) of the sky, with the rows' spectrum, to the rows and back."""

    sky: Sky
    shape: tuple[int, int]
    #: (channels, ...): the transforms, on frames of `padded`, of PSFs that sum to the spectrum.
    transforms: np.ndarray
    padded: tuple[int, int]
    runner: Runner

    @classmethod
    def of(cls, rows: Rows, runner: Runner) -> "Projector":
        size = round(max(map(len, rows.psfs)) / np.sqrt(2)) * 2 + 1  # room for the corners to turn
        ny, nx = (fft.next_fast_len(n + size + 2 * MARGIN, True) for n in rows.shape)
        psfs = np.zeros((len(rows.psfs), ny, nx))
        for padded, psf, flux in zip(psfs, rows.psfs, rows.spectrum, strict=True):
            # The padding keeps the wings, which a matched filter fades.
            turned = psf_on_sky(np.pad(psf, len(psf)), rows.sky.motion.angles, size)
            # A filtered PSF has no sum to speak of.
            padded[:size, :size] = flux * turned / max(turned.sum(), turned.clip(0).sum() / 2)
        transforms = fft.rfft2(np.roll(psfs, (MARGIN - size // 2,) * 2, (1, 2)))
        return cls(
            sky=rows.sky, shape=rows.shape, transforms=transforms, padded=(ny, nx), runner=runner
        )

    def reversed(self) -> "Projector":
        return replace(self, sky=self.sky.reversed())

    def _by_channel(self, frame: np.ndarray) -> np.ndarray:
        """Return the blurred frames, with `MARGIN` around."""
        blurred = fft.irfft2(fft.rfft2(frame, self.padded) * self.transforms, self.padded)
        return blurred[:, : self.shape[0] + 2 * MARGIN, : self.shape[1] + 2 * MARGIN].copy()

    def blurred(self, frame: np.ndarray) -> np.ndarray:
        """Return the frame as the instrument sees it, as a mean over the channels."""
        return self._by_channel(frame).mean(axis=0)[MARGIN:-MARGIN, MARGIN:-MARGIN]

    @staticmethod
    def _shares(pixels: Pixels) -> list[tuple[slice, Pixels]]:
        ends = np.unique(np.linspace(0, pixels.flat.size, _SHARES + 1).astype(int))
        parts = [slice(*pair) for pair in pairwise(ends)]
        return [(part, pixels.part(part)) for part in parts]

    def added(self, values: np.ndarray, pixels: Pixels, frame: np.ndarray) -> np.ndarray:
        """Return a copy of `values` (channels, pixels, rows) that holds the frame's light too."""
        images = self._by_channel(frame)
        corner = -complex(self.shape[1] // 2 + MARGIN, self.shape[0] // 2 + MARGIN)
        parts = self.runner.map_locally(
            lambda share: self.sky.spread(values[:, share[0]].copy(), share[1], images, corner),
            self._shares(pixels),
        )
        return np.concatenate(parts, axis=1)

    def collected(self, values: np.ndarray, pixels: Pixels) -> np.ndarray:
        """Return the frame that the transpose of `added` makes of `values`."""
        parts = self.runner.map_locally(
            lambda share: self.sky.derotate_and_sum(
                np.ascontiguousarray(values[:, share[0]]), share[1]
            ),
            self._shares(pixels),
        )
        transform = (fft.rfft2(sum(parts), self.padded) * self.transforms.conj()).sum(axis=0)
        return fft.irfft2(transform, self.padded)[: self.shape[0], : self.shape[1]]

    def without(self, rows: Rows, frame: np.ndarray) -> Rows:
        return replace(rows, values=self.added(rows.values, rows.pixels, -frame))
