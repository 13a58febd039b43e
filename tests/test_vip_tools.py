"""Our functions, unwrapped, inside VIP's tools."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scenes import FLUX, PLANET, XY, at, distance, inject, peak, position, simulate
from vip_hci import fm, metrics
from vip_hci.objects import Dataset, PPResult

import vip_amat as va


@pytest.mark.parametrize("algo", [va.amat_annular, va.l1lra_annular, va.amat, va.l1lra])
def test_contrast_curve_and_throughput(empty, algo):
    options = {"algo": algo, "noise_sep": None, "ncomp": 3, "psfn": empty.psfn, "verbose": False}
    options |= {"fc_snr": 20, "inner_rad": 2}
    curve = metrics.contrast_curve(
        *empty.inputs, 0.01, empty.starphot, plot=False, smooth=False, interp_order=None, **options
    )
    assert curve["sensitivity_student"].between(1e-6, 3e-2).all()
    through = metrics.throughput(*empty.inputs, **options)[0]
    low, high = (0.6, 1.1) if "amat" in algo.__name__ else (0.05, 1.0)
    assert low < through.min() <= through.max() < high


@pytest.mark.parametrize("algo", [va.amat_annular, va.l1lra_annular])
def test_default_contrast_curve_is_finite(empty, algo):
    curve = metrics.contrast_curve(*empty.inputs, 0.01, empty.starphot, algo, plot=False, ncomp=3)
    assert np.isfinite(curve["sensitivity_student"]).all()


@pytest.mark.parametrize("algo", [va.amat_annular, va.l1lra_annular])
def test_completeness_curve(algo):
    data = simulate(12, 45)
    sigma = va.flux_scale(*data.inputs, 10, ncomp=3)[0]
    options = {"an_dist": [10], "ini_contrast": [5 * sigma], "n_fc": 4, "completeness": 0.5}
    options |= {"algo_dict": {"ncomp": 3, "psfn": data.psfn, "imlib": "vip-fft"}, "nproc": 2}
    limit = metrics.completeness_curve(*data.inputs, algo, plot=False, verbose=False, **options)[1]
    assert 0.5 * sigma < limit[0] < 25 * sigma


@pytest.mark.parametrize("algo", [va.amat_annular, va.l1lra_annular])
def test_snrmap_and_detection(small, algo):
    frame = algo(*small.inputs[:2], ncomp=3, psfn=small.psfn, verbose=False)
    snr = metrics.snrmap(frame, small.fwhm, approximated=True, nproc=1, verbose=False)
    assert np.hypot(*np.subtract(peak(snr), XY)) < 2.5
    options = {"psf": small.psfn, "snr_thresh": 3, "plot": False, "verbose": False}
    y, x = metrics.detection(frame, small.fwhm, **options)
    assert np.hypot(x - XY[0], y - XY[1]).min() < 1


@pytest.mark.parametrize("fwhm", [2.6, 3.0, 3.6, 4.2, 4.8, 5.2, 7.0])
def test_the_central_hole_is_no_source_for_the_approximated_snr(fwhm):
    data = simulate(12, 2 * int(3.5 * fwhm) + 1, fwhm=fwhm)
    frame = va.amat_annular(*data.inputs[:2], psfn=data.psfn, fwhm=fwhm, ncomp=2, verbose=False)
    assert metrics.snrmap(frame, fwhm, approximated=True, nproc=1, verbose=False).max() < 7


@pytest.fixture
def after_threads(small):
    """VIP forks, which must be safe once our threads have run."""
    va.amat_maps(*small.inputs, ncomp=3, nproc=2, verbose=False)
    return va.fit_companion(*small.inputs, XY, ncomp=3, nproc=2)


@pytest.mark.parametrize(
    ("algo", "whole_ring"),
    [(va.amat_annular, True), (va.amat_annular, False), (va.l1lra_annular, True)],
)
def test_firstguess(small, after_threads, algo, whole_ring):
    extra = {"whole_ring": whole_ring, "imlib": "skimage"}
    wrong = replace(after_threads, x=XY[0] + 0.7, y=XY[1] - 0.5, flux=0.7 * FLUX)
    r, theta, flux = fm.firstguess(
        *small.inputs[:3],
        **wrong.firstguess_options,
        fwhm=small.fwhm,
        algo=algo,
        algo_options=va.negfc_options(small.psfn, small.fwhm, XY, ncomp=3, **extra),
        mu_sigma=whole_ring or (0, 1),
        simplex_options={"maxfev": 70},
        verbose=False,
    )
    assert position(r[0], theta[0], small.cube.shape) == pytest.approx(XY, abs=0.2)
    assert flux[0] == pytest.approx(FLUX, rel=0.08)


def test_mcmc(small, after_threads, tmp_path):
    chain = fm.mcmc_negfc_sampling(
        *small.inputs[:3],
        after_threads.initial_state,
        fwhm=small.fwhm,
        algo=va.amat_annular,
        algo_options=va.negfc_options(small.psfn, small.fwhm, XY, ncomp=3),
        nwalkers=8,
        niteration_min=10,
        niteration_limit=10,
        sigma="spe",
        nproc=2,
        output_dir=f"{tmp_path}/",
    )
    assert np.ptp(chain[:, :, 2], axis=1).max() > 0
    assert np.median(chain[:, -1], axis=0) == pytest.approx((*PLANET, FLUX), rel=0.08)


def test_negfc_options_keep_to_the_companion(small):
    for whole_ring, expected in ((True, 300), (False, 69)):
        options = va.negfc_options(
            small.psfn, None, XY, ncomp=3, whole_ring=whole_ring, annulus_width=4
        )
        frame = va.amat_annular(*small.inputs[:2], **options)
        assert at(frame) == pytest.approx(FLUX * small.psfn.max(), rel=0.06)
        assert expected * 0.8 < np.count_nonzero(frame) < expected * 2.3


@pytest.mark.parametrize("told", [True, False])
def test_negfc_measures_its_noise_on_computed_pixels_only(empty, told):
    from vip_hci.fm.negfc_fmerit import get_mu_and_sigma

    width = {"annulus_width": 16} if told else {}
    options = va.negfc_options(empty.psfn, empty.fwhm, XY, ncomp=3, **width)
    settings = empty.cube, empty.angle_list, 3, 16, 1, empty.fwhm, *PLANET
    ours, whole = (
        get_mu_and_sigma(*settings, wedge=(0, 360), algo=va.amat_annular, algo_options=given)
        for given in (options, {**options, "pixels": np.ones((41, 41), bool)})
    )
    assert ours == pytest.approx(whole)


@pytest.mark.parametrize("through_file", [False, True])
def test_a_sessions_options_are_all_restored(small, tmp_path, through_file):
    cube, angles = small.cube[::3], small.angle_list[::3]
    dataset = Dataset(cube=cube, angles=angles, psfn=small.psfn, fwhm=small.fwhm)
    first = {"ncomp": (np.int64(1), 2, 2, 3, 3), "collapse": "wmean", "weights": np.arange(1.0, 9)}
    first |= {"pixels": None if through_file else distance(cube.shape, XY) < 3, "verbose": False}
    algo = va.AMATBuilder(dataset=dataset, results=PPResult(), **first).build()
    algo.run(full_output=False)
    expected = algo.frame_final
    algo.ncomp, algo.scaling, algo.asize, algo.weights = 2, "temp-mean", 5, np.ones(8)
    algo.pixels = distance(cube.shape, XY) < 1
    algo.run(full_output=False)
    if through_file:
        algo.results.results_to_fits(str(tmp_path / "results.fits"))
        algo.results = PPResult(load_from_path=str(tmp_path / "results.fits"))
        with pytest.warns(UserWarning, match="does not hold this session's pixels"):
            algo.get_params_from_results(1)
    with warnings.catch_warnings(action="error"):
        algo.get_params_from_results(0)
    algo.run(full_output=False)
    np.testing.assert_array_equal(algo.frame_final, expected)


def test_a_fit_feeds_cube_planet_free(empty):
    data = inject(empty, [(*PLANET, FLUX), (15.2, 200, FLUX / 2)])
    fit = va.fit_companion(*data.inputs, [XY, (6, 15)], ncomp=4)
    free = fm.cube_planet_free(fit.planet_parameter, *data.inputs[:3])
    assert abs(free - empty.cube).max() < 0.1 * FLUX * data.psfn.max()


@pytest.mark.parametrize(
    ("builder", "function"), [("AMATBuilder", va.amat_annular), ("L1LRABuilder", va.l1lra_annular)]
)
def test_objects(small, tmp_path, builder, function):
    dataset = Dataset(cube=small.cube, angles=small.angle_list, psfn=small.psfn, fwhm=small.fwhm)
    results = PPResult()
    options = {"ncomp": 3, "delta_rot": (0.1, 1), "verbose": False}
    algo = getattr(va, builder)(dataset=dataset, results=results, **options).build()
    algo.run()
    expected = function(*small.inputs[:2], psfn=small.psfn, fwhm=small.fwhm, **options)
    np.testing.assert_array_equal(algo.frame_final, expected)
    assert algo.cube_residuals.shape == algo.cube_residuals_der.shape == small.cube.shape
    algo.make_snrmap(approximated=True, nproc=1)
    assert distance((41, 41), XY)[peak(algo.snr_map)[::-1]] < 2.5
    algo.save(tmp_path / "object.pkl")

    results.results_to_fits(str(tmp_path / "results.fits"))
    session = PPResult(load_from_path=str(tmp_path / "results.fits")).sessions[0]
    np.testing.assert_allclose(session.frame, expected, rtol=1e-6)
    assert (session.algo_name, session.parameters["ncomp"]) == (function.__name__, 3)
    algo.run("fullframe", full_output=False)
    assert results.sessions[-1].algo_name == function.__name__.removesuffix("_annular")
    assert at(algo.frame_final) > 0.2 * FLUX * small.psfn.max()
