"""Frames shrunk about the star, or shifted, with their gaps."""

import numpy as np

#: Half the width of the Lanczos kernel, in new pixels.
LANCZOS = 4
#: A new sample is missing if more than this share of it is.
_GAP_SHARE = 0.1


def shrinker(size: int, scale: float, shift: float = 0.0) -> np.ndarray:
    """Return the matrix that shrinks an axis about the star by `scale`, keeping the flux."""
    offsets = np.arange(size) - size // 2
    apart = scale * offsets + shift - offsets[:, None]
    return (np.sinc(apart) * np.sinc(apart / LANCZOS) * (abs(apart) < LANCZOS)).astype(np.float32)


def resample(frames: np.ndarray, *, scale: float = 1.0, shift: complex = 0j) -> np.ndarray:
    """Shrink frames by `scale`, or move them by `shift`, given as dx + i dy."""
    if scale == 1 and not shift:
        return frames
    ny, nx = frames.shape[-2:]
    down, across = shrinker(ny, scale, shift.imag), shrinker(nx, scale, shift.real)
    present = np.isfinite(frames)
    share = down @ present.astype(np.float32) @ across.T * scale**2
    moved = down @ np.where(present, frames, 0) @ across.T
    # The kernel's sum ripples, and falls off beside a gap.
    whole = present & (share > 0.5) if shift else abs(share - 1) < _GAP_SHARE
    return np.where(whole, moved / np.maximum(share, 0.5), np.float32(np.nan))
