"""The fast solvers: the work that the trajectories of a ring share. See docs/method.md."""

from collections.abc import Callable

import numpy as np

from .._kernels import batch, eigen, fast, l1, track
from .._kernels.jit import HUGE, LANES
from . import lowrank
from .ring import Ring, RingSolver, Solution, by_azimuth

#: Eigenvectors tracked beyond the rank, which guard against close eigenvalues.
_GUARDS = 6
#: The error allowed in an annulus's own eigenvectors, which many trajectories start from.
_START_TOLERANCE = 1e-5
#: The basis holds this many modes of the data for each one of the model, and this many more.
_MODES_PER_RANK, _SPARE_MODES = 3, 16
#: Trajectories times frames in one call of the kernel: a few hundredths of a second.
_BATCH_SAMPLES = 2**13
#: The Gram matrices that are held at once take about this many bytes.
_GRAM_BYTES = 2**23


def _whole_lanes(count: int) -> int:
    return count + -count % LANES


def _padded(array: np.ndarray, dtype: type = np.float32) -> np.ndarray:
    """Copy an array, extending each axis with zeros to the length that the kernels need."""
    out: np.ndarray = np.zeros([_whole_lanes(n) for n in array.shape], dtype)
    out[tuple(slice(n) for n in array.shape)] = array
    return out


def _aligned(matrix: np.ndarray) -> np.ndarray:
    """Copy a matrix to float32, with padded rows that each start a line of the cache."""
    width = _whole_lanes(matrix.shape[1])
    memory = np.zeros(len(matrix) * width + LANES, np.float32)
    start = -memory.ctypes.data // memory.itemsize % LANES
    out = memory[start : start + len(matrix) * width].reshape(-1, width)
    out[:, : matrix.shape[1]] = matrix
    return out


class _NodeSolver(RingSolver):
    """Evaluates the signature at a few angles only."""

    def __init__(self, ring: Ring, poll: Callable[[], None]) -> None:
        super().__init__(ring, poll)
        motion, weights = ring.job.motion.nodes(ring.job.outer, ring.options.fwhm)
        #: (nodes, frames): rebuilds the signature in every frame; 0 in reference frames.
        self.spread = np.zeros((len(weights), ring.data.shape[1]), np.float32)
        self.spread[:, : ring.n_frames] = weights * ring.prepared.frame_gain[: ring.n_frames]
        n_nodes, n_pixels, area = len(weights), len(ring.data), ring.field.stamps.shape[-1] ** 2
        room = n_nodes * min(area, n_pixels) + 1
        self.nodes = fast.Nodes(
            motion=motion.table(),
            spread=_padded(self.spread),
            stamp=np.empty(area, np.float32),
            entries=track.Entries(
                np.empty(n_nodes + 1, np.uint32),
                np.empty(room, np.uint32),
                np.empty(room, np.float32),
            ),
            footprint=np.empty(n_pixels, np.int32),
            values=_aligned(np.broadcast_to(0, (n_pixels, n_nodes))),
        )


class FastL2(_NodeSolver):
    """Solves each trajectory's eigenproblems in one small temporal basis for the ring.

    The basis holds the leading modes of the data, well beyond the rank, and every light curve
    that a planet on the ring can give a pixel.
    """

    def __init__(self, ring: Ring, poll: Callable[[], None]) -> None:
        super().__init__(ring, poll)
        n_frames = ring.data.shape[1]
        fixed = lowrank.constant_mode(n_frames, ring.prepared.centred)
        n_modes = _MODES_PER_RANK * ring.rank + _SPARE_MODES
        if n_modes + len(self.spread) >= n_frames:
            span = np.eye(n_frames)
        else:
            span = np.vstack([lowrank.leading_modes(ring.data, n_modes), self.spread])
        poll()
        basis = np.linalg.qr(np.vstack([fixed, span]).T)[0].T[len(fixed) :]
        coordinates = lowrank.project(ring.data, basis)
        # Along its own eigenvectors, each coordinate keeps its full precision in float32.
        values, rotation = np.linalg.eigh(coordinates.T @ coordinates)
        rotation, self.size = rotation[:, ::-1].copy(), len(basis)
        self.gram = _padded(np.diag(values[::-1]), float)
        data, modes = _aligned(ring.data), rotation.T @ basis
        self.basis = fast.Basis(
            data=data,
            coordinates=_aligned(coordinates @ rotation),
            science=(np.arange(data.shape[1]) < ring.n_frames).astype(np.float32),
            modes=_padded(modes),
            spread=_padded(self.spread @ modes.T),
            fixed=lowrank.padded(fixed, np.float32),
            rank=min(ring.rank, self.size),
        )
        self.geometry = batch.Geometry(
            ring.field, ring.motion, ring.options.aperture_radius, ring.slots
        )

    def _model_annuli(self, bounds: np.ndarray) -> fast.Annulus:
        """Return the annuli with these first and end rows, stacked along a first axis."""
        n_tracked = min(self.basis.rank + _GUARDS, self.size)
        grams = np.empty((len(bounds), *self.gram.shape))
        vectors = np.tile(np.eye(n_tracked, len(self.gram)), (len(bounds), 1, 1))
        for gram, leading, (first, end) in zip(grams, vectors, bounds, strict=True):
            self.poll()
            inner, outer = self.basis.coordinates[:first], self.basis.coordinates[end:]
            gram[:] = self.gram - inner.T @ inner - outer.T @ outer
            eigen.leading_eigenvectors(gram, leading, self.basis.rank, _START_TOLERANCE)
        return fast.Annulus(grams, vectors)

    def _solve_batch(
        self, where: np.ndarray, annuli: fast.Annulus, chosen: np.ndarray
    ) -> tuple[batch.Results, Solution]:
        """Return the results of some trajectories, and the last one's solution."""
        ring, options = self.ring, self.ring.options
        history, out = np.empty(options.max_iter), ring.empty_results(len(where))
        model = self.geometry, self.nodes, self.basis, annuli
        last = batch.solve_batch(
            *model, (where, chosen), ring.weighting, options.tolerance, history, out
        )
        absorbed, history = out.flux == HUGE, history[: out.iterations[-1]]
        out.flux[absorbed] = out.lrm[absorbed] = np.nan
        history[-1] = out.flux[-1]
        return out, Solution(history, bool(out.converged[-1]), *last)

    def solve(self, where: np.ndarray) -> Solution:
        annuli = self._model_annuli(where[None, 2:].astype(int))
        return self._solve_batch(np.array([where]), annuli, np.zeros(1, np.intp))[1]

    def solve_all(self) -> batch.Results:
        where = self.ring.job.where
        results, order = self.ring.empty_results(len(where)), by_azimuth(where)
        bounds, annulus = np.unique(where[:, 2:].astype(int), axis=0, return_inverse=True)
        annulus, held = annulus.ravel(), max(1, _GRAM_BYTES // self.gram.nbytes)
        step = max(1, _BATCH_SAMPLES // self.ring.n_frames)
        for first in range(0, len(bounds), held):
            annuli = self._model_annuli(bounds[first : first + held])
            members = order[annulus[order] // held == first // held]
            for some in np.split(members, range(step, members.size, step)):
                self.poll()
                found = self._solve_batch(where[some], annuli, annulus[some] - first)[0]
                for whole, part in zip(results, found, strict=True):
                    whole[some] = part
        return results


class FastL1(_NodeSolver):
    """Fits L1-LRA once for the ring; a trajectory refits only the pixels under it."""

    def __init__(self, ring: Ring, poll: Callable[[], None]) -> None:
        super().__init__(ring, poll)
        # The modes only start the sweeps, so they need not be exact.
        modes = lowrank.temporal_modes(ring.data, ring.rank, ring.prepared.centred, passes=2)
        u, v = lowrank.l1_factors(ring.data, modes, ring.options.n_sweeps, poll)
        self.residual = lowrank.padded(lowrank.residual_of(ring.data, u, v), np.float32)
        u = lowrank.padded(u, np.float32)
        self.factors = u, l1.invert_factors(u)

    def solve(self, where: np.ndarray) -> Solution:
        ring = self.ring
        pixels, samples = path = ring.aperture(where)
        residual = np.empty((pixels.size, self.residual.shape[1]), np.float32)
        history, precision = np.empty(ring.options.max_iter), np.empty(pixels.size, np.float32)
        out = history, residual, precision
        planet, unwanted = np.empty_like(residual), residual[:0]
        traced = planet, unwanted, unwanted
        fast.trace_planet(ring.field, self.nodes, where, ring.slots, samples, unwanted, traced)
        model = self.residual, self.factors
        steps, converged = fast.solve_l1(
            *model, path, planet, ring.weighting, ring.options.tolerance, out
        )
        return Solution(history[:steps], converged, pixels, samples, residual, precision)
