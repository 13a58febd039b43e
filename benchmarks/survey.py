"""A survey of simulated targets, two of them faulty: on one worker and on two, and interrupted.

Each run must give the same tables. The times are wall times, with the workers already started.
"""

import os
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import common
import numpy as np
import psutil
from astropy.io import fits
from astropy.table import Table
from distributed import Client, LocalCluster

import vip_amat as va

TABLES = ("candidates.ecsv", "limits.ecsv", "status.ecsv")
#: The target whose cube is cut short, and the one that lacks an angle.
TRUNCATED, MISCOUNTED = 1, 3


def write_targets(folder: Path, n_targets: int, n_frames: int, size: int) -> Path:
    """Simulate the targets, with a planet around every second one, and return their table."""
    rows = []
    for n in range(n_targets):
        planets = [] if n % 2 else [(size * (0.15 + 0.25 * n / n_targets), 47 * n, 3000)]
        data = va.simulate_adi(n_frames, size, rotation=40 + 3 * n, planets=planets, seed=n)
        files = {"cube": f"cube{n}.fits", "angles": f"angles{n}.txt", "psf": f"psf{n}.fits"}
        fits.writeto(folder / files["cube"], data.cube)
        fits.writeto(folder / files["psf"], data.psfn)
        np.savetxt(folder / files["angles"], data.angle_list[1 if n == MISCOUNTED else 0 :])
        rows.append({"name": f"Star {n + 1}", **files, "pxscale": 0.012, "starphot": data.starphot})
    cut = folder / f"cube{TRUNCATED}.fits"
    os.truncate(cut, cut.stat().st_size // 2)
    Table(rows).write(folder / "targets.csv")
    return folder / "targets.csv"


def wait_for_results(out: Path, count: int) -> None:
    while len(list(out.glob("*/target.json"))) < count:
        time.sleep(0.05)


def on_workers(table: Path, out: Path, n_workers: int, kill_after: int | None = None) -> float:
    """Return the seconds that a survey takes, once each worker has loaded its kernels."""
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=n_workers, **options) as cluster, Client(cluster) as client:
        first = Table.read(table)[:1]
        for column in ("cube", "angles", "psf"):
            first[column] = [str(table.parent / first[column][0])]
        client.run(
            lambda dask_worker: va.survey(
                first, f"{out}-warm-{dask_worker.name}", nproc=1, verbose=False
            )
        )
        va.survey(first, f"{out}-warm", client=client, verbose=False)
        if kill_after is not None:
            victim = psutil.Process(min(client.run(os.getpid).values()))

            def kill() -> None:
                wait_for_results(out, kill_after)
                victim.kill()

            threading.Thread(target=kill, daemon=True).start()
        start = time.perf_counter()
        va.survey(table, out, client=client, verbose=False)
        return time.perf_counter() - start


def killed_and_resumed(table: Path, out: Path, kill_after: int) -> float:
    start = time.perf_counter()
    command = [sys.executable, "-m", "vip_amat", "survey", str(table), "--out", str(out), "--quiet"]
    with subprocess.Popen(command) as process:
        wait_for_results(out, kill_after)
        process.kill()
    va.survey(table, out, verbose=False)
    return time.perf_counter() - start


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--targets", type=int, default=20, help="at least 6")
    parser.add_argument("--frames", type=int, default=60)
    parser.add_argument("--size", type=int, default=101)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, half = Path(name), (args.targets - 2) // 2
        table = write_targets(folder, args.targets, args.frames, args.size)
        runs = {
            "one worker": lambda out: on_workers(table, out, 1),
            "two workers": lambda out: on_workers(table, out, 2),
            "two workers, one killed": lambda out: on_workers(table, out, 2, kill_after=half),
            "in turn, killed and run again": lambda out: killed_and_resumed(table, out, half),
        }
        rows = []
        for number, (label, run) in enumerate(runs.items()):
            seconds, out = run(folder / f"run{number}"), folder / f"run{number}"
            ok = Table.read(out / "status.ecsv")["ok"]
            same = all((out / t).read_bytes() == (folder / "run0" / t).read_bytes() for t in TABLES)
            row = {"run": label, "results": ok.sum(), "causes": (~ok).sum(), "same tables": same}
            speed = (rows[0]["seconds"] if rows else seconds) / seconds
            rows.append(row | {"seconds": seconds, "speed": speed})
        common.report(rows, args.out, "survey")
        (args.out / "survey.png").write_bytes((folder / "run0" / "limits.png").read_bytes())


if __name__ == "__main__":
    main()
