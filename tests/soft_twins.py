"""The soft model, slowly, from the equations in docs/method.md."""

import numpy as np
from scipy import linalg

from vip_amat._speckles.priors import PATTERNS_FROM, QUADRATIC, RELATIVE_RIDGE, RIDGE, RING_ROWS


def without_background(region, number, channels):
    """Take from each row the quadratic surface that fits it best, as the gains show it."""
    x, y = region.pixels.places[region.index[number]].T
    surfaces = np.column_stack([x**0, x, y, x * x, x * y, y * y])
    surfaces *= region.pixel_gain[number][:, None]
    return np.array([each - surfaces @ linalg.lstsq(surfaces, each)[0] for each in channels])


def patch_matrices(region, values, number):
    """Return one patch's matrix (pixels, rows) for each combination of channels."""
    samples = values[:, region.index[number]].astype(float)
    channels = samples * region.pixel_gain[number][:, None] * region.row_gain[number]
    if region.background is not None:
        channels = without_background(region, number, channels)
    return channels if region.basis is None else np.tensordot(region.basis[number], channels, 1)


def directions(row_gain, n_rows, centred):
    """Return, as columns, the orthonormal combinations of the rows that the model holds."""
    is_row = np.arange(row_gain.size) < n_rows
    left_out = np.eye(row_gain.size)[(row_gain == 0) | (~is_row & (not centred))]
    return linalg.null_space(np.vstack([left_out, row_gain * is_row * centred]))


def cost(model, region, values, layer=0):
    """Return the cost, less a constant."""
    n_rows, total = model.rows.values.shape[2], 0.0
    rings = model.layers[layer].rings
    places = rings.places(region.nodes.places @ np.array([1, 1j]))
    for number, (ring, sector) in enumerate(places):
        gain = region.row_gain[number].astype(float)
        static = gain[:n_rows] / np.linalg.norm(gain[:n_rows])
        for combination, patch in enumerate(patch_matrices(region, values, number)):
            outside = rings.rings[ring].of_rows[sector, combination].astype(float)
            outside *= np.outer(gain != 0, gain != 0)
            rows, n_held = outside[:n_rows, :n_rows], np.count_nonzero(static)
            varying = np.trace(rows) - static @ rows @ static
            ridge = np.full(gain.size, RIDGE + RELATIVE_RIDGE * varying / n_held)
            speckled = max(varying / (n_held - 1) - 1, 1e-6)
            ridge[n_rows:] += np.diag(outside)[n_rows:] * PATTERNS_FROM / speckled
            kept = directions(gain, n_rows, combination < model.samples.n_centred)
            patch, outside = patch @ kept, kept.T @ outside @ kept
            prior = RING_ROWS / (n_held - 1) * outside + (kept.T * ridge) @ kept
            total += 0.5 * np.linalg.slogdet(patch.T @ patch + prior)[1]
            total += 0.5 * QUADRATIC * np.trace(patch @ np.linalg.solve(outside + prior, patch.T))
    return total
