"""What a correction to the PSF is expected to look like, and how much of it the data ask for.

It is a sum of echoes: copies of the PSF, shifted to the offsets of `GRID`. They make a change of
width, rings, lobes that face each other, and lobes that do not. The size of each kind, in each
zone, is set by the evidence (MacKay 1992).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage

from .._psf.normalised import aperture_shares, is_stand_in
from .._sky.geometry import radii, values_at
from .._sky.rows import Rows
from .._speckles.matched_filter import fade
from .psf import AXIS, GRID, REACH, PsfCorrection, heights_for

USED = abs(GRID) < REACH + 1e-9
#: The offsets of the echoes, in FWHM.
ECHOES = GRID[USED]
#: A PSF is expected to be wrong by this share of its width, and by rings with this share of its
#: peak: a stand-in as NIRCam's and MIRI's Airy patterns are, and the user's as beta Pic's is.
_STAND_IN, _GIVEN = (0.15, 0.03), (0.06, 0.01)
#: A pattern is left out if derotation leaves under this share of it. That then depends too much on
#: the frames' weights for the map to tell it.
_SMEARED_OUT = 0.25


@dataclass(frozen=True, eq=False)
class LearntPsf(PsfCorrection):
    #: The weight of each of the prior's patterns; and the log of each group's scale.
    weights: np.ndarray
    log_scales: np.ndarray


class Posterior(NamedTuple):
    weights: np.ndarray
    log_scales: np.ndarray
    covariance: np.ndarray
    #: The chi-square that the prior's volume and its scales cost.
    occam: float


def _surprise(log_scales: np.ndarray) -> np.ndarray:
    """Before the data, a kind of error can be e times its usual size, or all but absent."""
    return np.maximum(log_scales, log_scales / 16)


@dataclass(frozen=True, kw_only=True)
class PsfPrior:
    is_stand_in: bool
    #: (echoes, patterns): each pattern at the prior's scatter, on the detector and once derotated.
    on_detector: np.ndarray
    on_sky: np.ndarray
    #: (patterns,): the number of each one's kind and zone.
    groups: np.ndarray
    #: (patterns,): the share by which each raises the peak.
    sharpening: np.ndarray
    #: (AXIS, AXIS): the heights that draw the PSF.
    psf: np.ndarray

    @classmethod
    def of(cls, rows: Rows) -> "PsfPrior":
        psf, fwhm = rows.psfs[len(rows.psfs) // 2], rows.widths[len(rows.psfs) // 2]
        width, height = _STAND_IN if (stand_in := is_stand_in(psf)) else _GIVEN
        rings, turns = AXIS[AXIS >= 0], np.exp(-1j * np.radians(rows.sky.motion.angles))
        hats = np.maximum(1 - abs(abs(ECHOES) - rings[:, None]) / rings[1], 0)
        around, widening = np.exp(1j * np.angle(ECHOES)), width / (2 * np.log(2) * rings[1] ** 2)
        first = hats[1] / hats[1].sum() * widening
        # Each is a complex pattern, its order round the centre, and its group.
        patterns = [(first - widening * hats[0], 0, 0), (first * around**2, 2, 0)]
        for radius, hat in zip(rings[1:], hats[1:], strict=True):
            zone, size = int(np.log2(max(2 * radius, 1))), 2 * height / (1 + radius)
            patterns.append((size * hat, 0, 1 + 3 * zone))
            # Lobes are as fine as the PSF allows; odd ones are half as strong as even ones.
            for order in range(1, int(5 * radius) + 1):
                lobes = size / (1 + order % 2) / np.linalg.norm(hat) * hat * around**order
                patterns.append((lobes, order, 2 + 3 * zone + order % 2))
        kept = [
            (part(pattern), part(pattern * left), group)
            for pattern, order, group in patterns
            if abs(left := np.mean(turns**order)) > _SMEARED_OUT
            for part in (np.real, np.imag)[: 1 + bool(order)]
        ]
        on_detector, on_sky, groups = (np.array(each).T for each in zip(*kept, strict=True))
        # Fluxes are those within a FWHM's aperture, so no pattern changes the light in that.
        caught = ndimage.convolve(
            psf, aperture_shares((2 * int(fwhm / 2) + 3,) * 2, fwhm), mode="constant"
        )
        spilt = values_at(caught, fwhm * ECHOES, 3) @ on_detector / values_at(caught, np.zeros(1))
        for echoes in (on_detector, on_sky):
            echoes[ECHOES.size // 2] -= spilt
        # The edge of a cropped PSF is no part of any source.
        faded = psf / psf.max() * fade(radii(psf.shape) / len(psf), 1 / 3, 1 / 2)
        return cls(
            is_stand_in=stand_in,
            on_detector=on_detector,
            on_sky=on_sky,
            groups=groups,
            sharpening=values_at(psf / psf.max(), -fwhm * ECHOES, 3) @ on_detector,
            psf=heights_for(faded, fwhm),
        )

    def correction(self, weights: np.ndarray, log_scales: np.ndarray) -> LearntPsf:
        echoes = np.zeros(GRID.shape)
        echoes[USED] = self.on_detector @ weights
        return LearntPsf(ndimage.convolve(echoes, self.psf, mode="constant"), weights, log_scales)

    def or_nothing(self, psf: PsfCorrection | None) -> LearntPsf:
        if isinstance(psf, LearntPsf):
            return psf
        return LearntPsf(0 * self.psf, np.zeros(self.groups.size), np.zeros(self.groups.max() + 1))

    def chi2(self, weights: np.ndarray, log_scales: np.ndarray) -> float:
        return float(np.sum(np.square(weights / np.exp(log_scales)[self.groups])))

    def posterior(
        self, information: np.ndarray, pull: np.ndarray, log_scales: np.ndarray
    ) -> Posterior:
        """Solve for the weights, whose `information` times their true values is `pull`."""
        scales = np.exp(log_scales)[self.groups]
        square = np.outer(scales, scales)
        root = linalg.cholesky(information * square + np.eye(scales.size), check_finite=False)
        inverse = linalg.lapack.dpotri(root)[0]
        covariance = (inverse + np.triu(inverse, 1).T) * square
        occam = 2 * np.log(np.diag(root)).sum() + _surprise(log_scales) @ log_scales
        return Posterior(covariance @ pull, log_scales, covariance, float(occam))

    def better_scales(self, found: Posterior) -> np.ndarray:
        """Take one of MacKay's steps towards the scales of greatest evidence."""
        logs, variances = found.log_scales, np.exp(2 * found.log_scales)[self.groups]
        power = np.bincount(self.groups, found.weights**2 / variances)
        measured = np.bincount(self.groups, 1 - np.diag(found.covariance) / variances)
        pull = _surprise(logs)
        return logs + np.log((power + (-pull).clip(0) + 1) / (measured + pull.clip(0) + 1)) / 2
