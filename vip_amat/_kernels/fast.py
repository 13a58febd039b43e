"""The fast solvers' iterations for one trajectory. docs/method.md derives them."""

from typing import NamedTuple

import numpy as np

from .eigen import refine
from .flux import Weighting, flux_l1, flux_l2, inverse_noise
from .jit import HUGE, kernel, leaf
from .l1 import refit_pixels
from .track import Samples


class Trajectory(NamedTuple):
    """What `track.aperture` and `track.signature` found."""

    #: The pixels under the aperture.
    pixels: np.ndarray
    samples: Samples
    #: Every pixel that the planet touches, starting with `pixels`.
    footprint: np.ndarray
    #: (footprint, nodes) float32: the signature at the nodes.
    nodes: np.ndarray


class Subspace(NamedTuple):
    """An annulus in the eigenbasis of its Gram matrix, within its ring's temporal basis."""

    #: (size,): the eigenvalues, largest first.
    values: np.ndarray
    #: (size, size) float32: the eigenvectors in the ring's basis, one a row.
    rotation: np.ndarray
    #: (size, frames) float32: the same in time.
    modes: np.ndarray
    #: (size, nodes) float32: the interpolation from nodes to frames, in this basis.
    spread: np.ndarray
    #: (pixels, size) float32: the ring's data in the ring's basis.
    coordinates: np.ndarray
    #: (0 or 1, frames) float32: modes that are always in the model.
    fixed: np.ndarray
    rank: int


#: Eigenvectors tracked beyond the rank.
_GUARDS = 6
#: Speckles make a flux's scatter about this many times its error for independent samples, up to
#: this many frames. Further frames see the same speckles again, and do not lower the scatter.
_CORRELATION, _DISTINCT_FRAMES = 10.0, 256
#: A model that leaves less than this share of the planet's power leaves only the errors of the
#: signature's interpolation, and any flux is then a fixed point.
_LEAST_SHARE = 0.002
#: The search gives up on a planet with this many times the power of the data.
_RUNAWAY = 1e6


@leaf
def _scatter(error: float, n_frames: int) -> float:
    return _CORRELATION * error * np.sqrt(max(1.0, n_frames / _DISTINCT_FRAMES))


@kernel
def take(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return ``matrix[rows]``."""
    out = np.empty((rows.size, matrix.shape[1]), matrix.dtype)
    for i in range(rows.size):
        row = np.uint64(rows[i])
        for j in range(matrix.shape[1]):
            out[i, j] = matrix[row, j]
    return out


@kernel
def _add(base: np.ndarray, factor: float, term: np.ndarray) -> np.ndarray:
    """Return ``base + factor * term``, in one loop that vectorises."""
    out, scale = np.empty_like(base), np.float32(factor)
    flat, first, second = out.ravel(), base.ravel(), term.ravel()
    for i in range(flat.size):
        flat[i] = first[i] + scale * second[i]
    return out


@kernel
def _products(coordinates: np.ndarray, path: Trajectory) -> tuple[np.ndarray, np.ndarray]:
    """Return Z^T M and Z^T Z, where Z is the signature at the nodes.

    The footprint lists pixels in the order that the planet reaches them, so each run of pixels
    meets only a band of the nodes.
    """
    n_pixels, n_nodes = path.nodes.shape
    overlap = np.zeros((n_nodes, coordinates.shape[1]), np.float32)
    square = np.zeros((n_nodes, n_nodes), np.float32)
    run = max(96, 4 * n_pixels // n_nodes)
    for start in range(0, n_pixels, run):
        rows = path.nodes[start : start + run]
        reached = np.zeros(n_nodes, np.float32)
        for i in range(len(rows)):
            for j in range(n_nodes):
                reached[j] += abs(rows[i, j])
        first, end = 0, n_nodes
        while first < end - 1 and reached[first] == 0:
            first += 1
        while first < end - 1 and reached[end - 1] == 0:
            end -= 1
        band = np.empty((len(rows), end - first), np.float32)
        for i in range(len(rows)):
            for j in range(end - first):
                band[i, j] = rows[i, np.uint64(first + j)]
        part = np.dot(band.T, take(coordinates, path.footprint[start : start + run]))
        block = np.dot(band.T, band)
        for i in range(end - first):
            for j in range(part.shape[1]):
                overlap[first + i, j] += part[i, j]
            for j in range(end - first):
                square[first + i, first + j] += block[i, j]
    return overlap, square


@kernel
def _dense_signature(path: Trajectory, spread: np.ndarray) -> np.ndarray:
    """Return P (pixels, frames): interpolated between the nodes, and exact on Omega."""
    planet = np.dot(path.nodes[: path.pixels.size], spread)
    slot, frame, psf = path.samples
    for i in range(psf.size):
        planet[slot[i], frame[i]] = psf[i]
    return planet


@kernel
def _gram(values: np.ndarray, cross: np.ndarray, square: np.ndarray, flux: float) -> np.ndarray:
    """Return (M - aP)(M - aP)^T from the eigenvalues of MM^T, from MP^T and from PP^T."""
    n = values.size
    gram = np.empty((n, n))
    for i in range(n):
        for j in range(n):
            gram[i, j] = flux * (flux * square[i, j] - cross[i, j] - cross[j, i])
        gram[i, i] += values[i]
    return gram


@kernel
def _modes(vectors: np.ndarray, space: Subspace) -> np.ndarray:
    """Return the temporal modes of the model, shape (rank + fixed, frames)."""
    leading = np.zeros((space.rank + len(space.fixed), vectors.shape[1]), np.float32)
    for i in range(space.rank):
        for j in range(vectors.shape[1]):
            leading[i, j] = vectors[i, j]
    modes = np.dot(leading, space.modes)
    for i in range(len(space.fixed)):
        for j in range(modes.shape[1]):
            modes[space.rank + i, j] = space.fixed[i, j]
    return modes


@leaf
def _powers(square: np.ndarray, vectors: np.ndarray, rank: int) -> tuple[float, float]:
    """Return the power of the signature, from PP^T, and the part that lies within the model."""
    whole = absorbed = 0.0
    for i in range(len(square)):
        whole += square[i, i]
        for k in range(rank):
            image = 0.0
            for j in range(len(square)):
                image += square[i, j] * vectors[k, j]
            absorbed += vectors[k, i] * image
    return whole, absorbed


@leaf
def _next_trial(flux: float, gap: float, last: np.ndarray, bracket: np.ndarray) -> float:
    """Take a safeguarded secant step towards gap = 0; `last` is the previous (flux, gap)."""
    bracket[0 if gap > 0 else 1] = flux
    moved = flux - last[0]
    if moved == 0:
        step = 2.5 * gap
    elif (last[1] - gap) * moved > 0:
        step = gap * moved / (last[1] - gap)
        step = max(min(step, 6 * abs(moved) + abs(gap)), -6 * abs(moved) - abs(gap))
    else:  # the model is still absorbing the planet
        step = np.sign(gap) * max(2 * abs(moved), abs(gap))
    last[0], last[1] = flux, gap
    if bracket[0] <= flux + step <= bracket[1]:
        return flux + step
    return 0.5 * (bracket[0] + bracket[1])


@kernel
def solve_l2(
    data: np.ndarray,
    spread: np.ndarray,
    space: Subspace,
    path: Trajectory,
    weighting: Weighting,
    tol: float,
    history: np.ndarray,
) -> tuple[np.ndarray, int, bool]:
    """Find the fixed point of Algorithm 2 by a root search on the flux.

    Fills `history`, whose length is the iteration limit. Returns M - L on the trajectory's
    pixels, the number of iterations and whether they converged. The last flux is HUGE if the
    model has absorbed the planet.
    """
    observed, planet = take(data, path.pixels), _dense_signature(path, spread)
    overlap, square = _products(space.coordinates, path)
    cross = np.dot(np.dot(space.rotation, overlap.T), space.spread.T)
    square = np.dot(np.dot(space.spread, square), space.spread.T)
    size = space.values.size
    vectors = np.zeros((min(size, space.rank + _GUARDS), size))
    for i in range(len(vectors)):
        vectors[i, i] = 1.0
    residual, last, bracket = observed, np.zeros(2), np.empty(2)
    bracket[0], bracket[1] = -1e30, 1e30
    flux = 0.0
    for step in range(history.size):
        if step > 0:
            gram = _gram(space.values, cross, square, flux)
            if not refine(gram, vectors, space.rank, 0.15 * tol):
                exact = np.linalg.eigh(gram)[1]
                for i in range(len(vectors)):
                    for j in range(size):
                        vectors[i, j] = exact[j, size - 1 - i]
        modes = _modes(vectors, space)
        cleaned = _add(observed, -flux, planet) if step > 0 else observed
        residual = _add(observed, -1.0, np.dot(np.dot(cleaned, modes.T), modes))
        precision = inverse_noise(residual, path.pixels, weighting)
        estimate, error = flux_l2(residual, path.samples, precision, weighting)
        history[step] = _next_trial(flux, estimate - flux, last, bracket)
        change, flux = abs(history[step] - flux), history[step]
        scale = max(abs(flux), _scatter(error, weighting.frames.size))
        converged = change == 0 or (step > 0 and change < tol * scale)
        runaway = flux * flux * np.trace(square) > _RUNAWAY * space.values.sum() > 0
        if converged or runaway:
            break
    whole, absorbed = _powers(square, vectors, space.rank)
    if runaway or whole - absorbed < _LEAST_SHARE * whole:
        history[step], converged = HUGE, False
    return residual, step + 1, converged


@kernel
def solve_l1(
    ring_residual: np.ndarray,
    spread: np.ndarray,
    factors: tuple[np.ndarray, tuple[np.ndarray, np.ndarray, np.ndarray]],
    path: Trajectory,
    weighting: Weighting,
    tol: float,
    history: np.ndarray,
) -> tuple[np.ndarray, int, bool]:
    """Run Algorithm 3 with the ring's temporal factors held fixed. Returns as `solve_l2`."""
    residual, planet = take(ring_residual, path.pixels), _dense_signature(path, spread)
    flux = 0.0
    for step in range(history.size):
        if step > 0:
            cleaned = _add(residual, -flux, planet)
            refit_pixels(cleaned, factors[0], factors[1])
            residual = _add(cleaned, flux, planet)
        precision = inverse_noise(residual, path.pixels, weighting)
        history[step], error = flux_l1(residual, path.samples, precision, weighting)
        change, flux = abs(history[step] - flux), history[step]
        if change < tol * max(abs(flux), _scatter(error, weighting.frames.size)):
            return residual, step + 1, True
    return residual, history.size, False
