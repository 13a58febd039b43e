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
from .covariance import covariances
from .information import information
from .noise import Noise, measure_noise
from .patches import Region, node_spacing, nodes_between, region_of
from .rings import Rings, measure_rings
from .samples import Samples

#: Patches this far from a trajectory, in speckle widths, still bear on its flux. Those within
#: the second distance hold most of what is known of it.
TRACK_REACH, CORE_REACH = 2.2, 1.2
#: A tile holds about this many samples at most, and is at most this many pixels wide.
TILE_SAMPLES, _TILE_SIDE = 4_000_000, 200
#: The information of each patch is spread by this share of the distance between patches.
_INFORMATION_BLUR = 0.6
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

    #: (2, channels, ny, nx), with `MARGIN` around.
    sums: np.ndarray
    #: (2, ny, nx): the scores' response and their variance, up to factors that vary with radius.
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


def _sweep_tile(tile: _Tile, poll: Callable[[], None]) -> Piece:
    whitened, parts = np.zeros_like(tile.values), []
    for covariance in covariances(tile.region, tile.values):
        poll()
        covariance.scatter(covariance.whitened, whitened)
        parts.append(information(covariance, tile.sky, tile.spectrum))
    by_node = np.ascontiguousarray(np.concatenate(parts, axis=1).swapaxes(1, 2), np.float32)
    skies = tile.sky, tile.sky.reversed()
    return {
        "sums": np.array(
            [sky.derotate_and_sum(whitened, tile.region.pixels) for sky in skies], np.float32
        ),
        "information": np.array(
            [[sky.derotate_and_sum(x, tile.region.nodes).sum(0) for sky in skies] for x in by_node]
        ),
    }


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


@dataclass(frozen=True)
class SoftModel:
    """Rows, their noise, and the patches that cover the separations of interest."""

    samples: Samples
    noise: Noise
    rings: Rings
    #: The patches' centres, as offsets dx + i dy.
    nodes: np.ndarray
    runner: Runner

    @classmethod
    def fit(cls, rows: Rows, zone: np.ndarray, runner: Runner) -> "SoftModel":
        """Model the rows as they stand, for the trajectories in `zone`."""
        distance, reach = radii(rows.shape)[zone], TRACK_REACH * rows.speckle_width
        inner = distance.min() * rows.sky.motion.scales.min()
        nodes = nodes_between(rows, inner - reach, distance.max() + reach)
        samples, noise = Samples(rows), measure_noise(rows, runner)
        return cls(samples, noise, measure_rings(samples, noise, nodes, runner), nodes, runner)

    @property
    def rows(self) -> Rows:
        return self.samples.rows

    def with_rows(self, rows: Rows) -> "SoftModel":
        """Return the model of other rows, under the same noise and the same rings."""
        return replace(self, samples=Samples(rows))

    def reversed(self) -> "SoftModel":
        return self.with_rows(replace(self.rows, sky=self.rows.sky.reversed()))

    def region_along(self, points: list[complex], widths: float) -> Region:
        """Return the patches that some trajectories cross."""
        track = np.concatenate([self.rows.sky.track(point).ravel() for point in points])
        tree = KDTree(np.column_stack([track.real, track.imag]))
        reach = widths * max(self.rows.speckle_width, node_spacing(self.rows))
        nodes = np.column_stack([self.nodes.real, self.nodes.imag])
        near = np.isfinite(tree.query(nodes, distance_upper_bound=reach)[0])
        near[abs(self.nodes - track[0]).argmin()] = True  # even if the track is off the frame
        return region_of(self.samples, self.noise, self.rings, self.nodes[near])

    def _tiles(self) -> list[np.ndarray]:
        """Split the patches into squares, at least two a side, whatever the number of threads."""
        n_channels, _, n_rows = self.rows.values.shape
        side = min(np.sqrt(TILE_SAMPLES / (n_channels * n_rows)), _TILE_SIDE)
        number = np.zeros(self.nodes.size, int)
        for axis in (self.nodes.imag, self.nodes.real):
            extent = np.ptp(axis) + 1
            count = max(2, round(extent / side))
            number = number * count + ((axis - axis.min()) * count // extent).astype(int)
        return [self.nodes[number == tile] for tile in np.unique(number)]

    def _load(self, nodes: np.ndarray, injections: list[list[Source]]) -> _Tile:
        region, rows = region_of(self.samples, self.noise, self.rings, nodes), self.rows
        values = self.samples.at(region.pixels.flat)
        return _Tile(region, values, rows.sky, rows.spectrum, injections)

    def _run(
        self,
        solver: Solver,
        use: Callable[[Piece], None],
        label: str,
        injections: list[list[Source]],
    ) -> None:
        """Pass each tile's result to `use`, in a fixed order so that sums round the same way."""
        state = ""
        if self.runner.checkpoint:  # a tile is kept under the state of the rows that gave it
            fluxes = [source.flux for sources in injections for source in sources]
            state = digest([self.noise.pixel_gain, self.rows.values.sum(axis=2), *fluxes])[:16]
        tasks = [
            Task(
                f"ring-soft-{_STORED_NAMES[label]}-{state}-{i}",
                partial(self._load, nodes, injections),
                nodes.size,
            )
            for i, nodes in enumerate(self._tiles())
        ]
        waiting: dict[int, Piece] = {}
        order = list(range(len(tasks)))

        def place(number: int, piece: Piece) -> None:
            waiting[number] = piece
            while order and order[0] in waiting:
                use(waiting.pop(order.pop(0)))

        self.runner.run(solver, tasks, place, label)

    def _total(self, solver: Solver, label: str, injections: list[list[Source]]) -> Piece:
        totals: Piece = {}

        def add(piece: Piece) -> None:
            for name in piece.keys() & {"sums", "information"}:
                totals[name] = totals.get(name, 0) + piece[name]

        self._run(solver, add, label, injections)
        return totals

    def sweep(self, label: str = "Speckles") -> Sweep:
        totals = self._total(_sweep_tile, label, [])
        blur = _INFORMATION_BLUR * node_spacing(self.rows) / self.rows.sky.motion.scales.mean()
        spread = ndimage.gaussian_filter(totals["information"], (0, 0, blur, blur))
        spread = spread[..., MARGIN:-MARGIN, MARGIN:-MARGIN]
        return Sweep(totals["sums"], *np.maximum(spread, 1e-12 * spread.max() + 1e-300))

    def respond(self, injections: list[list[Source]]) -> np.ndarray:
        """Return how the sums would change if each list of sources were added, and were faint."""
        return self._total(_respond_tile, "Throughput", injections)["sums"]

    def residuals(self) -> np.ndarray:
        """Return the science rows less their speckles, shape (channels, pixels, rows)."""
        rows, n_science = self.rows, self.rows.n_science
        total = np.zeros((*rows.values.shape[:2], n_science), np.float32)
        cover = np.zeros(total.shape[:2])

        def add(piece: Piece) -> None:
            total[:, piece["flat"]] += piece["residual"][..., :n_science]
            cover[:, piece["flat"]] += piece["cover"]

        self._run(_residual_tile, add, "Residuals", [])
        total /= np.where(cover > 0, cover, np.inf)[..., None]
        total /= self.noise.row_gain[:n_science] ** 2
        return total
