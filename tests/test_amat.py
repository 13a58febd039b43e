import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose, assert_array_equal
from scenes import FLUX, PLANET, QUIET, XY, at, distance, inject, peak, position, simulate
from scipy import ndimage

import vip_amat as va
from vip_amat._inputs.hole import hole_radius
from vip_amat._paper.flux_error import flux_scatter

CONVERGED = {"solver": "paper", "tol": 1e-6, "max_iter": 3000}


@pytest.mark.parametrize("noise_weights", [True, False])
@pytest.mark.parametrize(("norm", "tolerance"), [(2, 3e-3), (1, 3e-2)])
@pytest.mark.parametrize("xy", [XY, (28.6, 25.7)])
def test_paper_solver_follows_the_printed_algorithms(small, norm, tolerance, noise_weights, xy):
    options = {"norm": norm, "noise_weights": noise_weights, "max_iter": 6, "tol": 1e-9}
    found = va.amat_trajectory(*small.inputs, xy, ncomp=2, solver="paper", **options)
    assert_allclose(found.history, twins.amat(small, xy, 2, norm, 6, noise_weights)[0], tolerance)
    assert (found.iterations, found.converged) == (6, False)


@pytest.mark.parametrize("solver", ["paper", "fast"])
def test_residuals_and_likelihood_are_the_trajectorys_own(small, solver):
    from vip_hci.preproc import cube_derotate

    found = va.amat_trajectory(*small.inputs, XY, ncomp=3, solver=solver, tol=1e-5, max_iter=300)
    residual = twins.amat(small, XY, 3, 2, 150)[1]
    planet, omega = twins.signature(small.cube.shape, *small.inputs[1:], XY)
    height = FLUX * small.psfn.max()
    assert_allclose(found.residuals[omega], residual[omega], atol=0.01 * height)
    assert found.lrm == pytest.approx(twins.likelihood_ratio(residual, planet, omega), rel=0.01)
    assert_allclose(found.series, at(cube_derotate(residual, small.angle_list)), atol=0.04 * height)


@pytest.mark.parametrize("variant", ["full_frame", "asize", "cube_ref"])
@pytest.mark.parametrize("solver", ["paper", "fast"])
def test_variants_reach_the_twins_fixed_point(small, variant, solver):
    reference = simulate(10).cube
    ours, slow = {
        "full_frame": ({"full_frame": True}, {"asize": 99}),
        "asize": ({"asize": 6}, {"asize": 6}),
        "cube_ref": ({"cube_ref": reference}, {"reference": reference}),
    }[variant]
    found = va.amat_trajectory(*small.inputs, XY, ncomp=3, solver=solver, tol=1e-5, **ours)
    assert found.flux == pytest.approx(twins.amat(small, XY, 3, 2, 80, **slow)[0][-1], rel=4e-3)


def test_fluxes_match_the_authors_code(betapic, shared_file):
    rows = np.loadtxt(shared_file("authors_fluxes.csv"), delimiter=",", skiprows=1)
    for x, y, rank, norm, flux, _ in rows:
        options = {"ncomp": int(rank), "norm": int(norm), "solver": "paper", "noise_weights": False}
        found = va.amat_trajectory(*betapic.inputs, (x, y), **options).flux
        assert found == pytest.approx(flux, rel=0.005 if norm == 2 else 0.03, abs=0.05)


@pytest.mark.parametrize("rank", [5, 10, 20])
def test_fast_l2_on_planets_in_real_noise(betapic_free, rank):
    r = np.array([10.3, 17.1, 36.4])
    for radius, sigma in zip(r, va.flux_scale(*betapic_free.inputs, r), strict=True):
        for theta, strength in ((20, 4), (140, 10), (260, 100)):
            data = inject(betapic_free, [(radius, theta, strength * sigma)])
            inputs = *data.inputs, position(radius, theta, data.cube.shape)
            exact = va.amat_trajectory(*inputs, ncomp=rank, **CONVERGED).flux
            assert va.amat_trajectory(*inputs, ncomp=rank).flux == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize(("n_frames", "rank"), [(24, 5), (130, 10), (640, 4)])
def test_fast_l2_on_noise_in_every_kind_of_basis(n_frames, rank):
    data = simulate(n_frames, 33, rotation=50)
    ring = distance(data.cube.shape) == (10 if n_frames < 600 else 12)
    fast = va.amat_maps(*data.inputs, ncomp=rank, pixels=ring, **QUIET).flux[ring]
    exact = va.amat_maps(
        *data.inputs, ncomp=rank, pixels=ring, solver="paper", tol=1e-4, max_iter=500, **QUIET
    )
    assert np.sqrt(np.mean((fast - exact.flux[ring]) ** 2)) < 0.1 * exact.flux[ring].std()


@pytest.mark.parametrize("norm", [2, 1])
def test_maps_show_the_planet_whatever_the_threads_and_pixels(small, norm):
    maps = va.amat_maps(*small.inputs, ncomp=3, norm=norm, **QUIET)
    assert peak(maps.lrm) == peak(np.median(maps.cube_der, axis=0)) == XY
    assert at(maps.flux) == pytest.approx(FLUX, rel=0.05 if norm == 2 else 0.6)
    r = distance(small.cube.shape)
    assert_array_equal(maps.iterations > 0, (r >= hole_radius(small.fwhm)) & (r <= 20))
    assert_array_equal(maps.converged, maps.iterations > 0)
    assert maps.lrm.min() == 0

    some = distance(small.cube.shape, XY) < 4
    threaded = va.amat_maps(*small.inputs, ncomp=3, norm=norm, nproc=3, verbose=False)
    part = va.amat_maps(*small.inputs, ncomp=3, norm=norm, pixels=some, **QUIET)
    for name, whole in vars(maps).items():
        assert_array_equal(getattr(threaded, name), whole)
        if name != "flux_err":  # which is the scatter of the pixels that were computed
            assert_array_equal(getattr(part, name), whole * some)
    one = va.amat_trajectory(*small.inputs, XY, ncomp=3, norm=norm)
    assert (one.flux, one.lrm) == (at(maps.flux), at(maps.lrm))
    assert_array_equal(one.series, at(maps.cube_der))


def test_fast_l1_is_algorithm_3_with_fixed_temporal_factors(small):
    r = distance(small.cube.shape)
    ring = (r >= 10 - small.fwhm) & (r < 11 + small.fwhm)
    matrix = small.cube[:, ring].astype(float)
    planet, omega = (a[:, ring] for a in twins.signature(small.cube.shape, *small.inputs[1:], XY))
    u, v = twins.l1_lowrank(matrix, *twins.truncated_svd(matrix, 2), 3)
    residual = matrix - u @ v.T
    fluxes = [twins.flux_step(residual, planet, omega, 1)]
    for _ in range(2):
        cleaned = residual - fluxes[-1] * planet
        for column in u.T:
            cleaned -= np.outer(column, twins.best_multiples(cleaned.T, column))
        residual = cleaned + fluxes[-1] * planet
        fluxes.append(twins.flux_step(residual, planet, omega, 1))
    found = va.amat_trajectory(*small.inputs, XY, ncomp=2, norm=1, max_iter=3, tol=1e-9)
    assert_allclose(found.history, fluxes, rtol=0.02)


def test_a_noise_free_planet_is_recovered_exactly(empty):
    static = np.broadcast_to(empty.cube[0], empty.cube.shape) * np.linspace(1, 2, 24)[:, None, None]
    data = inject(va.AdiData(static, *empty.inputs[1:]), [(*PLANET, 500.0)])
    found = va.amat_trajectory(*data.inputs, XY, ncomp=1, tol=1e-4)
    assert found.flux == pytest.approx(500, rel=3e-3)


@pytest.mark.parametrize("rank", [20, 22, 23])
def test_a_rank_that_absorbs_the_planet_gives_no_flux(empty, rank):
    inner = (distance(empty.cube.shape) >= 5) & (distance(empty.cube.shape) < 9)
    with pytest.warns(UserWarning, match=f"at rank {rank} the speckle model absorbs"):
        maps = va.amat_maps(*empty.inputs, ncomp=rank, pixels=inner, **QUIET)
    lost = np.isnan(maps.flux)
    assert_array_equal(np.isnan(maps.lrm), lost)
    assert not maps.converged[lost].any()
    assert not maps.cube_der[:, lost].any()
    ordinary = va.amat_maps(*empty.inputs, ncomp=5, pixels=inner, **QUIET).flux
    assert np.nanmax(abs(maps.flux)) < 10 * abs(ordinary).max()


def test_beta_pic_at_rank_45_stays_bounded(betapic):
    inner = abs(distance(betapic.cube.shape) - 6.7) < 0.8
    with pytest.warns(UserWarning, match="at rank 45"):
        maps = va.amat_maps(*betapic.inputs, ncomp=45, pixels=inner, **QUIET)
    assert np.nanmax(abs(maps.flux)) < 3000
    assert np.isnan(maps.flux[inner]).mean() < 0.15


@pytest.mark.filterwarnings("ignore:at rank 10")
@pytest.mark.parametrize("flux", [1e5, 1e6, 1e8])
def test_a_planet_too_bright_for_its_rank_is_measured_or_left_out(empty, flux):
    data = inject(empty, [(*PLANET, flux)])
    found = va.amat_trajectory(*data.inputs, XY, ncomp=10)
    assert found.converged == np.isfinite(found.flux)
    assert np.isnan(found.flux) or found.flux == pytest.approx(flux, rel=0.05)
    assert va.amat_trajectory(*data.inputs, XY, ncomp=3).flux == pytest.approx(flux, rel=0.02)


@pytest.mark.parametrize("unevenness", [1, 10])
def test_the_flux_error_follows_the_noise_and_not_a_planet(unevenness):
    r, x = distance((121, 121)), np.arange(121) - 60
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=r.shape), 1.7)
    sigma = (1 + 300 / (r + 5)) * np.where(x < 0, unevenness, 1)
    planet = 300 * sigma[60, 90] * 0.5 ** ((distance(r.shape, (90, 60)) / 2) ** 2)
    computed = (r > 5) & (r <= 60)
    flux = (sigma * noise / noise.std() + planet) * computed
    ratio = flux_scatter(flux, computed, 4.0) / sigma
    for side in (x < -12, x > 12):
        assert_allclose(np.quantile(ratio[computed & side], [0.1, 0.9]), 1, atol=0.4)
    assert ratio[60, 90] == pytest.approx(1, abs=0.4)
    assert not ratio[~computed].any()
    assert np.isnan(flux_scatter(flux, distance(r.shape, (90, 60)) < 5, 4.0)[60, 90])


def test_the_residual_cube_can_be_left_out(small):
    options = {"ncomp": 3, "pixels": distance(small.cube.shape, XY) < 2, **QUIET}
    lean = va.amat_maps(*small.inputs, residuals=False, **options)
    assert lean.cube_der is None
    assert_array_equal(lean.flux, va.amat_maps(*small.inputs, **options).flux)


def test_beta_pic_b_is_the_peak_of_the_flux_map(betapic):
    flux = va.amat_maps(*betapic.inputs, ncomp=10, verbose=False).flux
    assert distance(flux.shape, (58.5, 35.7))[peak(flux)[::-1]] < 1
    assert 600 < flux.max() < 800


@pytest.mark.parametrize(
    "bad",
    [{"norm": 3}, {"solver": "quick"}, {"rho": 0}, {"max_iter": 0}, {"nproc": 0}, {"tol": -1}],
)
def test_bad_options_are_refused_by_name(small, bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        va.amat_maps(*small.inputs, ncomp=3, **bad)
