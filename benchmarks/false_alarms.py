"""Count the candidates that `detect` lists in planet-free simulations, and round JWST's stars."""

import warnings
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from common import QUIET, in_parallel, parser, report
from planets import distance
from sets import NIRCAM_BANDS, NIRCAM_STARS, miri, nircam

import vip_amat as va

#: (frames, size, rotation, FWHM), taken in turn.
SHAPES = ((40, 61, 60, 4.0), (60, 65, 40, 3.5), (30, 71, 80, 4.8))
ROLLS, CHANNELS = {"rolls": (0, 10)}, {"wavelengths": np.linspace(1, 1.3, 4)}
#: For each kind: its number of frames if that is fixed, and the arguments of `simulate_adi`.
KINDS: dict[str, tuple[int | None, dict]] = {
    "calm": (None, {}),
    "heavy tails": (None, {"heavy_tails": True}),
    "weather": (None, {"weather": 3}),
    "5 degrees": (None, {"rotation": 5}),
    "4 channels": (12, CHANNELS),
    "39 channels": (8, {"wavelengths": np.linspace(0.95, 1.65, 39)}),
    "channels alone": (6, {**CHANNELS, "rolls": (0,)}),
    "two rolls": (6, ROLLS),
    "two rolls, references": (2, {**ROLLS, "n_reference": 18}),
    "one roll, references": (10, {"rolls": (0,), "n_reference": 30}),
    "RDI": (6, {**ROLLS, "n_reference": 30}),
}
RATES, NEAR = (0.1, 1.0), 4


def simulated(kind: str, seed: int) -> tuple[va.AdiData, dict]:
    n_frames, size, rotation, fwhm = SHAPES[seed % len(SHAPES)]
    fixed, options = KINDS[kind]
    geometry = {"rotation": rotation, "fwhm": fwhm, "amplitude_errors": 0.5, "seed": seed}
    data = va.simulate_adi(fixed or n_frames, size, **geometry | options)
    return data, {**data.options, "ref_strategy": "RDI" if kind == "RDI" else "ARDI"}


def count(data: va.AdiData, options: dict) -> list[float]:
    """Return the candidates at each rate; the share of them, and of the area, near the star."""
    search = partial(va.detect, *data.inputs, **options, **QUIET)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        loose = search(false_alarms=RATES[1])
        # Candidates of the stricter rate are among those of the looser one.
        strict = search(false_alarms=RATES[0]).candidates if len(loose.candidates) else []
    points = sum(not row["extended"] for row in strict)
    near = NEAR * np.mean(data.fwhm)
    area = np.mean(distance(loose.map.shape)[loose.map != 0] < near)
    sign = any("sign of the angles" in str(each.message) for each in said)
    return [
        len(strict),
        len(loose.candidates),
        np.sum(loose.candidates["r"] < near),
        area,
        sign,
        points,
    ]


def count_simulated(kind: str, seed: int) -> list[float]:
    return count(*simulated(kind, seed))


def reference_stars() -> dict[str, list[va.AdiData]]:
    """JWST's reference stars as targets. Any galaxy beside them counts as a false candidate."""
    stars, dithers = [star for star in NIRCAM_STARS if star != "AU Mic"], miri()
    sets = {
        f"NIRCam, {name}": [
            nircam(star, band, references=references) for star, band in product(stars, NIRCAM_BANDS)
        ]
        for name, references in (("two rolls", False), ("references", True))
    }
    sets["MIRI, each dither against the others"] = [
        replace(dithers, cube=frame[None], cube_ref=np.delete(dithers.cube_ref, number, axis=0))
        for number, frame in enumerate(dithers.cube_ref)
    ]
    return sets


def summary(kind: str, counts: list[list[float]]) -> dict:
    strict, loose, near, area, sign, points = np.mean(counts, axis=0)
    row = {"kind": kind, "runs": len(counts), "asked 0.1": strict, "asked 1": loose}
    row |= {f"share within {NEAR} FWHM": near / max(loose, 1e-9), "of the area": area}
    row["point sources at 0.1"] = round(points * len(counts))
    return {**row, "wrong-sign warnings": round(sign * len(counts))}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--cubes", type=int, default=150, help="of each kind")
    arguments.add_argument("--seed", type=int, default=30_000)
    arguments.add_argument("--kinds", nargs="*", default=list(KINDS), choices=KINDS)
    arguments.add_argument("--no-jwst", action="store_true")
    args = arguments.parse_args()
    seeds = range(args.seed, args.seed + args.cubes)
    rows = [summary(k, in_parallel(partial(count_simulated, k), seeds)) for k in args.kinds]
    for kind, targets in ({} if args.no_jwst else reference_stars()).items():
        rows.append(summary(kind, [count(data, data.options) for data in targets]))
    report(rows, args.out, "false-alarms")


if __name__ == "__main__":
    main()
