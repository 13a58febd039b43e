"""The demo: one word changed in a VIP script, and then a whole search."""

from argparse import Namespace
from itertools import count
from pathlib import Path

import numpy as np
from astropy.table import Table
from vip_hci.metrics import snr
from vip_hci.psfsub import pca_annular

from .._formats.folders import check_new_files, detection_files
from .._sky.geometry import from_polar
from .._survey.target import run_target
from ..datasets import AdiData, simulate_adi
from ..psfsub import amat_soft
from . import report

#: (r, theta, flux): a bright planet, then two near the limit.
_PLANETS = ((14.0, 40.0, 4000.0), (22.0, 160.0, 500.0), (31.0, 290.0, 200.0))
#: PCA is tried at each of these ranks, with the settings that suit it best.
_PCA_RANKS = [3, 5, 10, 15, 20, 30]
_PCA_SETTINGS = {"collapse": "mean", "delta_rot": 0.1, "imlib": "skimage"}


def _one_word_swap(data: AdiData, positions: list[tuple[float, float]], nproc: int | None) -> Table:
    """Return each planet's S/N by VIP's own measure, with PCA at the best rank for that planet."""

    def ratios(frame: np.ndarray) -> list[float]:
        return [snr(frame, xy, data.fwhm, exclude_negative_lobes=True) for xy in positions]

    inputs, shared = (data.cube, data.angle_list), {"fwhm": data.fwhm, "verbose": False}
    frames = pca_annular(*inputs, ncomp=_PCA_RANKS, **_PCA_SETTINGS, **shared)
    by_rank = np.array([ratios(frame) for frame in frames])
    soft = amat_soft(*inputs, nproc=nproc, **shared)
    columns = {"planet": [f"({x:.2f}, {y:.2f})" for x, y in positions]}
    columns |= {"best rank": np.take(_PCA_RANKS, by_rank.argmax(axis=0))}
    return Table(columns | {"pca_annular": by_rank.max(axis=0), "amat_soft": ratios(soft)})


def demo(args: Namespace) -> None:
    names = (f"amat-demo-{n}" if n > 1 else "amat-demo" for n in count(1))
    out = args.out or next(name for name in names if not Path(name).exists())
    check_new_files(out, detection_files(out), args.overwrite)
    data = simulate_adi(planets=_PLANETS)
    print(f"Simulated {len(data.cube)} frames with {len(_PLANETS)} planets.", flush=True)
    positions = [from_polar(r, theta, data.cube.shape) for r, theta, _ in _PLANETS]
    swap = _one_word_swap(data, positions, args.nproc)
    report.table("1. Change one word in a VIP script. S/N, with PCA tuned for each planet:", swap)

    print("\n2. Or let detect search the field, with no rank or threshold to tune.", flush=True)
    record = {"command": "demo", "name": "Simulation"}
    found = run_target(data, {"nproc": args.nproc}, record, verbose=not args.quiet)
    found.save(out, overwrite=args.overwrite)
    report.detection(found)
    truth = [(*xy, flux) for xy, (_, _, flux) in zip(positions, _PLANETS, strict=True)]
    report.beside_truth(found, truth, data.fwhm)
    report.saved(out)
