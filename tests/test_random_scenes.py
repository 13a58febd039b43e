"""A quick grid of the random scenes that judge.py draws: two of each kind."""

import numpy as np
import pytest
from judge import KINDS, Verdict, judged


@pytest.fixture(scope="module")
def total():
    verdicts = [judged(seed) for seed in range(2 * len(KINDS))]
    *counts, pulls = zip(*verdicts, strict=True)
    return Verdict(*map(sum, counts), abs(np.concatenate(pulls)))


def test_the_lists_are_right_and_their_errors_hold(total):
    assert total.bright > 30 and total.lost == 0
    assert total.false <= 5  # 1.4 are asked for, and Poisson's law passes 5 in 0.3% of draws
    assert total.galaxies_listed == total.galaxies == 2
    assert total.pulls.max() < 4
    # Right errors hold 68%, which so many pulls measure to 4 points.
    assert np.mean(total.pulls < 1) == pytest.approx(0.68, abs=0.12)
