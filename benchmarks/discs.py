"""Discs in real noise: their images beside VIP's iterative PCA, and what `detect` makes of them."""

import contextlib
import io
from itertools import product
from unittest import mock

import numpy as np
import sets
from common import QUIET, in_parallel, parser, report
from disc_scenes import DISCS, error, scene, scored
from planets import distance, inject, pixel, planets_at, scattered
from scipy import ndimage, stats
from vip_hci.greedy import ipca

import vip_amat as va

RANKS, ITERATIONS = (1, 2, 3, 5, 10), 40
#: The sigmas, in pixels, of the blurs that are tried on each of `ipca`'s images.
BLURS = (0, 1, 1.5, 2)
#: The discs that planets are put on, and the separations.
HOSTS = {
    "inclined": (20, 26),
    "steep, bright": (18, 34),
    "edge-on, bright": (18, 38),
    "steep, rolls": (24, 34),
}


def iterative_pca(data: va.AdiData, rank: int, strategy: str) -> np.ndarray:
    """Return the image of each iteration."""
    options = {"ncomp": rank, "nit": ITERATIONS, "strategy": strategy, "rtol": 0, "atol": 0}
    options |= {"cube_ref": data.cube_ref, "fwhm": data.fwhm, "imlib": "opencv", **QUIET}
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        return ipca(cube=data.cube, angle_list=data.angle_list, full_output=True, **options)[1]


def without_inverse_stim():
    """Skip a map that `ipca` rotates by FFT whatever `imlib` is, and at thr=0 does not use."""
    target = "vip_hci.greedy.ipca_fullfr.inverse_stim_map"
    return mock.patch(target, lambda cube, angles, **_: np.ones(cube.shape[1:]))


def best_of_ipca(name: str) -> tuple[float, float]:
    """Return its least error over ranks and iterations, and over blurs too."""
    data = scene(name)[0]
    n_reference = 0 if data.cube_ref is None else len(data.cube_ref)
    most = {"RDI": n_reference, "ARDI": len(data.cube) + n_reference - 1}
    most = most if n_reference else {"ADI": len(data.cube) - 1}
    with without_inverse_stim():
        runs = [iterative_pca(data, k, how) for how, k in product(most, RANKS) if k <= most[how]]
    frames = np.concatenate(runs)
    errors = [min(error(ndimage.gaussian_filter(f, blur), name) for f in frames) for blur in BLURS]
    return errors[0], min(errors)


def image_row(name: str) -> dict:
    (data, truth), where = scene(name), scored(name)
    found, (plain, blurred) = (
        va.disk_image(*data.inputs, **data.options, **QUIET),
        best_of_ipca(name),
    )
    ours, covered = error(found.image, name), abs(found.image - truth) < found.image_err
    return {
        "disc": name,
        "error": ours,
        "ipca": plain,
        "over ipca": ours / plain,
        "over blurred ipca": ours / blurred,
        "flux kept": found.image[where].sum() / truth[where].sum(),
        "covered, on the disc": covered[where & (truth > 0.2 * truth[where].max())].mean(),
        "covered, all": covered[where].mean(),
    }


def images(out, tuned: bool) -> None:
    names = [name for name, disc in DISCS.items() if disc.tuned == tuned]
    table = report(in_parallel(image_row, names), out, "disc_images")
    for column in ("over ipca", "over blurred ipca"):
        print(f"{column}: {stats.gmean(table[column]):.2f}")


def search(data: va.AdiData, **options) -> va.Detection:
    return va.detect(*data.inputs, **data.options, **options, **QUIET)


def near(candidates, x: float, y: float, fwhm: float) -> np.ndarray:
    return np.hypot(candidates["x"] - x, candidates["y"] - y) < fwhm / 2


def knot_row(name: str) -> dict:
    """Count the candidates, but for the peaks that the noise has without the disc."""
    data, plain = scene(name)[0], search(sets.load(DISCS[name].noise))
    listed = search(data).candidates
    points = listed[~listed["extended"]]
    old = sum(plain.map[round(row["y"]), round(row["x"])] > plain.threshold - 1 for row in points)
    return {"disc": name, "extended": sum(listed["extended"]), "new": len(points) - old, "old": old}


def flags(job: tuple[str, int]) -> list[bool]:
    """Return the flags of three planets of 5 to 100 errors, in a set without a disc."""
    (name, seed), data = job, sets.load(job[0])
    rng, errors = np.random.default_rng(seed), search(data).frames["flux_err"]
    planets = planets_at(scattered(rng, *sets.CASES[name].span, 3), np.ones(3))
    sigmas = 5 * 20 ** rng.random(3) ** 2
    planets = [
        (*p[:2], s * errors[pixel(p, errors.shape)]) for p, s in zip(planets, sigmas, strict=True)
    ]
    listed = search(inject(data, [p for p in planets if np.isfinite(p[2])])).candidates
    places = (pixel(planet, errors.shape)[::-1] for planet in planets)
    return [flag for xy in places for flag in listed["extended"][near(listed, *xy, 2 * data.fwhm)]]


def on_ridge(truth: np.ndarray, r: float, side: int) -> complex:
    """Return the offset of a disc's brightest pixel at this separation, on one side of the star."""
    y, x = np.indices(truth.shape) - len(truth) // 2
    best = (truth * (abs(distance(truth.shape) - r) < 0.5) * (side * y > 0)).argmax()
    return complex(x.flat[best], y.flat[best])


def planet_rows(name: str) -> list[dict]:
    """Put pairs of planets on a disc: of 10 errors of the disc-free map, and at the limits."""
    (data, truth), rows = scene(name), []
    errors = search(sets.load(DISCS[name].noise)).frames["flux_err"]
    levels = {"10 sigma": 10 * errors, "flux_95": search(data, disk=True).frames["flux_95"]}
    for (level, fluxes), r in product(levels.items(), HOSTS[name]):
        planets = planets_at(
            np.array([on_ridge(truth, r + side, side) for side in (1, -1)]), [1, 1]
        )
        planets = [(*p[:2], fluxes[pixel(p, truth.shape)]) for p in planets]
        listed = search(inject(data, planets, exact=True), disk=True).candidates
        for planet in planets:
            at = pixel(planet, truth.shape)
            match = listed[near(listed, at[1], at[0], data.fwhm) & ~listed["extended"]]
            flux, flux_err = match["flux", "flux_err"][0] if len(match) else (np.nan, np.nan)
            row = {"disc": name, "level": level, "r": planet[0], "sigmas": planet[2] / errors[at]}
            rows.append(row | {"flux / true": flux / planet[2], "error": flux_err / planet[2]})
    return rows


def main() -> None:
    arguments, parts = parser(__doc__), ["images", "knots", "flags", "planets"]
    arguments.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments.add_argument(
        "--tuned", action="store_true", help="image the discs that were tuned on"
    )
    args = arguments.parse_args()
    if "images" in args.only:
        images(args.out, args.tuned)
    if "knots" in args.only:
        discs = [name for name, disc in DISCS.items() if disc.feature != "clouds"]
        report(in_parallel(knot_row, discs), args.out, "disc_knots")
    if "flags" in args.only:
        names = "beta Pic", "HIP 15039", "NIRCam, two rolls", "NIRCam, references", "MIRI"
        found = np.concatenate(in_parallel(flags, product(names, range(8))))
        print(f"{found.sum():.0f} of {found.size} detected point sources are flagged")
    if "planets" in args.only:
        rows = [row for rows in in_parallel(planet_rows, HOSTS) for row in rows]
        report(rows, args.out, "disc_planets")


if __name__ == "__main__":
    main()
