"""Channels, references, rolls, weather and the coronagraph, in the soft model."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scenes import FLUX, PLANET, QUIET, XY, at, distance, inject, position, simulate
from scipy.special import j1

import vip_amat as va

pytestmark = pytest.mark.filterwarnings("ignore:the field rotates")
WAVELENGTHS = np.linspace(1, 1.3, 5)
SPECTRUM = np.array([4000.0, 5000, 2500, 6000, 7000])


def search(data, **options):
    return va.detect(*data.inputs, **{"false_alarms": 0.01, **data.options, **QUIET, **options})


def assert_only(found, r, theta, flux, shape=(51, 51)):
    (planet,) = found.candidates
    assert np.hypot(*np.subtract((planet["x"], planet["y"]), position(r, theta, shape))) < 0.5
    assert np.all(abs(planet["flux"] - flux) < np.maximum(3 * planet["flux_err"], 0.05 * flux))
    return planet


def spectral(planets, seed=3):
    options = {"fwhm": 3.0, "rotation": 40, "amplitude_errors": 0.5, "seed": seed}
    return simulate(12, 51, wavelengths=WAVELENGTHS, planets=planets, **options)


@pytest.fixture(scope="module")
def ifs():
    return spectral([(15.4, 40, SPECTRUM)])


def test_a_spectrum_is_measured_with_its_covariance(ifs):
    found = search(ifs, starphot=ifs.starphot)
    planet = assert_only(found, 15.4, 40, SPECTRUM)
    assert_allclose(np.diag(planet["flux_cov"]), planet["flux_err"] ** 2)
    assert planet["contrast"] == pytest.approx(2.5 * np.log10(ifs.starphot / planet["flux"]))
    assert found.options["spectrum"] == list(ifs.starphot)
    maps = va.amat_maps(*ifs.inputs, **ifs.options, spectrum=SPECTRUM, **QUIET)
    assert maps.flux.max() == pytest.approx(SPECTRUM.mean(), rel=0.1)
    assert maps.cube_der.shape == (12, 51, 51)


def test_the_covariance_is_that_of_the_misses():
    chi2 = []
    for seed in range(5):
        data = spectral([(15.4, 47 * seed, SPECTRUM / 2)], seed)
        xy = np.round(position(15.4, 47 * seed, (51, 51)))
        fit = va.fit_companion(*data.inputs, xy, nproc=1, **data.options)
        chi2.append((miss := fit.flux - SPECTRUM / 2) @ np.linalg.solve(fit.flux_cov, miss) / 5)
    # Twenty-five degrees of freedom measure it to 0.28.
    assert np.mean(chi2) == pytest.approx(1, abs=0.55)


def test_wavelengths_and_a_spectrum_deepen_the_limits():
    data = spectral([])
    joint, apart = (
        np.median(search(data, scale_list=s).limits["flux_50"]) for s in (data.scale_list, None)
    )
    assert joint < 0.7 * apart
    one_channel = search(data, spectrum=[0, 0, 1, 0, 0]).limits["flux_50"]
    assert np.median(one_channel) < joint  # the mean over the channels is a fifth of its flux


@pytest.mark.parametrize(("fill", "dead"), [(np.nan, 0), (0.0, 2), (np.nan, 4)])
def test_a_dead_channel_is_left_out(ifs, fill, dead):
    cube = ifs.cube.copy()
    cube[dead] = fill
    with pytest.warns(UserWarning, match=f"channel {dead}"):
        (planet,) = search(replace(ifs, cube=cube)).candidates
    assert np.isnan(planet["flux"][dead])
    assert np.delete(planet["flux"], dead) == pytest.approx(np.delete(SPECTRUM, dead), rel=0.15)


@pytest.mark.parametrize("flux", [8e3, 3e5])
@pytest.mark.parametrize(
    ("n_frames", "rolls", "n_reference"),
    [
        (2, (0, 10), 0),
        (2, (0, 10), 18),
        (6, (200, 190), 0),
        (40, (0, 10), 18),
        (1, (30,), 18),
        (8, (0,), 12),
    ],
)
def test_a_bright_planet_with_rolls_and_references(n_frames, rolls, n_reference, flux):
    options = {"rolls": rolls, "n_reference": n_reference, "fwhm": 4.0, "amplitude_errors": 0.5}
    data = simulate(n_frames, 51, planets=[(18.4, 130, flux)], **options)
    assert_only(search(data), 18.4, 130, flux)


def test_rdi_keeps_the_science_frames_out_of_the_model():
    data = simulate(6, 51, rolls=(0,), n_reference=24, planets=[(15.2, 70, FLUX)])
    brighter = replace(data, cube_ref=5 * data.cube_ref)
    fluxes = [
        assert_only(search(d, ref_strategy="RDI"), 15.2, 70, FLUX)["flux"] for d in (data, brighter)
    ]
    assert fluxes[0] == pytest.approx(fluxes[1], rel=1e-3)


def test_the_full_frame_drop_ins_say_that_they_default_to_ardi(small):
    options = {"cube_ref": simulate(8).cube, "fwhm": small.fwhm, "ncomp": 2, **QUIET}
    with pytest.warns(UserWarning, match=r"ARDI.*RDI"):
        unstated = va.l1lra(*small.inputs[:2], **options)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_allclose(va.l1lra(*small.inputs[:2], ref_strategy="ARDI", **options), unstated)


def test_references_are_scaled_on_their_own(small):
    options = {"fwhm": small.fwhm, "ncomp": 2, "scaling": "temp-standard", **QUIET}
    same, brighter = (
        va.l1lra_annular(*small.inputs[:2], cube_ref=factor * simulate(8).cube, **options)
        for factor in (1, 4)
    )
    assert_allclose(brighter, same, atol=1e-3 * same.max())


@pytest.mark.parametrize("flux", [4e3, 3e5])
def test_weather(flux):
    data = simulate(30, 51, weather=3, amplitude_errors=0.5, planets=[(15.2, 70, flux)])
    told = assert_only(search(data), 15.2, 70, flux)
    assert told["flux"] == pytest.approx(flux, rel=0.03 + 200 / flux)
    assert not told["variable"]
    with pytest.warns(UserWarning, match="frame_flux"):
        found = search(data, frame_flux=None)
    assert assert_only(found, 15.2, 70, flux)["variable"]
    assert np.corrcoef(found.light_curves[0], data.frame_flux)[0, 1] > 0.8


def test_poor_frames_count_for_less(empty):
    cube = np.array(empty.cube)
    cube[::4] += np.random.default_rng(0).normal(0, 1000, cube[::4].shape)
    clean, spoilt = (
        np.median(search(replace(empty, cube=c)).limits["flux_50"]) for c in (empty.cube, cube)
    )
    assert clean < spoilt < 1.5 * clean


def test_the_coronagraphs_throughput_scales_fluxes_and_limits(small):
    transmission = np.array([[0, 6, 20], [0, 0, 1]])
    plain, dimmed = search(small), search(small, transmission=transmission)
    (planet,), share = dimmed.candidates, (PLANET[0] - 6) / 14
    assert planet["flux"] == pytest.approx(FLUX / share, rel=0.03)
    assert at(dimmed.frames["flux_50"]) == pytest.approx(
        at(plain.frames["flux_50"]) / share, rel=0.15
    )
    assert dimmed.limits["r"].min() >= 6


@pytest.mark.parametrize("side", [1, -1])
def test_errors_follow_a_one_sided_dark_hole(empty, side):
    angles, quiet = np.linspace(-15, 15, 24), side * (np.arange(41) - 20) > 0
    noise = np.where(quiet, 30, 300) * np.random.default_rng(0).standard_normal(empty.cube.shape)
    found = search(replace(empty, cube=empty.cube[:1] + noise, angle_list=angles))
    beside = (distance((41, 41), (20 + side * x, 20)) < 4 for x in (15, -15))
    errors = [np.nanmedian(found.frames["flux_err"][each]) for each in beside]
    assert errors[1] / errors[0] == pytest.approx(10, rel=0.25)
    assert len(found.candidates) == 0


def test_a_mask_never_improves_a_limit():
    # Half of so small a field measures its limit to 20%, so several are averaged.
    medians, lowest = [], []
    for whole in (simulate(seed=seed) for seed in range(6)):
        cube = np.array(whole.cube)
        cube[:, :, :18] = np.nan
        with pytest.warns(UserWarning, match="left out"):
            masked = search(replace(whole, cube=cube)).frames["flux_50"]
        ratios = masked / search(whole).frames["flux_50"]
        assert np.isnan(masked[20, :12]).all()
        medians.append(np.nanmedian(ratios))
        lowest.append(np.nanquantile(ratios, 0.02))
    assert np.mean(medians) > 1
    assert min(lowest) > 0.7


def test_a_channel_with_no_data_at_a_source_claims_nothing():
    data = simulate(
        10, 45, fwhm=3.0, wavelengths=(1, 1.05, 1.1), planets=[(15, 0, 3e4)], rotation=30
    )
    cube = np.array(data.cube)
    cube[2, :, :, 24:] = np.nan
    with pytest.warns(UserWarning):
        fit = va.fit_companion(cube, *data.inputs[1:], xy=(37, 22), **data.options, **QUIET)
    assert fit.flux[:2] == pytest.approx([3e4, 3e4], rel=0.1)
    assert fit.flux_err[2] >= abs(fit.flux[2]) > 0


@pytest.mark.parametrize("theta", [45, 225])
def test_a_planet_in_a_corner_is_found(theta):
    wide = simulate(24, 71, rotation=24, planets=[(28, theta, 5000)])
    assert_only(search(replace(wide, cube=wide.cube[:, 10:-10, 10:-10])), 28, theta, 5000)


@pytest.mark.parametrize("flux", [3e3, 1e5])
def test_angles_of_the_wrong_sign_are_pointed_out(empty, flux):
    data = inject(empty, [(*PLANET, flux)])
    with pytest.warns(UserWarning, match="sign of the angles is probably wrong"):
        search(replace(data, angle_list=-data.angle_list))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        search(data)


def test_the_wrong_sign_is_pointed_out_on_beta_pic(betapic):
    with pytest.warns(UserWarning, match="sign of the angles is probably wrong"):
        search(replace(betapic, angle_list=-betapic.angle_list))


def test_the_wrong_sign_is_pointed_out_on_kappa_and(shared_file):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        frames, psf = shared_file("kappa_and/frames"), shared_file("kappa_and/psf.fits")
        data = va.load_sequence(frames, psf=psf, angle_key="PA", crop=231)
    with pytest.warns(UserWarning, match="sign of the angles is probably wrong"):
        search(replace(data, angle_list=-data.angle_list))


def airy(size, fwhm):
    phase = 1.029 * np.pi * np.maximum(distance((size, size)), 1e-6) / fwhm
    return (2 * j1(phase) / phase) ** 2


@pytest.mark.parametrize("flux", [3e4, 1e6])
@pytest.mark.parametrize(
    "true_psf", [airy(41, 3.7), airy(15, 4.2), airy(15, 3.3)], ids=["wings", "wide", "narrow"]
)
def test_a_psf_that_misfits_gives_one_flagged_candidate(empty, true_psf, flux):
    planted = inject(replace(empty, psfn=true_psf * empty.psfn.max()), [(*PLANET, flux)])
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        (planet,) = search(replace(planted, psfn=empty.psfn)).candidates
    assert np.hypot(planet["x"] - XY[0], planet["y"] - XY[1]) < 0.2
    # Its flux by its peak and by its total must both lie within the errors.
    total = (
        flux
        * true_psf[distance(true_psf.shape) < 7].sum()
        / airy(15, 3.7)[distance((15, 15)) < 7].sum()
    )
    assert all(abs(planet["flux"] - truth) < 3 * planet["flux_err"] for truth in (flux, total))
    if flux > 1e5 or len(true_psf) == 15:
        assert planet["psf_misfit"]
        assert any("PSF does not fit" in str(each.message) for each in said)


def test_a_misfit_that_is_too_slight_to_flag_still_widens_the_error():
    pulls = []
    for seed in range(4):
        data = simulate(30, 51, seed=seed)
        error = va.amat_maps(*data.inputs, residuals=False, **QUIET).flux_err[25, 40]
        wide = airy(len(data.psfn), 1.1 * data.fwhm)
        wide *= data.psfn.sum() / wide.sum()
        cube = inject(replace(data, psfn=wide), [(15, 0, 22 * error)]).cube
        fit = va.fit_companion(cube, *data.inputs[1:], (40, 25), nproc=1)
        pulls.append((fit.flux - 22 * error) / fit.flux_err)
    assert np.mean(np.abs(pulls)) < 2


def test_a_source_that_is_both_wide_and_variable_is_fitted_as_both():
    data = simulate(30, 51)
    curve, wide = 1 + 0.3 * np.sin(np.arange(30) / 3), airy(len(data.psfn), 1.1 * data.fwhm)
    curve, wide = curve / curve.mean(), wide * data.psfn.sum() / wide.sum()
    frames = inject(replace(data, psfn=wide, cube=0 * data.cube), [(15.2, 70, 1e5)]).cube
    with pytest.warns(UserWarning):
        found = search(replace(data, cube=data.cube + frames * curve[:, None, None]))
    (planet,) = found.candidates
    assert planet["psf_misfit"] and planet["variable"]
    # Its flux by its peak and by its total differ by a fifth.
    assert abs(planet["flux"] - 1e5) < min(planet["flux_err"], 2e4)
    assert_allclose(found.light_curves[0] / planet["flux"], curve, atol=0.05)


def test_a_source_on_a_bright_ones_first_ring_is_listed(empty):
    data = inject(empty, [(*PLANET, 3e5), (PLANET[0] + 6.5, PLANET[1], 4e3)])
    assert_allclose(search(data).candidates["flux"], [3e5, 4e3], rtol=0.1)
    fit = va.fit_companion(*data.inputs, [XY, np.round(position(*data.planets[1][:2], (41, 41)))])
    assert fit.flux == pytest.approx([3e5, 4e3], rel=0.1)


@pytest.mark.parametrize("fwhm", [1.5, 1.8])
def test_an_undersampled_psf_gives_no_false_candidate(fwhm):
    data = simulate(24, 41, fwhm=2)
    track = (20 + 20j) + 14 * np.exp(1j * np.radians(100 - data.angle_list))
    planet = [0.5 ** (2 * distance((41, 41), (z.real, z.imag)) / fwhm) ** 2 for z in track]
    psf = 0.5 ** (2 * distance((11, 11)) / fwhm) ** 2
    with pytest.warns(UserWarning):
        found = search(replace(data, cube=data.cube + 5e4 * np.array(planet), psfn=psf, fwhm=fwhm))
    (only,) = found.candidates
    assert only["flux"] == pytest.approx(5e4, abs=3 * only["flux_err"])


@pytest.mark.parametrize(
    "bad",
    [
        {"frame_flux": np.ones(5)},
        {"frame_flux": -np.ones(24)},
        {"spectrum": [1, 2]},
        {"scale_list": [1, 1.1]},
        {"ref_strategy": "SDI"},
        {"transmission": [[0, 10], [0, 100]]},
        {"transmission": np.ones((5, 2))},
    ],
)
def test_bad_keywords_are_refused_by_name(small, bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        search(small, **bad)


def test_the_simulations_options():
    calm = simulate(seed=5)
    tilted, stormy = simulate(seed=5, amplitude_errors=0.5), simulate(seed=5, weather=3)

    def symmetry(data):
        ring = data.cube.mean(axis=0) * (abs(distance((41, 41)) - 12) < 5)
        inside = ring != 0
        return np.corrcoef(ring[inside], ring[::-1, ::-1][inside])[0, 1]

    assert symmetry(tilted) < symmetry(calm) - 0.1
    assert stormy.frame_flux.max() / stormy.frame_flux.min() == pytest.approx(3)
    data = spectral([])
    assert data.fwhm == pytest.approx(3 * WAVELENGTHS)
    assert data.scale_list == pytest.approx(1.3 / WAVELENGTHS)
    assert list(simulate(4, rolls=(5, 15)).angle_list) == [5, 5, 15, 15]
