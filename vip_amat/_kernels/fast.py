"""The fast solvers' iterations for one trajectory. docs/method.md derives them."""

from typing import NamedTuple

import numpy as np

from .eigen import leading_eigenvectors
from .flux import VARIANCE_FLOOR, Weighting, flux_l1, flux_l2, inverse_noise
from .jit import HUGE, helper, inlined, kernel
from .l1 import refit_pixels
from .simd import combine
from .track import Entries, Field, Samples, list_signature, scatter_signature


class Nodes(NamedTuple):
    """The few angles at which a ring's signatures are evaluated, and room for one of them.

    Here and below, the frames, nodes and basis are padded with zeros to a multiple of LANES.
    """

    #: The `motion` array at those angles.
    motion: np.ndarray
    #: (nodes, frames) float32: rebuilds the signature in every frame; 0 in reference frames.
    spread: np.ndarray
    stamp: np.ndarray
    entries: Entries
    #: The pixels that the signature touches, and (pixels, nodes) float32: its values there, Z.
    footprint: np.ndarray
    values: np.ndarray


class Basis(NamedTuple):
    """A ring's data, and the small temporal basis in which their Gram matrix is diagonal."""

    #: (pixels, frames) float32.
    data: np.ndarray
    #: (pixels, size) float32: the same in the basis.
    coordinates: np.ndarray
    #: (frames,) float32: 1 for the science frames.
    science: np.ndarray
    #: (size, frames) float32: the basis, strongest first.
    modes: np.ndarray
    #: (nodes, size) float32: the interpolation from nodes to frames, in this basis.
    spread: np.ndarray
    #: (0 or 1, frames) float32: modes that are always in the model.
    fixed: np.ndarray
    rank: int


class Annulus(NamedTuple):
    """The part of a ring that models a trajectory's speckles, in the ring's basis."""

    #: (size, size): MM^T.
    gram: np.ndarray
    #: (rank + guards, size): its leading eigenvectors.
    vectors: np.ndarray


#: Speckles make a flux's scatter about this many times its error for independent samples, up to
#: this many frames. Further frames see the same speckles again, and do not lower the scatter.
_CORRELATION, _DISTINCT_FRAMES = 10.0, 256
#: A model that leaves less than this share of the planet's power leaves only the errors of the
#: signature's interpolation, and any flux is then a fixed point.
_LEAST_SHARE = 0.002
#: The search gives up on a planet with this many times the power of the data.
_RUNAWAY = 1e6
#: The error allowed in the eigenvectors, as a fraction of that allowed in the flux.
_EIGEN_TOLERANCE = 0.15
#: A float32 variance below this share of the power is rounding.
_CANCELLATION = np.float32(1e-6)


@helper
def _scatter(error: float, n_frames: int) -> float:
    return _CORRELATION * error * np.sqrt(max(1.0, n_frames / _DISTINCT_FRAMES))


@helper
def _take(matrix: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """Write ``matrix[rows]`` to `out`."""
    for i in range(rows.size):
        row = np.uint64(rows[i])
        for j in range(matrix.shape[1]):
            out[i, j] = matrix[row, j]


@helper
def _add(base: np.ndarray, factor: float, term: np.ndarray, out: np.ndarray) -> None:
    """Write ``base + factor * term`` to `out`, in one loop that vectorises."""
    flat, first, second, scale = out.flat, base.flat, term.flat, np.float32(factor)
    for i in range(out.size):
        flat[i] = first[i] + scale * second[i]


@helper
def _by_node(entries: Entries, matrix: np.ndarray, out: np.ndarray) -> None:
    """Write Z^T `matrix` to `out`."""
    starts, rows, values = entries
    for node in range(len(out)):
        start, end = starts[min(node, starts.size - 1)], starts[min(node + 1, starts.size - 1)]
        combine(matrix, rows[start:end], values[start:end], out[node])


@kernel
def trace_planet(
    field: Field,
    nodes: Nodes,
    where: np.ndarray,
    slots: np.ndarray,
    samples: Samples,
    coordinates: np.ndarray,
    out: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Fill `out` with P on the aperture's pixels, with Z^T `coordinates`, and with Z^T Z.

    P is interpolated between the nodes, and exact on Omega. The other two may have no rows.
    """
    planet, overlap, square = out
    list_signature(field, nodes.motion, where, nodes.stamp, nodes.entries)
    _by_node(nodes.entries, coordinates, overlap)
    scatter_signature(nodes.entries, len(planet), slots, nodes.footprint, nodes.values)
    _by_node(nodes.entries, nodes.values, square)
    if len(planet):
        np.dot(nodes.values[: len(planet)], nodes.spread, planet)
    slot, frame, psf = samples
    for i in range(psf.size):
        planet[slot[i], frame[i]] = psf[i]


@helper
def _transpose(matrix: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        for j in range(len(matrix)):
            out[i, j] = matrix[j, i]


@helper
def _symmetrise(matrix: np.ndarray) -> None:
    """Add its transpose to a matrix."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            matrix[i, j] = matrix[j, i] = matrix[i, j] + matrix[j, i]


@helper
def _gram(
    empty: np.ndarray, cross: np.ndarray, square: np.ndarray, flux: float, out: np.ndarray
) -> None:
    """Write (M - aP)(M - aP)^T, from MM^T, from MP^T + PM^T and from PP^T."""
    flat, constant, linear, quadratic = out.flat, empty.flat, cross.flat, square.flat
    for i in range(out.size):
        flat[i] = constant[i] + flux * (flux * quadratic[i] - linear[i])


@helper
def _place_rows(source: np.ndarray, count: int, out: np.ndarray, start: int) -> None:
    for i in range(count):
        for j in range(out.shape[1]):
            out[start + i, j] = source[i, j]


@helper
def _subtract(
    observed: np.ndarray, model: np.ndarray, science: np.ndarray, out: np.ndarray
) -> None:
    """Turn `model` into the residual, and in the same pass sum each row's squared deviations."""
    n = np.float32(0)
    for t in range(science.size):
        n += science[t]
    for i in range(out.size):
        total = power = np.float32(0)
        for t in range(science.size):
            value = observed[i, t] - model[i, t]
            model[i, t] = value
            total += value * science[t]
            power += value * science[t] * value
        out[i] = max(power - total * total / n, _CANCELLATION * power)


@helper
def _share_left(square: np.ndarray, leading: np.ndarray, images: np.ndarray) -> float:
    """Return the share of the signature's power outside the model; `images` is `leading` PP^T."""
    whole = absorbed = np.float32(0)
    for i in range(len(square)):
        whole += square[i, i]
    for k in range(len(leading)):
        for i in range(len(square)):
            absorbed += leading[k, i] * images[k, i]
    return 1 - float(absorbed / whole) if whole > 0 else 1.0


@helper
def _largest_flux(square: np.ndarray, gram: np.ndarray) -> float:
    planet = data = 0.0
    for i in range(len(gram)):
        planet, data = planet + square[i, i], data + gram[i, i]
    return np.sqrt(_RUNAWAY * data / planet) if min(planet, data) > 0 else HUGE


@helper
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


@inlined
def solve_l2(
    basis: Basis,
    annulus: Annulus,
    path: tuple[np.ndarray, Samples],
    traced: tuple[np.ndarray, np.ndarray, np.ndarray],
    weighting: Weighting,
    tol: float,
    out: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> tuple[int, bool]:
    """Find the fixed point of Algorithm 2 by a root search on the flux.

    `path` is from `track.aperture` and `traced` from `trace_planet`. `out` takes the flux after
    each iteration, up to its length, then M - L and its `inverse_noise` on the path's pixels.
    Returns the number of iterations and whether they converged. The last flux is HUGE if the
    model has absorbed the planet.
    """
    (pixels, samples), (planet, overlap, node_square) = path, traced
    history, residual, precision = out
    (size, n_frames), rank, single = basis.modes.shape, basis.rank, np.float32
    cross, square = np.empty((size, size), single), np.empty((size, size), single)
    half = np.dot(node_square, basis.spread, np.empty(overlap.shape, single))
    np.dot(basis.spread.T, overlap, cross)
    np.dot(basis.spread.T, half, square)
    _symmetrise(cross)
    observed, cleaned = np.empty(planet.shape, single), np.empty(planet.shape, single)
    _take(basis.data, pixels, observed)
    gram, vectors = np.empty((size, size)), np.empty(annulus.vectors.shape)
    _place_rows(annulus.vectors, len(vectors), vectors, 0)
    n_modes = rank + len(basis.fixed)
    leading, modes = np.empty((rank, size), single), np.empty((n_modes, n_frames), single)
    columns, amounts = (
        np.empty((n_frames, n_modes), single),
        np.empty((pixels.size, n_modes), single),
    )
    _place_rows(basis.fixed, len(basis.fixed), modes, rank)
    search = np.empty((2, 2))
    search[0, 0], search[0, 1], search[1, 0], search[1, 1] = 0, 0, -HUGE, HUGE
    flux, largest = 0.0, _largest_flux(square, annulus.gram)
    step, converged = 0, False
    while step < history.size and not converged and abs(flux) <= largest:
        if step > 0:
            _gram(annulus.gram, cross, square, flux, gram)
            leading_eigenvectors(gram, vectors, rank, _EIGEN_TOLERANCE * tol)
            _add(observed, -flux, planet, cleaned)
        _place_rows(vectors, rank, leading, 0)
        np.dot(leading, basis.modes, modes[:rank])
        _transpose(modes, columns)
        np.dot(np.dot(cleaned if step > 0 else observed, columns, amounts), modes, residual)
        _subtract(observed, residual, basis.science, precision)
        for i in range(pixels.size):
            precision[i] = 1 / np.sqrt(precision[i] / weighting.counts[pixels[i]] + VARIANCE_FLOOR)
        estimate, error = flux_l2(residual, samples, precision, weighting)
        history[step] = _next_trial(flux, estimate - flux, search[0], search[1])
        change, flux = abs(history[step] - flux), history[step]
        scale = max(abs(flux), _scatter(error, weighting.frames.size))
        converged = change == 0 or (step > 0 and change < tol * scale)
        step += 1
    images = np.dot(leading, square, np.empty((rank, size), single))
    if abs(flux) > largest or _share_left(square, leading, images) < _LEAST_SHARE:
        history[step - 1], converged = HUGE, False
    return step, converged


@kernel
def solve_l1(
    ring_residual: np.ndarray,
    factors: tuple[np.ndarray, tuple[np.ndarray, np.ndarray, np.ndarray]],
    path: tuple[np.ndarray, Samples],
    planet: np.ndarray,
    weighting: Weighting,
    tol: float,
    out: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> tuple[int, bool]:
    """Run Algorithm 3 with the ring's temporal factors held fixed; otherwise as `solve_l2`."""
    (pixels, samples), (history, residual, precision) = path, out
    _take(ring_residual, pixels, residual)
    cleaned, flux = np.empty(planet.shape, np.float32), 0.0
    for step in range(history.size):
        if step > 0:
            _add(residual, -flux, planet, cleaned)
            refit_pixels(cleaned, factors[0], factors[1])
            _add(cleaned, flux, planet, residual)
        inverse_noise(residual, pixels, weighting, precision)
        history[step], error = flux_l1(residual, samples, precision, weighting)
        change, flux = abs(history[step] - flux), history[step]
        if change < tol * max(abs(flux), _scatter(error, weighting.frames.size)):
            return step + 1, True
    return history.size, False
