"""What the benchmarks share: data sets, and how results are printed and kept."""

import argparse
import platform
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from astropy.table import Table

import vip_amat as va

QUIET = {"nproc": 1, "verbose": False}


def parser(description: str | None) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument(
        "--out", type=Path, default=Path("benchmarks/out"), help="results folder"
    )
    return arguments


def hardware() -> str:
    import psutil

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((x.split(":")[1].strip() for x in lines if "model name" in x), platform.processor())
    return f"{name}, {psutil.cpu_count()} cores, Python {platform.python_version()}"


def report(rows: list[dict], out: Path, name: str) -> Table:
    """Print a table as Markdown, and keep it in `out`."""
    table = Table(rows=rows, names=list(rows[0]))
    cells = [table.colnames, ["---"] * len(table.colnames)]
    cells += [[f"{v:.3g}" if isinstance(v, np.floating) else str(v) for v in row] for row in table]
    text = "\n".join(f"| {' | '.join(line)} |" for line in cells)
    out.mkdir(parents=True, exist_ok=True)
    (out / f"{name}.md").write_text(f"{text}\n\n{hardware()}\n")
    print(f"\n{name} ({hardware()})\n{text}", flush=True)
    return table


def planet_free(data: va.AdiData) -> va.AdiData:
    from vip_hci.fm import cube_planet_free

    if not data.planets:
        return data
    cube = cube_planet_free(data.planets, data.cube, data.angle_list, data.psfn)
    return replace(data, cube=cube, planets=())


def paper_size(n_frames: int = 256) -> va.AdiData:
    """A simulation with the shape, rotation and FWHM of the paper's 51 Eri sequence."""
    return va.simulate_adi(n_frames, 100, rotation=42, fwhm=4.8, seed=1)


def rotation_library() -> str:
    """OpenCV if it is installed: VIP's algorithms then take a fraction of the time."""
    return "opencv" if find_spec("cv2") else "vip-fft"


def in_parallel(function: Callable, items: Iterable) -> list:
    """Return `function` of each item, from a process on each core, without their warnings."""
    with ProcessPoolExecutor(initializer=warnings.simplefilter, initargs=("ignore",)) as pool:
        return list(pool.map(function, items))
