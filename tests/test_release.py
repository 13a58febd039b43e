"""A program written against any release keeps working, with the same numbers."""

import json
from pathlib import Path

import numpy as np
import pytest
import release
from numpy.testing import assert_allclose

STORED = Path(__file__).with_name("stored")
INTERFACES = {
    release: json.loads((STORED / f"release-{release}.json").read_text())
    for release in ("0.1.0", "0.2.0", "0.3.0")
}
each_release = pytest.mark.parametrize("interface", INTERFACES.values(), ids=INTERFACES)


@pytest.fixture(scope="module")
def stored():
    with np.load(STORED / "release-0.1.0.npz") as archive:
        return dict(archive)


@each_release
def test_each_call_still_binds(interface):
    today = release.signatures()
    for name, released in interface["signatures"].items():
        now = {key: (kind, default) for key, kind, default in today[name]}
        for key, kind, default in released:
            assert now[key][0] == kind, (name, key)
            assert default in (None, now[key][1]), (name, key)
        positional = [key for key, kind, _ in released if kind == "POSITIONAL_OR_KEYWORD"]
        assert list(now)[: len(positional)] == positional, name
        added = now.keys() - {key for key, _, _ in released}
        assert all(now[key][1] is not None for key in added), name


@each_release
def test_each_flag_is_still_offered(interface):
    today = release.flags()
    for command, released in interface["flags"].items():
        for flag, then in released.items():
            assert set(then["choices"]) <= set(today[command][flag]["choices"]), flag
        required = {flag for flag, now in today[command].items() if now["required"]}
        assert required <= {flag for flag, then in released.items() if then["required"]}


def test_each_column_is_still_given(small):
    today = release.columns(small)
    for table, released in INTERFACES["0.3.0"]["columns"].items():
        assert {name: today[table][name] for name in released} == released


def test_the_simulation_is_the_same(stored):
    data = release.simulation()
    # Another processor's rounding can move a few of the Poisson draws.
    assert np.mean(np.isclose(data.cube, stored["cube"], rtol=1e-4, atol=0.01)) > 0.99
    assert_allclose(data.angle_list, stored["angles"])
    assert_allclose(data.psfn, stored["psfn"], atol=1e-7)


def test_integer_ranks_give_the_same_results(stored):
    for name, values in release.results(stored["cube"], stored["angles"], stored["psfn"]).items():
        # L1-LRA finds a local minimum, which rounding can change.
        tolerance = 0.03 if name.startswith("l1") else 1e-3
        if name == "fit":
            assert_allclose(values, stored[name], rtol=tolerance)
        else:
            assert np.linalg.norm(values - stored[name]) < tolerance * np.linalg.norm(values), name
