"""Times beside pca_annular(imlib="opencv"), at the same rank and with asize=fwhm.

Every method has one thread unless stated. Compilation is left out, except in the part "start".
All data but beta Pic are simulated. Run it on an idle machine; it takes about 12 minutes.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import sets
from astropy.io import fits
from astropy.table import Table
from common import QUIET, parser, report
from planets import inject, planets_at
from threadpoolctl import threadpool_limits

import vip_amat as va
from vip_amat._inputs.size import Budget
from vip_amat._options.searching import DataOptions
from vip_amat._paper import lowrank
from vip_amat._pipeline.field import rows_of
from vip_amat._pipeline.prepare import SOFT_RANK, prepare
from vip_amat._run.scheduler import Runner
from vip_amat._sky.geometry import radii
from vip_amat._speckles.covariance import covariances
from vip_amat._speckles.model import SpeckleModel
from vip_amat._speckles.patches import regions_of

BASELINE = "pca_annular, OpenCV"
FWHM = 4.8
#: (r, theta, flux): planets that every simulation holds, so that `detect` has fits to make.
PLANETS = ((14.0, 40.0, 4000.0), (20.0, 200.0, 1500.0))
#: Caps on the address space, in bytes: one that must do, and one that must be refused.
AMPLE_CAP, SMALL_CAP = 4e9, 1.6e9
#: What `vip-amat detect` replaces. It draws no figure, and writes no file.
VIP_SCRIPT = """
import sys
import vip_hci as vip
cube, angles, psf = (vip.fits.open_fits(name, verbose=False) for name in sys.argv[1:])
frame = vip.psfsub.pca_annular(
    cube, angles, ncomp=10, fwhm=4.8, asize=4.8, imlib="opencv", nproc=1, verbose=False
)
vip.metrics.snrmap(frame, 4.8, approximated=True, nproc=1, plot=False, verbose=False)
"""

Timed = Callable[[], object]


@dataclass(frozen=True)
class Sizes:
    """The (frames, side) of each simulation."""

    paper: tuple[int, int] = (256, 100)
    #: The cube that "scaling" gives ten times the pixels, and ten times the frames.
    base: tuple[int, int] = (60, 101)
    detector: tuple[int, int] = (96, 1024)
    spectral: tuple[int, int] = (16, 101)
    #: How often a short run is repeated.
    repeats: int = 3


TRIAL = Sizes(paper=(30, 51), base=(12, 51), detector=(12, 128), spectral=(6, 41), repeats=1)


def simulate_channels(count: int, n_frames: int, side: int) -> va.AdiData:
    """The band is that of SPHERE's IFS, and one planet is plain to see."""
    band = {"wavelengths": np.linspace(0.95, 1.65, count), "planets": [(side / 4, 30, 300)]}
    return va.simulate_adi(n_frames, side, fwhm=3.0, rotation=30, seed=914, **band)


def simulate(n_frames: int, side: int) -> va.AdiData:
    """The rotation and the FWHM are those of the paper's 51 Eri sequence."""
    return va.simulate_adi(n_frames, side, rotation=42, fwhm=FWHM, planets=PLANETS, seed=1)


def seconds(runs: dict[str, Timed], repeats: int = 1) -> dict[str, float]:
    """Return each run's median time. They take turns, as the load on a machine drifts."""
    times: dict[str, list[float]] = {name: [] for name in runs}
    for _ in range(repeats):
        for name, run in runs.items():
            start = time.perf_counter()
            run()
            times[name].append(time.perf_counter() - start)
    return {name: float(np.median(values)) for name, values in times.items()}


def methods(data: va.AdiData, rank: int, nproc: int = 1) -> dict[str, Timed]:
    from vip_hci.psfsub import pca_annular

    quiet = {"nproc": nproc, "verbose": False}
    shared = {"cube": data.cube, "angle_list": data.angle_list, "fwhm": data.fwhm, **quiet}
    annular = {"ncomp": rank, "asize": data.fwhm, **shared}
    return {
        BASELINE: partial(pca_annular, imlib="opencv", **annular),
        "pca_annular, FFT": partial(pca_annular, **annular),
        "soft map": partial(va.amat_annular, psfn=data.psfn, ncomp="soft", **shared),
        "detect": partial(va.detect, *data.inputs, **quiet),
        "disk_image": partial(va.disk_image, *data.inputs, **quiet),
        "AMAT-L2": partial(va.amat_annular, psfn=data.psfn, **annular),
        "AMAT-L1": partial(va.amat_annular, psfn=data.psfn, norm=1, **annular),
        "l1lra_annular": partial(va.l1lra_annular, imlib="opencv", **annular),
    }


def draw_ratios(table: Table, names: list[str], file: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    axes, width = figure.subplots(), 0.8 / len(table)
    for number, row in enumerate(table):
        places = np.arange(len(names)) + width * (number - (len(table) - 1) / 2)
        bars = axes.bar(places, [row[name] for name in names], 0.95 * width, label=row["case"])
        axes.bar_label(bars, fmt="%.2g", fontsize=8)
    axes.axhline(1, color="k", linestyle="--", linewidth=1)
    labels = [name.replace(", ", ",\n") for name in names]
    axes.set(xticks=range(len(names)), xticklabels=labels, yscale="log")
    axes.set_ylabel(f"Time over that of\n{BASELINE}")
    axes.legend()
    figure.savefig(file, dpi=80)


def maps(out: Path, sizes: Sizes) -> None:
    """Each method's time over the baseline's, on beta Pic and at the paper's size."""
    cases = {
        "beta Pic": (va.load_betapic(), 10, sizes.repeats),
        "paper size": (simulate(*sizes.paper), 20, 1),
    }
    rows = []
    for case, (data, rank, repeats) in cases.items():
        times = seconds(methods(data, rank), repeats)
        base = times.pop(BASELINE)
        row = {"case": case, "rank": rank, f"{BASELINE} (s)": base}
        row |= {name: value / base for name, value in times.items()}
        rows.append({**row, "soft map / AMAT-L2": times["soft map"] / times["AMAT-L2"]})
    draw_ratios(report(rows, out, "speed"), list(times), out / "speed.png")


def threads(out: Path, sizes: Sizes) -> None:
    """The gain from a second thread at the paper's size, which must not change the result."""
    data, rows = simulate(*sizes.paper), []
    for name, repeats in (("detect", sizes.repeats), ("soft map", sizes.repeats), ("AMAT-L2", 1)):
        results = {}

        def run(nproc: int, name: str = name, results: dict = results) -> None:
            found = methods(data, 20, nproc)[name]()
            results[nproc] = found.candidates.as_array() if name == "detect" else found

        one, two = seconds({"one": partial(run, 1), "two": partial(run, 2)}, repeats).values()
        row = {"method": name, "one thread (s)": one, "speed on two": one / two}
        rows.append({**row, "same result": results[1].tobytes() == results[2].tobytes()})
    report(rows, out, "threads")


def scaling(out: Path, sizes: Sizes) -> None:
    """The time of `detect` with ten times the pixels, and with ten times the frames."""
    n_frames, side = sizes.base
    shapes = sizes.base, (n_frames, round(side * 10**0.5)), (10 * n_frames, side)
    runs = {f"{n}x{s}x{s}": methods(simulate(n, s), 1)["detect"] for n, s in shapes}
    times = seconds(runs, min(2, sizes.repeats))
    base = next(iter(times.values()))
    rows = [{"cube": name, "detect (s)": t, "ratio": t / base} for name, t in times.items()]
    report(rows, out, "scaling")


def channels(out: Path, sizes: Sizes) -> None:
    """`detect` on 39 channels beside VIP's single-pass PCA; and on 40 beside 4."""
    from vip_hci.psfsub import pca

    cubes = {count: simulate_channels(count, *sizes.spectral) for count in (4, 39, 40)}
    runs = {str(n): partial(va.detect, *d.inputs, **d.options, **QUIET) for n, d in cubes.items()}
    options = {"ncomp": 10, "adimsdi": "single", "imlib": "opencv", "imlib2": "opencv", **QUIET}
    runs["pca"] = partial(pca, *cubes[39].inputs[:2], scale_list=cubes[39].scale_list, **options)
    times = seconds(runs, sizes.repeats)
    row = {"pca (s)": times["pca"], "detect / pca": times["39"] / times["pca"]}
    report([row | {"40 channels / 4": times["40"] / times["4"]}], out, "speed-channels")


def write_detector_frames(folder: Path, n_frames: int, side: int) -> list[str]:
    """Write a simulation set in a wide field of read noise; return the command's inputs."""
    data, rng = simulate(n_frames, min(side, 256)), np.random.default_rng(0)
    inner = data.cube.shape[-1]
    rim = data.cube[:, radii(data.cube.shape) > 0.45 * inner]
    cube = rng.standard_normal((n_frames, side, side), np.float32)
    cube = np.float32(np.median(rim.std(axis=0))) * cube + np.float32(np.median(rim))
    middle = slice(side // 2 - inner // 2, side // 2 - inner // 2 + inner)
    cube[:, middle, middle] = data.cube
    for name, array in (("cube", cube), ("angles", data.angle_list), ("psf", 1e4 * data.psfn)):
        fits.writeto(folder / f"{name}.fits", array)
    return ["cube.fits", "--angles", "angles.fits", "--psf", "psf.fits"]


def capped_command(arguments: list[str], folder: Path, cap: float) -> dict[str, object]:
    """Run `vip-amat` as under ``ulimit -v``; return its time, memory and outcome."""
    import resource

    limit = partial(resource.setrlimit, resource.RLIMIT_AS, (int(cap), int(cap)))
    command, start = [sys.executable, "-m", "vip_amat", *arguments], time.perf_counter()
    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=folder, preexec_fn=limit, **streams) as process:
        errors = process.stderr.read().strip().splitlines()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    return {
        "cap (GB)": cap / 1e9,
        "seconds": time.perf_counter() - start,
        "peak resident (GB)": usage.ru_maxrss * 1024 / 1e9,
        "status": process.returncode,
        "error": errors[-1] if process.returncode and errors else "",
    }


def detector(out: Path, sizes: Sizes) -> None:
    """`vip-amat detect` on whole detector frames, mapped from disk, on two threads."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command = ["detect", *write_detector_frames(folder, *sizes.detector), "--nproc", "2"]
        rows = [
            capped_command([*command, "--quiet", "--out", f"{cap:.0f}"], folder, cap)
            for cap in (AMPLE_CAP, SMALL_CAP)
        ]
    report(rows, out, "detector")


def start(out: Path, sizes: Sizes) -> None:
    """The wait for a first result: the help, and the demo with an empty cache and a full one."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache"}
        call = partial(subprocess.run, check=True, capture_output=True, cwd=folder, env=environment)
        command = [sys.executable, "-m", "vip_amat"]
        times = seconds({"--help (s)": partial(call, [*command, "--help"])}, sizes.repeats)
        demo = partial(call, [*command, "demo"])
        times |= seconds({"demo, empty cache (s)": demo, "demo, full cache (s)": demo})
    report([times], out, "start")


def command(out: Path, sizes: Sizes) -> None:
    """`vip-amat detect` on beta Pic's files, beside a script of VIP's, from start to finish."""
    files = sets.folder("betapic").resolve() / "naco_betapic"
    cube, angles, psf = (f"{files}_{part}.fits" for part in ("cube_cen", "derot_angles", "psf"))
    inputs = [cube, "--angles", angles, "--psf", psf, "--nproc", "1"]
    with tempfile.TemporaryDirectory() as name:
        one = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        call = partial(subprocess.run, check=True, capture_output=True, cwd=name, env=one)
        ours = [sys.executable, "-m", "vip_amat", "detect", *inputs, "--out", "out", "--overwrite"]
        runs = {
            "vip-amat detect (s)": partial(call, ours),
            "VIP's script (s)": partial(
                call, [sys.executable, "-c", VIP_SCRIPT, cube, angles, psf]
            ),
        }
        seconds(runs)  # fills every cache
        times = seconds(runs, sizes.repeats)
    report([times | {"ratio": np.divide(*times.values())}], out, "command")


def crowd(out: Path, sizes: Sizes) -> None:
    """Time `detect` with 20 sources of 3 to 30 times `flux_95`, and with none."""
    rows, order = [], np.arange(20)
    points = np.sqrt(12**2 + (44**2 - 12**2) * (order + 0.5) / 20) * np.exp(2.4j * order)
    for name, data in (("simulated", simulate(40, 101)), ("beta Pic", sets.load("beta Pic"))):
        limits = va.detect(*data.inputs, **QUIET).limits
        fluxes = np.interp(abs(points), limits["r"], limits["flux_95"])
        fluxes *= 3 * 10 ** np.random.default_rng(0).random(20)
        cubes = {"none": data, "20": inject(data, planets_at(points, fluxes), exact=True)}
        runs = {k: partial(va.detect, *each.inputs, **QUIET) for k, each in cubes.items()}
        times = seconds(runs, 3)
        rows.append({"noise": name, "ratio": np.float64(times["20"] / times["none"])})
    report(rows, out, "speed-crowd")


def contrast(out: Path, sizes: Sizes) -> None:
    """VIP's `contrast_curve` with its defaults on beta Pic, with one word changed."""
    from vip_hci.metrics import contrast_curve
    from vip_hci.psfsub import pca_annular

    data, curves = va.load_betapic(), {}
    options = {"plot": False, "verbose": False, "ncomp": 10, "imlib": "opencv"}

    def run(algo: Callable) -> None:
        curve = contrast_curve(*data.inputs, data.pxscale, float(data.starphot), algo, **options)
        curves[algo] = np.log10(curve["sensitivity_student"].to_numpy())

    runs = {each.__name__: partial(run, each) for each in (va.amat_soft, pca_annular)}
    times, (ours, theirs) = seconds(runs, sizes.repeats), curves.values()
    row = {"time": np.divide(*times.values()), "least gain (mag)": 2.5 * np.min(theirs - ours)}
    row["jaggedness"] = np.diff(ours, 2).std() / np.diff(theirs, 2).std()
    report([row], out, "speed-contrast")


def machine(out: Path, sizes: Sizes) -> None:
    """One core's rates for matrix products and for memory, and our hot loops' beside them."""
    side, rank, rng = 1024, 20, np.random.default_rng(0)
    single, double = (rng.random((side, side), dtype) for dtype in (np.float32, np.float64))
    source, target = np.ones((2, 2**26), np.float32)  # far larger than any cache
    data = simulate(*sizes.paper)
    matrix = np.ascontiguousarray(data.cube[:, abs(radii(data.cube.shape) - 20) < FWHM].T)
    factors = lowrank.l1_factors(matrix, lowrank.leading_modes(matrix, rank), 1)
    runner = Runner(1)
    rows = rows_of(prepare(DataOptions(*data.inputs), SOFT_RANK, Budget()), [0], runner)
    model = SpeckleModel.fit(rows, radii(rows.shape) > FWHM, runner)
    (region,) = regions_of(model.samples, model.noise, [*model.layers])
    values = model.samples.at(region.pixels.flat)
    p, n = region.counts, values.shape[2]
    # By pixels: three products with a prior, one with the patch and one with its inverse.
    patch_work = np.sum(6 * n**2 * p + 3 * p**2 * n + p**3)
    runs = {
        "soft patches (GFLOP/s)": (
            lambda: [c.batch for c in covariances(region, values)],
            patch_work,
        ),
        "float32 products (GFLOP/s)": (partial(np.dot, single, single), 2 * side**3),
        "float64 products (GFLOP/s)": (partial(np.dot, double, double), 2 * side**3),
        "memory, read and written (GB/s)": (partial(np.copyto, target, source), 2 * source.nbytes),
        # Each of a component's two half-steps reads and writes the whole matrix.
        "L1 sweep (GB/s)": (partial(lowrank.l1_sweep, matrix, *factors), 4 * rank * matrix.nbytes),
    }
    times = seconds({name: run for name, (run, _) in runs.items()}, 3 * sizes.repeats)
    report([{name: work / times[name] / 1e9 for name, (_, work) in runs.items()}], out, "machine")


if __name__ == "__main__":
    everything = machine, start, command, maps, contrast, crowd, threads, scaling, channels
    everything += (detector,)
    parts = {part.__name__: part for part in everything}
    arguments = parser(__doc__)
    arguments.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments.add_argument("--trial", action="store_true", help="tiny cubes, to try the script")
    args = arguments.parse_args()
    if {"maps", "threads", "scaling", "channels", "detector"} & {*args.only}:
        seconds(methods(simulate(*TRIAL.base), 2))  # compiles and imports
    with threadpool_limits(1):
        for chosen in args.only:
            parts[chosen](args.out, TRIAL if args.trial else Sizes())
