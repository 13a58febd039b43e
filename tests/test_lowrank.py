import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import vip_amat as va
from vip_amat._kernels import eigen, l1, median
from vip_amat._paper import lowrank


def noisy_matrix(rows=20, columns=45, seed=0):
    rng = np.random.default_rng(seed)
    model = rng.normal(size=(rows, 3)) * [30, 10, 5] @ rng.normal(size=(3, columns))
    return model + rng.laplace(size=model.shape), model


@given(
    st.lists(st.tuples(st.integers(-6, 6), st.integers(0, 5)), min_size=1, max_size=70),
    st.sampled_from([1e-20, 0.37, 1e20]),
    st.sampled_from([0.0, 1e-3, 1e6]),
    st.sampled_from([np.float32, np.float64]),
)
def test_weighted_median_is_exact_with_ties_and_any_hint(pairs, scale, slope, dtype):
    values, weights = np.array([*pairs, (2, 1)], float).T
    padded = lowrank.padded(np.array([values * scale, weights]), dtype)
    found = median.weighted_median(*padded, weights.sum() / 2, slope)
    assert found == twins.weighted_median(padded[0, : values.size], weights)


@given(st.integers(0, 10**6), st.integers(1, 3000))
def test_weighted_median_of_heavy_tails(seed, size):
    rng = np.random.default_rng(seed)
    values, weights = rng.standard_cauchy(size) ** 3, rng.random(size) ** 4
    padded = lowrank.padded(np.array([values, weights]), float)
    found = median.weighted_median(*padded, weights.sum() / 2, 1 / size)
    assert found == twins.weighted_median(values, weights)


@pytest.mark.parametrize("shape", [(20, 45), (33, 16), (7, 5)])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-8), (np.float32, 2e-3)])
def test_l1_lowrank_equals_algorithm_1(shape, dtype, tolerance):
    matrix = noisy_matrix(*shape)[0].astype(dtype)
    exact = matrix.astype(float)
    u, v = va.l1_lowrank(matrix, 3, sweeps=3)
    slow_u, slow_v = twins.l1_lowrank(exact, *twins.truncated_svd(exact, 3), 3)
    assert_allclose(u @ v.T, slow_u @ slow_v.T, atol=tolerance)


@given(st.integers(0, 1000), st.integers(1, 4))
def test_sweeps_never_raise_the_cost_and_resume(seed, rank):
    matrix = noisy_matrix(12, 19, seed)[0]
    fits = [va.l1_lowrank(matrix, rank, sweeps=n) for n in range(3)]
    assert np.all(np.diff([abs(matrix - u @ v.T).sum() for u, v in fits]) <= 1e-9)
    u, v = va.l1_lowrank(matrix, rank, sweeps=1, init=fits[1])
    assert_allclose(u @ v.T, fits[2][0] @ fits[2][1].T, atol=1e-8)


def test_l1_lowrank_leaves_out_missing_entries():
    matrix, model = noisy_matrix(40, 80)
    holes = np.random.default_rng(1).random(matrix.shape) < 0.03
    with pytest.warns(UserWarning, match=f"{holes.sum()} missing"):
        u, v = va.l1_lowrank(np.where(holes, np.nan, matrix), 3)
    assert np.std((u @ v.T - model)[holes]) < 0.7


def test_l1_lowrank_of_zeros_is_zero():
    u, v = va.l1_lowrank(np.zeros((6, 9)), 2)
    assert not (u @ v.T).any()


def test_l1_lowrank_matches_the_authors_sums(betapic):
    from vip_hci.var import get_annulus_segments

    matrix = betapic.cube[:, *get_annulus_segments(betapic.cube[0], 12, 10)[0]].astype(float)
    for sweeps, expected in ((0, 228532), (1, 220124), (5, 216594)):
        u, v = va.l1_lowrank(matrix, 10, sweeps=sweeps)
        assert abs(matrix - u @ v.T).sum() == pytest.approx(expected, rel=1e-3)


def test_refitting_pixels_is_the_spatial_half_of_a_sweep():
    rng = np.random.default_rng(2)
    residual, u = rng.laplace(size=(9, 21)), rng.normal(size=(3, 21))
    fast, factors = lowrank.padded(residual, np.float32), lowrank.padded(u, np.float32)
    l1.refit_pixels(fast, factors, l1.invert_factors(factors))
    for row in u:
        residual -= np.outer(twins.best_multiples(residual, row), row)
    assert_allclose(fast[:, :21], residual, atol=1e-4)


@pytest.mark.parametrize("n_frames", [30, 700])
def test_leading_modes_span_the_svd(n_frames):
    matrix = noisy_matrix(200, n_frames)[0]
    modes, exact = lowrank.leading_modes(matrix, 3), twins.truncated_svd(matrix, 3)[1]
    assert_allclose(abs(modes @ exact), np.eye(3), atol=1e-6)


@given(st.integers(0, 1000))
def test_refined_eigenvectors_equal_lapack(seed):
    noise = np.random.default_rng(seed).normal(size=(30, 30))
    root = (np.eye(30) + 0.03 * noise) * np.geomspace(1e3, 1, 30)[:, None]
    gram, vectors = root @ root.T, np.eye(11, 30)
    assert eigen.leading_eigenvectors(gram, vectors, 5, 1e-4) <= eigen.MOST_STEPS
    exact = np.linalg.eigh(gram)[1][:, -5:]
    assert_allclose(vectors[:5].T @ vectors[:5], exact @ exact.T, atol=1e-3)
