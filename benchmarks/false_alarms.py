"""Count the candidates that `detect` lists in planet-free simulations."""

import numpy as np
from common import parser, report

import vip_amat as va

#: (frames, size, rotation, FWHM), taken in turn.
SHAPES = ((40, 61, 60, 4.0), (60, 65, 40, 3.5), (30, 71, 80, 4.8))
ZONES = (1.25, 2.5, 4.0, 6.0, 10.0)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--cubes", type=int, default=150, help="for each kind of noise")
    arguments.add_argument("--seed", type=int, default=10_000)
    arguments.add_argument("--statistic", default="whitened")
    arguments.add_argument("--noise", nargs="+", default=["Gaussian", "heavy-tailed"])
    args = arguments.parse_args()
    rows = []
    for noise in args.noise:
        found: dict[float, list[float]] = {0.1: [], 1.0: []}
        areas = np.zeros(len(ZONES) - 1)
        for number in range(args.cubes):
            n_frames, size, rotation, fwhm = SHAPES[number % len(SHAPES)]
            options = {"heavy_tails": noise != "Gaussian", "seed": args.seed + number}
            data = va.simulate_adi(n_frames, size, rotation=rotation, fwhm=fwhm, **options)
            for rate, separations in found.items():
                result = va.detect(
                    *data.inputs,
                    false_alarms=rate,
                    statistic=args.statistic,
                    nproc=1,
                    verbose=False,
                )
                separations += list(np.clip(result.candidates["r"] / fwhm, ZONES[0], ZONES[-1]))
            r = np.hypot(*(np.indices((size, size)) - size // 2))[result.map != 0] / fwhm
            areas += np.histogram(r, ZONES)[0] / r.size
        for rate, separations in found.items():
            counts = np.histogram(separations, ZONES)[0]
            row = {"noise": noise, "false_alarms": rate, "measured": len(separations) / args.cubes}
            for i, share in enumerate(areas / areas.sum()):
                label = f"{ZONES[i]:g} to {ZONES[i + 1]:g} FWHM"
                row[label] = f"{counts[i]} ({share * len(separations):.0f})"
            rows.append(row)
    report(rows, args.out, f"false-alarms-{args.statistic}")
    print("Each zone gives its count, and in brackets its share of the total by area.")


if __name__ == "__main__":
    main()
