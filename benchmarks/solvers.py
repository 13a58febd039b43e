"""How closely the fast solvers follow the printed algorithms, in beta Pic's noise."""

from pathlib import Path

import numpy as np
from common import parser, planet_free, report
from vip_hci.fm import cube_inject_companions

import vip_amat as va
from vip_amat._sky.geometry import from_polar, radii

CONVERGED = {"solver": "paper", "tol": 1e-5, "max_iter": 3000}


def l2(free: va.AdiData, out: Path) -> None:
    """The worst flux difference on 18 planets, and the rms difference on two empty rings."""
    rows, shape, r = [], free.cube.shape, np.array([2.1, 4.3, 7.6]) * free.fwhm
    scales = va.flux_scale(*free.inputs, r)
    for rank in (5, 10, 15, 20):
        errors, ratios = [], []
        for radius, sigma in zip(r, scales, strict=True):
            for theta, strength in zip(range(25, 360, 60), (4, 6, 10, 20, 50, 100), strict=True):
                cube = cube_inject_companions(
                    free.cube, free.psfn, free.angle_list, strength * sigma, radius, theta=theta
                )
                inputs = cube, *free.inputs[1:], from_polar(radius, theta, shape)
                exact = va.amat_trajectory(*inputs, ncomp=rank, **CONVERGED).flux
                errors.append(abs(va.amat_trajectory(*inputs, ncomp=rank).flux / exact - 1))
        for radius in (10, 25):
            ring = abs(radii(shape) - radius) < 0.1
            options = {"ncomp": rank, "pixels": ring, "nproc": 1, "verbose": False}
            fast, exact = (
                va.amat_maps(*free.inputs, **options, **extra).flux[ring]
                for extra in ({}, CONVERGED)
            )
            ratios.append(np.sqrt(np.mean((fast - exact) ** 2)) / exact.std())
        row = {"rank": rank, "worst planet (%)": 100 * max(errors)}
        rows.append({**row, "rms / ring's scatter": max(ratios)})
    report(rows, out, "solvers-l2")


def weights(free: va.AdiData, out: Path) -> None:
    """What a planet adds to the L2 flux at its position, with and without the noise weights."""
    rows, r = [], np.array([4, 8]) * free.fwhm
    for radius, sigma in zip(r, va.flux_scale(*free.inputs, r), strict=True):
        for strength in (10, 100):
            flux, gains = strength * sigma, {True: [], False: []}
            for theta in range(0, 360, 30):
                xy = from_polar(radius, theta, free.cube.shape)
                cube = cube_inject_companions(
                    free.cube, free.psfn, free.angle_list, flux, radius, theta=theta
                )
                for weighted, values in gains.items():
                    after, before = (
                        va.amat_trajectory(
                            c, *free.inputs[1:], xy, ncomp=10, noise_weights=weighted
                        )
                        for c in (cube, free.cube)
                    )
                    values.append((after.flux - before.flux) / flux)
            row = {"px": radius, "sigmas": strength, "weighted": np.mean(gains[True])}
            rows.append({**row, "unweighted": np.mean(gains[False])})
    report(rows, out, "solvers-weights")


def l1(free: va.AdiData, out: Path, spacing: int = 8) -> None:
    """ROC areas for 2.5-sigma planets on three rings, scored at the true position.

    The negatives are the same trajectories without the planet.
    """
    r, shape = np.array([2.5, 4.5, 7]) * free.fwhm, free.cube.shape
    scores: dict[tuple[str, str], list] = {}
    for radius, sigma in zip(r, va.flux_scale(*free.inputs, r), strict=True):
        for number, theta in enumerate(range(0, 360, spacing)):
            angles, xy = (-1) ** number * free.angle_list, from_polar(radius, theta, shape)
            injected = cube_inject_companions(
                free.cube, free.psfn, angles, 2.5 * sigma, radius, theta=theta
            )
            for solver in ("paper", "fast"):
                options = {"ncomp": 10, "norm": 1, "solver": solver}
                pair = [
                    va.amat_trajectory(cube, angles, free.psfn, free.fwhm, xy, **options)
                    for cube in (injected, free.cube)
                ]
                scores.setdefault((solver, "flux"), []).append([p.flux / sigma for p in pair])
                scores.setdefault((solver, "lrm"), []).append([p.lrm for p in pair])
    rows = [
        {"solver": solver, "score": score, "ROC area": np.float64(va.Roc(*np.transpose(v)).area)}
        for (solver, score), v in scores.items()
    ]
    report(rows, out, "solvers-l1")


if __name__ == "__main__":
    args = parser(__doc__).parse_args()
    data = planet_free(va.load_betapic())
    l1(data, args.out)
    l2(data, args.out)
    weights(data, args.out)
