"""Count the candidates that `detect` lists in planet-free simulations of each kind of data."""

import warnings
from functools import partial

import numpy as np
from common import in_parallel, parser, report
from planets import distance

import vip_amat as va

#: (frames, size, rotation, FWHM), taken in turn.
SHAPES = ((40, 61, 60, 4.0), (60, 65, 40, 3.5), (30, 71, 80, 4.8))
ROLLS = {"rolls": (0, 10)}
#: For each kind: its number of frames if that is fixed, and the arguments of `simulate_adi`.
KINDS: dict[str, tuple[int | None, dict]] = {
    "calm": (None, {}),
    "heavy tails": (None, {"heavy_tails": True}),
    "weather": (None, {"weather": 3}),
    "4 channels": (12, {"wavelengths": np.linspace(1, 1.3, 4)}),
    "two rolls": (6, ROLLS),
    "two rolls, references": (2, {**ROLLS, "n_reference": 18}),
    "one roll, references": (10, {"rolls": (0,), "n_reference": 30}),
    "RDI": (6, {**ROLLS, "n_reference": 30}),
}
RATES, NEAR = (0.1, 1.0), 4


def count(kind: str, seed: int) -> list[float]:
    """Return the candidates at each rate; the share of them, and of the area, near the star."""
    n_frames, size, rotation, fwhm = SHAPES[seed % len(SHAPES)]
    fixed, options = KINDS[kind]
    geometry = {"rotation": rotation, "fwhm": fwhm, "amplitude_errors": 0.5, "seed": seed}
    data = va.simulate_adi(fixed or n_frames, size, **geometry, **options)
    given = {**data.options, "ref_strategy": "RDI" if kind == "RDI" else "ARDI"}
    search = partial(va.detect, *data.inputs, nproc=1, verbose=False, **given)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        loose = search(false_alarms=RATES[1])
    # Candidates of the stricter rate are among those of the looser one.
    strict = search(false_alarms=RATES[0]).candidates if len(loose.candidates) else []
    near = NEAR * np.mean(data.fwhm)
    area = np.mean(distance(loose.map.shape)[loose.map != 0] < near)
    sign = any("sign of the angles" in str(each.message) for each in said)
    return [len(strict), len(loose.candidates), np.sum(loose.candidates["r"] < near), area, sign]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--cubes", type=int, default=120, help="of each kind")
    arguments.add_argument("--seed", type=int, default=10_000)
    arguments.add_argument("--kinds", nargs="+", default=list(KINDS), choices=KINDS)
    args = arguments.parse_args()
    rows = []
    for kind in args.kinds:
        seeds = range(args.seed, args.seed + args.cubes)
        strict, loose, near, area, sign = np.mean(in_parallel(partial(count, kind), seeds), axis=0)
        row = {"kind": kind, "asked 0.1": strict, "asked 1": loose}
        row |= {f"share within {NEAR} FWHM": near / max(loose, 1e-9), "of the area": area}
        rows.append({**row, "wrong-sign warnings": round(sign * args.cubes)})
    report(rows, args.out, "false-alarms")


if __name__ == "__main__":
    main()
