"""The fast L2 solver over many trajectories in one call, which spares each the interpreter."""

from typing import NamedTuple

import numpy as np

from .fast import Annulus, Basis, Nodes, solve_l2, trace_planet
from .flux import Weighting, best_ratio
from .jit import HUGE, kernel
from .track import Field, Samples, aperture, derotate


class Geometry(NamedTuple):
    """The arguments of `track.aperture` that a ring's trajectories share."""

    field: Field
    motion: np.ndarray
    radius: float
    slots: np.ndarray


class Results(NamedTuple):
    """An entry for each trajectory."""

    flux: np.ndarray
    lrm: np.ndarray
    iterations: np.ndarray
    converged: np.ndarray
    #: (trajectories, frames or 0) float32: the residual along each one.
    series: np.ndarray


@kernel
def solve_batch(
    geometry: Geometry,
    nodes: Nodes,
    basis: Basis,
    annuli: Annulus,
    trajectories: tuple[np.ndarray, np.ndarray],
    weighting: Weighting,
    tol: float,
    history: np.ndarray,
    out: Results,
) -> tuple[np.ndarray, Samples, np.ndarray, np.ndarray]:
    """Solve one or more trajectories, given as rows of `where` and as indices into `annuli`.

    Returns the last one's pixels, samples, residual and inverse noise, and leaves its fluxes in
    `history`. Where the flux is HUGE, the residual is 0.
    """
    (field, motion, radius, slots), (where, chosen) = geometry, trajectories
    n_nodes, n_frames = nodes.spread.shape
    overlap = np.empty((n_nodes, len(basis.modes)), np.float32)
    square = np.empty((n_nodes, n_nodes), np.float32)
    for i in range(len(where)):
        for row in range(slots.size):
            slots[row] = -1
        pixels, samples = aperture(field, motion, where[i], radius, slots)
        planet = np.empty((pixels.size, n_frames), np.float32)
        residual = np.empty((pixels.size, n_frames), np.float32)
        precision, traced = np.empty(pixels.size, np.float32), (planet, overlap, square)
        trace_planet(field, nodes, where[i], slots, samples, basis.coordinates, traced)
        annulus = Annulus(annuli.gram[chosen[i]], annuli.vectors[chosen[i]])
        solution = history, residual, precision
        steps, out.converged[i] = solve_l2(
            basis, annulus, (pixels, samples), traced, weighting, tol, solution
        )
        out.flux[i], out.iterations[i] = history[steps - 1], steps
        if out.flux[i] == HUGE:
            for j in range(residual.size):
                residual.flat[j] = 0
        out.lrm[i] = best_ratio(residual, samples, precision, weighting)
        if out.series.size:
            derotate(field.rows, motion, where[i], slots, residual, out.series[i])
    return pixels, samples, residual, precision
