"""Student's t and the Gaussian sigmas that are as unlikely."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

#: Beyond this many sigmas no false alarm is at stake, so small samples cost nothing more.
CERTAIN = 5.0
#: That of upper limits.
CONFIDENCE = 0.95


def gaussian_sigmas(t: np.ndarray, dof: np.ndarray | float) -> np.ndarray:
    """Return the Gaussian deviate that is as unlikely as Student's t, after Wallace (1959).

    Above `CERTAIN` it rises in step with t.
    """
    tail = np.minimum(abs(t), student_t(CERTAIN, dof))
    sigmas = (8 * dof + 1) / (8 * dof + 3) * np.sqrt(dof * np.log1p(tail**2 / dof))
    return np.sign(t) * (sigmas + abs(t) - tail)


def student_t(sigmas: float, dof: np.ndarray | float) -> np.ndarray:
    """Invert `gaussian_sigmas`."""
    tail = min(sigmas, CERTAIN)
    t = np.sqrt(dof * np.expm1((tail * (8 * dof + 3) / (8 * dof + 1)) ** 2 / dof))
    return t + sigmas - tail


def peaks(frame: np.ndarray, fwhm: float, above: float) -> np.ndarray:
    """Return the (row, column) of each pixel that is the highest within a FWHM, highest first."""
    squares = sliding_window_view(np.pad(frame, 1, "edge"), (3, 3))
    found = np.argwhere(frame > above)
    found = found[frame[*found.T] == squares[*found.T].max(axis=(1, 2))]
    found = found[np.argsort(-frame[tuple(found.T)], kind="stable")]
    keep = np.ones(len(found), bool)
    for i in range(len(found)):
        if keep[i]:
            keep[i + 1 :] &= np.hypot(*(found[i + 1 :] - found[i]).T) > fwhm
    return found[keep]


def peaks_above(frame: np.ndarray, fwhm: float, level: float) -> list[complex]:
    """Return the `peaks` as offsets dx + i dy from the star."""
    ny, nx = frame.shape
    return [complex(x - nx // 2, y - ny // 2) for y, x in peaks(frame, fwhm, level)]


def upper_limit(flux: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Return the flux under which 95% of the likelihood lies, among those that are positive.

    This is the limit of Ruffio et al. (2018). A dip of the noise does not make it small.
    """
    beyond = np.log1p(-CONFIDENCE) + special.log_ndtr(flux / error)
    return flux - error * special.ndtri_exp(beyond)
