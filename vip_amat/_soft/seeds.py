"""Where to look for bright sources.

A bright source makes modes of its own in the covariance, so its score rises to a few sigmas and
then falls again. A map with no model but the static pattern has no such fold.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from .._run.scheduler import Runner
from .._sky.geometry import radii
from .._sky.rows import Pixels, Rows
from .._statistics.peaks import peaks
from .calibration import ScoreMaps

#: Peaks are tried from these heights, in sigmas of the soft map and of the plain one.
_SOFT_SEED, _PLAIN_SEED = 5.0, 4.5
#: The plain map's noise comes from this quantile of its size, as a bright source's arcs can
#: fill half of a ring.
_QUIET_SHARE = 0.4
#: A dip is tried only if it is this much deeper than the highest peak, whose lobe it could be.
_DIP = 1.3
#: The pixels are split into this many shares, and a share into parts of about this many samples.
_SHARES, _CHUNK = 4, 1 << 23


class Seed(NamedTuple):
    point: complex
    sigmas: float


def _by_ring(size: np.ndarray, valid: np.ndarray, fwhm: float) -> np.ndarray:
    """Return a frame with the `_QUIET_SHARE` quantile of `size` (..., ny, nx) at each radius."""
    distance = radii(valid.shape)
    values = size[..., valid].reshape(-1, np.count_nonzero(valid))
    ring = np.round(distance[valid] / (fwhm / 2)).astype(int)
    order = np.argsort(ring, kind="stable")
    rings, starts = np.unique(ring[order], return_index=True)
    levels = [
        np.quantile(part, _QUIET_SHARE) for part in np.split(values[:, order], starts[1:], axis=1)
    ]
    return np.interp(distance, rings * fwhm / 2, levels) + 1e-12 * np.max(levels) + 1e-30


def classical_adi_map(rows: Rows, scores: ScoreMaps, runner: Runner) -> np.ndarray:
    """Return the matched filter on rows less their mean, in sigmas, for both senses of rotation."""
    skies = rows.sky, rows.sky.reversed()
    sample = rows.values[..., :: 1 + rows.values.shape[2] // 16]
    variance = _by_ring(sample.var(axis=2).mean(axis=0).reshape(rows.shape), rows.live, rows.fwhm)
    gain = (np.median(variance) / variance).astype(np.float32).ravel()

    def stacked(share: np.ndarray) -> np.ndarray:
        sums = np.zeros(scores.sweep.sums.shape)
        for flat in np.array_split(share, 1 + rows.values.size // _CHUNK):
            block = rows.values.take(flat, axis=1)
            if rows.missing is None:
                block -= block.mean(axis=2, keepdims=True)
            else:
                present = ~rows.missing[:, flat]
                count = np.maximum(present.sum(axis=2, keepdims=True, dtype=np.float32), 1)
                block = (block - (block * present).sum(axis=2, keepdims=True) / count) * present
            block *= gain[flat, None]
            sums += [sky.derotate_and_sum(block, Pixels(flat, rows.shape)) for sky in skies]
        return sums

    sums = np.sum(
        runner.map_locally(stacked, np.array_split(np.flatnonzero(rows.live), _SHARES)), axis=0
    )
    maps = np.array([scores.template.score(each, rows.spectrum) for each in sums])
    noise = _by_ring(abs(maps), scores.zone, rows.fwhm) / stats.norm.ppf(0.5 + _QUIET_SHARE / 2)
    return maps / noise * scores.zone


def seeds_in(frame: np.ndarray, fwhm: float, above: float) -> list[Seed]:
    ny, nx = frame.shape
    return [
        Seed(complex(x - nx // 2, y - ny // 2), frame[y, x]) for y, x in peaks(frame, fwhm, above)
    ]


def bright_seeds(soft: np.ndarray, plain: np.ndarray, fwhm: float) -> list[Seed]:
    """Return the peaks of either map that could be bright sources, the highest first."""
    found = seeds_in(soft, fwhm, _SOFT_SEED) + seeds_in(plain, fwhm, _PLAIN_SEED)
    # VIP's NEGFC subtracts too much on its way, and needs the map to show that in proportion.
    found += seeds_in(-plain, fwhm, max(_PLAIN_SEED, _DIP * plain.max()))[:1]
    found += seeds_in(-soft, fwhm, max(_SOFT_SEED, _DIP * soft.max()))[:1]
    return sorted(found, key=lambda seed: -seed.sigmas)
