"""The one rule for what a frame can show: planets as bright as its star, on noise of its own."""

import warnings

import numpy as np

from .brightness import measure_brightness
from .halo import Halo
from .repeats import find_repeats

#: Longer lists of frames are cut short.
_MOST_LISTED = 6


def listed(numbers: np.ndarray) -> str:
    shown = [str(number) for number in numbers[:_MOST_LISTED]]
    return ", ".join(shown + ["..."] * (len(numbers) > _MOST_LISTED))


def frame_scales(halo: Halo, *, told: np.ndarray | None, used: bool) -> np.ndarray:
    """Return each frame's brightness over a usual one's; 0 if it can show nothing. Say which.

    `told` is the user's `frame_flux`, and `used` says whether the method heeds the result.
    """
    frames, scales = halo.sequence.frames, np.ones(len(halo.sequence.cube))
    measured = measure_brightness(halo)
    repeats = find_repeats(halo, measured)
    scales[frames] = measured * ~repeats
    untold = np.ones(frames.size, bool) if told is None else told[frames] > 0
    changed = (measured != 1) & (scales[frames] > 0) & (told is None)
    remedy = "the soft rank does so by itself"
    for chosen, fault, outcome in (
        (
            (measured == 0) & untold,
            "show too little of the star, as under a cloud or a shutter",
            "they are left out" if used else f"drop them; {remedy}",
        ),
        (
            repeats & untold,
            "repeat other frames, as a copy or a cube's own mean does",
            "they are left out" if used else f"drop them; {remedy}",
        ),
        (
            changed,
            f"show the star {measured[changed].min(initial=np.inf):.2g} to "
            f"{measured[changed].max(initial=0):.2g} times as bright as usual, as clouds or other "
            "exposure times make it",
            "planets are taken to follow, and fluxes refer to a usual frame; give frame_flux if "
            "it is known"
            if used
            else f"divide them by that; {remedy}",
        ),
    ):
        if chosen.any():
            which = f"{np.count_nonzero(chosen)} frame(s) ({listed(frames[chosen])})"
            warnings.warn(f"{which} {fault}: {outcome}", stacklevel=2)
    return scales
