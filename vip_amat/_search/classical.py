"""Classical ADI and SDI, as a net for the brightest sources.

A source that fills its ring with light is taken for that ring's speckles. A map with no model but
the static pattern is far less deep, but cannot make that mistake.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from .._run.scheduler import Runner
from .._sky.geometry import pixel_offsets, radii
from .._sky.rows import MARGIN, Pixels, Rows
from .._speckles.matched_filter import MatchedFilter
from .._speckles.model import TILE_SAMPLES

#: The noise comes from this quantile of the map's size, as a source's arcs can fill half a ring.
_QUIET_SHARE = 0.4


class ClassicalMap(NamedTuple):
    """The matched filter on the rows less a static pattern. It is 0 outside the zone."""

    #: Over the noise of each ring.
    sigmas: np.ndarray
    #: Over what white noise would give, up to a factor. Its peak is a source's least squares fit.
    evenly: np.ndarray

    def place_of(self, peak: complex, fwhm: float) -> complex:
        """Return the pixel of the source that makes a peak, or a dip, of the `sigmas`.

        The noise falls steeply near the star, which pushes that peak outwards. A fit that starts
        there misses a source that hardly moves.
        """
        near = abs((grid := pixel_offsets(self.sigmas.shape)) - peak) <= fwhm / 2
        points, heights = grid[near], self.evenly[near]
        return complex(points[np.argmax(heights * np.sign(heights[points == peak]))])


class _Difference(NamedTuple):
    """The rows less one static pattern."""

    #: Returns it at some pixels, (channels, pixels, rows).
    at: Callable[[np.ndarray], np.ndarray]
    #: The rms distance of a source from its mean place in that pattern, over its separation.
    travel: float
    #: The share of the pattern that comes from rows with the source.
    lit: float = 1.0

    def kept_share(self, rows: Rows) -> np.ndarray:
        """Return a frame of the share of a Gaussian source's power that is not in the pattern."""
        moved = self.travel * radii(rows.shape) / rows.fwhm
        return 1 - self.lit / np.sqrt(1 + 8 * np.log(2) * moved**2) + 1e-12


def _in_time(rows: Rows) -> _Difference:
    def at(flat: np.ndarray) -> np.ndarray:
        block = rows.values.take(flat, axis=1)
        present = np.broadcast_to(np.float32(1) - rows.missing[:, flat], block.shape)
        means = np.einsum("cpt,cpt->cp", block, present) / present.sum(axis=2).clip(1)
        return (block - means[..., None]) * present

    travel = np.std(np.exp(1j * np.radians(rows.sky.motion.angles)))
    return _Difference(at, float(travel), lit=rows.n_science / rows.values.shape[2])


def _in_wavelength(rows: Rows) -> _Difference:
    """Take from each channel's static pattern what they all share, at its own brightness."""
    patterns = np.array([rows.pattern(channel).ravel() for channel in range(len(rows.values))])
    patterns = np.nan_to_num(patterns.astype(float))
    shared = np.linalg.eigh(patterns @ patterns.T)[1][:, -1]
    rest = (patterns - np.outer(shared, shared @ patterns)).astype(np.float32)
    return _Difference(
        lambda flat: np.repeat(rest[:, flat, None], rows.values.shape[2], axis=2),
        float(np.std(rows.sky.motion.scales)),
    )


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


def _map(
    rows: Rows, difference: _Difference, zone: np.ndarray, template: MatchedFilter, runner: Runner
) -> ClassicalMap:
    def stacked(share: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(rows.values), *np.add(rows.shape, 2 * MARGIN)))
        for flat in np.array_split(share, 1 + rows.values.size // (2 * TILE_SAMPLES)):
            sums += rows.sky.derotate_and_sum(difference.at(flat), Pixels(flat, rows.shape))
        return sums

    shares = np.array_split(np.flatnonzero(rows.live), 4)  # the same on any number of threads
    frame = template.score(np.sum(runner.map_locally(stacked, shares), axis=0)[None], rows.spectrum)
    noise = _by_ring(abs(frame), zone, rows.fwhm) / special.ndtri((1 + _QUIET_SHARE) / 2)
    frame = frame * zone
    return ClassicalMap(sigmas=frame / noise, evenly=frame / np.sqrt(difference.kept_share(rows)))


def classical_maps(
    rows: Rows, zone: np.ndarray, template: MatchedFilter, runner: Runner
) -> list[ClassicalMap]:
    """Return the maps of ADI and of SDI, as far as each can show a planet."""
    turns = np.ptp(rows.sky.motion.angles) or rows.values.shape[2] > rows.n_science
    kinds = [_in_time] * bool(turns) + [_in_wavelength] * bool(np.ptp(rows.sky.motion.scales))
    return [_map(rows, kind(rows), zone, template, runner) for kind in kinds]
