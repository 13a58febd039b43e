"""What `detect` lists in random scenes: pairs, rows, crowds, spectra, wrong PSFs and galaxies."""

import sys
from pathlib import Path

import numpy as np
from common import in_parallel, parser, report

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from judge import KINDS, Verdict, judged


def summary(kind: str, verdicts: list[Verdict]) -> dict:
    row = {"kind": kind, "scenes": len(verdicts)}
    row |= {name: sum(getattr(each, name) for each in verdicts) for name in Verdict._fields[:-1]}
    pulls = abs(np.concatenate([each.pulls for each in verdicts]))
    row |= {"measured": len(pulls), "flux covered (%)": 100 * np.mean(pulls[:, 0] < 1)}
    row["position covered (%)"] = 100 * np.mean(pulls[:, 1:] < 1)
    return row | {"beyond 4 errors (%)": 100 * np.mean(pulls > 4)}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--scenes", type=int, default=210)
    arguments.add_argument("--seed", type=int, default=70_000, help="those under 10,000 tuned it")
    args = arguments.parse_args()
    seeds = range(args.seed, args.seed + args.scenes)
    verdicts = dict(zip(seeds, in_parallel(judged, seeds), strict=True))
    rows = [
        summary(kind, [verdicts[seed] for seed in seeds if KINDS[seed % len(KINDS)] == kind])
        for kind in KINDS
    ]
    report([*rows, summary("all", [*verdicts.values()])], args.out, "random-scenes")


if __name__ == "__main__":
    main()
