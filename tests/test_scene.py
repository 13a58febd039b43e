"""The sky model's parts, against slow twins."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from judge import Truth, with_sources
from numpy.testing import assert_allclose
from scenes import distance, simulate
from scipy import ndimage
from test_soft_model import a_source, around, model_of

from vip_amat._run.scheduler import Runner
from vip_amat._scene.extended import Sersic
from vip_amat._scene.psf import GRID, PsfCorrection
from vip_amat._scene.psf_fit import PsfErrors, PsfFit
from vip_amat._scene.psf_prior import PsfPrior
from vip_amat._scene.sky_model import SkyModel
from vip_amat._search.maps import scene_maps
from vip_amat._search.scene import Field, Scene
from vip_amat._sky.geometry import pixel_offsets
from vip_amat._speckles.covariance import covariances
from vip_amat._speckles.patches import regions_of
from vip_amat._statistics.radial import local_excess


@pytest.fixture(scope="module")
def night():
    return simulate(8, 45)


@pytest.fixture(scope="module")
def model(night):
    return model_of(night)


def assert_painted(sky, rows, night, truths, psfn=None, share=0.01):
    theirs = with_sources(replace(night, cube=0 * night.cube), truths, psfn).cube
    ours = sky.light(rows)[0].T.reshape(theirs.shape) * rows.unit
    assert_allclose(ours, theirs, atol=share * theirs.max())


def test_a_corrected_psf_is_painted_as_its_image_would_be(night, model):
    heights = 0.05 * np.random.default_rng(0).normal(size=GRID.shape) * (abs(GRID) < 3)
    correction, padded = PsfCorrection(heights), np.pad(night.psfn, 8)
    psfn = padded + padded.max() * correction.image(len(padded), night.fwhm)
    sky = SkyModel((source := a_source(model),), correction)
    assert_painted(sky, model.rows, night, [Truth(source.point, np.array([300]))], psfn, 0.02)


def test_a_smeared_source_is_the_mean_of_its_track(night, model):
    source, times = a_source(model, shape=np.log([0.4])), (np.arange(20) - 9.5) / 20 * 0.4
    truths = [Truth(source.point * np.exp(1j * t), np.array([15])) for t in times]
    assert_painted(SkyModel((source,)), model.rows, night, truths)


def test_a_knot_is_no_surer_where_the_rings_response_is_too_low(night):
    """The map then overstates its flux, which would lift it over what the light can mimic."""
    rows, place = model_of(night).rows, 9 + 7j
    zone = distance(rows.shape) > rows.fwhm
    scene = Scene.empty(field := Field(rows=rows, zone=zone, on_data=zone, runner=Runner(1)))
    flux = 8 * scene.speckles.best.error[29, 31] * rows.unit
    knot = a_source(scene.speckles.model, flux, place)
    galaxy = SkyModel((Sersic(**vars(replace(knot.scaled(20), shape=np.r_[1, 1, 0, 0, 0]))),))
    lit = SkyModel(tuple(each.scaled(-1) for each in (knot, *galaxy.components))).taken_from(rows)
    heights = []
    for factor in (1, 1 / 4):
        scene = Scene.of(replace(field, rows=lit), galaxy)
        scene.speckles.best.response[:] *= factor
        heights.append(scene_maps(scene).significance[29, 31])
    assert heights[0] < 0.7 * scene_maps(scene, exact=False).significance[29, 31]
    assert heights[1] == pytest.approx(heights[0], rel=0.15)


@pytest.mark.parametrize(("share", "is_learnt_from"), [(0.01, True), (0.5, False)])
def test_faint_light_beside_a_bright_source_leaves_the_psfs_error_in_its_flux(
    night, share, is_learnt_from
):
    rows = model_of(night).rows
    zone = distance(rows.shape) > rows.fwhm
    scene = Scene.empty(Field(rows=rows, zone=zone, on_data=zone, runner=Runner(1)))
    source = a_source(scene.speckles.model, 1e5)
    beside = a_source(scene.speckles.model, share * 1e5, source.point + 5, shape=np.zeros(5))
    sky = SkyModel((source, lobe := Sersic(**vars(beside))))
    fit = PsfFit.among(scene.likelihood, scene.field.psf_prior, sky, [source])
    assert fit.calibrators == [source] * is_learnt_from
    errors = PsfErrors(mimicry=np.full(GRID.shape, 1e-4))  # a hundredth of its flux, anywhere
    cells = lobe.outline(rows.fwhm).size
    assert scene.confusion_in(sky, errors, lobe) == pytest.approx(0.01 * cells**0.5 / share)


def test_extended_light_of_index_1_is_an_exponential_disc(night, model):
    shape = np.r_[np.log(np.sqrt(np.square([5.0, 3.0]) - 0.25)), 0.6, 0, 0]
    galaxy = Sersic(**vars(a_source(model, shape=shape)))
    truth = Truth(galaxy.point, np.array([300]), (5 / 1.678, 3 / 1.678, 0.6))
    assert_painted(SkyModel((galaxy,)), model.rows, night, [truth], share=0.06)


@given(
    st.floats(4, 9), st.floats(4, 6), st.floats(0, 3), st.floats(-0.02, 0.02), st.floats(0.25, 1)
)
def test_a_profile_holds_its_whole_flux(long, short, angle, bend, index):
    shape, one = np.r_[np.log([long, short]), angle, bend, np.log(index)], np.ones(1)
    light = Sersic(point=0.3j, anchor=0, flux=one, spectrum=one, shape=shape)
    assert light.image(pixel_offsets((121, 121))).sum() == pytest.approx(1, abs=0.035)


def test_no_correction_changes_the_flux_in_the_aperture(night, model):
    from photutils.aperture import CircularAperture

    prior = PsfPrior.of(model.rows)
    weights = np.random.default_rng(0).normal(size=prior.groups.size)
    image = prior.correction(weights, np.zeros(1)).image(61, night.fwhm) * night.psfn.max()
    assert abs(image).max() > 0.03 * night.psfn.max()
    aperture = CircularAperture((30, 30), night.fwhm / 2)
    assert aperture.do_photometry(image)[0].item() == pytest.approx(0, abs=0.005)


def test_the_static_pattern_follows_a_fit_as_it_would_a_new_map(model):
    source = a_source(model, 3e4)
    ours = around(model, source).with_patterns([source]).less([source])
    theirs = around(model.with_rows(model.rows.without([source.source])), source)
    inside = abs(theirs.patches.pixels.places @ [1, 1j] - source.point) < 4
    assert_allclose(ours[:, inside], theirs.values[:, inside], atol=1e-4 * abs(ours).max())


def test_a_whitened_reference_is_what_the_other_rows_do_not_foretell():
    model = model_of(simulate(1, 35, rolls=(0,), n_reference=6))
    (region,) = regions_of(model.samples, model.noise, [model.layers[0]])
    patches = next(covariances(region, model.samples.at(region.pixels.flat)))
    data, precision, row = patches.data[0, 0], patches.inverse[0, 0].astype(float), 3
    # A Gaussian's mean for one row, given the others.
    others = np.delete(np.arange(len(precision)), row)
    foretold = -data[:, others] @ precision[others, row] / precision[row, row]
    left = (data[:, row] - foretold) * precision[row, row]
    assert_allclose(patches.whitened[0, 0, :, row], left, atol=1e-3 * abs(left).max())


def test_references_in_the_sciences_place_show_their_own_sources_and_not_its():
    data = simulate(1, 45, rolls=(0,), n_reference=6)
    light = with_sources(replace(data, cube=0 * data.cube), [Truth(12 + 0j, np.array([3e4]))]).cube
    references = data.cube_ref + (np.arange(6) == 2)[:, None, None] * light[0, :, ::-1]
    model = model_of(replace(data, cube=data.cube + light, cube_ref=references))
    holding, other = model.sums_of_references([np.array([3]), np.array([5])])[:, 0, 0, 0]
    holding, other = (ndimage.gaussian_filter(each, 1.5)[3:-3, 3:-3] for each in (holding, other))
    assert holding[22, 10] > 3 * max(abs(holding[22, 34]), other[22, 10])


def test_the_local_noise_sees_a_loud_patch_and_not_a_planet():
    noise, valid = np.random.default_rng(0).normal(size=(101, 101)), np.ones((101, 101), bool)
    loud = noise * np.where(distance(noise.shape) < 20, 2, 1)
    planet = noise + 6 * np.exp2(-(distance(noise.shape) ** 2))
    assert local_excess(loud, valid, 2)[50, 50] == pytest.approx(2, abs=0.3)
    assert local_excess(planet, valid, 2)[50, 50] == 1
    assert np.mean(local_excess(noise, valid, 2) > 1) < 0.01
