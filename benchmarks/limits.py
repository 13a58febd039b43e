"""How often planets at `detect`'s stated limits, and far above them, are listed."""

from functools import cache, partial
from itertools import product

import numpy as np
from common import QUIET, in_parallel, parser, report
from planets import inject, planets_at, scattered
from sets import CASES, load
from vip_hci.metrics import contrast_curve

import vip_amat as va

#: A cube has planets in two of the span's quarters. More would raise each other's noise.
QUARTERS = 4
#: The bright planets have from the first to the second multiple of `flux_95`.
BRIGHT = (2, 100)
#: VIP caps contrasts at 1, so it is given a star that no limit reaches.
STAR = 1e12
#: The separations, in FWHM, of planets that are closer than any set's span.
NEAR_STAR = (1.4, 2.5)
#: Those at which the significance of planets at `flux_5sigma` is measured.
SEPARATIONS = (1.5, 2, 3, 5, 8)


@cache
def variant(name: str, number: int) -> tuple[va.AdiData, object]:
    """Return a set and its limits. A simulation has other speckles for each `number`."""
    make = CASES[name].make
    seed = getattr(make, "keywords", {}).get("seed")
    data = load(name) if seed is None else make(seed=seed + 1000 * (1 + number))
    return data, va.detect(*data.inputs, **data.options, **QUIET).limits


def listed(name: str, level: str, variants: int, seed: int) -> list[bool]:
    is_simulated = "seed" in getattr(CASES[name].make, "keywords", {})
    (data, limits), rng = (
        variant(name, seed // 2 % variants * is_simulated),
        np.random.default_rng(seed),
    )
    points = scattered(rng, *CASES[name].span, QUARTERS)[seed % 2 :: 2]
    column = "flux_50" if level == "flux_50" else "flux_95"
    fluxes = np.interp(abs(points), limits["r"], limits[column])
    if level == "bright":
        fluxes *= np.exp(rng.uniform(*np.log(BRIGHT)))
    return are_listed(data, points, fluxes)


def are_listed(data: va.AdiData, points: np.ndarray, fluxes: np.ndarray) -> list[bool]:
    planted = inject(data, planets_at(points, fluxes), exact=True)
    found = va.detect(*planted.inputs, **data.options, **QUIET).candidates
    places = np.array(found["r"]) * np.exp(1j * np.radians(np.array(found["theta"])))
    return [bool(np.any(abs(places - point) < np.mean(data.fwhm) / 2)) for point in points]


def listed_near_star(name: str, seed: int) -> list[bool]:
    """Try one planet at `flux_95`, and then a bright one, which does not outshine the star."""
    (data, limits), rng = variant(name, seed), np.random.default_rng(seed)
    points = np.max(data.fwhm) * scattered(rng, *NEAR_STAR, 1)
    flux = np.interp(abs(points), limits["r"], limits["flux_95"])
    bright = np.minimum(flux * np.exp(rng.uniform(*np.log(BRIGHT))), np.mean(data.starphot))
    return are_listed(data, points, flux) + are_listed(data, points, bright)


def near_star(name: str, cubes: int, seed: int) -> dict:
    hits = in_parallel(partial(listed_near_star, name), range(seed, seed + cubes))
    return dict(zip(("flux_95 (%)", "bright (%)"), 100 * np.mean(hits, axis=0), strict=True))


def significance_at_5sigma(name: str, case: tuple[float, float]) -> float:
    """Return the map's peak on one planet, listed or not; NaN where the data are not searched."""
    (data, limits), (separation, turn) = variant(name, 0), case
    fwhm = np.mean(data.fwhm)
    point = separation * fwhm * np.exp(2j * np.pi * turn)
    flux = np.interp(abs(point), limits["r"], limits["flux_5sigma"], np.nan, np.nan)
    if np.isnan(flux):
        return np.nan
    planted = inject(data, planets_at(np.array([point]), [flux]), exact=True)
    sigmas = va.detect(*planted.inputs, **data.options, **QUIET).map
    (y, x), (ny, nx) = np.indices(sigmas.shape), sigmas.shape
    return sigmas[abs(x - nx // 2 + 1j * (y - ny // 2) - point) < max(fwhm / 3, 1)].max() or np.nan


def five_sigma(name: str, cubes: int, seed: int) -> dict:
    turns = (np.arange(cubes) + np.random.default_rng(seed).random()) / cubes
    found = in_parallel(partial(significance_at_5sigma, name), product(SEPARATIONS, turns))
    medians = np.nanmedian(np.reshape(found, (-1, cubes)), axis=1)
    return {f"{r} FWHM": median for r, median in zip(SEPARATIONS, medians, strict=True)}


def completeness(name: str, cubes: int, variants: int, seed: int) -> dict:
    row = {}
    for number, level in enumerate(("flux_50", "flux_95", "bright")):
        seeds = range(seed + number * cubes, seed + (number + 1) * cubes)
        hits = 100 * np.array(in_parallel(partial(listed, name, level, variants), seeds))
        hits = hits.reshape(-1, 2, 2).swapaxes(1, 2).reshape(-1, QUARTERS)
        row[f"{level} (%)"] = hits.mean()
        row[f"{level}, inside out"] = ", ".join(f"{share:.0f}" for share in hits.mean(axis=0))
    return row


def beside_vip(data: va.AdiData, span: tuple[float, float]) -> dict:
    """Compare `flux_5sigma` with the curve that VIP measures on the soft drop-in."""
    options = {"algo": va.amat_annular, "psfn": data.psfn, "ncomp": "soft", "noise_sep": None}
    shown = {"smooth": False, "plot": False, "verbose": False, "interp_order": None}
    options |= data.options
    start = max(2, int(span[0] / data.fwhm))
    curve = contrast_curve(*data.inputs, 1.0, STAR, nbranch=2, inner_rad=start, **options, **shown)
    curve = curve[(curve.distance >= span[0] - 0.01) & (curve.distance <= span[1])]
    limits = va.detect(*data.inputs, **data.options, **QUIET).limits
    ours = np.interp(curve.distance, limits["r"], limits["flux_5sigma"])
    ratios = ours / np.array(curve.sensitivity_student * STAR)
    return {
        "5 sigma over VIP's": np.exp(np.log(ratios).mean()),
        "by ring": f"{ratios.min():.2f} to {ratios.max():.2f}",
    }


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--sets", nargs="*", default=list(CASES), choices=CASES)
    arguments.add_argument("--cubes", type=int, default=40, help="at each level; even")
    arguments.add_argument("--variants", type=int, default=5, help="of each simulation")
    arguments.add_argument("--seed", type=int, default=900, help="even")
    arguments.add_argument("--beside-vip", nargs="*", default=[], choices=CASES)
    arguments.add_argument("--near-star", nargs="*", default=[], choices=CASES, help="simulated")
    arguments.add_argument("--five-sigma", nargs="*", default=[], choices=CASES)
    args = arguments.parse_args()
    rows = []
    for name in args.sets:
        rows.append({"set": name, **completeness(name, args.cubes, args.variants, args.seed)})
        print(*rows[-1].values(), sep=" | ", flush=True)
    if rows:
        report(rows, args.out, "limits")
    if rows := [{"set": n, **beside_vip(load(n), CASES[n].span)} for n in args.beside_vip]:
        report(rows, args.out, "limits-beside-vip")
    if rows := [{"set": n, **near_star(n, args.cubes, args.seed)} for n in args.near_star]:
        report(rows, args.out, "limits-near-star")
    if rows := [{"set": n, **five_sigma(n, args.cubes, args.seed)} for n in args.five_sigma]:
        report(rows, args.out, "limits-five-sigma")


if __name__ == "__main__":
    main()
