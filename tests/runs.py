"""Helpers for the tests of checkpoints and clusters."""

import os
import time

import pytest
from numpy.testing import assert_array_equal

POSIX = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def assert_same(maps, expected):
    for name, values in vars(expected).items():
        assert_array_equal(getattr(maps, name), values)


def pieces(folder):
    return sorted(folder.glob("ring-*.npz"))


def wait_until(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
