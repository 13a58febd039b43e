"""A budget's errors beside the scatter of fits with the centre, scale and north really moved."""

import numpy as np
from common import QUIET, in_parallel, parser, report
from vip_hci.preproc import cube_shift

import vip_amat as va

PXSCALE, N_DRAWS = 0.01225, 24
#: A tenth of a pixel, and SPHERE's usual calibration: 0.02 mas a pixel and 0.1 degrees.
BUDGET = {"center_err": 0.1, "pxscale_err": 2e-5, "north_err": 0.1}
NAMES = ("separation", "pa", "raoff", "decoff")


def row(rotation: float) -> dict:
    data = va.simulate_adi(20, 61, rotation=rotation, planets=[(20, 53.13, 1e5)])
    stated = va.fit_companion(*data.inputs, (42, 46), pxscale=PXSCALE, **BUDGET, **QUIET)
    # Draws with exactly no mean, no correlation and a variance of 1, so that few are enough.
    draws = np.random.default_rng(0).normal(size=(N_DRAWS, 4))
    draws = np.linalg.qr(draws - draws.mean(axis=0))[0] * np.sqrt(N_DRAWS)
    fits = []
    for dx, dy, scale, north in draws * [BUDGET["center_err"], *BUDGET.values()]:
        inputs = cube_shift(data.cube, dy, dx), data.angle_list + north, data.psfn, data.fwhm
        fits.append(va.fit_companion(*inputs, (42, 46), pxscale=PXSCALE + scale, **QUIET))
    ratios = {
        name: getattr(stated, f"{name}_err") / np.std([getattr(fit, name) for fit in fits])
        for name in NAMES
    }
    return {"rotation": rotation, **ratios}


if __name__ == "__main__":
    report(
        in_parallel(row, (20, 40, 60, 80, 150)), parser(__doc__).parse_args().out, "error_budget"
    )
