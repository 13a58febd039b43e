"""Images of discs, and searches that tell them from planets."""

from dataclasses import replace

import numpy as np
import pytest
import soft_twins
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal
from scenes import QUIET, distance, inject, position, said, search, simulate
from scipy import ndimage, signal

import vip_amat as va
from vip_amat._cli.evaluation import _without_disc
from vip_amat._cli.main import main
from vip_amat._discs.cost import ImageCost
from vip_amat._discs.projector import Projector
from vip_amat._discs.roughness import Ridges
from vip_amat._options.searching import DataOptions
from vip_amat._pipeline.field import rows_of, soft_budget
from vip_amat._pipeline.prepare import SOFT_RANK, prepare
from vip_amat._run.scheduler import Runner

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


def rows_for(data):
    given, runner = DataOptions(*data.inputs, **data.options), Runner(1)
    observation = prepare(given, SOFT_RANK, soft_budget(given, runner))
    return rows_of(observation, observation.live_channels, runner)


@pytest.fixture(scope="module")
def night():
    return simulate(16, SIZE)


@pytest.fixture(scope="module")
def inclined(night):
    data, truth = with_sky(night, ring(1500, 0.35))
    return data, truth, image_of(data)


def test_the_projector_turns_the_sky_as_the_frames_do(night):
    rows, sky = rows_for(night), ndimage.gaussian_filter(edge_on(1) * (X > 0), 1) * FIELD
    frames = Projector.of(rows, Runner(1)).added(0 * rows.values, rows.pixels, sky)[0].T
    expected = seen(sky, night.psfn, night.angle_list)
    assert_allclose(frames.reshape(expected.shape), expected, atol=0.03 * expected.max())


@pytest.mark.parametrize("mode", [{}, {"wavelengths": (1, 1.2)}, {"n_reference": 3}])
def test_the_cost_and_its_gradient_are_those_of_the_equations(mode):
    rows, rng = rows_for(simulate(6, 31, **mode)), np.random.default_rng(0)
    zone, projector = distance(rows.shape) > 4, Projector.of(rows, Runner(1))
    image, step = 0.05 * rng.random((2, *zone.shape)) * zone
    cost = ImageCost.around(0 * image, rows, zone, projector)

    def slowly(sky):
        values = projector.added(cost.values, cost.patches.pixels, -sky)
        return soft_twins.cost(cost.model, cost.patches.regions[0], values)

    change = slowly(image + step / 100) - slowly(image - step / 100)
    assert np.vdot(cost(image)[1], step) / 50 == pytest.approx(change, rel=0.01)
    assert cost(image)[0] - cost(step / 9)[0] == pytest.approx(
        slowly(image) - slowly(step / 9), rel=0.01
    )


def test_ridges_follow_a_ring_and_see_none_in_a_point():
    sky = ring(1, 1)
    ridges, on = Ridges.of(sky, 3, 1), abs(distance(sky.shape) - 16) < 1
    assert abs(np.cos(np.angle(ridges.direction / (X + 1j * Y + 1e-9))))[on].max() < 0.05
    assert abs(ridges.slope() @ sky.ravel()).max() < 0.05 * np.abs(np.gradient(sky)).max()
    assert Ridges.of(np.exp(-(distance(sky.shape) ** 2) / 4), 3, 1).coherence[25, 25] < 0.01


def test_a_disc_is_recovered_with_its_flux(inclined):
    data, truth, found = inclined
    assert misses(found, truth) < 0.25
    assert found.image[FIELD].sum() == pytest.approx(truth[FIELD].sum(), rel=0.25)
    assert np.mean((abs(found.image - truth) < 2 * found.image_err)[FIELD]) > 0.8
    assert found.deconvolved.min() == 0 and found.deconvolved.max() > found.image.max()
    assert_allclose(seen(found.deconvolved, data.psfn, [0])[0][FIELD], found.image[FIELD], atol=15)
    assert found.residuals.shape == data.cube.shape
    assert abs(found.residuals.mean(axis=0))[FIELD].max() < 0.05 * truth.max()
    assert found.summary.startswith("Light above")


def test_threads_and_units_change_nothing(inclined):
    data, _, found = inclined
    assert_array_equal(image_of(replace(data, cube=data.cube * 4), nproc=2).image, 4 * found.image)


def test_the_penalties_can_be_scaled(inclined):
    data, _, found = inclined
    assert image_of(data, sparsity=10).image.sum() < 0.8 * found.image.sum()
    roughness = (
        abs(np.diff(each.deconvolved)).sum() for each in (image_of(data, smoothness=30), found)
    )
    assert next(roughness) < 0.8 * next(roughness)
    with pytest.raises(ValueError, match="sparsity must be a number of at least 0"):
        image_of(data, sparsity=-1)


def test_a_night_without_a_disc_shows_none(night):
    assert image_of(night).summary.startswith("No extended light")


def test_only_references_show_a_ring_that_is_face_on():
    data, truth = with_sky(simulate(4, SIZE, rolls=(0, 20), n_reference=12), ring(800, 1))
    found, (alone, _) = image_of(data), said(image_of, replace(data, cube_ref=None))
    assert misses(found, truth) < 0.4 and "reference frames show" in found.caveat
    assert misses(alone, truth) > 0.9 and "Rotation alone cannot show" in alone.caveat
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
