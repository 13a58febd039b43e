"""What the speckles do on the rest of a patch's ring, which stands as the patch's prior."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._run.scheduler import Runner
from .._sky.geometry import distinct_lines, sector_of
from .._sky.rows import Pixels
from .grids import Grid
from .linalg import across
from .noise import Noise
from .priors import Prior
from .samples import N_PATTERNS, Samples

#: A ring is cut into sectors, and each is described by the others. A planet and the noise under
#: it then have no part in their own prior. More than four gained no depth.
N_SECTORS = 4
#: Rings are as far apart as patches, and take their pixels from this many speckles to each side.
_HALF_WIDTH = 2.0
#: A ring is sampled at about this many pixels, and at most this many over all of its channels.
_RING_PIXELS, _RING_SERIES = 1500, 20_000
#: No pixel counts for more than this many typical ones, or a bright source would fill its ring.
_LOUDEST = 4.0
#: The directions in which a pixel's background is sampled, one speckle away.
_AROUND = np.exp(2j * np.pi * np.arange(6) / 6).round(6)


class Channels(NamedTuple):
    """How the channels covary on a ring. Shrunk ones end at different places on it."""

    #: (channels,): the white noise of each.
    levels: np.ndarray
    #: (sets, channels) bool: each set of channels that some pixels hold; and (sets, channels,
    #: channels) those pixels' products, in units of the white noise.
    sets: np.ndarray
    products: np.ndarray

    def combinations(self, held: np.ndarray) -> np.ndarray:
        """Return, as rows, the principal combinations of the `held` channels, the strongest first.

        Each has white noise of 1. Rows of zeros make up for the channels that are not held.
        """
        chosen, overlap = np.flatnonzero(held), self.sets @ held.astype(int)
        covariance = self.products[overlap == overlap.max()].sum(axis=0)
        vectors = np.linalg.eigh(covariance[np.ix_(chosen, chosen)])[1]
        basis = np.zeros(covariance.shape, np.float32)
        basis[: chosen.size, chosen] = vectors.T[::-1] / self.levels[chosen]
        return basis


class Ring(NamedTuple):
    #: None for one channel.
    channels: Channels | None
    #: (sectors, combinations, rows, rows): the rows' covariance, outside each sector.
    of_rows: np.ndarray


def _channels(series: np.ndarray, gaps: np.ndarray, levels: np.ndarray) -> Channels:
    """Measure them on samples (channels, pixels, rows) with `gaps`."""
    whole = gaps.mean(axis=2) <= 0.5
    usable = whole[..., None] & ~(gaps & whole[..., None]).any(axis=0)
    first, which = distinct_lines(whole.T)
    scaled = series * usable / levels[:, None, None]
    parts = (scaled[:, which == i].reshape(len(series), -1) for i in range(first.size))
    return Channels(levels, whole.T[first], np.array([part @ part.T for part in parts]))


def _is_outside(points: np.ndarray, sector: int, margin: float) -> np.ndarray:
    """Select the points that are `margin` pixels clear of a sector, or else opposite it."""
    turn = abs(np.angle(points * np.exp(-2j * np.pi * sector / N_SECTORS)))
    opposite = sector_of(-points, N_SECTORS) == sector
    outside = ((turn - np.pi / N_SECTORS) * abs(points) > margin) | opposite
    return outside if outside.any() else ~outside


def _presence(samples: Samples, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the channels that most of a ring holds, and the (pixels, rows) that they all do."""
    gaps, n_rows = samples.rows.missing[:, flat], samples.rows.values.shape[2]
    share, present = gaps.mean(axis=(1, 2)), np.empty((flat.size, n_rows + N_PATTERNS), bool)
    held = share <= max(0.5, share.min())
    present[:, :n_rows] = ~gaps[held].any(axis=0)
    present[:, n_rows:] = present[:, :n_rows].any(axis=1, keepdims=True)
    return held, present


def _less_surroundings(samples: Samples, flat: np.ndarray) -> np.ndarray:
    """Return samples less the mean of those around them, much as a wide patch has them."""
    rows, block = samples.rows, samples.at(flat)
    (ny, nx), (y, x) = rows.shape, np.divmod(flat, rows.shape[1])
    total, count = np.zeros_like(block), np.zeros((flat.size, 1), np.float32)
    for step in np.round(rows.speckle_width * _AROUND):
        there = (y + int(step.imag)).clip(0, ny - 1) * nx + (x + int(step.real)).clip(0, nx - 1)
        live = rows.live.ravel()[there, None]
        total += samples.at(there) * live
        count += live
    return block - total / np.maximum(count, 1)


def _mean_products(block: np.ndarray, present: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return those of the rows, over each `chosen` (sectors, pixels) part of a ring's pixels."""
    # Pixels that serve the same sectors are multiplied together, and so each only once.
    kinds = np.packbits(chosen, axis=0)[0]
    sums = np.zeros((len(chosen), len(block), block.shape[2], block.shape[2]), np.float32)
    for kind, first in zip(*np.unique(kinds, return_index=True), strict=True):
        part = block.compress(kinds == kind, axis=1)
        products = across(part) @ part
        for sector in np.flatnonzero(chosen[:, first]):
            sums[sector] += products
    scale = np.maximum(chosen.astype(np.float32) @ present.astype(np.float32), 1) ** -0.5
    sums *= (scale[:, :, None] * scale[:, None])[:, None]
    return sums


def _measure_ring(samples: Samples, noise: Noise, flat: np.ndarray, grid: Grid) -> Ring:
    rows, (held, present) = samples.rows, _presence(samples, flat)
    n_channels, _, n_rows = rows.values.shape
    gains = noise.row_gain.astype(np.float32) * present
    block = _less_surroundings(samples, flat) if grid.size.loses_background else samples.at(flat)
    block *= noise.row_gain.astype(np.float32)
    block *= noise.pixel_gain[flat, None].astype(np.float32)
    series, static = block[..., :n_rows], gains[:, :n_rows]
    static = static / (np.linalg.norm(static, axis=1, keepdims=True) + 1e-30)

    def centre(part: np.ndarray) -> None:
        part -= np.einsum("cpt,pt->cp", part, static)[..., None] * static

    if samples.n_centred == n_channels:
        centre(series)
    channels = None
    if n_channels > 1:
        levels = np.sqrt(np.median(noise.channel_variance[:, flat], axis=1))
        channels = _channels(series, rows.missing[:, flat], levels)
        block = np.tensordot(channels.combinations(held), block, 1)
        centre(block[:1, :, :n_rows])

    if not present.all():
        block *= present
    power = np.einsum("cpt,cpt->cp", block[..., :n_rows], block[..., :n_rows]) + 1e-30
    usual = np.median(power[:, present.any(axis=1) | ~present.any()], axis=1, keepdims=True)
    block *= np.sqrt(np.minimum(1, _LOUDEST * usual / power))[..., None]
    points = Pixels(flat, rows.shape).places @ np.array([1, 1j])
    outside = np.array([_is_outside(points, sector, grid.step) for sector in range(N_SECTORS)])
    return Ring(channels, _mean_products(block, present, outside))


@dataclass(frozen=True)
class Rings:
    #: The distance between them, in pixels.
    spacing: float
    #: By their number, from 0 at the star.
    rings: dict[int, Ring]
    #: Some of the priors that have been made of them, which every sweep and fit needs again.
    priors: dict[tuple[int, int, bytes], Prior] = field(default_factory=dict)

    def places(self, nodes: np.ndarray) -> np.ndarray:
        """Return the (ring, sector) of each patch."""
        return np.column_stack(
            [np.round(abs(nodes) / self.spacing).astype(int), sector_of(nodes, N_SECTORS)]
        )


def measure_rings(
    samples: Samples, noise: Noise, grid: Grid, nodes: np.ndarray, runner: Runner
) -> Rings:
    """Measure the rings on which the patches at `nodes` lie."""
    rows, live = samples.rows, np.flatnonzero(samples.rows.live)
    distance = np.hypot(*Pixels(live, rows.shape).places.T)
    most = min(_RING_PIXELS, _RING_SERIES // len(rows.values))

    def measure(number: int) -> Ring:
        apart = abs(distance - number * grid.step) / rows.speckle_width
        flat = live[apart < apart.min() + _HALF_WIDTH]
        chosen = np.linspace(0, flat.size - 1, min(flat.size, most)).astype(int)
        return _measure_ring(samples, noise, flat[chosen], grid)

    numbers = np.unique(Rings(grid.step, {}).places(nodes)[:, 0]).tolist()
    rings = runner.map_locally(measure, numbers)
    return Rings(grid.step, dict(zip(numbers, rings, strict=True)))
