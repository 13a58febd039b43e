"""How often planets at `detect`'s stated limits are listed, and its 5 sigma curve beside VIP's."""

import time
from functools import partial
from unittest import mock

import numpy as np
from common import QUIET, in_parallel, parser, planet_free, report
from planets import inject, kappa_and, planets_at, scattered, turned
from vip_hci.metrics import contrast_curve

import vip_amat as va
from vip_amat._pipeline import detect as steps

PER_CUBE = 4
#: VIP caps contrasts at 1, so it is given a star that no limit reaches.
STAR = 1e12


def listed(trial: tuple[va.AdiData, list[tuple]]) -> list[bool]:
    data, planets = trial
    found = va.detect(*inject(data, planets, exact=True).inputs, **data.options, **QUIET).candidates
    points = np.array(found["r"]) * np.exp(1j * np.radians(np.array(found["theta"])))
    truths = [r * np.exp(1j * np.radians(theta)) for r, theta, _ in planets]
    return [bool(np.any(abs(points - truth) < data.fwhm / 2)) for truth in truths]


def completeness(data: va.AdiData, span: tuple[float, float], count: int, seed: int) -> dict:
    """Inject planets anywhere in `span`, with both signs of the angles."""
    rng, signs, row = np.random.default_rng(seed), [turned(data, sign) for sign in (1, -1)], {}
    limits = [va.detect(*each.inputs, **each.options, **QUIET).limits for each in signs]
    for column in ("flux_50", "flux_95"):
        trials = []
        for number in range(count // PER_CUBE):
            points, table = scattered(rng, *span, PER_CUBE), limits[number % 2]
            fluxes = np.interp(abs(points), table["r"], table[column])
            trials.append((signs[number % 2], planets_at(points, fluxes)))
        hits = np.array(in_parallel(listed, trials))
        row[f"at {column}"] = hits.mean()
        row[f"{column}, inside out"] = ", ".join(f"{share:.2f}" for share in hits.mean(axis=0))
    return row


def beside_vip(data: va.AdiData, span: tuple[float, float]) -> dict:
    options = {"algo": va.amat_annular, "psfn": data.psfn, "ncomp": "soft", "noise_sep": None}
    shown = {"smooth": False, "plot": False, "verbose": False, "interp_order": None}
    options |= data.options
    start = max(2, int(span[0] / data.fwhm))
    curve = contrast_curve(*data.inputs, 1.0, STAR, nbranch=2, inner_rad=start, **options, **shown)
    curve = curve[(curve.distance >= span[0] - 0.01) & (curve.distance <= span[1])]
    with mock.patch.object(steps, "detection_limits", timed(steps.detection_limits)) as part:
        whole = timed(partial(va.detect, *data.inputs, **data.options, **QUIET))
        limits = whole().limits
    ours = np.interp(curve.distance, limits["r"], limits["flux_5sigma"])
    ratios = ours / np.array(curve.sensitivity_student * STAR)
    return {
        "5 sigma over VIP's": np.exp(np.log(ratios).mean()),
        "by ring": f"{ratios.min():.2f} to {ratios.max():.2f}",
        "time added": part.seconds / (whole.seconds - part.seconds),
    }


def timed(function):
    def run(*arguments, **keywords):
        start = time.perf_counter()
        result = function(*arguments, **keywords)
        run.seconds = time.perf_counter() - start
        return result

    return run


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--planets", type=int, default=200, help="at each limit, in each set")
    arguments.add_argument("--seed", type=int, default=900)
    args = arguments.parse_args()
    sets = {
        "beta Pic": (planet_free(va.load_betapic()), (9.6, 43)),
        "kappa And": (kappa_and(161), (40, 72)),
        "simulated": (va.simulate_adi(amplitude_errors=0.5, seed=args.seed), (8, 34)),
        "simulated, two rolls and references": (
            va.simulate_adi(6, rolls=(0, 10), n_reference=30, amplitude_errors=0.5, seed=args.seed),
            (8, 34),
        ),
    }
    rows = [
        {"set": name, **completeness(*each, args.planets, args.seed), **beside_vip(*each)}
        for name, each in sets.items()
    ]
    report(rows, args.out, "limits")


if __name__ == "__main__":
    main()
