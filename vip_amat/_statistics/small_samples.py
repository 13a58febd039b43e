"""Student's t and the Gaussian sigmas that are as unlikely."""

import numpy as np

#: Beyond this many sigmas no false alarm is at stake, so small samples cost nothing more.
CERTAIN = 5.0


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
