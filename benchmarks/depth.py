"""The S/N of the same faint planets in the soft drop-in's frame, and in pca_annular's best."""

import json
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np
from common import parser, planet_free, report
from planets import depth, inject, kappa_and, spiral, turned
from vip_hci.psfsub import pca_annular

import vip_amat as va

N_CUBES, SIGMAS = 6, 2
RANKS = (1, 2, 3, 5, 7, 10, 15, 20, 30)


SETS: dict[str, Callable[[], va.AdiData]] = {
    "beta Pic": lambda: planet_free(va.load_betapic()),
    "beta Pic, angles negated": lambda: turned(planet_free(va.load_betapic()), -1),
    "kappa And": lambda: kappa_and(171),
    "simulated, calm": lambda: va.simulate_adi(amplitude_errors=0.5, seed=901),
    "simulated, weather": lambda: va.simulate_adi(amplitude_errors=0.5, weather=3, seed=902),
}


def pca_frames(data: va.AdiData, innermost: float) -> Iterator[tuple[str, np.ndarray]]:
    """Yield pca_annular's frame for each rank and setting."""
    ranks = [rank for rank in RANKS if rank < len(data.cube) - 1]
    for delta_rot, width, scaling in product((0.1, 0.5), (1, 2), (None, "temp-mean")):
        options = {"delta_rot": delta_rot, "asize": width * data.fwhm, "scaling": scaling}
        # The annuli end at the frame's edge, and start inside the innermost planet.
        edge = data.cube.shape[-1] / 2 - 0.01
        count = np.ceil((edge - innermost + data.fwhm) / options["asize"])
        try:
            _, derotated, medians = pca_annular(
                *data.inputs[:2],
                fwhm=data.fwhm,
                ncomp=ranks,
                radius_int=max(0, edge - count * options["asize"]),
                imlib="opencv",
                full_output=True,
                verbose=False,
                **options,
            )
        except RuntimeError:  # delta_rot leaves too few frames
            continue
        for rank, cube, median in zip(ranks, derotated, medians, strict=True):
            label = f"rank {rank}, delta_rot {delta_rot}, asize {width} FWHM, {scaling}"
            yield f"{label}, median", np.nan_to_num(median)
            yield f"{label}, mean", np.nan_to_num(cube.mean(axis=0))


def amat_frame(data: va.AdiData, ncomp: int | str) -> np.ndarray:
    options = {"fwhm": data.fwhm, "psfn": data.psfn, "nproc": None, "verbose": False}
    return va.amat_annular(*data.inputs[:2], ncomp=ncomp, **options)


def measure(name: str, known: dict, ranks: list) -> dict:
    data = SETS[name]()
    rings = np.linspace(40, 75, 7) if name == "kappa And" else np.arange(2, 9) * data.fwhm
    fluxes = SIGMAS * va.flux_scale(*data.inputs, rings)
    spirals = [spiral(rings, fluxes, 10 + 360 * i / N_CUBES) for i in range(N_CUBES)]
    cubes = [data, *(inject(data, planets) for planets in spirals)]

    def score(frames: list[np.ndarray]) -> float:
        return depth(frames[0], frames[1:], spirals, rings, data.fwhm)

    if name not in known:
        runs = [dict(pca_frames(cube, rings[0])) for cube in cubes]
        known[name] = max((score([run[label] for run in runs]), label) for label in runs[0])
    best, label = known[name]
    row = {"set": name, "pca_annular": best, "its settings": label}
    for column in ranks:
        ncomp = "soft" if column == "soft" else min(10, len(data.cube) // 3)
        row[f"{column} over PCA"] = score([amat_frame(cube, ncomp) for cube in cubes]) / best
    return row


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--ranks", nargs="+", default=["hard", "soft"], choices=["hard", "soft"])
    args = arguments.parse_args()
    # VIP's scan takes nearly all the time, so its result is kept.
    cache = args.out / "depth-pca.json"
    known = json.loads(cache.read_text()) if cache.exists() else {}
    args.out.mkdir(parents=True, exist_ok=True)
    rows = []
    for name in SETS:
        rows.append(measure(name, known, args.ranks))
        cache.write_text(json.dumps(known))
    table = report(rows, args.out, "depth")
    if "soft" in args.ranks:
        print(f"Geometric mean: {np.exp(np.log(table['soft over PCA']).mean()):.2f}")


if __name__ == "__main__":
    main()
