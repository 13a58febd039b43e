"""The soft model's results change only on purpose. pinned.py says how to renew them."""

import numpy as np
import pinned
import pytest
from numpy.testing import assert_allclose


@pytest.mark.parametrize("case", pinned.CASES)
def test_the_soft_results_are_those_stored(case):
    stored, today = pinned.load(pinned.RESULTS, case), pinned.results(case)
    assert today.keys() == stored.keys()
    for name, values in stored.items():
        # Rows are float32, and their covariance magnifies another processor's rounding.
        floor = 2e-3 * np.median(abs(values[values != 0])) if name.endswith("_map") else 0
        assert_allclose(today[name], values, rtol=2e-3, atol=10 * floor, err_msg=name)
