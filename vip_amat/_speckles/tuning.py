"""The weights that give fake planets the best S/N, from noise that they will not score.

Each part of a ring takes its weights from the other parts, in both directions of rotation. The true
sense is needed too, as some speckles stand still on the sky.
"""

import numpy as np

from .._sky.geometry import sector_of
from .._statistics.radial import knots_over, nearness
from .linalg import across

#: Weights are found at this many angles. Each leaves out its own sector and the two beside it.
_SECTORS = 12
#: All weights but the first are held towards 0 by a share of their variance: this number over the
#: area, in FWHM squared, that tunes them. The depth is the same from 1 to 10.
_PENALTY = 4.0


def _best_weights(covariances: np.ndarray, response: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """Return each sector's weights of least noise that respond as the first term alone does."""
    first = np.eye(response.size)[0]
    penalties = np.multiply.outer(_PENALTY / np.maximum(areas, 1e-9), np.diag(1 - first))
    best = np.linalg.pinv(covariances * (1 + penalties), hermitian=True) @ response
    gains = (best @ response)[:, None]
    usable = (response[0] > 0) & (gains > 0)
    return np.where(usable, best * response[0] / np.where(usable, gains, 1), first)


def tune(
    noise: np.ndarray, points: np.ndarray, gains: np.ndarray, r: np.ndarray, fwhm: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return separations, and the weights (terms, angles, separations) there.

    `noise` (terms, directions, points) holds each term's values at the offsets `points`, and
    `gains` (fakes, terms) its response to fakes at the separations `r`.
    """
    distance = abs(points)
    knots = knots_over(distance)
    sector = sector_of(points, _SECTORS)
    sectors = [np.flatnonzero(sector == number) for number in range(_SECTORS)]
    parts = [noise.swapaxes(0, 1).take(each, axis=2).astype(float) for each in sectors]
    apart = np.subtract.outer(range(_SECTORS), range(_SECTORS))
    others = (apart + 1) % _SECTORS > 2

    weights = []
    for knot in knots:
        near, response = nearness(distance, knot), nearness(r, knot) @ gains
        products = [
            ((part * near[each]) @ across(part)).sum(axis=0)
            for part, each in zip(parts, sectors, strict=True)
        ]
        areas = others @ [near[each].sum() / fwhm**2 for each in sectors]
        weights.append(_best_weights(np.tensordot(others, products, 1), response, areas))
    return knots, np.transpose(weights)
