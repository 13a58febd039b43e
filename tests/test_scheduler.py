"""Checkpoints and interrupts."""

import json
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from runs import POSIX, assert_same, pieces, wait_until
from scenes import QUIET, XY, distance

import vip_amat as va
from vip_amat._paper import maps as amat
from vip_amat._run.threads import map_on_threads

#: Holds every ring after the fifth, so that a signal always finds the run half done.
STALLING_RUN = """
import itertools, sys, time, vip_amat as va
from vip_amat._paper import maps as amat
import numpy as np
solve, calls = amat.solve_ring, itertools.count()
def stalling(job, poll):
    number = next(calls)
    while number >= 5:
        poll()
        time.sleep(0.05)
    return solve(job, poll)
amat.solve_ring = stalling
va.amat_maps(*np.load(sys.argv[1]).values(), ncomp=3, nproc=2, checkpoint=sys.argv[2])
"""


@pytest.fixture(scope="module")
def expected(small):
    return va.amat_maps(*small.inputs, ncomp=3, **QUIET)


@pytest.fixture
def solved(monkeypatch):
    """The jobs that reach the solver."""
    jobs, solve = [], amat.solve_ring
    monkeypatch.setattr(amat, "solve_ring", lambda job, poll: jobs.append(job) or solve(job, poll))
    return jobs


@POSIX
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
def test_a_stopped_run_resumes_to_the_same_result(small, expected, solved, tmp_path, name):
    np.savez(tmp_path / "data.npz", *small.inputs)
    folder = tmp_path / "rings"
    with subprocess.Popen(
        [sys.executable, "-c", STALLING_RUN, tmp_path / "data.npz", folder],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        try:
            wait_until(lambda: len(pieces(folder)) == 5 or run.poll() is not None)
            run.send_signal(getattr(signal, name))
            errors = run.communicate(timeout=60)[1]
        finally:
            run.kill()
    assert (b"KeyboardInterrupt" in errors) == (name == "SIGINT")
    assert_same(va.amat_maps(*small.inputs, ncomp=3, checkpoint=folder, **QUIET), expected)
    assert len(solved) == len(pieces(folder)) - 5 > 0


@pytest.mark.parametrize("damage", ["cut", "flipped", "empty", "pickle"])
def test_a_damaged_piece_is_recomputed(small, expected, solved, tmp_path, damage):
    va.amat_maps(*small.inputs, ncomp=3, checkpoint=tmp_path, **QUIET)
    piece = pieces(tmp_path)[8]
    raw = bytearray(piece.read_bytes())
    raw[len(raw) // 2] ^= 1
    piece.write_bytes({"cut": raw[:300], "flipped": raw}.get(damage, b""))
    if damage == "pickle":
        np.savez(piece, flux=np.array([{}]))
    solved.clear()
    with pytest.warns(UserWarning, match=f"{piece.name}.* is damaged"):
        assert_same(va.amat_maps(*small.inputs, ncomp=3, checkpoint=tmp_path, **QUIET), expected)
    assert len(solved) == 1


def test_another_runs_checkpoint_is_refused_by_name_and_kept(small, empty, tmp_path):
    names = ("cube", "angle_list", "psfn", "fwhm")
    call = dict(zip(names, small.inputs, strict=True), ncomp=3, checkpoint=tmp_path, **QUIET)
    call["pixels"] = distance(small.cube.shape, XY) < 2
    first = va.amat_maps(**call)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    changes = {"cube": empty.cube, "angle_list": small.angle_list + 1, "psfn": small.psfn * 1.01}
    changes |= {"ncomp": 4, "norm": 1, "rho": 2, "pixels": None, "cube_ref": empty.cube}
    for name, value in changes.items():
        with pytest.raises(ValueError, match=f"different {name};"):
            va.amat_maps(**{**call, name: value})
    assert_same(va.amat_maps(**{**call, "nproc": 2, "cube": small.cube.astype(">f8")}), first)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before

    manifest = tmp_path / "checkpoint.json"
    manifest.write_text(json.dumps({"format_version": 2}))
    with pytest.raises(ValueError, match="format version 2"):
        va.amat_maps(**call)
    manifest.write_text("{")
    with pytest.raises(ValueError, match="do not match"):
        va.amat_maps(**{**call, "ncomp": 4})
    assert_same(va.amat_maps(**call), first)


def test_a_list_of_ranks_shares_a_checkpoint(small, solved, tmp_path):
    options = {"ncomp": [2, 3], "pixels": distance(small.cube.shape, XY) < 2, **QUIET}
    plain = va.amat_annular(*small.inputs[:2], **options)
    for _ in range(2):
        solved.clear()
        assert_array_equal(
            va.amat_annular(*small.inputs[:2], checkpoint=tmp_path, **options), plain
        )
    assert not solved


def test_a_psf_that_differs_by_rounding_resumes(small, solved, tmp_path):
    options = {"ncomp": 3, "pixels": distance(small.cube.shape, XY) < 2, "checkpoint": tmp_path}
    first = va.amat_maps(*small.inputs[:3], None, **options, **QUIET)
    solved.clear()
    noise = np.random.default_rng(0).normal(size=small.psfn.shape)
    elsewhere = small.psfn * (1 + 1e-7 * noise)
    assert_same(va.amat_maps(*small.inputs[:2], elsewhere, None, **options, **QUIET), first)
    assert not solved
    with pytest.raises(ValueError, match=r"different .*psfn"):
        va.amat_maps(*small.inputs[:2], small.psfn * (1 + 1e-3 * noise), None, **options, **QUIET)


def test_a_job_holds_only_its_own_annulus(small, solved):
    va.amat_maps(*small.inputs, ncomp=3, **QUIET)
    for job in solved:
        radii = distance(small.cube.shape).ravel()[job.block.flat]
        assert job.block.data.shape == (radii.size, len(small.cube))
        assert np.ptp(radii) <= 2 * small.fwhm + 1


def test_a_thread_that_runs_out_of_items_joins_the_loop_that_has_some():
    quick, meeting = [], threading.Barrier(2, timeout=20)
    started = threading.Event()

    def outer(number):
        if number:
            quick.append(threading.current_thread())
            return started.set()
        assert started.wait(20)
        quick[0].join(20)
        return map_on_threads(lambda _: meeting.wait(), [0, 1], 2)

    assert sorted(map_on_threads(outer, [0, 1], 2)[0]) == [0, 1]


def test_a_nested_loop_starts_no_thread_while_all_are_busy():
    meeting = threading.Barrier(2, timeout=20)

    def outer(_):
        used = map_on_threads(lambda _: threading.get_ident(), [*range(50)], 2)
        meeting.wait()
        return set(used) == {threading.get_ident()}

    assert map_on_threads(outer, [0, 1], 2) == [True, True]


def test_nested_loops_share_the_threads_and_pass_on_an_error():
    meeting = threading.Barrier(4, timeout=20)

    def inner(number):
        meeting.wait()
        return number, threading.get_ident()

    found = map_on_threads(lambda n: map_on_threads(inner, [n, n + 1], 4), [0, 2], 4)
    numbers, threads = zip(*found[0], *found[1], strict=True)
    assert numbers == tuple(range(4)) and len(set(threads)) == 4
    with pytest.raises(ZeroDivisionError):
        map_on_threads(lambda number: 1 / number, [2, 1, 0, 3], 2)
