"""A matched filter on whitened data: AMAT-L2's flux step, with a soft rank.

A rank k removes the first k temporal modes and keeps the rest. Dividing each mode by its
variance plus a ridge blends all ranks instead. docs/detection.md has the reasoning.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg, ndimage, signal

from .._kernels.stack import stack
from .._run.scheduler import Piece, Runner, Task
from .._sky.geometry import radial_mean, radii
from .._sky.sequence import Sequence
from .._speckles.prepared import prepare

#: Yields the pixels that give a covariance, and each one's share in the result.
Regions = Callable[[np.ndarray, float], Iterator[tuple[np.ndarray, np.ndarray]]]


def rings(live: np.ndarray, fwhm: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Annuli one FWHM wide that overlap by half."""
    half = max(fwhm / 2, 2.0)
    flat = np.flatnonzero(live)
    position = radii(live.shape).ravel()[flat] / half
    for centre in range(int(position.max(initial=0)) + 2):
        near = abs(position - centre) < 1
        yield flat[near], 1 - abs(position[near] - centre)


def patches(live: np.ndarray, fwhm: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Discs three FWHM wide, on a grid of one FWHM."""
    step, (ny, nx) = max(round(fwhm), 3), live.shape
    reach = int(1.5 * step)
    dy, dx = (
        axis[radii((2 * reach + 1,) * 2) <= 1.5 * step] - reach
        for axis in np.indices((2 * reach + 1,) * 2)
    )
    share = np.maximum(1 - abs(dx) / step, 0) * np.maximum(1 - abs(dy) / step, 0)
    for y in range(ny // 2 % step - step, ny + step, step):
        for x in range(nx // 2 % step - step, nx + step, step):
            inside = (y + dy >= 0) & (y + dy < ny) & (x + dx >= 0) & (x + dx < nx)
            inside[inside] = live[y + dy[inside], x + dx[inside]]
            yield ((y + dy) * nx + x + dx)[inside], share[inside]


@dataclass(frozen=True)
class NoiseModel:
    """Where the temporal covariance is measured, and its ridge in units of the white noise."""

    name: str
    regions: Regions
    ridge: float


#: Fake planets decide how much each counts, at each separation.
MODELS = (
    NoiseModel("high rank", rings, 0.1),
    NoiseModel("low rank", rings, 3.0),
    NoiseModel("local", patches, 2.0),
)


def _standardise(
    sequence: Sequence, live: np.ndarray, fwhm: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return (pixels, frames) without gaps or mean, in units of the white noise; and the gaps."""
    data = np.zeros((live.size, sequence.n_rows), np.float32)
    gaps, zone = np.zeros(data.shape, bool), radii(live.shape) // (2 * fwhm)
    for number in np.unique(zone[live]):
        flat = np.flatnonzero(live & (zone == number))
        prepared = prepare(sequence.block(flat), min(10, sequence.n_rows // 3, flat.size // 3))
        data[flat] = prepared.data - prepared.data.mean(axis=1, keepdims=True)
        gaps[flat] = prepared.missing if prepared.missing.size else False
    # Second differences across x and y, and a first in time, leave little but white noise.
    rough = np.diff(np.diff(np.diff(data.reshape(*live.shape, -1)), 2, axis=0), 2, axis=1)
    white = np.pad(np.mean(rough**2, axis=-1) / 72, 1)
    level = radial_mean(white, ndimage.binary_erosion(live, np.ones((3, 3))))
    floor = 1e-8 * radial_mean(data.var(axis=1).reshape(live.shape), live) + 1e-30
    return data / np.sqrt(level + floor).astype(np.float32).reshape(-1, 1), gaps


def whiten(block: np.ndarray, ridge: float) -> np.ndarray:
    """Return ``block @ inv(block.T @ block / len(block) + ridge)``, by the smaller system."""
    tall = block.shape[0] >= block.shape[1]
    rows = block.T if tall else block
    gram = rows @ rows.T / len(block)
    gram[np.diag_indices_from(gram)] += ridge + 1e-13 * np.trace(gram)
    inverse = linalg.cho_solve(
        linalg.cho_factor(gram, check_finite=False), rows, check_finite=False
    )
    return inverse.T if tall else inverse


def filtered_maps(
    sequence: Sequence, psfn: np.ndarray, fwhm: float, within: np.ndarray, runner: Runner
) -> np.ndarray:
    """Return maps (models, 2, ny, nx): for the true rotation, then for the reversed one.

    Each is divided by the noise along its trajectory. That evens out the field, and keeps a
    bright planet, which dominates the covariance, from whitening itself away.
    """
    live = sequence.live & within
    data, gaps = _standardise(sequence, live, fwhm)
    n_frames, half = sequence.frames.size, min(len(psfn) // 2, int(fwhm / 2) + 1)
    core = (psfn * (radii(psfn.shape) <= max(fwhm / 2, 1.5)))[
        (slice(len(psfn) // 2 - half, len(psfn) // 2 + half + 1),) * 2
    ]
    template = (core / core.max()).astype(np.float32)[None, ::-1, ::-1]
    out = np.zeros((len(MODELS), 2, *live.shape))

    def solve(model: NoiseModel, poll: Callable[[], None]) -> Piece:
        whitened = np.zeros(data.shape, np.float32)
        for flat, share in model.regions(live, fwhm):
            poll()
            if share.any():
                whitened[flat] += share[:, None] * whiten(data[flat].astype(float), model.ridge)
        whitened[gaps] = 0
        frames = whitened[:, :n_frames].T.reshape(n_frames, *live.shape)
        frames = np.ascontiguousarray(signal.fftconvolve(frames, template, "same", axes=(1, 2)))
        variance = ndimage.gaussian_filter(np.mean(frames**2, axis=0), fwhm / 2, mode="mirror")
        maps = [
            stack(frames, motion) / np.sqrt(stack(variance[None], motion) + 1e-30)
            for motion in (sequence.motion.table(), sequence.reversed().motion.table())
        ]
        return {"maps": np.array(maps)}

    def place(number: int, piece: Piece) -> None:
        out[number] = piece["maps"]

    tasks = [Task(model.name, partial(MODELS.__getitem__, i)) for i, model in enumerate(MODELS)]
    runner.run(solve, tasks, place, "Whitening")
    return out
