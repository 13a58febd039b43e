"""The S/N of the same faint planets in our maps, and in the best of VIP's frames."""

import json
from functools import partial
from pathlib import Path

import numpy as np
from common import QUIET, in_parallel, parser, report
from peers import plain_frame, vip_frames
from planets import depth, inject, ring_snr, spiral
from scipy.stats import gmean
from sets import CASES, load

import vip_amat as va

N_CUBES, N_RINGS = 6, 7
#: Planets this faint, in units of the plain frame's noise, measure its throughput.
FAINT = 0.5


def rings_of(name: str) -> np.ndarray:
    return np.linspace(*CASES[name].span, N_RINGS)


def planted(name: str, fluxes: np.ndarray) -> tuple[list, list[va.AdiData]]:
    """Return spirals of planets; and the planet-free data, then a copy with each spiral."""
    spirals = [spiral(rings_of(name), fluxes, 10 + 360 * i / N_CUBES) for i in range(N_CUBES)]
    return spirals, [load(name), *(inject(load(name), planets) for planets in spirals)]


def fluxes_for(name: str) -> np.ndarray:
    """Return the fluxes that plain PCA would show at the case's S/N, if it were linear."""
    data, rings = load(name), rings_of(name)
    empty = plain_frame(data)
    fluxes = np.full(N_RINGS, FAINT * np.median(abs(empty[empty != 0])) / data.psfn.max())
    spirals, (_, *cubes) = planted(name, fluxes)
    snr = ring_snr(empty, [*map(plain_frame, cubes)], spirals, rings, np.mean(data.fwhm))
    # A smooth curve, as one ring's throughput is noisy.
    trend = np.polyfit(np.log(rings), np.log(CASES[name].snr * fluxes / snr), 2)
    return np.exp(np.polyval(trend, np.log(rings)))


def depths(name: str, spirals: list, runs: list[dict]) -> dict[str, float]:
    geometry = spirals, rings_of(name), float(np.mean(load(name).fwhm))
    return {
        label: depth(runs[0][label], [run[label] for run in runs[1:]], *geometry)
        for label in runs[0]
    }


def vips_best(name: str, out: Path) -> dict:
    """VIP's scan takes nearly all the time, so its result is kept in `out`."""
    file = out / "vip" / f"{name}.json"
    if not file.exists():
        fluxes = fluxes_for(name)
        spirals, cubes = planted(name, fluxes)
        runs = in_parallel(partial(vip_frames, innermost=CASES[name].span[0]), cubes)
        snr, settings = max((snr, label) for label, snr in depths(name, spirals, runs).items())
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps({"snr": snr, "settings": settings, "fluxes": fluxes.tolist()}))
    return json.loads(file.read_text())


def amat_frame(data: va.AdiData, ncomp: int | str) -> np.ndarray:
    options = {"fwhm": data.fwhm, "psfn": data.psfn, **data.options, **QUIET}
    return va.amat_annular(*data.inputs[:2], ncomp=ncomp, **options)


def our_frames(data: va.AdiData, methods: list[str]) -> dict[str, np.ndarray]:
    frames = {
        "soft": lambda: amat_frame(data, "soft"),
        "hard": lambda: amat_frame(data, min(10, len(data.cube) // 3)),
        "detect": lambda: va.detect(*data.inputs, **data.options, **QUIET).map,
    }
    return {method: frames[method]() for method in methods}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--sets", nargs="+", default=list(CASES), choices=CASES)
    arguments.add_argument(
        "--methods", nargs="*", default=["soft", "detect"], choices=["soft", "detect", "hard"]
    )
    args = arguments.parse_args()
    rows = []
    for name in args.sets:
        best = vips_best(name, args.out)
        spirals, cubes = planted(name, np.array(best["fluxes"]))
        ours = depths(name, spirals, in_parallel(partial(our_frames, methods=args.methods), cubes))
        row = {"set": name, "tuned on": CASES[name].tuned, "VIP's S/N": best["snr"]}
        row |= {method: snr / best["snr"] for method, snr in ours.items()}
        rows.append({**row, "VIP's best": best["settings"]})
    report(rows, args.out, "depth")
    for group in dict.fromkeys(CASES[name].group for name in args.sets):
        for method in args.methods:
            ratios = [row[method] for row in rows if CASES[row["set"]].group == group]
            print(f"Geometric mean, {group} sets, {method}: {gmean(ratios):.2f}")


if __name__ == "__main__":
    main()
