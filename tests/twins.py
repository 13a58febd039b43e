"""Slow, obvious versions of the algorithms, written from the paper's equations."""

import numpy as np
from scenes import distance, position
from vip_hci.fm import cube_inject_companions


def weighted_median(values, weights):
    order = np.argsort(values)
    return values[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]


def truncated_svd(matrix, rank):
    u, s, vt = np.linalg.svd(matrix, full_matrices=False)
    return u[:, :rank] * s[:rank], vt[:rank].T


def l1_lowrank(matrix, u, v, sweeps):
    """Algorithm 1."""
    u, v = u.copy(), v.copy()
    for _ in range(sweeps):
        residual = matrix - u @ v.T
        for j in range(u.shape[1]):
            residual += np.outer(u[:, j], v[:, j])
            u[:, j] = best_multiples(residual, v[:, j])
            v[:, j] = best_multiples(residual.T, u[:, j])
            residual -= np.outer(u[:, j], v[:, j])
    return u, v


def best_multiples(rows, factor):
    used = factor != 0
    return [weighted_median(row[used] / factor[used], abs(factor[used])) for row in rows]


def signature(shape, angles, psfn, fwhm, xy):
    """Return P, by VIP's injection, and the mask Omega."""
    dx, dy = xy[0] - shape[2] // 2, xy[1] - shape[1] // 2
    r, theta = np.hypot(dx, dy), np.degrees(np.arctan2(dy, dx))
    planet = cube_inject_companions(np.zeros(shape), psfn, angles, 1.0, r, theta=theta)
    omega = np.array([distance(shape, position(r, theta - a, shape)) < fwhm / 2 for a in angles])
    return planet, omega


def flux_step(residual, planet, omega, norm, noise_weights=True):
    sigma = residual.std(axis=0) if noise_weights else np.ones(residual.shape[1:])
    r, p, s = residual[omega], planet[omega], np.broadcast_to(sigma, omega.shape)[omega]
    if norm == 2:
        return (r * p / s**2).sum() / (p**2 / s**2).sum()
    kinks = r / p
    return kinks[np.argmin([(abs(r - a * p) / s).sum() for a in kinks])]


def likelihood_ratio(residual, planet, omega):
    flux = flux_step(residual, planet, omega, 1)
    sigma = np.broadcast_to(residual.std(axis=0), omega.shape)[omega]
    gain = (abs(residual) - abs(residual - flux * planet))[omega] / sigma
    return gain.sum() if flux > 0 else 0.0


def amat(data, xy, rank, norm, iterations, noise_weights=True, asize=None, reference=None):
    """Algorithms 2 and 3. Return the fluxes, and M - L as a cube."""
    shape, asize = data.cube.shape, asize or data.fwhm
    r = distance(shape)
    middle = np.hypot(xy[0] - shape[2] // 2, xy[1] - shape[1] // 2)
    annulus = (r >= middle - asize) & (r < middle + asize)
    planet, omega = (a[:, annulus] for a in signature(shape, *data.inputs[1:], xy))
    matrix = data.cube[:, annulus].astype(float)
    extra = np.empty((0, annulus.sum())) if reference is None else reference[:, annulus]
    fluxes, (u, v) = [0.0], truncated_svd(np.vstack([matrix, extra]), rank)
    for _ in range(iterations):
        cleaned = np.vstack([matrix - fluxes[-1] * planet, extra])
        u, v = truncated_svd(cleaned, rank) if norm == 2 else l1_lowrank(cleaned, u, v, 1)
        residual = matrix - (u @ v.T)[: len(matrix)]
        fluxes.append(flux_step(residual, planet, omega, norm, noise_weights))
    cube = np.zeros(shape)
    cube[:, annulus] = residual
    return np.array(fluxes[1:]), cube


def snr_pixel(frame, fwhm, xy):
    dx, dy = xy[0] - frame.shape[1] // 2, xy[1] - frame.shape[0] // 2
    r, theta = np.hypot(dx, dy), np.degrees(np.arctan2(dy, dx))
    count = int(2 * np.pi * r / fwhm)
    centres = [position(r, theta + 360 * i / count, frame.shape) for i in range(2, count - 1)]
    noise = np.array([frame[int(y + 0.5 + 1e-9), int(x + 0.5 + 1e-9)] for x, y in centres])
    scatter = noise.std(ddof=1) * np.sqrt(1 + 1 / noise.size)
    return (frame[xy[1], xy[0]] - noise.mean()) / scatter
