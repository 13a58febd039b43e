"""The overlapping patches on which the speckles' covariance is measured."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._sky.rows import Pixels
from .grids import Grid
from .noise import Noise
from .priors import Priors, priors_from
from .rings import Rings
from .samples import Samples

#: The width of the spot that stands for a planet, in speckle widths.
_SPOT = 0.8
#: A surface with less than this share of the strongest one's power on a patch is rounding.
_NEGLIGIBLE = 1e-9


class Layer(NamedTuple):
    """Some patches of one grid, and their rings."""

    grid: Grid
    #: Their centres, as offsets dx + i dy.
    nodes: np.ndarray
    rings: Rings


@dataclass(frozen=True)
class Region:
    """Some patches, and all that their covariances need apart from the data."""

    #: The pixels that they cover, and perhaps more.
    pixels: Pixels
    #: Their centres.
    nodes: Pixels
    #: (patches, patch's pixels): places in `pixels`.
    index: np.ndarray
    #: (patch's pixels,): a planet at the centre; and its FWHM.
    spot: np.ndarray
    spot_width: float
    #: (patches, patch's pixels) and (patches, rows). Both are 0 in the gaps.
    pixel_gain: np.ndarray
    row_gain: np.ndarray
    #: (patches, combinations, channels); None for one channel.
    basis: np.ndarray | None
    #: (patches, 1, patch's pixels, 6): orthonormal surfaces that each row loses; or None.
    background: np.ndarray | None
    #: The distinct priors, and each patch's place in them.
    priors: Priors
    prior_index: np.ndarray


def _bases(rings: Rings, numbers: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Return each patch's combinations of the channels that it holds."""
    keys, which = np.unique(np.column_stack([numbers, held]), axis=0, return_inverse=True)
    channels = [rings.rings[number].channels for number in keys[:, 0]]
    bases = [c.combinations(key[1:]) for c, key in zip(channels, keys, strict=True) if c]
    return np.array(bases)[which.ravel()]


def _priors(
    rings: Rings, places: np.ndarray, row_gain: np.ndarray, n_centred: int
) -> tuple[Priors, np.ndarray]:
    """Return a prior for each sector and each set of rows, and which one each patch has."""
    keys = np.column_stack([places, np.packbits(row_gain > 0, axis=1)])
    _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    covariances = np.array(
        [rings.rings[number].of_rows[sector] for number, sector in places[first]]
    )
    return priors_from(covariances, row_gain[first], n_centred), which.ravel()


def _surfaces(grid: Grid, pixel_gain: np.ndarray) -> np.ndarray:
    """Return a basis of the quadratic surfaces, as each patch's gains show them."""
    y, x = (axis.ravel() / grid.step for axis in np.meshgrid(grid.steps, grid.steps, indexing="ij"))
    surfaces = np.column_stack([x**0, x, y, x * x, x * y, y * y]) * pixel_gain[..., None]
    power, vectors = np.linalg.eigh(surfaces.swapaxes(1, 2) @ surfaces)
    power[power <= _NEGLIGIBLE * power[:, -1:]] = np.inf
    return (surfaces @ (vectors / np.sqrt(power)[:, None]))[:, None].astype(np.float32)


def _flat_pixels(layer: Layer) -> np.ndarray:
    """Return (patches, patch's pixels) places in the frame. Those off it repeat its edge."""
    (ny, nx), steps = layer.grid.shape, layer.grid.steps
    y = (layer.nodes.imag.astype(int)[:, None] + ny // 2 + steps).clip(0, ny - 1)
    x = (layer.nodes.real.astype(int)[:, None] + nx // 2 + steps).clip(0, nx - 1)
    return (y[:, :, None] * nx + x[:, None]).reshape(layer.nodes.size, -1)


def _region(samples: Samples, noise: Noise, layer: Layer, pixels: Pixels) -> Region:
    (grid, nodes, rings), flat = layer, _flat_pixels(layer)
    (ny, nx), width = grid.shape, _SPOT * samples.rows.speckle_width
    windows, places = grid.windows(nodes), rings.places(nodes)
    held = samples.presence(flat, windows)
    row_gain = (noise.row_gain * held.rows).astype(np.float32)
    pixel_gain = noise.pixel_gain[flat] * held.pixels * np.sqrt(windows) / grid.step
    priors, prior_index = _priors(rings, places, row_gain, samples.n_centred)
    squares = np.add.outer(grid.steps**2, grid.steps**2).ravel()
    return Region(
        pixels=pixels,
        nodes=Pixels(((nodes.imag + ny // 2) * nx + nodes.real + nx // 2).astype(int), grid.shape),
        index=pixels.index.ravel()[flat],
        spot=np.exp2(-4 * squares / width**2, dtype=np.float32),
        spot_width=width,
        pixel_gain=pixel_gain.astype(np.float32),
        row_gain=row_gain,
        basis=_bases(rings, places[:, 0], held.channels) if held.channels.shape[1] > 1 else None,
        background=_surfaces(grid, pixel_gain) if grid.size.loses_background else None,
        priors=priors,
        prior_index=prior_index,
    )


def regions_of(samples: Samples, noise: Noise, layers: list[Layer]) -> list[Region]:
    """Return the patches of each layer, on one set of pixels."""
    covered = np.zeros(samples.rows.live.size, bool)
    for layer in layers:
        covered[_flat_pixels(layer)] = True
    pixels = Pixels(np.flatnonzero(covered), samples.rows.shape)
    return [_region(samples, noise, layer, pixels) for layer in layers]
