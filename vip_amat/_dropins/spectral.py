"""`scale_list`: channels magnified until their speckles line up, as one long sequence."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from .._inputs.angles import usable_radius
from .._inputs.cubes import survey_sequence
from .._inputs.observation import Channel, Observation
from .._sky.geometry import Motion, offsets
from .frames import collapse
from .settings import Settings


def joint_rank(ncomp: Any) -> Any:
    """One model holds both kinds of variation, so (spectral, angular) ranks add up."""
    if not isinstance(ncomp, tuple):
        return ncomp
    if len(ncomp) != 2:
        raise ValueError(f"with scale_list, a tuple ncomp is (spectral, angular); got {ncomp}")
    return "auto" if "auto" in ncomp else (ncomp[0] or 0) + (ncomp[1] or 0)


def _window(shape: tuple[int, ...], inner: tuple[int, ...]) -> tuple[Any, ...]:
    """Index the central part of larger frames."""
    starts = (n // 2 - m // 2 for n, m in zip(shape[-2:], inner[-2:], strict=True))
    return (..., *(slice(start, start + m) for start, m in zip(starts, inner[-2:], strict=True)))


def _zoom(frames: np.ndarray, scales: np.ndarray, side: int, settings: Settings) -> np.ndarray:
    """Magnify one frame of each channel with VIP, on an odd square, keeping the total flux."""
    from vip_hci.preproc import cube_rescaling

    square = np.zeros((len(frames), side, side))
    square[_window(square.shape, frames.shape)] = frames
    centre = (side // 2, side // 2)
    return cube_rescaling(square, scales, centre, settings.imlib2, settings.interpolation)


def _magnify(cube: np.ndarray, scales: np.ndarray, side: int, settings: Settings) -> np.ndarray:
    """Return (channels * frames, side, side), with NaN where a channel has no data."""
    dx, dy = offsets((side, side))
    ny, nx = cube.shape[-2:]
    out = np.empty((*cube.shape[:2], side, side), np.float32)
    for t in range(cube.shape[1]):
        frames = np.ma.filled(cube[:, t].astype(float), np.nan)
        gaps = ~np.isfinite(frames)
        for frame, gap in zip(frames, gaps, strict=True):
            # Interpolation would spread the gaps, so their nearest samples stand in meanwhile.
            nearest = ndimage.distance_transform_edt(gap, None, False, True)
            frame[:] = 0 if gap.all() else frame[tuple(nearest)]
        margins = [(0, 0), *((side // 2 - n // 2, side - side // 2 - n + n // 2) for n in (ny, nx))]
        out[:, t] = _zoom(np.pad(frames, margins, "reflect"), scales, side, settings)
        for frame, gap, scale in zip(out[:, t], gaps, scales, strict=True):
            source = [ny // 2 + dy / scale, nx // 2 + dx / scale]
            frame[ndimage.map_coordinates(gap, source, order=0)] = np.nan
    return out.reshape(-1, side, side)


@dataclass(frozen=True)
class Aligned:
    """The magnified channels as a 3-D observation, and the way back to the original frames."""

    observation: Observation
    scales: np.ndarray
    shape: tuple[int, int]
    settings: Settings

    def embed(self, frame: np.ndarray) -> np.ndarray:
        out = np.zeros(self.observation.shape, frame.dtype)
        out[_window(out.shape, self.shape)] = frame
        return out

    def crop(self, array: np.ndarray) -> np.ndarray:
        return array[_window(array.shape, self.shape)]

    def by_time(self, cube: np.ndarray) -> np.ndarray:
        """Return (channels * frames, y, x) as (frames, channels, y, x)."""
        return cube.reshape(self.scales.size, -1, *cube.shape[1:]).swapaxes(0, 1)

    def shrink(self, frames: np.ndarray) -> np.ndarray:
        """Undo the magnification of one frame of each channel."""
        return _zoom(frames, 1 / self.scales, frames.shape[-1], self.settings)

    def merge(self, frames: np.ndarray) -> np.ndarray:
        """Combine one frame of each channel, at the original size."""
        chosen = self.crop(frames)[self.settings.channel_range(len(frames))]
        return collapse(chosen, self.settings.collapse_ifs or "mean")


def align(observation: Observation, scales: np.ndarray, settings: Settings) -> Aligned:
    """Magnify the cube, the reference frames and the PSFs."""
    if settings.collapse_ifs is None:
        raise ValueError("collapse_ifs=None is not possible with scale_list, which fits one flux")
    chosen = np.zeros(scales.size)
    chosen[settings.channel_range(scales.size)] = 1
    side = int(np.ceil(max(observation.shape) * scales.max())) | 1
    first = observation.channels[0].sequence
    size = int(np.ceil(max(len(c.psfn) for c in observation.channels) * scales.max())) | 1
    psfs = np.zeros((scales.size, size, size))
    for psf, channel in zip(psfs, observation.channels, strict=True):
        psf[_window(psf.shape, channel.psfn.shape)] = channel.psfn
    reference = None
    if first.reference is not None:
        reference = _magnify(np.ma.asarray(settings.cube_ref), scales, side, settings)
    weights = np.zeros(observation.angles.size)
    weights[first.frames] = first.weights
    cube, motion = (
        _magnify(observation.cube, scales, side, settings),
        Motion(observation.angles, scales),
    )
    sequence, _ = survey_sequence(cube, motion, np.outer(chosen, weights).ravel(), reference)
    joint = Channel(sequence, _zoom(psfs, scales, size, settings), observation.fwhm)
    inner = usable_radius(sequence, observation.fwhm)
    return Aligned(
        replace(observation, channels=[joint], cube=cube, inner=inner),
        scales,
        observation.shape,
        settings,
    )
