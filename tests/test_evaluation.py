import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scenes import PLANET, XY, distance, peak, simulate
from vip_hci.metrics import contrast_curve
from vip_hci.psfsub import median_sub

import vip_amat as va

SCORES = st.lists(st.integers(0, 9).map(float), min_size=1, max_size=12).map(np.array)


def algorithms(data, *names):
    return va.standard_algorithms(data.fwhm, 3, names, nproc=1, imlib="skimage")


@given(SCORES, SCORES)
def test_the_roc_area_is_the_chance_of_ranking_a_planet_first(positives, negatives):
    order = np.sign(np.subtract.outer(positives, negatives))
    assert va.Roc(positives, negatives).area == pytest.approx((order.mean() + 1) / 2)


def test_a_roc_worked_by_hand():
    roc = va.Roc(np.array([5.0, 2.5]), np.array([0.0, 1, 2, 3]))
    assert_array_equal(roc.tpr, [0, 0.5, 0.5, 1, 1, 1, 1])
    assert_array_equal(roc.fpr, [0, 0, 0.25, 0.25, 0.5, 0.75, 1])
    assert (roc.tpr_at(0.1), roc.tpr_at(0.25)) == (0.5, 1)
    assert roc.sqrt_area == pytest.approx(0.5 * 0.5**0.5 + 0.5)


def test_roc_curves_of_our_algorithm_and_of_vips(empty):
    sigma = va.flux_scale(*empty.inputs, 12, ncomp=3)[0]
    theirs = va.Algorithm("median", median_sub, {"imlib": "skimage"})
    for algorithm in (*algorithms(empty, "amat_l2"), theirs):
        bright, faint = (
            va.roc_curve(*empty.inputs, algorithm, 12, flux * sigma, n_trials=8, verbose=False)
            for flux in (40, 0.01)
        )
        assert (bright.area, bright.positives.size, bright.negatives.size) == (1, 8, 8 * 17)
        assert 0.25 < faint.area < 0.75


def test_scores_worked_by_hand():
    frame = np.zeros((41, 41))
    frame[10, 10], frame[10, 13] = 9, 8  # a planet and its wing
    frame[30, 31] = 4  # a planet 1 px from the truth
    frame[20, 5], frame[21, 6], frame[35, 20] = 6, 5.5, 3  # two false alarms
    planets = [(10, 10), (30, 30), (35, 8)]
    scores = va.score_maps(frame, planets, 4, thresholds=[2, 3.5, 5, 7, 10])
    assert_array_equal([scores.tp, scores.fp], [[2, 2, 1, 1, 0], [2, 1, 1, 0, 0]])
    assert_allclose(scores.f1, [4 / 7, 4 / 6, 2 / 5, 2 / 4, 0])
    assert (scores.best_f1, scores.best_threshold) == (4 / 6, 3.5)
    pooled = va.score_maps([frame, frame], [planets, []], 4, thresholds=[7], separations=(0, 15))
    assert (pooled.tp[0], pooled.fp[0], pooled.fn[0]) == (1, 1, 2)


def test_a_blank_map_finds_no_planet():
    assert va.score_maps(np.zeros((21, 21)), [(5, 5)], 4).best_f1 == 0


def test_residual_fits_tell_the_two_laws_apart():
    rng, shape = np.random.default_rng(0), (200, 31, 31)
    gaussian = va.fit_residuals(rng.normal(1, 3, shape), 10, 4)
    laplacian = va.fit_residuals(rng.laplace(-1, 2, shape), 10, 4)
    assert (gaussian.mean, gaussian.std) == pytest.approx((1, 3), abs=0.05)
    assert (laplacian.median, laplacian.scale) == pytest.approx((-1, 2), abs=0.05)
    assert (gaussian.laplace_gain, laplacian.laplace_gain) == pytest.approx(
        (-0.048, 0.072), abs=0.01
    )


def test_contrast_curves_equal_vips_and_share_their_injections(empty):
    cubes = {"plain": [], "tenfold": []}

    def spy(cube, angle_list, name):
        cubes[name].append(np.array(cube))
        frame = median_sub(cube, angle_list, imlib="skimage", verbose=False)
        return frame * (10 if name == "tenfold" else 1)

    spies = [va.Algorithm(name, spy, {"name": name}) for name in cubes]
    chosen = [*algorithms(empty, "amat_l2"), *spies]
    table = va.contrast_curves(*empty.inputs, chosen, starphot=empty.starphot, verbose=False)
    assert_array_equal(cubes["plain"], cubes["tenfold"])
    ours, plain, tenfold = (table[table["algorithm"] == a.name] for a in chosen)
    assert_allclose(plain["contrast"], tenfold["contrast"], rtol=1e-4)
    assert_allclose(ours["throughput"], 0.85, atol=0.15)

    options = {"nbranch": 2, "inner_rad": 2, "fc_snr": 15, "noise_sep": None, "interp_order": None}
    options |= {"smooth": False, "plot": False, "ncomp": 3, "psfn": empty.psfn}
    direct = contrast_curve(*empty.inputs, 1.0, empty.starphot, va.amat_annular, **options)
    assert_allclose(ours["contrast"], direct["sensitivity_student"][: len(ours)], rtol=0.01)
    with pytest.raises(ValueError, match="detect: a detection map has no throughput"):
        va.contrast_curves(*empty.inputs, algorithms(empty, "detect"))


def test_completeness_finds_the_flux_that_reaches_the_threshold(empty):
    sigma = va.flux_scale(*empty.inputs, 12)[0]

    def oracle(cube, angle_list):
        """Shows the injected flux everywhere on its ring, and three false peaks."""
        frame = (abs(distance(cube.shape) - 12) < 2) * (cube - empty.cube).sum(dtype=float)
        frame /= len(cube) * empty.psfn.sum()
        frame[20, 13], frame[20, 27], frame[27, 20] = 9 * sigma, 5 * sigma, 2 * sigma
        return frame

    algorithm = va.Algorithm("oracle", oracle, score="map")
    options = {"separations": 12, "n_positions": 2, "starphot": 100, "verbose": False}
    for rate, level in ((0, 9), (1, 5), (2, 2)):
        (row,) = va.completeness_contrast(*empty.inputs, algorithm, false_alarms=rate, **options)
        assert row["threshold"] == level * sigma
        assert row["contrast"] == pytest.approx(level * sigma / 100, rel=0.08)


@pytest.mark.parametrize(
    "name", ["pca", "pca+lrm", "pca_annular+lrm", "l1lra_annular", "amat_l1", "stim", "detect"]
)
def test_each_standard_algorithm_maps_the_planet(small, name):
    frame = algorithms(small, name)[0].map(*small.inputs)
    assert np.hypot(*np.subtract(peak(frame * (distance(frame.shape) > 7)), XY)) < 2.5


@pytest.mark.parametrize(("name", "size", "r"), [("paco", 21, 6), ("andromeda", 45, 12)])
def test_vips_inverse_methods_are_placed_on_our_grid(name, size, r):
    data = simulate(20, size, fwhm=2.4 if name == "paco" else 4, planets=[(r, 90, 2e4)])
    frame = algorithms(data, name)[0].map(*data.inputs)
    assert np.hypot(*np.subtract(peak(frame), (size // 2, size // 2 + r))) <= 1


def test_compare(small):
    mine = va.Algorithm("_my $ own", median_sub, {"imlib": "skimage"})
    options = {"ncomp": 3, "n_trials": 4, "n_positions": 1, "sigmas": 30, "verbose": False}
    result = va.compare(*small.inputs, ["amat_l2", mine], planets=small.planets, **options)
    assert list(result.table["algorithm"]) == list(result.maps) == ["amat_l2", mine.name]
    assert result.table["roc_area"][0] == result.table["tpr"][0] == 1
    assert peak(result.maps["amat_l2"]) == XY
    sigma = va.flux_scale(*simulate().inputs, result.contrast["separation"][0])[0]
    assert sigma < result.table["contrast"][0] < 15 * sigma
    figure = result.figure()
    figure.draw_without_rendering()
    assert len(figure.axes[4].get_legend().get_texts()) == 2
    with pytest.raises(ValueError, match="separations must be from"):
        va.roc_curve(*small.inputs, mine, 3 * PLANET[0], 1)
