"""The steps from a few fakes to the limits. test_soft_maps.py injects planets at those."""

import numpy as np
import pytest

from vip_amat._speckles.limits import _foretell


@pytest.mark.parametrize("count", [5, 10, 100])
def test_a_new_planet_falls_below_the_fakes_fifth_percentile_once_in_twenty(count):
    rng, below = np.random.default_rng(count), []
    for _ in range(300):
        fakes, planets = np.exp(0.2 * rng.normal(size=count)), np.exp(0.2 * rng.normal(size=500))
        drawn, factors = _foretell(fakes, np.ones(count), rng)
        below.append(np.mean(planets < np.quantile(fakes[drawn] * factors, 0.05)))
    # The fakes as they stand give 1 / (count + 1) at best: 17% for five, and 9% for ten.
    assert np.mean(below) == pytest.approx(0.05, abs=0.015)
