import numpy as np
import pytest
from scenes import FLUX, PLANET, XY, inject, position, simulate, two_channels

import vip_amat as va

NORMS = pytest.mark.parametrize("norm", [2, 1])


@NORMS
@pytest.mark.parametrize("rank", [5, 10, 20, "auto"])
def test_beta_pic_b_agrees_with_negfc(betapic, norm, rank):
    fit = va.fit_companion(*betapic.inputs, (58, 36), ncomp=rank, norm=norm)
    x, y = position(16.62, 300.6, betapic.cube.shape)
    assert np.hypot(fit.x - x, fit.y - y) < 0.3
    assert fit.flux == pytest.approx(738, rel=0.15 if rank == 5 else 0.1)
    assert fit.converged
    assert 10 < fit.flux_err < 100


@NORMS
@pytest.mark.parametrize("xy", [(63.5, 63.5), (22.5, 77.5)])
def test_a_bright_planet_at_a_pixels_corner_keeps_its_flux(betapic_free, norm, xy):
    offset = complex(*xy) - (50 + 50j)
    data = inject(betapic_free, [(abs(offset), np.angle(offset, deg=True), 2e4)])
    fit = va.fit_companion(*data.inputs, np.floor(xy), norm=norm, ncomp=10, n_fakes=6)
    assert fit.flux == pytest.approx(2e4, rel=0.01)
    assert (fit.x, fit.y) == pytest.approx(xy, abs=0.02)


@pytest.mark.parametrize("flux", [1e5, 1e6])
def test_a_high_rank_does_not_absorb_a_bright_companion(betapic_free, flux):
    data = inject(betapic_free, [(8, 33, flux)])
    fit = va.fit_companion(*data.inputs, (58, 54), ncomp=10, n_fakes=6)
    assert fit.flux == pytest.approx(flux, rel=0.01)


def test_spikes_hardly_move_the_l1_flux(betapic):
    rng, cube = np.random.default_rng(0), np.array(betapic.cube)
    hit = rng.random(cube.shape) < 0.005
    cube[hit] = rng.uniform(1e3, 1e5, hit.sum())
    clean, spiked = (
        va.fit_companion(c, *betapic.inputs[1:], (58, 36), norm=1, ncomp=10, n_fakes=6)
        for c in (betapic.cube, cube)
    )
    assert spiked.flux == pytest.approx(clean.flux, rel=0.03)


def test_the_errors_are_the_scatter_over_independent_noise():
    pulls = []
    for seed in range(24):
        r, theta = 10 + seed / 8, 47.0 * seed % 360
        data = simulate(16, 37, seed=100 + seed, planets=[(r, theta, 8000)])
        xy = np.round(position(r, theta, data.cube.shape))
        fit = va.fit_companion(*data.inputs, xy, ncomp=4, n_fakes=16, nproc=1)
        misses = fit.flux - 8000, fit.r - r, (fit.theta - theta + 180) % 360 - 180
        pulls.append(np.divide(misses, (fit.flux_err, fit.r_err, fit.theta_err)))
    assert np.sqrt(np.mean(np.square(pulls), axis=0)) == pytest.approx([1, 1, 1], abs=0.4)


@NORMS
def test_companions_on_one_ring_do_not_bias_each_other(empty, norm):
    planets = [(12.3, 20, 4 * FLUX), (12.3, 65, FLUX), (12.6, 200, 2 * FLUX)]
    guesses = [np.round(position(r, theta, (41, 41))) for r, theta, _ in planets]
    fit = va.fit_companion(*inject(empty, planets).inputs, guesses, norm=norm, n_fakes=6)
    assert fit.planet_parameter == pytest.approx(np.array(planets), rel=0.05)


def test_the_start_and_the_threads_do_not_show_in_the_result(small):
    fits = [
        va.fit_companion(*small.inputs, xy, ncomp=4, nproc=n)
        for xy, n in ((XY, 1), (XY, 3), ((30.2, 25), 1))
    ]
    assert fits[0] == fits[1]
    assert fits[2].initial_state == pytest.approx(fits[0].initial_state, rel=3e-3)


def test_physical_units(small):
    fit = va.fit_companion(*small.inputs, XY, ncomp=4, pxscale=0.02, starphot=100 * FLUX)
    assert fit.separation == pytest.approx(20 * PLANET[0], abs=2)
    assert fit.separation_err == pytest.approx(20 * fit.r_err)
    assert fit.pa == pytest.approx(303.7, abs=0.5)  # up and to the right is north-west
    assert fit.contrast == pytest.approx(5, abs=0.06)
    assert fit.contrast_err == pytest.approx(1.0857 * fit.flux_err / fit.flux, rel=1e-3)
    assert np.hypot(fit.x_err, fit.y_err) == pytest.approx(
        np.hypot(fit.r_err, fit.r * np.radians(fit.theta_err))
    )


def test_channels_share_a_position(small):
    fit = va.fit_companion(two_channels(small), *small.inputs[1:], XY)
    assert fit.initial_state == pytest.approx((*PLANET, FLUX, FLUX / 2), rel=0.07)
    assert fit.planet_parameter.shape == (1, 3, 2)


@pytest.mark.parametrize(
    ("xy", "message"),
    [
        ((50, 20), "outside the frame"),
        ((20, 21), "of the star"),
        ((1, 2, 3), r"must be \(x, y\)"),
        ([XY, XY], "cannot be told apart"),
    ],
)
def test_bad_positions_are_refused(small, xy, message):
    with pytest.raises(ValueError, match=message):
        va.fit_companion(*small.inputs, xy)


def test_compare_negfc(tmp_path):
    data, plot = simulate(10, 31, fwhm=3.0), tmp_path / "boxes.png"
    methods = ("amat_l2", "amat_l1", "simplex", "mcmc")
    options = {"n_planets": 1, "ncomp": 2, "methods": methods, "plot": plot, "verbose": False}
    options["negfc"] = {"simplex_options": {"xatol": 0.01, "fatol": 1e9, "maxfev": 50}}
    options["mcmc"] = {"nwalkers": 6, "niteration_min": 5, "niteration_limit": 5}
    table = va.compare_negfc(*data.inputs, 9.3, 2e5, **options)
    assert tuple(table["method"]) == methods
    assert table["flux_rms"].max() < 0.1
    assert table["position_rms"].max() < 0.3
    assert list(table["bias"]) == [errors[0] for errors in table.meta["errors"]]
    assert plot.read_bytes().startswith(b"\x89PNG")
    with pytest.raises(FileExistsError, match=r"boxes\.png"):
        va.compare_negfc(*data.inputs, 9.3, 2e5, **options)
