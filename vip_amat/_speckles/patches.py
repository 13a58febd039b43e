"""The overlapping patches on which the speckles' covariance is measured."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._run.scheduler import Runner
from .._sky.angle_nodes import AngleNodes, angle_nodes_for
from .._sky.geometry import distinct_lines, radii
from .._sky.rows import Pixels, Sky
from .grids import Grid
from .noise import Noise
from .priors import Prior, Priors, priors_from
from .rings import N_SECTORS, Rings
from .samples import Samples

#: The width of the spot that stands for a planet, in speckle widths.
_SPOT = 0.8
#: A surface with less than this share of the strongest one's power on a patch is rounding.
_NEGLIGIBLE = 1e-9
#: With more rows than this for each of its pixels, a patch is quicker to factorise by pixels.
_ROWS_PER_PIXEL = 1.5
#: A layer keeps its priors if they fit in this many bytes. Each pair of rows takes the second.
KEPT_PRIOR_BYTES, PRIOR_BYTES = 64 << 20, 12


class Layer(NamedTuple):
    """Some patches of one grid, and their rings."""

    grid: Grid
    #: Their centres, as offsets dx + i dy.
    nodes: np.ndarray
    rings: Rings
    #: Whether they hold any reference rows.
    has_references: bool = True


@dataclass(frozen=True)
class Region:
    """Some patches, and all that their covariances need apart from the data."""

    #: The pixels that they cover, and perhaps more.
    pixels: Pixels
    #: Their centres.
    nodes: Pixels
    #: (patches, patch's pixels): places in `pixels`. Only each patch's first `counts` have a
    #: gain, and the patches with the most come first.
    index: np.ndarray
    counts: np.ndarray
    #: (patches, patch's pixels): a planet at the centre; and its FWHM.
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
    #: The sky of the science rows, and the angle nodes at which planets are given in their place.
    row_sky: Sky
    angle_nodes: AngleNodes | None

    @property
    def sky(self) -> Sky:
        """The sky that has a frame for each of a planet's images."""
        return self.row_sky if self.angle_nodes is None else self.angle_nodes.sky

    @property
    def by_pixels(self) -> bool:
        return self.priors.root_at_nodes is not None

    def blank(self, pixels: Pixels | None = None) -> np.ndarray:
        """Return zeros (channels, pixels, angle nodes or rows), in which to paint a planet."""
        n_images = self.priors.linear_at_nodes.shape[-1]
        n_pixels = (pixels or self.pixels).flat.size
        return np.zeros((self.sky.motion.scales.size, n_pixels, n_images), np.float32)

    def without_angle_nodes(self) -> "Region":
        if self.angle_nodes is None:
            return self
        stack = Prior(self.priors.matrix, self.priors.linear, self.priors.white)
        return replace(
            self, angle_nodes=None, priors=Priors.of(stack, None, by_pixels=self.by_pixels)
        )


def _bases(rings: Rings, numbers: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Return each patch's combinations of the channels that it holds."""
    first, which = distinct_lines(np.column_stack([numbers, held]))
    channels = [rings.rings[number].channels for number in numbers[first]]
    bases = [c.combinations(each) for c, each in zip(channels, held[first], strict=True) if c]
    return np.array(bases)[which]


def _by_pixels(layer: Layer, row_gain: np.ndarray) -> bool:
    return row_gain.shape[-1] > _ROWS_PER_PIXEL * layer.grid.steps.size**2


def _room_for_priors(layer: Layer) -> int:
    """Return how many are kept. A part of them would fill the memory, and save little time."""
    rings = layer.rings.rings.values()
    room = KEPT_PRIOR_BYTES // (PRIOR_BYTES * next(iter(rings)).of_rows[0].size)
    return room * (room >= len(rings) * N_SECTORS)


def _priors(
    samples: Samples, layer: Layer, places: np.ndarray, row_gain: np.ndarray
) -> list[Prior]:
    """Return the priors at some (ring, sector) `places`, each for the rows that have a gain."""
    rings, n_centred, by_pixels = layer.rings, samples.n_centred, _by_pixels(layer, row_gain)
    keys = [(*place, gain.tobytes()) for place, gain in zip(places.tolist(), row_gain, strict=True)]
    known = {key: rings.priors.get(key) for key in keys}
    if new := [i for i, key in enumerate(keys) if known[key] is None]:
        outside = np.array([rings.rings[number].of_rows[sector] for number, sector in places[new]])
        made = priors_from(outside, row_gain[new], n_centred=n_centred, by_pixels=by_pixels)
        known |= {keys[i]: prior for i, prior in zip(new, made, strict=True)}
        if len(rings.priors) + len(new) <= _room_for_priors(layer):
            rings.priors.update({keys[i]: prior for i, prior in zip(new, made, strict=True)})
    return [prior for prior in known.values() if prior]


def prepare_priors(samples: Samples, noise: Noise, layer: Layer, runner: Runner) -> None:
    """Make those of the patches without gaps, if there is room, or tiles would make them twice."""
    places, gain = np.unique(layer.rings.places(layer.nodes), axis=0), noise.row_gain
    if _room_for_priors(layer):
        runner.map_locally(
            lambda ring: _priors(
                samples, layer, ring, np.tile(gain.astype(np.float32), (len(ring), 1))
            ),
            np.split(places, np.flatnonzero(np.diff(places[:, 0])) + 1),
        )


def _surfaces(x: np.ndarray, y: np.ndarray, pixel_gain: np.ndarray) -> np.ndarray:
    """Return a basis of the quadratic surfaces, as each patch's gains show them."""
    surfaces = np.stack([np.ones(x.shape), x, y, x * x, x * y, y * y], -1) * pixel_gain[..., None]
    power, vectors = np.linalg.eigh(surfaces.swapaxes(1, 2) @ surfaces)
    power[power <= _NEGLIGIBLE * power[:, -1:]] = np.inf
    return (surfaces @ (vectors / np.sqrt(power)[:, None]))[:, None].astype(np.float32)


def _flat_pixels(layer: Layer) -> np.ndarray:
    """Return (patches, patch's pixels) places in the frame. Those off it repeat its edge."""
    (ny, nx), steps = layer.grid.shape, layer.grid.steps
    y = (layer.nodes.imag.astype(int)[:, None] + ny // 2 + steps).clip(0, ny - 1)
    x = (layer.nodes.real.astype(int)[:, None] + nx // 2 + steps).clip(0, nx - 1)
    return (y[:, :, None] * nx + x[:, None]).reshape(layer.nodes.size, -1)


def _region(
    samples: Samples, noise: Noise, layer: Layer, pixels: Pixels, angle_nodes: AngleNodes | None
) -> Region:
    (grid, nodes, rings, _), flat = layer, _flat_pixels(layer)
    (ny, nx), width = grid.shape, _SPOT * samples.rows.speckle_width
    windows = grid.windows(nodes)
    held = samples.presence(flat, windows)
    held.rows[:, samples.rows.n_science : samples.rows.values.shape[2]] &= layer.has_references
    pixel_gain = noise.pixel_gain[flat] * held.pixels * np.sqrt(windows) / grid.step

    # Half of a wide patch can be off the frame, and need not be multiplied.
    counts = np.maximum(np.count_nonzero(pixel_gain, axis=1), 1)
    order = np.argsort(-counts, kind="stable")
    within = np.argsort(pixel_gain[order] == 0, axis=1, kind="stable")
    flat, pixel_gain = flat[order[:, None], within], pixel_gain[order[:, None], within]
    y, x = (grid.steps[axis] for axis in np.divmod(within, grid.steps.size))
    nodes, channels = nodes[order], held.channels[order]
    row_gain, places = (noise.row_gain * held.rows[order]).astype(np.float32), rings.places(nodes)

    first, which = distinct_lines(np.column_stack([places, np.packbits(row_gain > 0, axis=1)]))
    n_rows, gains = row_gain.shape[1], row_gain[first]
    priors = _priors(samples, layer, places[first], gains)
    stack = Prior(*map(np.array, zip(*priors, strict=True)))
    at_nodes = None if angle_nodes is None else angle_nodes.padded(n_rows) * gains[:, None, None]
    smooth = grid.size.loses_background
    return Region(
        pixels=pixels,
        nodes=Pixels(((nodes.imag + ny // 2) * nx + nodes.real + nx // 2).astype(int), grid.shape),
        index=pixels.index.ravel()[flat],
        counts=counts[order],
        spot=np.exp2(-4 * (x**2 + y**2) / width**2, dtype=np.float32),
        spot_width=width,
        pixel_gain=pixel_gain.astype(np.float32),
        row_gain=row_gain,
        basis=_bases(rings, places[:, 0], channels) if channels.shape[1] > 1 else None,
        background=_surfaces(x / grid.step, y / grid.step, pixel_gain) if smooth else None,
        priors=Priors.of(stack, at_nodes, by_pixels=_by_pixels(layer, gains)),
        prior_index=which,
        row_sky=samples.rows.sky,
        angle_nodes=angle_nodes,
    )


def regions_of(
    samples: Samples, noise: Noise, layers: list[Layer], *, nodes_within: float = 0
) -> list[Region]:
    """Return the patches of each layer. Its pixels begin with those of the layer before.

    If planets and their filters will lie within some radius, angle nodes may stand for the rows,
    and each layer's pixels within it come first.
    """
    covered, parts = np.zeros(samples.rows.live.size, bool), []
    is_near = radii(samples.rows.shape).ravel() <= nodes_within
    for layer in layers:
        before = covered.copy()
        covered[_flat_pixels(layer)] = True
        parts.append(np.r_[*(np.flatnonzero(covered & ~before & z) for z in (is_near, ~is_near))])
    pixels = Pixels(np.concatenate(parts), samples.rows.shape)
    radius = min(nodes_within, np.hypot(*pixels.places.T).max())
    angle_nodes = angle_nodes_for(samples.rows, radius) if radius else None
    return [
        _region(samples, noise, layer, pixels.part(slice(end)), angle_nodes)
        for layer, end in zip(layers, np.cumsum([part.size for part in parts]), strict=True)
    ]
