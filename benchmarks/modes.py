"""Spectral cubes, telescope rolls, reference stars and weather. All of it is simulated."""

import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
from common import QUIET, in_parallel, parser, report
from planets import inject, pixel, stretched
from sets import simulate

import vip_amat as va

SPECTRAL = {"size": 61, "fwhm": 3.0, "rotation": 30}
ROLLS = {"size": 61, "rolls": (0, 10)}
#: The frames, and the further arguments of `simulate_adi`, for each mode whose errors are counted.
MODES = {
    "calm": (30, {"size": 61}),
    "weather, with frame_flux": (30, {"size": 61, "weather": 3}),
    "5 degrees": (30, {"size": 61, "rotation": 5}),
    "3 channels": (10, {**SPECTRAL, "wavelengths": (1, 1.15, 1.3)}),
    "channels alone": (4, {**SPECTRAL, "wavelengths": (1, 1.1, 1.2, 1.3), "rolls": (0,)}),
    "two rolls": (6, ROLLS),
    "two rolls, references": (2, {**ROLLS, "n_reference": 18}),
    "one roll, references": (3, {"size": 61, "rolls": (0,), "n_reference": 18}),
}


def fit_planet(
    data: va.AdiData, r: float, theta: float, flux: object, psf: np.ndarray, **options: object
) -> va.CompanionFit:
    point = np.round(r * np.exp(1j * np.radians(theta))) + (1 + 1j) * (data.cube.shape[-1] // 2)
    cube = inject(replace(data, psfn=psf), [(r, theta, flux)], exact=True).cube
    return va.fit_companion(cube, *data.inputs[1:], (point.real, point.imag), nproc=1, **options)


def one_spectrum(truth: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray, float]:
    data = simulate(20, wavelengths=np.linspace(1, 1.4, truth.size), seed=seed, **SPECTRAL)
    fit = fit_planet(data, 15.3, 47.0 * seed, truth, data.psfn, **data.options)
    miss = fit.flux - truth
    return fit.flux / truth, fit.flux_err, miss @ np.linalg.solve(fit.flux_cov, miss) / truth.size


def spectra(out: Path) -> None:
    """Forty planets with a sloped spectrum and an absorption band, at a mean S/N of 10."""
    shape = np.linspace(0.7, 1.3, 8) * (1 - 0.5 * np.exp(-0.5 * (np.arange(8) - 5.0) ** 2))
    truth = 2000 * shape
    for _ in range(2):
        truth *= 10 / np.mean(truth / one_spectrum(truth, 929)[1])
    ratios, errors, chi2 = zip(
        *in_parallel(partial(one_spectrum, truth), range(930, 970)), strict=True
    )
    medians, snr = np.median(ratios, axis=0), truth / np.median(errors, axis=0)
    row = {"S/N": f"{snr.min():.1f} to {snr.max():.1f}"}
    row["median flux"] = f"{medians.min():.3f} to {medians.max():.3f}"
    report([{**row, "chi-square for each channel": np.mean(chi2)}], out, "spectra")


def one_bright(case: tuple[int, dict, float, float]) -> tuple[int, bool]:
    """Return the number of candidates, and whether the first is within 3 errors or 5%."""
    n_frames, options, r, flux = case
    data = simulate(n_frames, **{k: v for k, v in options.items() if k != "told"})
    given = data.options if options.get("told", True) else {}
    inputs = inject(data, [(r, 47.0 * options["seed"], flux)], exact=True).inputs
    found = va.detect(*inputs, **given, **QUIET).candidates
    return len(found), any(
        abs(each["flux"] - flux) < max(3 * each["flux_err"], 0.05 * flux) for each in found[:1]
    )


def bright(out: Path) -> None:
    """One bright planet, with rolls or in weather. Each run expects 0.1 false candidates."""
    trials = list(enumerate(product((15.3, 22.6), (5e3, 3e4, 3e5)), 970))
    cases = {
        f"2 rolls of {n}, {n_reference} references": (2 * n, {**ROLLS, "n_reference": n_reference})
        for n, n_reference in product((1, 3, 20), (0, 18))
    }
    cases["one frame, 18 references"] = 1, {"size": 61, "rolls": (0,), "n_reference": 18}
    cases |= {
        f"weather, frame_flux {told}": (40, {"size": 61, "weather": 3, "told": told})
        for told in (True, False)
    }
    rows = []
    for name, (n, options) in cases.items():
        counts, right = zip(
            *in_parallel(one_bright, [(n, {**options, "seed": s}, *t) for s, t in trials]),
            strict=True,
        )
        rows.append(
            {"set": name, "candidates": str(counts), "flux right": f"{sum(right)} of {len(right)}"}
        )
    report(rows, out, "bright")


@cache
def mode_and_errors(name: str, seed: int) -> tuple[va.AdiData, np.ndarray]:
    n_frames, options = MODES[name]
    data = simulate(n_frames, seed=seed, **options)
    spectrum = None if data.scale_list is None else np.ones(len(data.cube))
    maps = va.amat_maps(*data.inputs, **data.options, spectrum=spectrum, residuals=False, **QUIET)
    return data, maps.flux_err


def one_planet(name: str, number: int, wider: float = 1) -> list[float]:
    """Return the mean flux over the truth, and the misses over their errors."""
    (data, errors), rng = mode_and_errors(name, 1000 + number // 10), np.random.default_rng(number)
    r, theta = rng.uniform(12, 24), rng.uniform(0, 360)
    flux = np.exp(rng.uniform(*np.log([8, 40]))) * errors[pixel((r, theta), errors.shape)]
    fit = fit_planet(data, r, theta, flux, stretched(data.psfn, (wider, 1)) / wider, **data.options)
    misses = fit.r - r, (fit.theta - theta + 180) % 360 - 180
    pulls = np.ravel((fit.flux - flux) / fit.flux_err)
    return [
        np.mean(fit.flux) / flux,
        rng.choice(pulls),
        *np.divide(misses, (fit.r_err, fit.theta_err)),
    ]


def errors(out: Path, count: int = 240) -> None:
    """Planets of 8 to 40 errors, ten to a simulation, one at a time."""
    rows = []
    for name in MODES:
        ratios, *pulls = np.transpose(in_parallel(partial(one_planet, name), range(count)))
        covered = dict(
            zip(("flux", "r", "theta"), 100 * np.mean(np.abs(pulls) < 1, 1), strict=True)
        )
        rows.append({"mode": name, "flux bias (%)": 100 * (np.mean(ratios) - 1), **covered})
    report(rows, out, "errors")


def misfit(out: Path, count: int = 20) -> None:
    """The same planets, 15% wider along one axis than the PSF that is fitted to them."""
    rows = []
    for name in MODES:
        found = in_parallel(partial(one_planet, name, wider=1.15), range(count))
        ratios, pulls = np.transpose(found)[:2]
        row = {"mode": name, "flux bias (%)": 100 * (np.mean(ratios) - 1)}
        rows.append(row | {f"within {n} errors (%)": 100 * np.mean(abs(pulls) < n) for n in (1, 3)})
    report(rows, out, "misfit")


def large(out: Path) -> None:
    """`detect` on 39x64x200x200 samples, on every core, as under ``ulimit -v`` of 4 GB."""
    wavelengths, planets = np.linspace(0.95, 1.65, 39), [(40, 30, 300)]
    data = simulate(
        64, 200, fwhm=3.0, rotation=30, wavelengths=wavelengths, planets=planets, seed=914
    )
    script = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2);"
        "import numpy as np, vip_amat as va; *inputs, scales = np.load('data.npz').values();"
        "found = va.detect(*inputs, scale_list=scales, verbose=False);"
        "print(found.candidates['r'].round(1).tolist());"
        "print([line.split()[1] for line in open('/proc/self/status') if 'VmPeak' in line][0])"
    )
    with tempfile.TemporaryDirectory() as folder:
        np.savez(f"{folder}/data.npz", *data.inputs, data.scale_list)
        start = time.perf_counter()
        found, peak = subprocess.check_output(
            [sys.executable, "-c", script], cwd=folder, text=True
        ).splitlines()
    row = {"seconds": time.perf_counter() - start, "address space (GB)": int(peak) * 1024 / 1e9}
    report([{**row, "cube (GB)": data.cube.nbytes / 1e9, "candidates' r": found}], out, "large")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (bright, errors, misfit, spectra, large)}
    arguments = parser(__doc__)
    arguments.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    args = arguments.parse_args()
    for chosen in args.only:
        parts[chosen](args.out)
