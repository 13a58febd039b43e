"""Measuring light that goes round the star, in noise that is strongest where it is smoothest.

The cost takes every scale to be as noisy as a planet's. So each image is split by scale, and each
scale is weighted by its own noise. That noise is the same in every direction, so its harmonics
round the star are independent samples of it.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, ndimage, optimize

from .._sky.geometry import values_at
from .extended import Extended
from .neighbourhood import Neighbourhood


class Harmonics(NamedTuple):
    """Each harmonic's part in the equations of some unknowns, in units of the chi-square."""

    #: (harmonics, unknowns): how fast it falls; and (harmonics, unknowns, unknowns) its curvature.
    gradient: np.ndarray
    curvature: np.ndarray

    def covariance(self, departures: np.ndarray, precisions: np.ndarray) -> np.ndarray:
        """Return that of the unknowns under a prior, from the scatter of the harmonics.

        Each is raised by what the fit has taken from it (Bell and McCaffrey 2002). A few can
        scatter too little by chance, so no error is less than the curvature gives.
        """
        parts = (self.curvature + self.curvature.swapaxes(1, 2)) / 2
        whole = parts.sum(axis=0) + np.diag(precisions)
        sizes = np.sqrt(abs(whole.diagonal()) + 1e-300)
        levels, axes = np.linalg.eigh(whole / np.outer(sizes, sizes))
        root = axes / np.sqrt(abs(levels) + 1e-12) / sizes[:, None]
        last_step = root @ root.T @ (self.gradient.sum(axis=0) - precisions * departures)
        leverages, turns = np.linalg.eigh(root.T @ parts @ root)
        pulls = np.einsum("mi,mij->mj", (self.gradient - parts @ last_step) @ root, turns)
        pulls = np.einsum("mj,mij->mi", pulls / np.sqrt(1 - leverages.clip(0, 99 / 100)), turns)
        variances, axes = np.linalg.eigh(pulls.T @ pulls + root.T * precisions @ root)
        return root @ (axes * variances.clip(1) @ axes.T) @ root.T


def _harmonics(frame: np.ndarray) -> np.ndarray:
    """Return (separations, harmonics), whose products add up as those of the frames do."""
    r = np.arange(1, np.hypot(*frame.shape) / 2)[:, None]
    count = fft.next_fast_len(int(np.pi * max(frame.shape)), True)
    polar = values_at(frame, r * np.exp(2j * np.pi * np.arange(count) / count))
    return fft.rfft(polar) * np.sqrt(2 * np.pi * r * np.r_[1, np.full(count // 2, 2)]) / count


def _scales(frame: np.ndarray, fwhm: float) -> np.ndarray:
    """Return four frames that add up to one, from its finest detail to its smoothest part."""
    blurred = [ndimage.gaussian_filter(frame, fwhm * 2.0**n, mode="nearest") for n in (-1, 0, 1)]
    return -np.diff([frame, *blurred, 0 * frame], axis=0)


def _weights(filters: np.ndarray, left: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """Return those of the scales, which give all unknowns together the least noise."""
    gains = np.einsum("jsrm,jrm->js", filters, responses).real
    totals = abs(gains).sum(axis=1, keepdims=True) + 1e-300
    # The residual's mirror image is a second sample of the noise.
    scores = np.einsum("jsrm,nrm->sjnm", filters, [left, left.conj()]) / np.sqrt(totals[..., None])
    scores[..., 0] *= np.sqrt(2)  # the other harmonics have their power in two phases
    scores = scores.reshape(len(scores), -1)
    noise = (scores @ scores.conj().T).real / 4
    root = linalg.cholesky(noise + np.diag(noise.diagonal() / 100 + 1e-300))
    return optimize.nnls(root, linalg.solve(root.T, (gains / totals).sum(axis=0)))[0]


def harmonics_of(
    near: Neighbourhood, light: Extended, zone: np.ndarray, scales: slice = slice(None)
) -> Harmonics:
    """Return the equations of its flux and of any free shape. `near` is the whole field."""
    canvas, fwhm = near.at_angle_nodes, near.in_rows.rows.fwhm
    parts = [[light.with_flux(light.spectrum)], *light.derivatives(fwhm)]
    changes = [near.term(each).values for each in parts]
    frames = near.patches.gradient(near.less([light]), changes)[1]
    left, *responses = (
        _harmonics(np.tensordot(light.spectrum, canvas.derotated(each), 1)) for each in frames
    )
    filters = np.conj(
        [[*map(_harmonics, _scales(canvas.frame(p), fwhm)[scales] * zone)] for p in parts]
    )
    filters = np.tensordot(_weights(filters, left, np.array(responses)), filters, (0, 1))
    return Harmonics(
        np.einsum("jrm,rm->mj", filters, left).real,
        np.einsum("jrm,krm->mjk", filters, responses).real,
    )


def chi2_of_detail(near: Neighbourhood, light: Extended, zone: np.ndarray) -> float:
    """Return that of its amplitude, on the two finest scales. Wind can mimic the others."""
    found = harmonics_of(near.with_patterns([light]), light.held(), zone, slice(2))
    gradient, curvature = (each.sum() for each in found)
    return max(light.brightness * curvature + gradient, 0) ** 2 / (abs(curvature) + 1e-300)
