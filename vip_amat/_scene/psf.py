"""The correction to the PSF, which stands still on the detector and is shared by all sources.

It is a sum of Gaussians on a grid round the PSF's centre. Lengths are in FWHM and heights in the
PSF's peak, so one correction serves every channel.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._kernels.sky import add_stamps
from .._sky.rows import Pixels, Rows, Sky

#: It reaches this far, as NIRCam's lobes do at 6 FWHM.
REACH = 6.3
#: The Gaussians are this far apart, which samples the telescope's finest detail, and this wide,
#: which leaves a ripple under 1%.
_SPACING, _WIDTH = 0.45, 0.8
#: Their centres along an axis; and as offsets dx + i dy, on the square grid.
AXIS = _SPACING * np.arange(-round(REACH / _SPACING), round(REACH / _SPACING) + 1)
GRID = AXIS + 1j * AXIS[:, None]


def _profiles(offsets: np.ndarray) -> np.ndarray:
    """Return each Gaussian's height along an axis, shape (*offsets, AXIS)."""
    exponents = np.square((offsets[..., None] - AXIS) * (2 / _WIDTH), dtype=np.float32)
    return np.exp2(-np.minimum(exponents, np.finfo(np.float32).nmant))


def heights_for(image: np.ndarray, fwhm: float) -> np.ndarray:
    """Return the heights that draw an image, which is centred on its middle pixel."""
    image = np.pad(image, int(REACH * fwhm))
    profiles = _profiles((np.arange(len(image)) - len(image) // 2) / fwhm)
    inverse = np.linalg.pinv(profiles, 1 / 100)  # pixels can be coarser than the grid
    return inverse @ image @ inverse.T


def _stamps(rows: Rows, sky: Sky, point: complex) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield each channel's corners of a source's stamps, and the profiles along their y and x."""
    star = complex(rows.shape[1] // 2, rows.shape[0] // 2)
    for track, psf, fwhm, scale in zip(
        sky.track(point) + star, rows.psfs, rows.widths, sky.motion.scales, strict=True
    ):
        half = int((REACH + 1) * fwhm * scale)
        centres = np.column_stack([track.real, track.imag])
        corners = centres.round().astype(int) - half
        offsets = (corners - centres)[..., None] + np.arange(2 * half + 1)
        x, y = _profiles(offsets.swapaxes(0, 1) / (fwhm * scale))
        # Shrinking a channel raised its surface brightness.
        yield corners, y * (sky.brightness * psf.max() / scale**2).astype(y.dtype)[:, None, None], x


@dataclass(frozen=True, eq=False)
class PsfCorrection:
    #: (AXIS, AXIS): the height of each Gaussian.
    heights: np.ndarray

    def image(self, size: int, fwhm: float) -> np.ndarray:
        """Return it on a square of `size` pixels, in units of the PSF's peak."""
        profiles = _profiles((np.arange(size) - size // 2) / fwhm)
        return profiles @ self.heights @ profiles.T

    def add_to(
        self,
        values: np.ndarray,
        rows: Rows,
        sky: Sky,
        pixels: Pixels,
        point: complex,
        flux: np.ndarray,
    ) -> None:
        """Add what it changes of one source's light."""
        for channel, level, (corners, y, x) in zip(
            values, flux, _stamps(rows, sky, point), strict=True
        ):
            stamps = y @ (level * self.heights).astype(np.float32) @ x.swapaxes(1, 2)
            add_stamps(channel, pixels.index, corners, stamps)
