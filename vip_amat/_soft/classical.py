"""Classical ADI, as a net for the brightest sources.

A source that fills its ring with light is taken for that ring's speckles. A map with no model but
the static pattern is far less deep, but cannot make that mistake.
"""

import numpy as np
from scipy import special

from .._run.scheduler import Runner
from .._sky.geometry import radii
from .._sky.rows import Pixels, Rows
from .calibration import ScoreMaps
from .matched_filter import MatchedFilter

#: The noise comes from this quantile of the map's size, as a source's arcs can fill half a ring.
_QUIET_SHARE = 0.4
#: The pixels are split into this many shares, and a share into parts of about this many samples.
_SHARES, _CHUNK = 4, 1 << 23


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


def classical_adi_map(
    rows: Rows, scores: ScoreMaps, template: MatchedFilter, runner: Runner
) -> np.ndarray:
    """Return the matched filter on the rows less their mean, in sigmas."""

    def stacked(share: np.ndarray) -> np.ndarray:
        sums = np.zeros(scores.sweep.sums.shape[2:])
        for flat in np.array_split(share, 1 + rows.values.size // _CHUNK):
            block = rows.values.take(flat, axis=1)
            present = np.ones((1, 1, 1), bool) if rows.missing is None else ~rows.missing[:, flat]
            present = np.broadcast_to(present, block.shape)
            count = np.maximum(present.sum(axis=2, keepdims=True, dtype=np.float32), 1)
            block = (block - block.sum(axis=2, keepdims=True, where=present) / count) * present
            sums += rows.sky.derotate_and_sum(block, Pixels(flat, rows.shape))
        return sums

    shares = np.array_split(np.flatnonzero(rows.live), _SHARES)
    frame = template.score(np.sum(runner.map_locally(stacked, shares), axis=0)[None], rows.spectrum)
    noise = _by_ring(abs(frame), scores.zone, rows.fwhm) / special.ndtri(0.5 + _QUIET_SHARE / 2)
    return frame / noise * scores.zone
