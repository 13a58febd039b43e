"""The soft map as photometry: its fluxes, its errors, its throughput and the real planets' S/N."""

from functools import partial
from pathlib import Path

import numpy as np
from common import QUIET, in_parallel, parser, report
from depth import amat_frame, rings_of
from peers import annular_frames
from photutils.aperture import CircularAperture
from planets import distance, inject, pixel, spiral
from sets import CASES, kappa_and, load
from vip_hci.metrics import snr, throughput

import vip_amat as va

N_CUBES = 14


def measured_fluxes(data: va.AdiData, planets: list[tuple]) -> list[float]:
    flux = va.amat_maps(*inject(data, planets, exact=True).inputs, residuals=False, **QUIET).flux
    return [flux[pixel(planet, flux.shape)] / planet[2] for planet in planets]


def fluxes(out: Path) -> None:
    """The median flux over the truth, and the rms of flux over error on empty rings."""
    rows = []
    for name in (name for name, case in CASES.items() if case.group == "older"):
        data = load(name)
        rings, row = rings_of(name), {"set": name}
        sigma = va.flux_scale(*data.inputs, rings)
        for level, count in ((5, N_CUBES), (20, 6), (300, 4)):
            spirals = [
                spiral(rings[i % 2 :: 2], level * sigma[i % 2 :: 2], 360 * i / count)
                for i in range(count)
            ]
            given = va.AdiData(*data.inputs)  # the weather is not told, so the planets ignore it
            ratios = np.concatenate(in_parallel(partial(measured_fluxes, given), spirals))
            row[f"{level} sigma"] = np.median(ratios)
        maps = va.amat_maps(*data.inputs, residuals=False, **QUIET)
        r = distance(maps.flux.shape)
        bands = [(abs(r - ring) < data.fwhm / 2) & maps.converged for ring in rings]
        rms = [np.sqrt(np.mean((maps.flux[band] / maps.flux_err[band]) ** 2)) for band in bands]
        rows.append({**row, "rms of flux / error": f"{min(rms):.2f} to {max(rms):.2f}"})
    report(rows, out, "soft-fluxes")


def faint_throughput(data: va.AdiData, planets: list[tuple], empty: np.ndarray) -> list[float]:
    rise = amat_frame(inject(data, planets, exact=True), "soft") - empty
    apertures = [CircularAperture(pixel(each, rise.shape)[::-1], data.fwhm / 2) for each in planets]
    return [a.do_photometry(rise)[0][0] / p[2] for a, p in zip(apertures, planets, strict=True)]


def throughputs(out: Path) -> None:
    """What VIP's bright fakes measure, over what planets of 1 sigma get."""
    rows = []
    for name in ("beta Pic", "calm"):
        data, row = load(name), {"set": name}
        rings = rings_of(name)
        spirals = [spiral(rings, va.flux_scale(*data.inputs, rings), 45 * i) for i in range(8)]
        measure = partial(faint_throughput, data, empty=amat_frame(data, "soft"))
        faint = np.mean(in_parallel(measure, spirals), axis=0)
        options = {"algo": va.amat_annular, "psfn": data.psfn, "ncomp": "soft", "verbose": False}
        found, r = throughput(*data.inputs, nbranch=2, inner_rad=2, noise_sep=None, **options)
        ratios = np.interp(rings, r, np.nanmean(found, axis=0)) / faint
        row["ratio"] = f"{ratios.mean():.2f} ({ratios.min():.2f} to {ratios.max():.2f})"
        rows.append(row)
    report(rows, out, "soft-throughput")


def real_planets(out: Path) -> None:
    """VIP's S/N of each real planet, in the soft frame and in the best of pca_annular's."""
    rows = []
    for name, data, xy in (
        ("beta Pic b", va.load_betapic(), (58.5, 35.7)),
        ("kappa And b", kappa_and(221), (39.7, 167.95)),
    ):
        r = np.hypot(*np.subtract(xy, data.cube.shape[-1] // 2))

        def score(frame: np.ndarray, xy: tuple = xy, fwhm: float = data.fwhm) -> float:
            return max(
                snr(frame, xy, fwhm, exclude_negative_lobes=lobes) for lobes in (False, True)
            )

        best = max(score(np.nan_to_num(f)) for _, f in annular_frames(data, r - data.fwhm))
        rows.append({"planet": name, "pca_annular": best, "soft": score(amat_frame(data, "soft"))})
    report(rows, out, "real-planets")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (fluxes, throughputs, real_planets)}
    arguments = parser(__doc__)
    arguments.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    args = arguments.parse_args()
    for chosen in args.only:
        parts[chosen](args.out)
