from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scenes import FLUX, PLANET, QUIET, XY, distance, inject, peak, position, simulate, two_channels
from scipy import ndimage

import vip_amat as va
from vip_amat._paper import threshold as calibration
from vip_amat._sky import cleaning


def miss(candidate, xy):
    return np.hypot(candidate["x"] - xy[0], candidate["y"] - xy[1])


def test_beta_pic_b_comes_first_and_hides_no_neighbour(betapic, betapic_free):
    found = va.detect(*betapic.inputs, verbose=False).candidates
    assert miss(found[0], (58.5, 35.7)) < 0.3
    assert found[0]["flux"] == pytest.approx(738, rel=0.1)
    assert len(found) <= 2

    faint = 16.6, 120, 6 * va.flux_scale(*betapic_free.inputs, 16.6)[0]
    both = va.detect(*inject(betapic, [faint]).inputs, verbose=False).candidates
    assert miss(both[0], (58.5, 35.7)) < 0.3
    assert miss(both[1], position(*faint[:2], betapic.cube.shape)) < 1


def test_the_challenges_planet_free_cube_has_no_strong_candidate(betapic, shared_file):
    from astropy.io import fits

    cube, angles = (
        fits.getdata(shared_file(f"betapic_no_planet/naco_betapic_{part}.fits"))
        for part in ("cube", "pa")
    )
    found = va.detect(cube[:, 2:, 2:], angles, betapic.psfn, betapic.fwhm, verbose=False)
    assert len(found.candidates) <= 1
    assert found.map.max() < 5


@pytest.mark.parametrize("statistic", ["whitened", "l2-flux", "l1-flux", "l2-lrm", "l1-lrm"])
def test_a_bright_planet_is_listed_once(small, statistic):
    found = va.detect(*small.inputs, statistic=statistic, false_alarms=0.01, **QUIET)
    (planet,) = found.candidates
    assert miss(planet, XY) < 0.1
    assert (planet["r"], planet["theta"]) == pytest.approx(PLANET, abs=0.5)
    assert abs(planet["flux"] - FLUX) < 3 * planet["flux_err"] < 0.2 * FLUX
    assert found.map.max() == pytest.approx(planet["significance"])
    assert np.hypot(*np.subtract(peak(found.map), XY)) < small.fwhm * 0.65
    assert found.map[distance((41, 41), XY) > 1.5 * small.fwhm].max() < found.threshold


def test_candidates_are_sorted_and_do_not_depend_on_threads(empty):
    planets = [(15.5, 250, 3000), (*PLANET, 1e6), (PLANET[0], 150, 8000)]
    inputs = inject(empty, planets).inputs
    found, threaded = (va.detect(*inputs, nproc=n, verbose=False) for n in (1, 3))
    assert sorted(found.candidates["flux"]) == pytest.approx([3000, 8000, 1e6], rel=0.2)
    assert found.candidates["flux"][0] == pytest.approx(1e6, rel=0.005)
    assert np.all(np.diff(found.candidates["significance"]) <= 0)
    assert_array_equal(found.map, threaded.map)
    assert_array_equal(found.candidates.as_array(), threaded.candidates.as_array())


def test_an_empty_field_gives_an_empty_table_and_a_flat_map(empty, small):
    found = va.detect(*empty.inputs, **QUIET)
    assert len(found.candidates) == 0
    assert found.candidates.dtype == va.detect(*small.inputs, **QUIET).candidates.dtype
    r = distance(found.map.shape)
    for zone in ((r > 5) & (r < 11), (r > 11) & (r < 16), (r > 16) & (r < 20)):
        assert 0.7 < found.map[zone].std() < 1.3
    assert va.detect(*empty.inputs, false_alarms=1, **QUIET).threshold < found.threshold - 0.4


def test_channels_references_and_limits(small):
    (planet,) = va.detect(two_channels(small), *small.inputs[1:], starphot=1e6, **QUIET).candidates
    assert planet["flux"] == pytest.approx([FLUX, FLUX / 2], rel=0.1)
    assert planet["contrast"] == pytest.approx(2.5 * np.log10(1e6 / planet["flux"]))
    helped = va.detect(*small.inputs, cube_ref=simulate(10).cube, **QUIET).candidates
    assert miss(helped[0], XY) < 0.1
    outer = va.detect(*small.inputs, radius_int=17, **QUIET)
    assert distance((41, 41))[outer.map != 0].min() == 17


def test_long_sequences_are_binned_without_losing_flux():
    data = inject(simulate(2 * cleaning.MAX_FRAMES + 30, 31), [(9.3, 70, FLUX)])
    best = va.detect(*data.inputs, verbose=False).candidates[0]
    assert (best["r"], best["theta"], best["flux"]) == pytest.approx((9.3, 70, FLUX), rel=0.03)


def test_a_masked_half_of_the_field_gives_no_candidate(empty):
    cube = np.array(empty.cube)
    cube[:, :, :15] = np.nan
    with pytest.warns(UserWarning, match="left out"):
        assert len(va.detect(*replace(empty, cube=cube).inputs, **QUIET).candidates) == 0


@pytest.mark.parametrize("false_alarms", [0.1, 1.0])
def test_the_threshold_keeps_a_margin_on_gaussian_fields(false_alarms):
    """The rate is about half that asked; speckles, with their heavier tails, use up the rest."""
    rng, r, count = np.random.default_rng(1), distance((61, 61)), 0
    valid, n_maps = (r > 5) & (r <= 30), int(40 / false_alarms)
    for _ in range(n_maps):
        pair = ndimage.gaussian_filter(rng.normal(size=(2, 61, 61)), (0, 1.7, 1.7), mode="wrap")
        found, null = calibration.to_sigmas(pair / (r + 1) ** 2, valid, 4.0, 1.0)
        level = calibration.threshold_for(
            np.array([null, -null, -found]), 4.0, false_alarms, calibration.GAUSSIAN
        )
        count += len(calibration.peaks(found, 4.0, level))
    assert 0.3 < count / n_maps / false_alarms < 1


@pytest.mark.parametrize("bad", [{"false_alarms": 0}, {"statistic": "snr"}, {"pxscale": -1}])
def test_bad_options_are_refused_by_name(small, bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        va.detect(*small.inputs, **bad)
