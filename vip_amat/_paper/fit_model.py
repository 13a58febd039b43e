"""A planet and a low-rank speckle model fitted together, with the planet's position free."""

from dataclasses import dataclass, replace

import numpy as np

from .._kernels import track
from .._sky.cleaning import without_spikes
from .._sky.geometry import by_radius, radii
from .._sky.rows import Source
from .._sky.sequence import Sequence
from . import lowrank
from .prepared import Prepared, prepare

#: In robust sigmas: the L1 cost is rounded off below the first, and samples beyond the second
#: do not pull on the speckle model, which could otherwise spend a component on each.
_HUBER, _REJECT = 1.5, 12.0
#: The aperture fades in between these fractions of the PSF's peak, so that the estimate is a
#: smooth function of the position.
_TAPER = (0.25, 0.55)
#: Step of the finite differences, in pixels.
_STEP = 0.05


@dataclass(frozen=True)
class Annulus:
    """One channel's data around a companion."""

    prepared: Prepared
    #: Each pixel's radius, rounded and counted from the inner edge.
    rings: np.ndarray
    stamps: np.ndarray
    motion: np.ndarray
    unit: float

    @classmethod
    def around(cls, sequence: Sequence, stamps: np.ndarray, r: float, asize: float) -> "Annulus":
        flat, distance = by_radius(sequence.live & (abs(radii(sequence.shape) - r) < asize))
        if flat.size < 4:
            raise ValueError(f"the cube holds no data near a separation of {r:.1f} px")
        prepared = prepare(sequence.block(flat), min(5, sequence.n_rows - 1))
        rings = np.unique(distance.round(), return_inverse=True)[1]
        return cls(prepared, rings, stamps, sequence.motion.table(), sequence.unit)

    def signatures(self, *offsets: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows that planets touch, and their signatures (planets, rows, frames)."""
        n_pixels, n_rows = self.prepared.data.shape
        field, slots = self.prepared.field(self.stamps), np.full(n_pixels, -1, np.int32)
        pixels, found = np.empty(0, np.int32), []
        for dx, dy in offsets:
            where = np.array([dx, dy, 0, n_pixels], float)
            pixels, values = track.signature(field, self.motion, where, pixels, slots)
            found.append(values)
        out = np.zeros((len(found), pixels.size, n_rows), np.float32)
        for layer, values in zip(out, found, strict=True):
            layer[: len(values), : len(self.motion)] = values
        return pixels, out

    def plus(self, sources: list[Source], channel: int, sign: float = 1.0) -> "Annulus":
        """Return a copy with these sources added."""
        data = self.prepared.data.copy()
        for source in sources:
            pixels, values = self.signatures((source.point.real, source.point.imag))
            data[pixels] += np.float32(sign * source.flux[channel] / self.unit) * values[0]
        return replace(self, prepared=replace(self.prepared, data=data))

    def reversed(self) -> "Annulus":
        return replace(self, motion=self.motion * [1, -1, 1, 1])

    def smooth(self, variance: np.ndarray) -> np.ndarray:
        """Average each pixel's variance with that of its ring, as few frames measure it."""
        ring = np.bincount(self.rings, variance) / np.bincount(self.rings)
        return np.sqrt((variance + ring[self.rings]) / 2 + 1e-14)[:, None].astype(np.float32)


@dataclass(frozen=True)
class Speckles:
    """A low-rank model of an annulus, and the noise around it."""

    u: np.ndarray
    #: Orthonormal spatial modes, shape (pixels, rank).
    v: np.ndarray
    model: np.ndarray
    sigma: np.ndarray
    #: What is taken off the data before the SVD: outliers' excess, and the content of gaps.
    excess: np.ndarray | float


def _fit_once(annulus: Annulus, rank: int, norm: int, excess: np.ndarray | float) -> Speckles:
    data, missing = annulus.prepared.data, annulus.prepared.missing
    target = data - excess
    u = lowrank.leading_modes(target, min(rank, len(data) - 1)).astype(np.float32)
    v = target @ u.T
    model = v @ u
    residual = data - model
    pull = residual * ~missing if missing.size else residual
    if norm == 2:
        sigma = annulus.smooth(np.square(pull).mean(axis=1))
    else:
        middle = data.shape[1] // 2
        sigma = annulus.smooth((1.4826 * np.partition(abs(residual), middle)[:, middle]) ** 2)
        fade = np.clip(2 - 2 * abs(pull) / (_REJECT * sigma), 0, 1)
        pull = np.clip(pull, -_HUBER * sigma, _HUBER * sigma) * fade
    return Speckles(u, v / (np.linalg.norm(v, axis=0) + 1e-30), model, sigma, residual - pull)


def refit(annulus: Annulus, rank: int, norm: int, previous: Speckles | None) -> Speckles:
    """Fit the speckles of planet-free data.

    For L1, and across gaps, each pass is a majorisation step: an SVD of the data less the excess
    that the last pass found. The model thus follows a change of the planet at once, as in L2.
    """
    data, passes = annulus.prepared.data, 1 if norm == 2 else 2 if previous else 10
    excess = previous.excess if previous else data - without_spikes(data) if norm == 1 else 0.0
    for _ in range(passes):
        speckles = _fit_once(annulus, rank, norm, excess)
        excess = speckles.excess
    return speckles


def _equations(
    annulus: Annulus, source: Source, speckles: Speckles, norm: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the Newton system for the flux, and for the flux times each shift.

    The gradient is AMAT's flux step, extended to the derivatives of the signature. The matrix
    holds only the part of each that the speckle model cannot absorb, which is why the steps
    neither creep (L2) nor stall at a kink (L1) as alternation does.
    """
    dx, dy = source.point.real, source.point.imag
    pixels, basis = annulus.signatures((dx, dy), (dx + _STEP, dy), (dx, dy + _STEP))
    basis[1:] = (basis[1:] - basis[0]) / _STEP
    residual, sigma = annulus.prepared.data[pixels] - speckles.model[pixels], speckles.sigma[pixels]
    low, high = np.array(_TAPER, np.float32) * annulus.stamps.max()
    weight = np.clip((basis[0] - low) / (high - low), 0, 1) / sigma**2
    if norm == 1:
        weight /= np.maximum(abs(residual) / (_HUBER * sigma), 1)
    if annulus.prepared.missing.size:
        weight *= ~annulus.prepared.missing[pixels]
    surviving = basis - (basis @ speckles.u.T) @ speckles.u
    surviving -= speckles.v[pixels] @ (speckles.v[pixels].T @ surviving)
    templates = (basis * weight).reshape(3, -1).astype(float)
    return templates @ surviving.reshape(3, -1).T, templates @ residual.ravel()


def newton_step(
    annuli: list[Annulus],
    source: Source,
    models: list[Speckles],
    norm: int,
    reach: float,
    gain: float,
) -> Source:
    """Move a source that is already subtracted from `annuli`, by at most `reach` pixels.

    `gain` is the fraction of the step that is taken.
    """
    n = len(annuli)
    matrix, gradient = np.zeros((n + 2, n + 2)), np.zeros(n + 2)
    for channel, (annulus, model) in enumerate(zip(annuli, models, strict=True)):
        local, pull = _equations(annulus, source, model, norm)
        chain = np.array([1, *[source.flux[channel] / annulus.unit] * 2])
        unknowns = [channel, n, n + 1]
        matrix[np.ix_(unknowns, unknowns)] += local * np.outer(chain, chain)
        gradient[unknowns] += pull * chain
    size = np.sqrt(abs(np.diag(matrix))) + 1e-150
    step = np.linalg.lstsq(matrix / np.outer(size, size), gradient / size, 1e-8)[0] / size
    distance = np.hypot(*step[n:])
    if distance > reach:  # the fluxes then follow the shorter move
        step[n:] *= reach / distance
        step[:n] = (gradient[:n] - matrix[:n, n:] @ step[n:]) / (size[:n] ** 2)
    step *= gain
    flux = source.flux + step[:n] * [annulus.unit for annulus in annuli]
    return Source(source.point + complex(*step[n:]), flux)
