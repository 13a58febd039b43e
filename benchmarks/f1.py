"""Planets of 2 to 4 sigma in beta Pic's noise, found at each method's best threshold.

Each cube's rotation is stretched differently, or the same few speckles would decide every score.
With an earlier release on the path, `--methods detect` gives its score.
"""

from functools import partial

import numpy as np
from common import QUIET, in_parallel, parser, planet_free, report
from planets import inject, planets_at, scattered, turned
from vip_hci.psfsub import pca_annular

import vip_amat as va

N_CUBES, PER_CUBE = 60, 4
#: The range of the factor on the angles, which takes both signs.
STRETCH = (0.7, 1.3)


def methods(fwhm: float) -> dict[str, va.Algorithm]:
    """VIP's methods have the settings that gave the best S/N in depth.py."""
    tuned = {"asize": fwhm, "delta_rot": 0.1, "collapse": "mean", "imlib": "opencv"}
    tuned |= {"ncomp": 30, "scaling": "temp-mean"}
    return {
        "detect": va.standard_algorithms(fwhm, names=["detect"], nproc=1)[0],
        "soft": va.Algorithm("soft", va.amat_annular, {"ncomp": "soft", **QUIET}, "snr_pixel"),
        "pca_annular": va.Algorithm("pca_annular", pca_annular, tuned),
        "stim": va.Algorithm("stim", pca_annular, tuned, "stim"),
    }


def detection_map(name: str, data: va.AdiData) -> np.ndarray:
    return methods(data.fwhm)[name].map(*data.inputs)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--methods", nargs="+", default=list(methods(1)), choices=methods(1))
    arguments.add_argument("--seed", type=int, default=940)
    args = arguments.parse_args()
    free, rng = planet_free(va.load_betapic()), np.random.default_rng(args.seed)
    rings, middle = np.arange(2, 9) * free.fwhm, (1 + 1j) * (free.cube.shape[-1] // 2)
    sigma, cubes, truths, rows = va.flux_scale(*free.inputs, rings), [], [], []
    for number in range(N_CUBES):
        points = scattered(rng, rings[0], rings[-1], PER_CUBE)
        fluxes = rng.uniform(2, 4, PER_CUBE) * np.interp(abs(points), rings, sigma)
        cubes.append(
            inject(turned(free, (-1) ** number * rng.uniform(*STRETCH)), planets_at(points, fluxes))
        )
        truths.append(np.column_stack([(points + middle).real, (points + middle).imag]))
    for name in args.methods:
        maps = in_parallel(partial(detection_map, name), cubes)
        reach = 1.5 * free.fwhm, 8.5 * free.fwhm
        scores = va.score_maps(maps, truths, free.fwhm, separations=reach)
        best = scores.f1.argmax()
        counts = f"{scores.tp[best]}, {scores.fp[best]}, {scores.fn[best]}"
        rows.append({"method": name, "F1": scores.best_f1, "TP, FP, FN": counts})
    report(rows, args.out, "f1")


if __name__ == "__main__":
    main()
