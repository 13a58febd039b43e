"""The light that a ring of dust scatters along each line of sight."""

import numpy as np

from .jit import leaf

#: Dust is counted out to this many scale heights, and down to this share of the ring's light.
_HEIGHTS, _FAINTEST = 3.0, 1e-4
#: A line of sight has at most this many samples.
_MOST_SAMPLES = 256


@leaf
def scattered_light(x: np.ndarray, y: np.ndarray, ring: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` for offsets along the major and the minor axis, in units of the ring's radius.

    `ring` holds the offsets of its centre, the inclination in radians, both power laws, the aspect
    ratio and g. A line is sampled evenly in its angle at the star, which takes in the inverse
    square law, and only where it crosses the flared layer of dust.
    """
    x_offset, y_offset, inclination, inside, outside, aspect, g = ring[:7]
    cos, sin, offset = np.cos(inclination), np.sin(inclination), np.hypot(x_offset, y_offset)
    furthest = _FAINTEST ** (1 / (outside - 1)) + offset
    for k in range(x.size):
        projected = np.hypot(x[k], y[k]) + 1e-9
        lean = y[k] * sin / projected
        midplane, steepness = np.arctan2(lean, cos), np.hypot(lean, cos) + 1e-9
        half = np.arcsin(min(1.0, _HEIGHTS * aspect * (1 + offset) / steepness))
        lowest = max(min(abs(midplane), np.pi - abs(midplane)) - half, 0.0)
        step = min(aspect / steepness, 2 * min(projected, 1.0) / (inside - outside))
        count, total = min(int(2 * half / step) + 1, _MOST_SAMPLES), 0.0
        for sample in range(count if projected < furthest * np.cos(lowest) else 0):
            along = projected * np.tan(midplane + half * ((2 * sample + 1) / count - 1))
            depth, height = y[k] * cos + along * sin, along * cos - y[k] * sin
            square = (x[k] - x_offset) ** 2 + (depth - y_offset) ** 2 + 1e-12
            if square < furthest**2:
                log = np.log(square)
                ratio = np.exp(min((outside - inside) * log, 600.0))
                density = np.exp(outside * log / 2 - height**2 / (aspect**2 * square))
                phase = 1 + g * g - 2 * g * along / np.sqrt(along**2 + projected**2)
                total += density / (phase * np.sqrt(phase * (1 + ratio)))
        out[k] = total * half / (count * projected)
