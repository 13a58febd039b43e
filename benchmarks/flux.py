"""Flux and position on beta Pic: accuracy beside NEGFC, coverage of the errors, and speed."""

import time
from functools import partial
from pathlib import Path

import numpy as np
from common import in_parallel, parser, planet_free, report, rotation_library
from planets import inject, turned
from vip_hci.fm import firstguess

import vip_amat as va


def accuracy(data: va.AdiData, out: Path, methods: list[str]) -> None:
    """36 planets of 10 sigma on each of two rings; AMAT at NEGFC's rank, then soft."""
    free, r = planet_free(data), np.array([4, 8]) * data.fwhm
    inputs = (*free.inputs, r, 10 * va.flux_scale(*free.inputs, r))
    options = {"nproc": 1, "verbose": False}
    negfc = {"imlib": rotation_library(), "interpolation": "lanczos4"}
    plot = {"plot": out / "flux.png", "overwrite": True}
    fixed = va.compare_negfc(*inputs, methods=methods, negfc=negfc, **plot, **options)
    soft = va.compare_negfc(*inputs, amat_ncomp="soft", methods=("amat_l2", "amat_l1"), **options)
    tables = {"10": fixed, "soft": soft}
    report([{"rank": k, **row} for k, table in tables.items() for row in table], out, "flux")


def is_covered(norm: int, trial: tuple) -> np.ndarray:
    data, r, theta, flux = trial
    point = np.round(r * np.exp(1j * np.radians(theta))) + (50 + 50j)
    inputs = inject(data, [(r, theta, flux)], exact=True).inputs
    fit = va.fit_companion(*inputs, (point.real, point.imag), norm=norm, nproc=1)
    misses = fit.flux - flux, fit.r - r, (fit.theta - theta + 180) % 360 - 180
    return np.abs(misses) <= (fit.flux_err, fit.r_err, fit.theta_err)


def coverage(data: va.AdiData, out: Path, count: int = 80) -> None:
    """Planets of 5 to 30 sigma, from 2 to 8 FWHM, with both senses of rotation."""
    free, rng = planet_free(data), np.random.default_rng(5)
    r, theta = rng.uniform(2, 8, count) * data.fwhm, rng.uniform(0, 360, count)
    flux = np.exp(rng.uniform(np.log(5), np.log(30), count)) * va.flux_scale(*free.inputs, r)
    trials = [(turned(free, (-1) ** i), r[i], theta[i], flux[i]) for i in range(count)]
    held = {norm: in_parallel(partial(is_covered, norm), trials) for norm in (2, 1)}
    names = ("flux", "r", "theta")
    rows = [{"norm": n, **dict(zip(names, np.mean(v, 0), strict=True))} for n, v in held.items()]
    report(rows, out, "coverage")


def beta_pic_b(data: va.AdiData, out: Path) -> None:
    """The real planet in each norm and rank, timed beside `firstguess` with its defaults."""
    rows, xy = [], (58, 36)
    va.fit_companion(*data.inputs, xy, ncomp=5)
    for norm in (2, 1):
        for rank in ("soft", 5, 10, 20):
            start = time.perf_counter()
            fit = va.fit_companion(*data.inputs, xy, ncomp=rank, norm=norm, nproc=1)
            values = [f"{fit.r:.2f} ± {fit.r_err:.2f}", f"{fit.theta:.2f} ± {fit.theta_err:.2f}"]
            values += [f"{fit.flux:.0f} ± {fit.flux_err:.0f}", time.perf_counter() - start]
            rows.append([f"AMAT-L{norm}", str(rank), *values])
    start = time.perf_counter()
    found = np.ravel(firstguess(*data.inputs[:3], [xy], ncomp=10, fwhm=data.fwhm, verbose=False))
    rows.append(["firstguess", "10", *(f"{v:.2f}" for v in found), time.perf_counter() - start])
    names = ("method", "rank", "r", "theta", "flux", "seconds")
    report([dict(zip(names, row, strict=True)) for row in rows], out, "beta-pic-b")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (beta_pic_b, accuracy, coverage)}
    arguments = parser(__doc__)
    arguments.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments.add_argument("--methods", nargs="+", default=["amat_l2", "amat_l1", "simplex"])
    args = arguments.parse_args()
    parts["accuracy"] = partial(accuracy, methods=args.methods)
    for name in args.only:
        parts[name](va.load_betapic(), args.out)
