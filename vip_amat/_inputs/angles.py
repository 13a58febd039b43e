"""Derotation angles, and whether they turn the sky enough."""

import warnings
from typing import Any

import numpy as np

from .._sky.sequence import Sequence
from .hole import INNER_LIMIT

#: The soft model needs a planet at the frame's edge to move by this many FWHM. Less is most often
#: a sequence whose angles are in radians.
_LEAST_TRAVEL = 0.3
#: A shorter smear than this many FWHM costs a planet under 4% of its peak.
SHORTEST_SMEAR = 0.4


def check_angles(angle_list: Any, n_frames: int) -> np.ndarray:
    """Return the angles as a vector in degrees, on the shortest arc that holds them all."""
    if angle_list is None:
        raise TypeError("angle_list is required: one derotation angle in degrees for each frame")
    try:
        if getattr(angle_list, "unit", None) is not None:
            angle_list = getattr(angle_list, "quantity", angle_list).to_value("deg")
        angles: np.ndarray = np.ma.filled(np.ma.asarray(angle_list, float), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"angle_list must be numbers in degrees, or angles ({error})") from None
    if angles.size != max(angles.shape, default=1):
        raise ValueError(f"angle_list must be a vector; got shape {angles.shape}")
    if angles.size != n_frames:
        raise ValueError(
            f"there are {angles.size} angles for {n_frames} frames; "
            "if you dropped bad frames, drop their angles too"
        )
    if not np.isfinite(angles).all():
        bad = np.flatnonzero(~np.isfinite(angles))
        raise ValueError(f"{bad.size} angles are NaN or infinite, the first at index {bad[0]}")
    turned = np.round(np.asarray(angles).ravel() % 360, 9) % 360
    ordered = np.sort(turned)
    start = ordered[np.argmax(np.diff(ordered, prepend=ordered[-1] - 360))]
    return np.round(turned + 360 * (turned < start) - 360 * (start >= 180), 9)


def clear_of_45(angles: np.ndarray) -> np.ndarray:
    """Nudge the angles at which VIP's FFT rotation, in either sense, is a quarter turn off."""
    return np.where(abs(angles % 90 - 45) < 1e-6, angles + 1e-3, angles)


def _rotation_and_hint(sequence: Sequence) -> tuple[str, str]:
    rotation = np.ptp(sequence.motion.angles)
    hint = "; if the angles are in radians, convert them to degrees"
    return f"the field rotates by {rotation:.3g} degrees", hint if 0 < rotation < 2 * np.pi else ""


def check_motion(sequence: Sequence, fwhm: float) -> None:
    """Refuse a sequence in which no planet moves, and warn of one in which inner ones hardly do."""
    inner, outer = sequence.motion.smallest_radius(fwhm), (max(sequence.shape) - 1) // 2
    rotation, hint = _rotation_and_hint(sequence)
    if 0.5 * outer / inner < _LEAST_TRAVEL:
        raise ValueError(
            f"{rotation}, which hardly moves a planet; no radius up to the frame's edge at {outer} "
            f"px is usable without cube_ref or scale_list{hint}"
        )
    if inner > INNER_LIMIT * fwhm:
        warnings.warn(
            f"{rotation}, too little to move a planet near the star: errors and limits grow "
            f"steeply inside {inner:.1f} px{hint}",
            stacklevel=2,
        )


def usable_radius(sequence: Sequence, fwhm: float) -> float:
    """Return the smallest separation at which a planet can be told from a speckle.

    Warns if that is beyond where maps start, and refuses a sequence where it is beyond the frame.
    """
    inner, outer = sequence.motion.smallest_radius(fwhm), (max(sequence.shape) - 1) // 2
    rotation, hint = _rotation_and_hint(sequence)
    if inner >= outer:
        beyond = f"only beyond a radius of {inner:.0f} px" if inner < np.inf else "at no radius"
        raise ValueError(
            f"{rotation}, which moves a planet by half a FWHM {beyond}; no radius up to the "
            f"frame's edge at {outer} px is usable{hint}"
        )
    if inner > INNER_LIMIT * fwhm:
        warnings.warn(
            f"{rotation}, too little to move a planet near the star: the usable radii are "
            f"{inner:.1f} to {outer} px{hint}",
            stacklevel=2,
        )
    return inner
