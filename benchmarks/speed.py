"""Time and memory beside pca_annular: the same rank, asize=fwhm, and one thread each.

Compilation is left out of every time, and reported on its own.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from common import paper_size, parser, report
from threadpoolctl import threadpool_limits

import vip_amat as va
from vip_amat._sky.geometry import radii
from vip_amat._speckles import lowrank


@dataclass(frozen=True)
class Case:
    load: Callable[[], va.AdiData]
    rank: int
    #: The inner radius of one annulus to keep to, where the whole frame would take too long.
    sample: float | None = None


def simulated(n_frames: int, size: int, rotation: float) -> Callable[[], va.AdiData]:
    return lambda: va.simulate_adi(n_frames, size, rotation=rotation, fwhm=4.8, seed=1)


CASES = {
    "beta Pic": Case(lambda: va.load_betapic(), 10),
    "paper size": Case(paper_size, 20),
    "252x160x160": Case(simulated(252, 160, 40.3), 20),
    "29x321x321": Case(simulated(29, 321, 53), 10),
    "4838x200x200": Case(simulated(4838, 200, 153.4), 20, sample=16),
}


def seconds(function: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def _measure(file: str, options: dict) -> tuple[float, float]:
    inputs, process = list(np.load(file).values()), psutil.Process()
    tiny = np.random.default_rng(0).normal(size=(30, 21, 21))
    va.amat_maps(tiny, np.arange(30), *inputs[2:], **{**options, "pixels": None})  # loads kernels
    peak, done = [0], threading.Event()

    def watch() -> None:
        while not done.wait(0.02):
            peak[0] = max(peak[0], process.memory_info().rss)

    threading.Thread(target=watch).start()
    elapsed = seconds(partial(va.amat_maps, *inputs, **options))
    done.set()
    return elapsed, peak[0] / 1e6


def amat_alone(data: va.AdiData, **options: object) -> tuple[float, float]:
    """Return the seconds of `amat_maps` in a new process, and that process's peak memory in MB."""
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, context) as pool:
        np.savez(f"{folder}/data.npz", *data.inputs)
        options = {"nproc": 1, "verbose": False, **options}
        return pool.submit(_measure, f"{folder}/data.npz", options).result()


def annular(function: Callable, data: va.AdiData, case: Case) -> float:
    """Time pca_annular or its like; for a sample, on frames cropped to that one annulus."""
    cube, options = data.cube, {"fwhm": data.fwhm, "asize": data.fwhm, "ncomp": case.rank}
    if case.sample:
        middle, half = cube.shape[-1] // 2, int(case.sample + data.fwhm) + 1
        cube = np.array(cube[:, *[slice(middle - half, middle + half + 1)] * 2])
        options["radius_int"] = case.sample
    return seconds(partial(function, cube, data.angle_list, nproc=1, verbose=False, **options))


def warm_up() -> None:
    from vip_hci.psfsub import pca_annular

    data = va.simulate_adi(12, 31)
    for function in (pca_annular, va.l1lra_annular):
        annular(function, data, Case(lambda: data, 2))
    va.lrmap(*data.inputs)
    for norm in (2, 1):
        va.amat_maps(*data.inputs, ncomp=2, norm=norm, verbose=False)


def maps(out: Path, names: list[str]) -> None:
    """A whole map in each norm, beside pca_annular."""
    from matplotlib.figure import Figure
    from vip_hci.psfsub import pca_annular

    rows = []
    for name in names:
        case, data = CASES[name], CASES[name].load()
        r = radii(data.cube.shape)
        pixels = (r >= case.sample) & (r < case.sample + data.fwhm) if case.sample else None
        base = annular(pca_annular, data, case)
        runs = [amat_alone(data, ncomp=case.rank, norm=n, pixels=pixels) for n in (2, 1)]
        row = {"case": name, "rank": case.rank, "pca_annular (s)": base}
        row |= {"AMAT-L2": runs[0][0] / base, "AMAT-L1": runs[1][0] / base}
        row["l1lra_annular"] = annular(va.l1lra_annular, data, case) / base
        row["peak (MB)"] = round(max(memory for _, memory in runs))
        rows.append({**row, "3 cubes + 500 MB": round(3 * data.cube.nbytes / 1e6 + 500)})
        print(rows[-1], flush=True)
    table = report(rows, out, "speed")
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    axes = figure.subplots()
    for i, method in enumerate(("AMAT-L2", "AMAT-L1", "l1lra_annular")):
        bars = axes.bar(np.arange(len(table)) + 0.27 * (i - 1), table[method], 0.25, label=method)
        axes.bar_label(bars, fmt="%.2f", fontsize=8)
    axes.axhline(1, color="k", linestyle="--", linewidth=1)
    axes.set(xticks=range(len(table)), xticklabels=table["case"], ylabel="Time / pca_annular's")
    axes.legend()
    figure.savefig(out / "speed.png", dpi=80)


def scaling(out: Path) -> None:
    """At paper size: a second thread, and ten times the frames."""
    short, long, rows = paper_size(), paper_size(2560), []
    for norm in (2, 1):
        run = partial(va.amat_maps, *short.inputs, ncomp=20, norm=norm, verbose=False)
        # Turn by turn, as the load on a shared machine drifts.
        one, two = np.median(
            [[seconds(partial(run, nproc=n)) for n in (1, 2)] for _ in range(3)], 0
        )
        longer, memory = amat_alone(long, ncomp=20, norm=norm)
        row = {"norm": norm, "seconds": one, "speed on 2 threads": one / two}
        rows.append({**row, "time for 2560 frames": longer / one, "its peak (MB)": round(memory)})
    report(rows, out, "scaling")


def kernels(out: Path) -> None:
    """The L1 sweep for each element, component and half-step; the maps beside VIP's snrmap."""
    from vip_hci.metrics import snrmap
    from vip_hci.psfsub import pca_annular

    data = paper_size()
    matrix = np.ascontiguousarray(data.cube[:, abs(radii(data.cube.shape) - 30) < data.fwhm].T)
    factors = lowrank.l1_factors(matrix, lowrank.leading_modes(matrix, 20), 1)
    sweep = seconds(partial(lowrank.l1_sweep, matrix, *factors), 20) / (2 * 20 * matrix.size)
    data = va.load_betapic()
    options = {"fwhm": data.fwhm, "asize": data.fwhm, "ncomp": 10, "verbose": False}
    residuals, _, frame = pca_annular(*data.inputs[:2], full_output=True, **options)
    base = seconds(partial(snrmap, frame, data.fwhm, nproc=1, verbose=False))
    figures = {
        "L1 sweep (ns)": 1e9 * sweep,
        "snrmap (s)": base,
        "lrmap (times faster)": base
        / seconds(partial(va.lrmap, residuals, *data.inputs[1:], nproc=1), 3),
        "snrmap_pixel (times faster)": base
        / seconds(partial(va.snrmap_pixel, frame, data.fwhm), 9),
    }
    report([figures], out, "kernels")


def start(out: Path) -> None:
    """The import, the help, and the first-ever compilation of every kernel."""
    python = partial(subprocess.run, check=True, capture_output=True)
    script = (
        "import vip_amat as va; d = va.simulate_adi(12, 31); va.detect(*d.inputs, nproc=1)\n"
        "for norm in (1, 2): va.amat_maps(*d.inputs, ncomp=2, norm=norm, nproc=1)"
    )
    with tempfile.TemporaryDirectory() as folder:
        fresh = {**os.environ, "NUMBA_CACHE_DIR": folder}
        run = partial(python, [sys.executable, "-c", script], env=fresh)
        figures = {
            "import (s)": seconds(partial(python, [sys.executable, "-c", "import vip_amat"]), 5),
            "--help (s)": seconds(partial(python, [sys.executable, "-m", "vip_amat", "-h"]), 5),
            "compilation (s)": seconds(run) - seconds(run),
        }
    report([figures], out, "start")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (start, kernels, maps, scaling)}
    arguments = parser(__doc__)
    arguments.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    args = arguments.parse_args()
    parts["maps"] = partial(maps, names=args.cases)
    warm_up()
    with threadpool_limits(1):
        for chosen in args.only:
            parts[chosen](args.out)
