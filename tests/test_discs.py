"""Images of discs, and searches that tell them from planets."""

from dataclasses import replace

import numpy as np
import pytest
import soft_twins
from astropy import units as u
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal
from scenes import QUIET, distance, empty_scene, inject, position, said, search, simulate
from scipy import ndimage, signal

import vip_amat as va
from vip_amat._cli.evaluation import _without_disc
from vip_amat._cli.main import main
from vip_amat._discs.cost import ImageCost
from vip_amat._discs.roughness import Ridges
from vip_amat._scene.extended import Image
from vip_amat._scene.sky_model import SkyModel

SIZE = 51
Y, X = np.indices((SIZE, SIZE)) - SIZE // 2
FIELD = (distance(X.shape) > 7) & (distance(X.shape) < 22)


def ring(peak, flattening, radius=16, turn=0.5):
    along = (X + 1j * Y) * np.exp(-1j * turn)
    return peak * np.exp(-(((np.hypot(along.real, along.imag / flattening) - radius) / 2.5) ** 2))


def edge_on(peak):
    along = (X + 1j * Y) * np.exp(-0.5j)
    return peak * np.exp(-((along.real / 20) ** 2) - (along.imag / 1.5) ** 2)


def seen(sky, psf, angles):
    """Return the frames of a sky, slowly."""
    turned = (ndimage.rotate(sky, angle, reshape=False) for angle in angles)
    return np.array([signal.fftconvolve(frame, psf / psf.sum(), "same") for frame in turned])


def with_sky(data, sky):
    cube = data.cube + seen(sky, data.psfn, data.angle_list)
    return replace(data, cube=cube), seen(sky, data.psfn, [0])[0]


def image_of(data, **options):
    return va.disk_image(*data.inputs, **data.options, **QUIET | options)


def misses(found, truth):
    return np.linalg.norm((found.image - truth)[FIELD]) / np.linalg.norm(truth[FIELD])


@pytest.fixture(scope="module")
def night():
    return simulate(16, SIZE)


@pytest.fixture(scope="module")
def inclined(night):
    data, truth = with_sky(night, ring(1500, 0.35))
    return data, truth, image_of(data)


def test_an_image_turns_with_the_sky_as_the_frames_do(night):
    rows, sky = empty_scene(night).rows, ndimage.gaussian_filter(edge_on(1) * (X > 0), 1) * FIELD
    frames = SkyModel((Image.of(sky / night.psfn.sum(), rows),)).light(rows)[0].T
    expected = seen(sky, night.psfn, night.angle_list)
    assert_allclose(frames.reshape(expected.shape), expected, atol=0.03 * expected.max())


@pytest.mark.parametrize("mode", [{}, {"wavelengths": (1, 1.2)}, {"n_reference": 3}])
def test_the_cost_and_its_gradient_are_those_of_the_equations(mode):
    scene, rng = empty_scene(simulate(6, 31, **mode)), np.random.default_rng(0)
    zone, model = distance(scene.rows.shape) > 4, scene.speckles.model
    image, step = 0.002 * rng.random((2, *zone.shape)) * zone
    cost = ImageCost(likelihood=scene.likelihood, base=0 * image, zone=zone, unit=1 + 0 * image)
    region = cost.near.patches.in_rows.regions[0]

    def slowly(sky):
        return soft_twins.cost(model, region, cost.near.less([Image.of(sky, scene.rows)]))

    change = slowly(image + step / 10) - slowly(image - step / 10)
    assert np.vdot(cost(image)[1], step) / 5 == pytest.approx(change, rel=0.01)
    assert cost(image)[0] - cost(step / 9)[0] == pytest.approx(
        slowly(image) - slowly(step / 9), rel=0.01
    )


def test_ridges_follow_a_ring_and_see_none_in_a_point():
    sky = ring(1, 1)
    ridges, on = Ridges.of(sky, 3), abs(distance(sky.shape) - 16) < 1
    assert abs(np.cos(np.angle(ridges.direction / (X + 1j * Y + 1e-9))))[on].max() < 0.05
    assert abs(ridges.slope() @ sky.ravel()).max() < 0.05 * np.abs(np.gradient(sky)).max()
    assert Ridges.of(np.exp(-(distance(sky.shape) ** 2) / 4), 3).coherence[25, 25] < 0.01


def test_a_disc_is_recovered_with_its_flux(inclined):
    data, truth, found = inclined
    assert misses(found, truth) < 0.25
    assert found.image[FIELD].sum() == pytest.approx(truth[FIELD].sum(), rel=0.25)
    assert np.mean((abs(found.image - truth) < 2 * found.image_err)[FIELD]) > 0.8
    assert found.deconvolved.min() == 0 and found.deconvolved.max() > found.image.max()
    assert_allclose(seen(found.deconvolved, data.psfn, [0])[0][FIELD], found.image[FIELD], atol=15)
    assert found.residuals.shape == data.cube.shape
    assert abs(found.residuals.mean(axis=0))[FIELD].max() < 0.05 * truth.max()
    assert found.orientation[0] % 180 == pytest.approx(90 + np.degrees(0.5), abs=1)
    assert found.orientation[1] == pytest.approx(np.degrees(np.arccos(0.35)), abs=3)
    assert f"PA {found.orientation[0] % 180:.1f} deg" in found.summary


def test_a_profile_is_the_mean_along_each_ellipse(inclined):
    _, truth, found = inclined
    exact = replace(found, image=ring(1, 0.35), point_sources=0 * truth)
    table = exact.profile(
        pa=(90 + np.degrees(0.5)) * u.deg, inclination=np.degrees(np.arccos(0.35))
    )
    assert_allclose(table["brightness"], np.exp(-(((table["radius"] - 16) / 2.5) ** 2)), atol=0.1)
    ours, true = found.profile(), replace(found, image=truth, point_sources=0 * truth).profile()
    assert np.mean(abs(ours["brightness"] - true["brightness"]) < ours["brightness_err"]) > 0.6
    assert ours["radius"][ours["brightness"].argmax()] == pytest.approx(16, abs=1)


def test_an_edge_on_profile_is_the_midplane_corrected_for_the_mask(inclined):
    dimmed = replace(inclined[2], image=edge_on(1) / 2, point_sources=0 * X, throughput=0.5 + 0 * X)
    table = dimmed.profile(pa=90 + np.degrees(0.5), inclination=90)
    assert_allclose(table["brightness"], np.exp(-((table["radius"] / 20) ** 2)), atol=0.08)


def test_light_that_is_no_ring_keeps_its_flux_and_its_direction():
    sky = 900 * np.exp(-(abs(X + 1j * Y - 13 * np.exp(2j)) ** 2) / 16)
    data, truth = with_sky(simulate(4, SIZE, rolls=(0, 20), n_reference=12), sky)
    found = image_of(data)
    assert found.orientation is None and misses(found, truth) < 0.2
    assert float(found.summary.split("PA ")[1].split()[0]) == pytest.approx(24.6, abs=3)


def test_a_planet_on_a_disc_is_a_point_of_its_image(inclined):
    data, truth, _ = inclined
    found = image_of(inject(data, [(16, np.degrees(0.5), 20000)]))
    assert found.point_sources.sum() == pytest.approx(20000 * data.psfn.sum(), rel=0.1)
    assert misses(replace(found, image=found.image - found.point_sources), truth) < 0.25


@pytest.mark.parametrize(("radius", "flattening"), [(7, 0.2), (14, 0.7), (22, 1)])
def test_a_compact_ring_keeps_its_flux_in_miris_frames(shared_file, radius, flattening):
    miri = va.load_sequence(
        shared_file("jwst_hd106906") / "jw01194*", crop=SIZE + 20, angles=np.zeros(9)
    )
    frames = np.nan_to_num(miri.cube)[:, 10:-10, 10:-10]
    night = va.AdiData(
        0.273 * frames[[4]], np.zeros(1), *miri.inputs[2:], cube_ref=np.delete(frames, 4, 0)
    )
    data, truth = with_sky(night, ring(20, flattening, radius))
    found, on = image_of(data), (distance(X.shape) > 4) & (truth > 0.2 * truth.max())
    assert found.image[on].sum() == pytest.approx(truth[on].sum(), rel=0.2)
    assert np.mean((abs(found.image - truth) < found.image_err)[on]) > 0.5


def test_threads_and_units_change_nothing(inclined):
    data, _, found = inclined
    assert_array_equal(image_of(replace(data, cube=data.cube * 4), nproc=2).image, 4 * found.image)


def test_the_penalties_can_be_scaled(night):
    data, truth = with_sky(night, ring(1500, 0.35) * (1 + np.cos(4 * np.angle(X + 1j * Y))))
    usual, sparse, smooth = (
        misses(image_of(data, **each), truth)
        for each in ({}, {"sparsity": 100}, {"smoothness": 100})
    )
    assert min(sparse, smooth) > 1.1 * usual
    with pytest.raises(ValueError, match="sparsity must be a number of at least 0"):
        image_of(data, sparsity=-1)


def test_a_night_without_a_disc_shows_none(night):
    assert image_of(night).summary.startswith("No extended light")


def test_only_references_show_a_ring_that_is_face_on():
    data, truth = with_sky(simulate(4, SIZE, rolls=(0, 20), n_reference=12), ring(800, 1))
    found, (alone, _) = image_of(data), said(image_of, replace(data, cube_ref=None))
    assert misses(found, truth) < 0.4 and "shape of the star's halo" in found.caveat
    assert misses(alone, truth) > 0.9 and "Rotation alone cannot show" in alone.caveat
    on = truth > truth.max() / 2
    assert np.median(alone.all_round_err[on]) > 3 * np.median(found.all_round_err[on])
    assert np.median((abs(alone.image - truth) / alone.image_err)[on]) < 2
    assert any("Rotation alone cannot" in text.get_text() for text in alone.figure().texts)


def test_channels_give_their_mean():
    data, sky = simulate(8, SIZE, wavelengths=(1, 1.15)), edge_on(2000)
    light = np.array([seen(sky, psf, data.angle_list) for psf in data.psfn])
    truth = np.mean([seen(sky, psf, [0])[0] for psf in data.psfn], axis=0)
    assert misses(image_of(replace(data, cube=data.cube + light)), truth) < 0.3


def test_the_command_writes_an_image_with_its_wcs(inclined, tmp_path, capsys):
    data, truth, _ = inclined
    np.savez(tmp_path / "night.npz", cube=data.cube, angles=data.angle_list, psfn=data.psfn)
    command = ["disk", str(tmp_path / "night.npz"), "--pxscale", "0.02", "--out", str(tmp_path)]
    assert main(command) == 0
    printed = capsys.readouterr()
    assert "Rotation alone" in printed.out and "Disc: 100%" in printed.err
    with fits.open(tmp_path / "disk.fits") as hdus:
        names = "IMAGE IMAGE_ERR SIGNIFICANCE DECONVOLVED RESIDUALS"
        names += " ALL_ROUND_ERR POINT_SOURCES THROUGHPUT"
        assert [hdu.name for hdu in hdus] == names.split()
        assert np.corrcoef(hdus[0].data[FIELD], truth[FIELD])[0, 1] > 0.95
        assert_allclose(WCS(hdus[0].header).pixel_to_world_values(20, 35), (0.1, 0.2))
    assert (tmp_path / "disk.png").read_bytes().startswith(b"\x89PNG")
    assert main(command) == 2 and "--overwrite" in capsys.readouterr().err


def test_a_disc_is_listed_once_and_a_planet_beside_it_is_not_flagged(night):
    data = inject(with_sky(night, edge_on(600))[0], [(15, 120, 6000)])
    found, warned = said(search, data)
    (disc,), (planet,) = (
        found.candidates[found.candidates["extended"] == is_so] for is_so in (1, 0)
    )
    assert abs(np.sin(np.radians(disc["theta"]) - 0.5)) < 0.1 and "disk_image" in warned
    assert (planet["x"], planet["y"]) == pytest.approx(position(15, 120, X.shape), abs=0.3)
    assert planet["flux"] == pytest.approx(6000, rel=0.08)
    assert np.corrcoef(found.frames["disk"][FIELD], edge_on(1)[FIELD])[0, 1] > 0.7


@pytest.mark.parametrize("flux", [3000, 3e5])
def test_a_planet_on_a_disc_keeps_its_flux_and_the_limits_rise_there(night, flux):
    place = 15, np.degrees(0.5)
    found = search(inject(with_sky(night, edge_on(600))[0], [(*place, flux)]), disk=True)
    planet = found.candidates[0]
    assert (planet["x"], planet["y"]) == pytest.approx(position(*place, X.shape), abs=0.4)
    assert planet["flux"] == pytest.approx(flux, rel=0.1) and not planet["extended"]
    cost = found.frames["flux_50"] / search(night).frames["flux_50"]
    assert cost[18, 12] > 1.15 * cost[12, 32]


def test_a_planet_deep_in_a_bright_disc_has_errors_that_hold_its_flux(night):
    cube = inject(with_sky(night, edge_on(600))[0], [(12, np.degrees(0.5) + 180, 8000)])
    (planet,) = search(cube, disk=True).candidates
    assert planet["flux"] == pytest.approx(8000, abs=2.5 * planet["flux_err"])
    assert planet["flux_err"] < 400


def test_three_planets_in_a_row_are_no_disc(night):
    found = search(inject(night, [(10, 40, 8000), (15.5, 40, 6000), (21, 40, 7000)])).candidates
    found.sort("r")
    assert_allclose(found["flux"], [8000, 6000, 7000], rtol=0.1)
    assert not found["extended"].any()


def test_comparisons_take_off_a_disc_as_it_was_put_in(night):
    data, truth = with_sky(night, edge_on(600) * (distance(X.shape) < 18) * (X > 0))
    assert_allclose(_without_disc(data, truth, np.ones(1)), night.cube, atol=0.05 * truth.max())


def test_a_disc_needs_the_soft_rank(night):
    with pytest.raises(ValueError, match="disk needs the soft rank"):
        search(night, disk=True, ncomp=3)
