"""One small case of each mode, and the soft model's results on it: a net for refactoring.

The inputs are stored, as another processor can draw other photons. A commit that improves the
method renews the results with ``python tests/pinned.py``, and says so.
"""

import warnings
from pathlib import Path

import numpy as np

import vip_amat as va

INPUTS, RESULTS = (Path(__file__).with_name("pinned") / f"{n}.npz" for n in ("inputs", "results"))
#: The arguments of `simulate_adi` that gave each case, besides those that all share.
CASES = {
    "adi": {"n_frames": 20},
    "weather": {"n_frames": 18, "weather": 3},
    "channels": {"n_frames": 8, "wavelengths": (1, 1.12, 1.25)},
    "rolls": {"n_frames": 4, "rolls": (0, 25)},
    "references": {"n_frames": 2, "rolls": (0, 25), "n_reference": 12},
    "rdi": {"n_frames": 3, "rolls": (0,), "n_reference": 14},
}
_SHARED = {"size": 37, "fwhm": 3.0, "rotation": 70, "amplitude_errors": 0.5, "seed": 16}
_PLANETS = [(10.3, 40, 6e4), (13.6, 215, 5e3)]
_COLUMNS = ("x", "y", "flux", "flux_err", "r_err", "theta_err", "significance")


def _simulate():
    stored = {}
    for case, options in CASES.items():
        data = va.simulate_adi(planets=_PLANETS, **_SHARED, **options)
        arrays = dict(zip(("cube", "angle_list", "psfn", "fwhm"), data.inputs, strict=True))
        for name, values in (arrays | data.options).items():
            is_frames = name.startswith("cube")
            stored[f"{case}/{name}"] = np.round(values).astype(np.int32) if is_frames else values
    return stored


def load(path, case):
    with np.load(path) as archive:
        return {k.split("/")[1]: archive[k] for k in archive if k.startswith(f"{case}/")}


def results(case):
    given = load(INPUTS, case) | {"nproc": 1, "verbose": False}
    given["ref_strategy"] = "RDI" if case == "rdi" else "ARDI"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found, maps = va.detect(**given), va.amat_maps(**given, residuals=False)
        fit = va.fit_companion(**given, xy=(26, 25))
    return {
        "flux_map": maps.flux.astype(np.float32),
        "significance_map": found.map.astype(np.float32),
        "threshold": found.threshold,
        **{name: np.array(found.candidates[name]) for name in _COLUMNS},
        **{name: np.array(found.limits[name]) for name in found.limits.colnames},
        **{f"fit_{name}": getattr(fit, name) for name in _COLUMNS[:-1]},
    }


if __name__ == "__main__":
    if not INPUTS.exists():
        np.savez_compressed(INPUTS, **_simulate())
    np.savez_compressed(RESULTS, **{f"{c}/{k}": v for c in CASES for k, v in results(c).items()})
