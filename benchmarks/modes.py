"""Spectral cubes, telescope rolls, reference stars and weather. All of it is simulated."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from common import QUIET, in_parallel, parser, report
from planets import depth, inject, spiral
from vip_hci.psfsub import pca, pca_annular

import vip_amat as va

simulate = partial(va.simulate_adi, amplitude_errors=0.5)
SPECTRAL = {"size": 61, "fwhm": 3.0, "rotation": 30}
ROLLS = {"size": 61, "rolls": (0, 10)}
SETS = {
    "2 channels": partial(simulate, 30, wavelengths=(1.59, 1.67), seed=911, **SPECTRAL),
    "8 channels": partial(simulate, 20, wavelengths=np.linspace(1, 1.4, 8), seed=912, **SPECTRAL),
    "39 channels": partial(
        simulate, 10, wavelengths=np.linspace(0.95, 1.65, 39), seed=913, **SPECTRAL
    ),
    **{
        f"2 rolls of {n}, 45 references": partial(
            simulate, 2 * n, n_reference=45, seed=920 + n, **ROLLS
        )
        for n in (1, 3, 20)
    },
}
FAST = {"imlib": "opencv", "collapse": "mean", "verbose": False}
N_CUBES = 5


def spectral_pca(data: va.AdiData) -> Iterator[tuple[str, np.ndarray]]:
    options = {"scale_list": data.scale_list, "imlib2": "opencv", "fwhm": data.fwhm.mean(), **FAST}
    n_channels, n_frames = data.cube.shape[:2]
    ranks = [rank for rank in (2, 5, 10, 20, 40, 80) if rank < n_channels * n_frames]
    for scaling in (None, "temp-mean"):
        frames = pca(*data.inputs[:2], ncomp=ranks, scaling=scaling, crop_ifs=False, **options)
        yield from ((f"single, rank {k}, {scaling}", f) for k, f in zip(ranks, frames, strict=True))
    for pair in product({1, min(3, n_channels - 1), min(8, n_channels - 1)}, (1, 3, 6)):
        yield (
            f"double, ranks {pair}",
            pca(*data.inputs[:2], adimsdi="double", ncomp=pair, **options),
        )


def reference_pca(data: va.AdiData) -> Iterator[tuple[str, np.ndarray]]:
    options, ranks = {"cube_ref": data.cube_ref, "fwhm": data.fwhm, **FAST}, [2, 5, 10, 20, 30, 40]
    for scaling in (None, "temp-mean"):
        for strategy, rank in product(("RDI", "ARDI"), ranks):
            frame = pca(
                *data.inputs[:2], ncomp=rank, scaling=scaling, ref_strategy=strategy, **options
            )
            yield f"pca, {strategy}, rank {rank}, {scaling}", frame
        annular = {"asize": data.fwhm, "delta_rot": 0.1, "min_frames_lib": 1, "scaling": scaling}
        frames = pca_annular(*data.inputs[:2], ncomp=ranks, **annular, **options)
        yield from (
            (f"pca_annular, rank {k}, {scaling}", f) for k, f in zip(ranks, frames, strict=True)
        )


def vip_frames(data: va.AdiData) -> dict[str, np.ndarray]:
    return dict((spectral_pca if data.cube_ref is None else reference_pca)(data))


def our_frames(data: va.AdiData) -> dict[str, np.ndarray]:
    options = {"fwhm": data.fwhm, "psfn": data.psfn, "ncomp": "soft", **data.options, **QUIET}
    found = va.detect(*data.inputs, **data.options, **QUIET)
    return {"soft drop-in": va.amat_annular(*data.inputs[:2], **options), "detect": found.map}


def depths(out: Path) -> None:
    """S/N over that of VIP's best PCA, whose result is kept in `out`."""
    cache, rows = out / "modes-pca.json", []
    known = json.loads(cache.read_text()) if cache.exists() else {}
    for name, make in SETS.items():
        data = make()
        fwhm = float(np.mean(data.fwhm))
        rings = np.linspace(3 * np.min(data.fwhm), 24, 5)
        limits = va.detect(*data.inputs, **data.options, verbose=False).limits
        fluxes = 0.5 * np.interp(rings, limits["r"], limits["flux_50"])
        fluxes = np.array(known.get(name, {}).get("fluxes", fluxes))
        spirals = [spiral(rings, fluxes, 10 + 360 * i / N_CUBES) for i in range(N_CUBES)]
        cubes = [data, *(inject(data, planets) for planets in spirals)]

        def scores(runs: list[dict], geometry: tuple = (spirals, rings, fwhm)) -> dict[str, float]:
            frames = {label: [np.nan_to_num(run[label]) for run in runs] for label in runs[0]}
            return {label: depth(each[0], each[1:], *geometry) for label, each in frames.items()}

        if name not in known:
            theirs = scores(in_parallel(vip_frames, cubes))
            label = max(theirs, key=theirs.get)
            known[name] = {"best": theirs[label], "settings": label, "fluxes": fluxes.tolist()}
            out.mkdir(parents=True, exist_ok=True)
            cache.write_text(json.dumps(known))
        ours = {
            k: v / known[name]["best"] for k, v in scores(in_parallel(our_frames, cubes)).items()
        }
        rows.append({"set": name, "VIP's best": known[name]["settings"], **ours})
    report(rows, out, "modes-depth")


def fit_planet(
    data: va.AdiData, r: float, theta: float, flux: object, **options: object
) -> va.CompanionFit:
    point = np.round(r * np.exp(1j * np.radians(theta))) + (1 + 1j) * (data.cube.shape[-1] // 2)
    inputs = inject(data, [(r, theta, flux)], exact=True).inputs
    return va.fit_companion(*inputs, (point.real, point.imag), nproc=1, **options)


def one_spectrum(truth: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray, float]:
    data = simulate(20, wavelengths=np.linspace(1, 1.4, truth.size), seed=seed, **SPECTRAL)
    fit = fit_planet(data, 15.3, 47.0 * seed, truth, **data.options)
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


def one_weather(seed: int) -> tuple[float, float]:
    data, flux = simulate(40, 61, weather=3, seed=seed), 1500.0
    fit = fit_planet(data, 14 + seed % 9, 47.0 * seed, flux, **data.options)
    return fit.flux / flux, (fit.flux - flux) / fit.flux_err


def weather(out: Path) -> None:
    ratios, pulls = np.transpose(in_parallel(one_weather, range(1000, 1080)))
    row = {"median flux": np.median(ratios), "scatter": ratios.std()}
    report([{**row, "within 1 error": np.mean(abs(pulls) < 1)}], out, "weather")


def large(out: Path) -> None:
    """`detect` on 39x64x200x200 samples, in a process of its own, on every core."""
    wavelengths, planets = np.linspace(0.95, 1.65, 39), [(40, 30, 300)]
    data = simulate(
        64, 200, fwhm=3.0, rotation=30, wavelengths=wavelengths, planets=planets, seed=914
    )
    script = (
        "import numpy as np, vip_amat as va; *inputs, scales = np.load('data.npz').values();"
        "found = va.detect(*inputs, scale_list=scales, verbose=False);"
        "print(found.candidates['r'].round(1).tolist());"
        "print([line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line][0])"
    )
    with tempfile.TemporaryDirectory() as folder:
        np.savez(f"{folder}/data.npz", *data.inputs, data.scale_list)
        start = time.perf_counter()
        found, peak = subprocess.check_output(
            [sys.executable, "-c", script], cwd=folder, text=True
        ).splitlines()
    row = {"seconds": time.perf_counter() - start, "peak (GB)": int(peak) * 1024 / 1e9}
    report([{**row, "cube (GB)": data.cube.nbytes / 1e9, "candidates' r": found}], out, "large")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (bright, weather, spectra, depths, large)}
    arguments = parser(__doc__)
    arguments.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    args = arguments.parse_args()
    for chosen in args.only:
        parts[chosen](args.out)
