"""Surveys of tiny targets: failures, reruns, a killed run and a killed worker."""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_array_equal
from runs import POSIX, wait_until
from scenes import QUIET, position, simulate

import vip_amat as va
from vip_amat._cli.cluster import cluster
from vip_amat._cli.main import main

NAMES = ["first", "cut", "../β $^", "short", "empty", "last"]
GOOD = [name for name in NAMES if name not in ("cut", "short")]
SIZE, RADIUS, FLUX = 25, 8, 50000
TABLES = ("candidates.ecsv", "limits.ecsv", "status.ecsv")


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    folder = tmp_path_factory.mktemp("targets")
    lines = ["name,cube,angles,psf,fwhm,pxscale,false-alarms"]
    for n, name in enumerate(NAMES):
        planets = [] if name == "empty" else [(RADIUS, 60 * n, FLUX)]
        data = simulate(12, SIZE, fwhm=3.0, planets=planets, seed=n)
        fits.writeto(folder / f"{n}.fits", data.cube)
        np.savetxt(folder / f"{n}.txt", data.angle_list[: 11 if name == "short" else 12])
        lines.append(f"{name},{n}.fits,{n}.txt,psf.fits,3,0.02,0.001")
    fits.writeto(folder / "psf.fits", data.psfn)
    os.truncate(folder / "1.fits", 9000)
    (folder / "targets.csv").write_text("\n".join(lines), "utf-8")
    return folder / "targets.csv"


@pytest.fixture(scope="module")
def finished(table, tmp_path_factory):
    out = tmp_path_factory.mktemp("survey") / "out"
    return va.survey(table, out, **QUIET), out


@pytest.fixture
def copy(table, finished, tmp_path):
    """The inputs and the results in another place, with other times."""
    shutil.copytree(table.parent, tmp_path / "in", copy_function=shutil.copy)
    return tmp_path / "in" / table.name, shutil.copytree(finished[1], tmp_path / "out")


def tables(out):
    return [(out / name).read_bytes() for name in TABLES]


def stamps(out):
    return list(out.glob("*/target.json"))


def test_a_bad_target_stops_no_other(finished):
    result, out = finished
    status, candidates = Table.read(out / "status.ecsv"), Table.read(out / "candidates.ecsv")
    limits = Table.read(out / "limits.ecsv")
    assert list(status["name"]) == NAMES
    assert list(status["name"][status["ok"]]) == GOOD
    assert "1.fits is truncated" in status["cause"][1]
    assert "11 angles for 12 frames" in status["cause"][3]
    assert list(candidates["name"]) == ["first", "../β $^", "last"]
    for row, theta in zip(candidates, (0, 120, 300), strict=True):
        assert (row["x"], row["y"]) == pytest.approx(position(RADIUS, theta, (SIZE, SIZE)), abs=0.2)
        assert row["flux"] == pytest.approx(FLUX, rel=0.1)
    assert_array_equal(result.candidates.as_array(), candidates.as_array())
    assert os.listdir(out.parent) == ["out"]
    for name, folder in status[status["ok"]].iterrows("name", "folder"):
        found = va.load_detection(out / folder)
        assert found.options["name"] == name
        assert_array_equal(limits["flux_95"][limits["name"] == name], found.limits["flux_95"])


def test_a_target_gets_what_the_command_gives(table, finished, tmp_path, monkeypatch):
    monkeypatch.chdir(table.parent)
    flags = "0.fits --angles 0.txt --psf psf.fits --fwhm 3 --pxscale 0.02 --false-alarms 0.001"
    assert main(["detect", *flags.split(), "--out", str(tmp_path), "--quiet"]) == 0
    alone, among = va.load_detection(tmp_path), va.load_detection(finished[1] / "first")
    assert_array_equal(alone.map, among.map)
    assert_array_equal(alone.candidates.as_array(), among.candidates.as_array())


def test_a_rerun_does_only_what_changed(copy):
    table, out = copy
    assert va.survey(table, out, **QUIET).skipped == tuple(GOOD)

    cube = table.with_name("0.fits")
    times = cube.stat()
    shutil.copy(table.with_name("4.fits"), cube)
    os.utime(cube, ns=(times.st_atime_ns, times.st_mtime_ns))
    table.write_text(table.read_text("utf-8").removesuffix("0.02,0.001") + "0.04,0.001", "utf-8")
    (out / "empty" / "maps.fits").unlink()
    result = va.survey(table, out, **QUIET)
    assert result.skipped == ("../β $^",)
    assert list(result.candidates["name"]) == ["../β $^", "last"]
    assert list(result.candidates["separation"]) == pytest.approx([160, 320], rel=0.03)


def test_the_command_reports_each_target_and_its_exit_status(copy, capsys):
    table, out = copy
    command = ["survey", str(table), "--out", str(out), "--quiet"]
    with pytest.raises(SystemExit, match="1"):
        main(command)
    assert "0 searched, 4 finished before and unchanged, 2 failed" in capsys.readouterr().out
    table.write_text("\n".join(table.read_text("utf-8").split("\n")[:2]))
    assert main(command) == 0
    assert list(Table.read(out / "status.ecsv")["name"]) == ["first"]
    assert len(stamps(out)) == 4


def test_other_results_are_not_replaced(copy):
    table, out = copy
    with pytest.raises(FileExistsError, match=r"candidates\.ecsv"):
        va.survey(table, out / "first", **QUIET)
    (out / "first" / "target.json").unlink()
    (out / "first" / "maps.fits").write_text("mine")
    assert "already holds" in va.survey(table, out, **QUIET).status["cause"][0]
    assert (out / "first" / "maps.fits").read_text() == "mine"


def test_warnings_and_unforeseen_errors_are_kept_with_their_target(copy, monkeypatch):
    table, out = copy
    with fits.open(table.with_name("4.fits"), "update") as hdus:
        hdus[0].data[3, 5, 5] = np.nan
    for _ in range(2):
        warned = va.survey(table, out, **QUIET).status["warnings"]
        assert [name for name, text in zip(NAMES, warned, strict=True) if "NaN" in text] == [
            "empty"
        ]
    monkeypatch.setattr("vip_amat._survey.task.read_sequence", lambda request: 1 / 0)
    result = va.survey(table, out, overwrite=True, **QUIET)
    assert set(result.status["cause"]) == {"ZeroDivisionError: division by zero"}
    assert len(Table.read(out / "candidates.ecsv")) == 0


@POSIX
def test_a_survey_that_is_killed_and_run_again_gives_the_same_tables(table, finished, tmp_path):
    command = [sys.executable, "-m", "vip_amat", "survey", table, "--out", tmp_path, "--quiet"]
    with subprocess.Popen(command) as process:
        wait_until(lambda: len(stamps(tmp_path)) >= 2)
        process.kill()
    assert 2 <= len(va.survey(table, tmp_path, **QUIET).skipped) < len(GOOD)
    assert tables(tmp_path) == tables(finished[1])


@POSIX
def test_a_killed_worker_changes_nothing(table, finished, tmp_path, monkeypatch):
    from test_cluster import scheduler, worker

    from vip_amat._survey import run as survey_run

    def write_then_kill(*arguments, **keywords):
        write(*arguments, **keywords)
        if not spare:
            victim.kill()
            spare.append(stack.enter_context(worker(address)))

    write, spare = survey_run.write_files, []
    monkeypatch.setattr(survey_run, "write_files", write_then_kill)
    with ExitStack() as stack:
        address, _ = stack.enter_context(scheduler(tmp_path))
        victim, client = map(stack.enter_context, (worker(address), cluster(address)))
        va.survey(table, tmp_path / "out", client=client, verbose=False)
        assert victim.poll() is not None
    assert tables(tmp_path / "out") == tables(finished[1])
