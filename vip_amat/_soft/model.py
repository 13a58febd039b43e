"""The soft model of some rows, and its sweeps over the field, tile by tile."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from .._run.checkpoint import Piece, digest
from .._run.scheduler import Runner, Solver, Task
from .._sky.geometry import radii
from .._sky.rows import MARGIN, Rows, Sky, Source
from .covariance import Covariance, covariances
from .grids import NARROW, WIDE, Grid, Size
from .information import information
from .noise import Noise, measure_noise
from .patches import Layer, Region, regions_of
from .rings import measure_rings
from .samples import Samples

#: Pixels this far from a trajectory, in speckle widths, still bear on its flux. Those within
#: the second distance hold most of what is known of it.
TRACK_REACH, CORE_REACH = 1.2, 0.5
#: A patch's window is down to a tenth at this share of the distance to the next.
_PATCH_REACH = 0.8
#: A tile holds about this many samples at most, and is at most this many pixels wide.
TILE_SAMPLES, _TILE_SIDE = 4_000_000, 200
#: The information of each patch is spread by this share of the distance between patches:
#: the least that leaves a ripple under 3%.
_INFORMATION_BLUR = 0.5
#: For each pass's label in the progress bar, the name that checkpoints hold its tiles by.
_STORED_NAMES = {
    "Speckles": "speckles",
    "Throughput": "throughput",
    "Limits": "limits",
    "Residuals": "residuals",
}


@dataclass(frozen=True)
class Sweep:
    """The whitened rows summed along every trajectory. The first axis is the sense of rotation."""

    #: (2, layers, channels, ny, nx), with `MARGIN` around.
    sums: np.ndarray
    #: (2, ny, nx): the scores' response and their variance, up to factors that vary with radius.
    #: They come from the narrow patches.
    information: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True)
class _Tile:
    """All that a worker needs for some patches."""

    region: Region
    values: np.ndarray
    sky: Sky
    spectrum: np.ndarray
    injections: list[list[Source]]


def _sweep_tile(
    tile: _Tile, poll: Callable[[], None], visit: Callable[[Covariance], None] | None = None
) -> Piece:
    whitened = np.zeros_like(tile.values)
    for covariance in covariances(tile.region, tile.values):
        poll()
        covariance.scatter(covariance.whitened, whitened)
        if visit:
            visit(covariance)
    skies = tile.sky, tile.sky.reversed()
    sums = [sky.derotate_and_sum(whitened, tile.region.pixels) for sky in skies]
    return {"sums": np.array(sums, np.float32)}


def _inform_tile(tile: _Tile, poll: Callable[[], None]) -> Piece:
    """Sweep a tile, and measure on the way what its patches can tell."""
    parts: list[np.ndarray] = []
    piece = _sweep_tile(
        tile,
        poll,
        lambda covariance: parts.append(information(covariance, tile.sky, tile.spectrum)),
    )
    by_node = np.ascontiguousarray(np.concatenate(parts, axis=1).swapaxes(1, 2), np.float32)
    skies, nodes = (tile.sky, tile.sky.reversed()), tile.region.nodes
    maps = [[sky.derotate_and_sum(each, nodes).sum(0) for sky in skies] for each in by_node]
    return piece | {"information": np.array(maps)}


def _respond_tile(tile: _Tile, poll: Callable[[], None]) -> Piece:
    pixels = tile.region.pixels
    planets = [
        tile.sky.inject(np.zeros_like(tile.values), pixels, each) for each in tile.injections
    ]
    responses = [np.zeros_like(tile.values) for _ in planets]
    for covariance in covariances(tile.region, tile.values):
        poll()
        for planet, response in zip(planets, responses, strict=True):
            if (change := covariance.gather(planet)).any():
                covariance.scatter(covariance.respond(change), response)
    return {
        "sums": np.array(
            [tile.sky.derotate_and_sum(response, pixels) for response in responses], np.float32
        )
    }


def _residual_tile(tile: _Tile, poll: Callable[[], None]) -> Piece:
    residual, region = np.zeros_like(tile.values), tile.region
    for covariance in covariances(region, tile.values):
        poll()
        covariance.scatter(covariance.residual(), residual)
    gains = np.ones((1, 1)) if region.basis is None else np.square(region.basis).sum(axis=1).T
    windows = np.square(region.pixel_gain) * gains[..., None]
    cover = [np.bincount(region.index.ravel(), window.ravel()) for window in windows]
    return {"residual": residual, "cover": np.array(cover), "flat": region.pixels.flat}


def _reach(rows: Rows, grid: Grid, widths: float) -> float:
    """Return how far a patch can be from a planet, and still see within `widths` of it."""
    return widths * rows.speckle_width + _PATCH_REACH * grid.step


def _layer(samples: Samples, noise: Noise, size: Size, zone: np.ndarray, runner: Runner) -> Layer:
    rows = samples.rows
    grid, distance = Grid.over(rows, size), radii(rows.shape)[zone]
    inner, reach = distance.min() * rows.sky.motion.scales.min(), _reach(rows, grid, TRACK_REACH)
    nodes = grid.nodes_between(inner - reach, distance.max() + reach)
    return Layer(grid, nodes, measure_rings(samples, noise, grid, nodes, runner))


@dataclass(frozen=True)
class SoftModel:
    """Rows, their noise, and the patches that cover the separations of interest."""

    samples: Samples
    noise: Noise
    #: The narrow patches, which suffice to find and fit bright sources; then any wide ones.
    layers: tuple[Layer, ...]
    runner: Runner

    @classmethod
    def fit(cls, rows: Rows, zone: np.ndarray, runner: Runner, size: Size = NARROW) -> "SoftModel":
        """Model the rows as they stand, on patches of one size, for the trajectories in `zone`."""
        samples, noise = Samples(rows), measure_noise(rows, runner)
        return cls(samples, noise, (_layer(samples, noise, size, zone, runner),), runner)

    def widened(self, zone: np.ndarray) -> "SoftModel":
        """Return the model with wide patches too."""
        wide = _layer(self.samples, self.noise, WIDE, zone, self.runner)
        return replace(self, layers=(self.layers[0], wide))

    @property
    def rows(self) -> Rows:
        return self.samples.rows

    def with_rows(self, rows: Rows) -> "SoftModel":
        """Return the model of other rows, under the same noise and the same rings."""
        return replace(self, samples=Samples(rows))

    def reversed(self) -> "SoftModel":
        return self.with_rows(self.rows.turning_back())

    def regions_along(self, points: list[complex], widths: float) -> list[Region]:
        """Return the patches of each layer that some trajectories cross."""
        track = np.concatenate([self.rows.sky.track(point).ravel() for point in points])
        tree, crossed = KDTree(np.column_stack([track.real, track.imag])), []
        for layer in self.layers:
            nodes, reach = layer.nodes, _reach(self.rows, layer.grid, widths)
            apart = tree.query(np.column_stack([nodes.real, nodes.imag]))[0]
            # The nearest is kept even if the track is off the frame.
            crossed.append(layer._replace(nodes=nodes[apart <= max(reach, apart.min())]))
        return regions_of(self.samples, self.noise, crossed)

    def _tiles(self, layer: Layer) -> list[Layer]:
        """Split the patches into squares, at least two a side, whatever the number of threads."""
        (n_channels, _, n_rows), nodes = self.rows.values.shape, layer.nodes
        side = min(np.sqrt(TILE_SAMPLES / (n_channels * n_rows)), _TILE_SIDE)
        number = np.zeros(nodes.size, int)
        for axis in (nodes.imag, nodes.real):
            extent = np.ptp(axis) + 1
            count = max(2, round(extent / side))
            number = number * count + ((axis - axis.min()) * count // extent).astype(int)
        return [layer._replace(nodes=nodes[number == tile]) for tile in np.unique(number)]

    def _load(self, layer: Layer, injections: list[list[Source]]) -> _Tile:
        (region,), rows = regions_of(self.samples, self.noise, [layer]), self.rows
        values = self.samples.at(region.pixels.flat)
        return _Tile(region, values, rows.sky, rows.spectrum, injections)

    def _run(
        self,
        solver: Solver,
        layer: Layer,
        use: Callable[[Piece], None],
        label: str,
        injections: list[list[Source]],
    ) -> None:
        """Pass each tile's result to `use`, in a fixed order so that sums round the same way."""
        state = ""
        if self.runner.checkpoint:  # a tile is kept under the state of the rows that gave it
            fluxes = [source.flux for sources in injections for source in sources]
            data = self.noise.pixel_gain, self.rows.values.sum(axis=2)
            state = digest([*data, layer.nodes.real, *fluxes])[:16]
        tasks = [
            Task(
                f"ring-soft-{_STORED_NAMES[label]}-{state}-{i}",
                partial(self._load, tile, injections),
                tile.nodes.size,
            )
            for i, tile in enumerate(self._tiles(layer))
        ]
        waiting: dict[int, Piece] = {}
        order = list(range(len(tasks)))

        def place(number: int, piece: Piece) -> None:
            waiting[number] = piece
            while order and order[0] in waiting:
                use(waiting.pop(order.pop(0)))

        self.runner.run(solver, tasks, place, label)

    def _total(
        self, solver: Solver, layer: Layer, label: str, injections: list[list[Source]]
    ) -> Piece:
        totals: Piece = {}

        def add(piece: Piece) -> None:
            for name in piece.keys() & {"sums", "information"}:
                totals[name] = totals.get(name, 0) + piece[name]

        self._run(solver, layer, add, label, injections)
        return totals

    def sweep(self, label: str = "Speckles") -> Sweep:
        narrow = self.layers[0]
        totals = self._total(_inform_tile, narrow, label, [])
        blur = _INFORMATION_BLUR * narrow.grid.step / self.rows.sky.motion.scales.mean()
        spread = ndimage.gaussian_filter(totals["information"], (0, 0, blur, blur))
        spread = spread[..., MARGIN:-MARGIN, MARGIN:-MARGIN]
        information, variance = np.maximum(spread, 1e-12 * spread.max() + 1e-300)
        return self.completed(Sweep(totals["sums"][:, None], information, variance), label)

    def completed(self, sweep: Sweep, label: str = "Speckles") -> Sweep:
        """Return a sweep with the sums of the layers that it lacks."""
        rest = self.layers[sweep.sums.shape[1] :]
        sums = [self._total(_sweep_tile, layer, label, [])["sums"][:, None] for layer in rest]
        return replace(sweep, sums=np.concatenate([sweep.sums, *sums], axis=1))

    def respond(self, injections: list[list[Source]]) -> np.ndarray:
        """Return how the sums would change if each list of sources were added, and were faint."""
        totals = [
            self._total(_respond_tile, each, "Throughput", injections) for each in self.layers
        ]
        return np.stack([each["sums"] for each in totals], axis=1)

    def residuals(self) -> np.ndarray:
        """Return the science rows less their speckles, shape (channels, pixels, rows)."""
        rows, n_science = self.rows, self.rows.n_science
        total = np.zeros((*rows.values.shape[:2], n_science), np.float32)
        cover = np.zeros(total.shape[:2])

        def add(piece: Piece) -> None:
            total[:, piece["flat"]] += piece["residual"][..., :n_science]
            cover[:, piece["flat"]] += piece["cover"]

        self._run(_residual_tile, self.layers[0], add, "Residuals", [])
        total /= np.where(cover > 0, cover, np.inf)[..., None]
        total /= self.noise.row_gain[:n_science] ** 2
        return total
