"""The soft rank through the public functions."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scenes import FLUX, PLANET, QUIET, XY, at, distance, inject, position, simulate, two_channels

import vip_amat as va


@pytest.fixture(scope="module")
def field():
    return simulate(36, 61, rotation=60, fwhm=4.0, amplitude_errors=0.5, seed=21)


@pytest.fixture(scope="module")
def field_maps(field):
    return va.amat_maps(*field.inputs, **QUIET)


def drop_in(data, **options):
    options = {"fwhm": data.fwhm, "psfn": data.psfn, "ncomp": "soft", **QUIET, **options}
    return va.amat_annular(data.cube, data.angle_list, **options)


def on_pixels(points, fluxes):
    return [(abs(p), np.angle(p, deg=True), flux) for p, flux in zip(points, fluxes, strict=True)]


POINTS = np.array([9 + 4j, -12 + 11j, -2 - 23j])
PIXELS = POINTS.imag.astype(int) + 30, POINTS.real.astype(int) + 30


@pytest.mark.parametrize(("errors", "tolerance"), [(8, 0.15), (30, 0.04), (500, 0.005)])
def test_a_planet_adds_its_own_flux_however_bright(field, field_maps, errors, tolerance):
    fluxes = errors * field_maps.flux_err[PIXELS]
    maps = va.amat_maps(*inject(field, on_pixels(POINTS, fluxes)).inputs, **QUIET)
    assert (maps.flux - field_maps.flux)[PIXELS] == pytest.approx(fluxes, rel=tolerance)


def test_the_errors_are_the_scatter_on_every_ring(field_maps):
    r = distance((61, 61))
    for ring in range(8, 30, 4):
        band = (abs(r - ring) < 2) & (field_maps.iterations == 1)  # no source, true or false
        ratios = field_maps.flux[band] / field_maps.flux_err[band]
        assert 0.8 < np.sqrt(np.mean(ratios**2)) < 1.25
    assert np.mean(field_maps.iterations == 2) < 0.03


def test_it_is_deeper_than_annular_pca(field, field_maps):
    from vip_hci.psfsub import pca_annular

    planted = inject(field, on_pixels(POINTS, 2 * field_maps.flux_err[PIXELS]))

    def depth(empty, full):
        noise = [empty[abs(distance((61, 61)) - abs(point)) < 2].std() for point in POINTS]
        return np.prod((full - empty)[PIXELS] / noise) ** (1 / 3)

    options = {"asize": 4, "delta_rot": 0.1, "collapse": "mean", "imlib": "opencv", **QUIET}
    theirs = [pca_annular(*d.inputs[:2], ncomp=[3, 8, 15], **options) for d in (field, planted)]
    assert depth(drop_in(field), drop_in(planted)) > 1.25 * max(map(depth, *theirs))


def test_faint_planets_keep_their_flux_and_the_throughput_of_bright_ones(field, field_maps):
    """Below the threshold a pixel's response is known only to a quarter, so this takes twelve."""
    peaks, ratios = [], []
    for points in POINTS * 1j ** np.arange(4)[:, None]:
        pixels = points.imag.astype(int) + 30, points.real.astype(int) + 30
        fluxes = field_maps.flux_err[pixels]
        faint, bright = (
            (
                va.amat_maps(*inject(field, on_pixels(points, level * fluxes)).inputs, **QUIET).flux
                - field_maps.flux
            )
            / level
            for level in (1, 100)
        )
        peaks += list(faint[pixels] / fluxes)
        apertures = [distance((61, 61), (x, y)) <= 2 for y, x in zip(*pixels, strict=True)]
        ratios += [bright[inside].sum() / faint[inside].sum() for inside in apertures]
    assert np.median(peaks) == pytest.approx(1, abs=0.2)  # twice the median's own error
    assert np.median(ratios) == pytest.approx(1, abs=0.15)


def test_every_entry_point_gives_the_flux(small):
    maps, peak = va.amat_maps(*small.inputs, **QUIET), small.psfn.max()
    assert at(maps.flux) == pytest.approx(FLUX, abs=3 * float(at(maps.flux_err)))
    assert at(maps.flux_err) < 0.02 * FLUX
    assert_allclose(drop_in(small), maps.flux * peak, rtol=1e-5)
    whole = va.amat(*small.inputs[:2], fwhm=small.fwhm, psfn=small.psfn, ncomp="soft", **QUIET)
    assert_array_equal(whole, drop_in(small))
    soft, hard = drop_in(small, ncomp=["soft", 3])
    assert_allclose(soft, whole)
    assert_allclose(hard, drop_in(small, ncomp=3), rtol=1e-6)
    one = va.amat_trajectory(*small.inputs, XY)
    assert one.converged
    assert (
        one.flux
        == one.history[-1]
        == pytest.approx(float(at(maps.flux)), abs=float(at(maps.flux_err)))
    )
    assert_array_equal(va.amat_maps(*small.inputs, nproc=3, verbose=False).flux, maps.flux)


def test_the_residuals_hold_the_planet_and_little_else(small):
    cube_out, cube_der, _ = drop_in(small, full_output=True)
    assert at(cube_der).mean() == pytest.approx(FLUX * small.psfn.max(), rel=0.05)
    assert va.amat_trajectory(*small.inputs, XY).series == pytest.approx(at(cube_der), rel=0.1)
    elsewhere = (distance((41, 41), XY) > 12) & (abs(distance((41, 41)) - 11) < 4)
    assert cube_der.mean(axis=0)[elsewhere].std() < 0.02 * at(cube_der).mean()
    x, y = np.round(position(PLANET[0], PLANET[1] - small.angle_list[0], (41, 41))).astype(int)
    assert cube_out[0, y, x] > 0.8 * FLUX * small.psfn.max()


def test_an_oversubtracted_planet_shows_in_proportion(empty):
    maps = va.amat_maps(*inject(empty, [(*PLANET, -FLUX)]).inputs, **QUIET)
    assert at(maps.flux) == pytest.approx(-FLUX, rel=0.05)


def test_channels_without_scales_are_mapped_one_by_one(small):
    maps = va.amat_maps(two_channels(small), *small.inputs[1:], **QUIET)
    assert at(maps.flux) == pytest.approx([FLUX, FLUX / 2], rel=0.05)


def test_a_checkpoint_resumes_and_belongs_to_its_data(small, tmp_path, monkeypatch):
    first = va.detect(*small.inputs, checkpoint=tmp_path, **QUIET)
    monkeypatch.setattr("vip_amat._speckles.model.sweep_tile", None)
    assert_array_equal(va.detect(*small.inputs, checkpoint=tmp_path, **QUIET).map, first.map)
    with pytest.raises(ValueError, match="different cube"):
        va.detect(*replace(small, cube=small.cube + 1).inputs, checkpoint=tmp_path, **QUIET)


def test_what_the_soft_rank_lacks_is_refused_by_name(small):
    with pytest.raises(NotImplementedError, match="norm=1"):
        va.amat_maps(*small.inputs, norm=1)
    with pytest.raises(ValueError, match="solver='paper'"):
        drop_in(small, solver="paper")
    with pytest.raises(NotImplementedError, match="frame_flux"):
        va.amat_maps(*small.inputs, ncomp=3, frame_flux=np.ones(24))


@pytest.mark.filterwarnings("ignore:the source at")
def test_planets_at_the_limits_are_listed_as_often_as_stated():
    """The limits of one small field are good to 6%, so the promise is for several together."""
    listed, rng = {"flux_50": [], "flux_95": []}, np.random.default_rng(0)
    for seed in range(21, 26):
        field = simulate(36, 61, rotation=60, fwhm=4.0, amplitude_errors=0.5, seed=seed)
        limits = va.detect(*field.inputs, **QUIET).limits
        assert np.all(limits["flux_50"] < limits["flux_95"])
        for column in [*listed] * 3:
            r = np.array([10, 17, 24]) + rng.random(3)
            theta = rng.uniform(0, 360) + np.arange(3) * 137
            planets = [*zip(r, theta, np.interp(r, limits["r"], limits[column]), strict=True)]
            table = va.detect(*inject(field, planets).inputs, **QUIET).candidates
            for x, y in zip(*position(r, theta, (61, 61)), strict=True):
                listed[column].append(np.any(np.hypot(table["x"] - x, table["y"] - y) < 2))
    # Forty-five planets measure a share of a half to 0.07.
    assert np.mean(listed["flux_50"]) == pytest.approx(0.5, abs=0.25)
    assert np.mean(listed["flux_95"]) >= 0.85
