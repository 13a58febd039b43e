"""Rotation and collapse by VIP, on our threads and clear of its traps."""

import numpy as np

from .._inputs.angles import clear_of_45
from .._run.scheduler import Runner
from .._sky.geometry import radii
from .settings import Settings


def _rotate_frames(settings: Settings, frames: np.ndarray, angles: np.ndarray) -> np.ndarray:
    from vip_hci.preproc import cube_derotate

    options = {"imlib": settings.imlib, "interpolation": settings.interpolation}
    return np.nan_to_num(cube_derotate(frames, angles, **options, **settings.rot_options))


def check_rotation(settings: Settings) -> None:
    """Let VIP refuse bad rotation options now, and not after the long work."""
    _rotate_frames(settings, 1 + radii((15, 15))[None], np.array([10.0]))


def derotate(cube: np.ndarray, angles: np.ndarray, settings: Settings, sign: int = 1) -> np.ndarray:
    """Derotate each frame, or with a `sign` of -1 rotate it back.

    It works on a square just large enough for the pixels that are not 0.
    """
    out, used, angles = np.zeros_like(cube), cube.any(axis=0), sign * clear_of_45(angles)
    if not used.any():
        return out
    distance = radii(cube.shape)
    inner, outer = distance[used].min(), distance[used].max()
    half = min(int(outer) + 2, max(cube.shape[1:]) // 2)
    spans = [(max(0, n // 2 - half), min(n, n // 2 + half + 1), n // 2) for n in cube.shape[1:]]
    ours = tuple(slice(start, stop) for start, stop, _ in spans)
    theirs = tuple(slice(start - mid + half, stop - mid + half) for start, stop, mid in spans)
    chunks = [slice(i, i + 4) for i in range(0, len(cube), 4)]

    def rotate(chunk: slice) -> None:
        square = np.zeros((len(cube[chunk]), 2 * half + 1, 2 * half + 1), cube.dtype)
        square[:, *theirs] = cube[chunk, *ours]
        out[chunk, *ours] = _rotate_frames(settings, square, angles[chunk])[:, *theirs]

    Runner(settings.nproc, bool(settings.verbose)).map_locally(rotate, chunks, "Rotation")
    out[:, (distance < inner) | (distance > outer)] = 0  # interpolation ripple
    return out


def collapse(cube: np.ndarray, mode: str, weights: np.ndarray | None = None) -> np.ndarray:
    """Combine frames as VIP does."""
    from vip_hci.preproc import cube_collapse

    # VIP's trimmed mean keeps 50 frames, and goes wrong if there are fewer.
    return np.asarray(cube_collapse(cube, mode=mode, n=min(50, len(cube)), w=weights))
