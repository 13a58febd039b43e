"""The soft model, slowly, from the equations in docs/method.md."""

import numpy as np

from vip_amat._soft.covariance import RELATIVE_RIDGE, RIDGE


def patch_matrices(region, values, number):
    """Return one patch's matrix (pixels, rows) for each combination of channels."""
    copies = []
    for index, pixel_gain, row_gain in zip(
        region.index[number], region.pixel_gain[number], region.row_gain[number], strict=True
    ):
        samples, weights = values[:, index].astype(float), row_gain[:, None] ** 2
        mean = (samples * weights).sum(axis=2) / np.maximum(weights.sum(axis=2), 1e-300)
        copies.append((samples - mean[..., None]) * pixel_gain[..., None] * row_gain[:, None])
    channels = np.concatenate(copies, axis=2)
    return channels if region.basis is None else np.tensordot(region.basis[number], channels, 1)


def ridges(region, values):
    return np.array(
        [
            RIDGE
            + RELATIVE_RIDGE
            * (patch_matrices(region, values, k) ** 2).sum(axis=(1, 2))
            / values.shape[2]
            for k in range(len(region.index))
        ]
    )


def cost(region, values, ridge):
    """Return half the sum of log det(Z Z^T + ridge), less that of the ridge alone."""
    total = 0.0
    for number, levels in enumerate(ridge):
        for matrix, level in zip(patch_matrices(region, values, number), levels, strict=True):
            total += 0.5 * np.log1p(np.linalg.svd(matrix, compute_uv=False) ** 2 / level).sum()
    return total
