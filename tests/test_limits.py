"""What the limits allow for. test_soft_maps.py injects planets at them."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from judge import Truth, search, with_sources
from numpy.testing import assert_allclose
from scenes import distance, simulate

import vip_amat as va
from vip_amat._search.limits import spread


@pytest.mark.parametrize("count", [5, 10, 100])
def test_a_new_planet_falls_below_the_fakes_fifth_percentile_once_in_twenty(count):
    rng, below = np.random.default_rng(count), []
    for _ in range(300):
        fakes, planets = np.exp(0.2 * rng.normal(size=count)), np.exp(0.2 * rng.normal(size=500))
        drawn = rng.integers(count, size=2500)
        factors = spread(fakes, np.ones(count), drawn, rng)
        below.append(np.mean(planets < np.quantile(fakes[drawn] * factors, 0.05)))
    # The fakes as they stand give 1 / (count + 1) at best: 17% for five, and 9% for ten.
    assert np.mean(below) == pytest.approx(0.05, abs=0.015)


def limit(found, r, name="flux_95"):
    return np.interp(r, found.limits["r"], found.limits[name])


def height_at(found, point):
    point = point + len(found.map) // 2 * (1 + 1j)
    return found.map[distance(found.map.shape, (point.real, point.imag)) < 1.3].max()


@pytest.fixture(scope="module")
def night():
    return simulate(24, 51, amplitude_errors=0.5)


def test_planets_at_the_5_sigma_limit_have_5_sigma_near_the_star_too(night):
    empty = search(night)
    for r in np.array([2, 4.5]) * night.fwhm:
        flux, points = limit(empty, [r], "flux_5sigma"), r * np.exp(2.4j * np.arange(11))
        heights = [height_at(search(with_sources(night, [Truth(p, flux)])), p) for p in points]
        assert np.median(heights) == pytest.approx(5, abs=1)


def test_the_limits_depend_neither_on_north_nor_on_a_slight_change_of_fwhm(night):
    r, first = np.arange(8, 22), search(night)
    others = [replace(night, angle_list=night.angle_list + turn) for turn in (25, 60)]
    others += [replace(night, fwhm=night.fwhm + step) for step in (-0.02, 0.02)]
    for other in others:
        assert_allclose(limit(search(other), r), limit(first, r), rtol=0.3)


def test_the_limits_allow_for_smear_within_a_frame():
    data, points = simulate(10, 51, rotation=90), 21 * np.exp(2.4j * np.arange(12))
    empty, times = search(data), np.radians(np.linspace(-4.4, 4.4, 9))
    flux = limit(empty, [21]) / times.size
    smeared = ([Truth(point * np.exp(1j * t), flux) for t in times] for point in points)
    heights = [
        height_at(search(with_sources(data, s)), p) for s, p in zip(smeared, points, strict=True)
    ]
    assert sum(np.array(heights) > empty.threshold) >= 10  # a true 95% fails 2% of draws


def test_coverage_is_the_share_of_each_ring_that_was_searched(night):
    half = np.broadcast_to(np.arange(51) > 25, (51, 51)) & (distance((51, 51)) > 6)
    whole, part = search(night).limits, search(night, pixels=half).limits
    assert_allclose(whole["coverage"][(whole["r"] > 5) & (whole["r"] < 23)], 1)
    assert whole["coverage"][-1] < 0.5
    assert_allclose(part["coverage"][(part["r"] > 7) & (part["r"] < 23)], 0.48, atol=0.03)


@pytest.mark.parametrize("neighbour", [3e3, 1e5])
def test_the_limit_holds_where_the_references_have_a_source(neighbour):
    data, point = simulate(9, 51, rolls=(0,), amplitude_errors=0.5), 16 + 0j
    references = with_sources(data, [Truth(point, np.array([neighbour]))]).cube[1:]
    science = replace(data, cube=data.cube[:1], angle_list=np.zeros(1), cube_ref=references)
    flux = search(science).frames["flux_95"][25, 41:42]
    found = search(with_sources(science, [Truth(point, flux)]))
    assert height_at(found, point) > found.threshold


def are_listed(data, points, fluxes):
    found = (
        search(with_sources(data, [Truth(*pair)])) for pair in zip(points, fluxes, strict=True)
    )
    return [height_at(each, p) > each.threshold for each, p in zip(found, points, strict=True)]


def test_a_planet_whose_score_levels_off_against_few_references_is_found():
    night = simulate(10, 61, fwhm=4.0, rolls=[0], amplitude_errors=0.5, seed=1)
    data = replace(night, cube=night.cube[:1], angle_list=np.zeros(1), cube_ref=night.cube[1:])
    points, limits = np.round(20 * np.exp(2.4j * np.arange(10))), search(data).frames["flux_95"]
    fluxes = 1.2 * limits[30 + points.imag.astype(int), 30 + points.real.astype(int)]
    assert sum(are_listed(data, points, fluxes)) >= 9


def test_the_limits_hold_at_one_and_a_half_fwhm_in_real_noise(shared_file):
    """There the tuned filter is three times deeper than the cost, which must accept a planet."""
    folder = shared_file("naco_hip15039")
    cube = fits.getdata(folder / "centeredcube_HIP_15039.fits")[:, 20:81, 20:81]
    psfn = simulate(fwhm=4.12).psfn
    data = va.AdiData(cube, np.loadtxt(folder / "HIP_15039_anglez.txt"), psfn, 4.12)
    points = 6.2 * np.exp(2.4j * np.arange(10))
    assert sum(are_listed(data, points, limit(search(data), abs(points)))) >= 8


def test_the_psfs_errors_leave_no_spikes_where_beta_pic_b_faces_the_hole(data_folder):
    errors = search(va.load_betapic()).frames["flux_err"]
    rings = distance(errors.shape).round()
    for r in range(7, 45):
        assert np.nanmax(errors[rings == r]) < 2.5 * np.nanmedian(errors[rings == r])
