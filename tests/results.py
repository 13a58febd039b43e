"""Made-up detections, to test files and figures without a search."""

import numpy as np
from scenes import distance, position

import vip_amat as va
from vip_amat._formats.tables import candidate_table, limit_table
from vip_amat._inputs.units import Units

N_FRAMES = 24


def made_up(count=2, *, channels=(), shape=(41, 41), pxscale=0.02, starphot=1e6, **options):
    """Return a detection whose candidate n, from 0, has flux 1000 (n + 1) and theta 40 + 97 n."""
    rng, units = np.random.default_rng(count), Units.check(pxscale, starphot, max((1, *channels)))
    searched = (distance(shape) > 4) & (distance(shape) < 19)
    rows, frame = [], rng.normal(size=shape) * searched
    for n in range(count):
        r, theta, flux = 8 + 0.7 * n, (40 + 97 * n) % 360, np.full(channels, 1000.0 * (n + 1))
        x, y = position(r, theta, shape)
        frame += 20 * np.exp(-(distance(shape, (x, y)) ** 2) / 4) * searched
        row = {"x": x, "y": y, "r": r, "theta": theta, "pa": (theta - 90) % 360, "flux": flux}
        row |= {"separation": 1000 * (pxscale or 0) * r, "contrast": 2.5 * np.log10(1e6 / flux)}
        row |= {"raoff": -20 * (x - shape[1] // 2), "decoff": 20 * (y - shape[0] // 2)}
        row |= {f"{name}_err": 0.05 * np.asarray(value) for name, value in row.items()}
        row |= {"flux_cov": np.diag(np.ravel(0.05 * flux) ** 2), "significance": 20.0 - n}
        row |= {"radec_corr": 0.1, "extended": False, "size": 0.0, "size_err": 0.0}
        rows.append(row | {"ncomp": 3, "converged": True, "psf_misfit": n == 1, "variable": False})
    r = np.arange(3.0, 19)
    limit = np.where(r > 4, 2000 / r, np.nan)
    curves = 1000 * (np.arange(count)[:, None] + 1 + rng.normal(0, 0.2, (count, N_FRAMES)))
    curves[:, 3] = np.nan
    options |= {"fwhm": 3.5, "false_alarms": 0.1, "pxscale": pxscale}
    options["starphot"] = starphot and units.starphot.tolist()
    return va.Detection(
        frame,
        4.0,
        candidate_table(rows, units, channels),
        options,
        {"flux": 50 * frame, "flux_50": np.where(searched, 200.0, np.nan)},
        limits=limit_table(r, limit, 2 * limit, 1.5 * limit, 0 * r + 1, units),
        light_curves=curves,
        light_curve_errors=np.full(curves.shape, 200.0),
    )
