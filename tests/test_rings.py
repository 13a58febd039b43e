"""Rings of dust: their image beside VIP's, and their fit."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose
from scenes import QUIET, distance, empty_scene, inject, position, search, simulate
from scipy import ndimage, signal

import vip_amat as va
from vip_amat._cli.main import main
from vip_amat._scene.harmonics import Harmonics, _harmonics
from vip_amat._scene.ring import Dust, Ring, light_of
from vip_amat._search.ellipses import best_ellipses
from vip_amat._search.moves import add
from vip_amat._statistics.null import gaussian_level

SIZE = 51
TRUE = Dust(radius=16, inclination=66, pa=230, alpha_in=7, alpha_out=-5, aspect=0.05, g=0.3)
MASK = np.array([[0, 8, 24, 99], [0, 0.3, 1, 1]])


def vips(dust, size=SIZE):
    from vip_hci.fm import ScatteredLightDisk

    density = {"name": "2PowerLaws", "a": dust.radius, "ksi0": dust.aspect * dust.radius}
    density |= {"ain": dust.alpha_in, "aout": dust.alpha_out, "gamma": 2, "beta": 1}
    phase = {"name": "HG", "g": dust.g}
    where = {"itilt": dust.inclination, "pa": dust.pa, "xdo": dust.x_offset, "ydo": dust.y_offset}
    model = ScatteredLightDisk(
        size, size, 100, pxInArcsec=0.01, density_dico=density, spf_dico=phase, **where
    )
    return model.compute_scattered_light(100)


def with_ring(data, dust=TRUE, peak=2000, mask=((0, 1), (1, 1))):
    """Return a sequence with VIP's ring, and that ring's flux."""
    sky = vips(dust) * peak / vips(dust).max()
    dimmed = sky * np.interp(distance(sky.shape), *mask)
    turned = [ndimage.rotate(dimmed, angle, reshape=False) for angle in data.angle_list]
    psfs = np.array(data.psfn, ndmin=3)
    light = [[signal.fftconvolve(frame, p / p.sum(), "same") for frame in turned] for p in psfs]
    return replace(data, cube=data.cube + np.reshape(light, data.cube.shape)), sky.sum()


def fit(data, **options):
    return va.fit_disk(*data.inputs, **data.options, **QUIET | options)


def random_dust(seed):
    low, high = (-2, -2, 10, 0, 0, 3, -8, 0.03, -0.5), (2, 2, 20, 87, 360, 12, -2, 0.1, 0.7)
    return Dust(*np.random.default_rng(seed).uniform(low, high))


def pulls(found, dust, flux):
    truth = dust._asdict() | {"flux": flux}
    names = "radius", "inclination", "pa", "flux"
    return [(getattr(found, name) - truth[name]) / getattr(found, f"{name}_err") for name in names]


def assert_is_the_ring(found, flux):
    assert found.detected and found.radius == pytest.approx(TRUE.radius, rel=0.05)
    assert (found.inclination, found.pa) == pytest.approx((TRUE.inclination, TRUE.pa), abs=2.5)
    assert found.flux == pytest.approx(flux, rel=0.2)


@pytest.fixture(scope="module")
def night():
    return simulate(16, SIZE)


@pytest.fixture(scope="module")
def fitted(night):
    data, flux = with_ring(night)
    return data, flux, fit(data, pxscale=0.02, starphot=1e7)


@pytest.mark.parametrize("seed", range(12))
def test_the_ring_is_vips(seed):
    theirs, ours = vips(random_dust(seed)), light_of(random_dust(seed), SIZE)
    ours = ours * (theirs > 0)  # VIP cuts it off, and leaves a hole round the star
    assert_allclose(
        ours / ours.sum(), theirs / theirs.sum(), atol=0.02 * (theirs / theirs.sum()).max()
    )


@pytest.mark.parametrize("inclination", [-60, 50, 110, 90.5])
@pytest.mark.parametrize("g", [-0.4, 0.4])
def test_a_ring_is_turned_to_face_us_and_looks_the_same(inclination, g):
    dust = random_dust(0)._replace(inclination=inclination, g=g)
    turned = Ring.of(dust, np.ones(1), np.ones(1)).facing_us().dust
    assert 0 < turned.inclination < 90 and turned.g > 0
    assert_allclose(light_of(turned, SIZE), light_of(dust, SIZE), atol=1e-6)


def test_the_near_side_is_a_right_angle_short_of_the_position_angle():
    light = light_of(Dust(radius=15, pa=0, g=0.5), SIZE)
    assert light[:, SIZE // 2 + 1 :].sum() > 2 * light[:, : SIZE // 2].sum()


def test_a_rings_derivatives_are_those_of_its_image(night):
    rows, ring = empty_scene(night).rows, Ring.of(TRUE, np.ones(1), np.ones(1))
    for pair, step in zip(ring.derivatives(rows.fwhm), np.eye(9) / 100, strict=True):
        ends = [Ring.of(Dust.of(TRUE.unknowns + s), ring.flux, ring.flux) for s in (step, -step)]
        slow = (ends[0].frame(rows) - ends[1].frame(rows)) * 50
        assert np.linalg.norm(sum(c.frame(rows) for c in pair) - slow) < 0.1 * np.linalg.norm(slow)


def test_harmonics_add_up_as_the_frames_do():
    first, second = (light_of(random_dust(seed), SIZE + 30) for seed in (1, 2))
    first, second = (ndimage.gaussian_filter(each, 2) for each in (first, second))
    product = np.vdot(_harmonics(first), _harmonics(second)).real
    assert product == pytest.approx(np.vdot(first, second), rel=0.01)


def test_the_scatter_of_harmonics_gives_the_error_of_a_mean():
    values = 3 * np.random.default_rng(0).normal(size=8)
    found = Harmonics((values - values.mean())[:, None], np.ones((8, 1, 1)))
    assert found.covariance(np.zeros(1), np.zeros(1)).item() == pytest.approx(
        values.var(ddof=1) / 8
    )


def test_ellipses_find_a_ring_but_not_one_side_of_it():
    sigmas = 3 * vips(TRUE._replace(g=0)) / vips(TRUE._replace(g=0)).max()
    height, dust = max(best_ellipses(sigmas, 3))
    assert dust.radius == pytest.approx(16, rel=0.15) and dust.pa == pytest.approx(50, abs=6)
    assert dust.inclination == pytest.approx(66, abs=8)
    assert max(best_ellipses(sigmas * (distance(sigmas.shape, (13, 35)) < 7), 3))[0] < height / 4


def test_a_ring_is_fitted_with_no_guess(fitted):
    data, flux, found = fitted
    assert_is_the_ring(found, flux)
    assert found.g == pytest.approx(TRUE.g, abs=0.1) and found.significance > 20
    assert found.image.sum() == pytest.approx(found.flux)
    assert found.residuals.shape == data.cube.shape
    assert abs(found.residuals.mean(axis=0))[found.model > 300].mean() < 0.1 * found.image.max()
    errors = [found.table[name][0] for name in found.table.colnames if name.endswith("_err")]
    assert_allclose(np.sqrt(found.covariance.diagonal()), errors[:10])


def test_the_table_has_arcseconds_and_the_contrast(fitted):
    data, _, found = fitted
    (row,) = found.table
    assert row["radius_arcsec"] == pytest.approx(0.02 * found.radius)
    assert row["radius_arcsec_err"] == pytest.approx(0.02 * found.radius_err)
    assert row["contrast"] == pytest.approx(
        2.5 * np.log10(1e7 * data.psfn.sum() / found.flux), abs=0.01
    )
    assert found.table["radius_arcsec"].unit == u.arcsec and "ScatteredLightDisk" in found.methods


def test_errors_cover_the_truth():
    found = []
    for seed in range(8):
        dust = TRUE._replace(inclination=50 + 4 * seed, pa=20 + 40 * seed)
        data, flux = with_ring(simulate(12, SIZE, seed=seed), dust)
        found += pulls(fit(data), dust, flux)
    assert 0.5 < np.mean(np.abs(found) < 1) < 0.9 and np.abs(found).max() < 4


@pytest.mark.parametrize(
    ("n_frames", "mode"),
    [
        (4, {"rolls": (0, 20), "n_reference": 12}),
        (6, {"rolls": (0, 25)}),
        (8, {"wavelengths": (1, 1.15)}),
    ],
)
def test_rolls_references_and_channels(n_frames, mode):
    data, flux = with_ring(simulate(n_frames, SIZE, **mode), peak=4000)
    assert_is_the_ring(fit(data), flux)


def test_the_coronagraph_dims_the_model_and_not_its_flux(night):
    data, flux = with_ring(night, peak=5000, mask=MASK)
    found = fit(data, transmission=MASK)
    assert_is_the_ring(found, flux)
    assert np.nansum(found.model) < 0.7 * found.flux


def test_a_mirror_turns_the_position_angle_and_nothing_else(fitted):
    data, _, found = fitted
    mirrored = replace(
        data, cube=data.cube[..., ::-1], psfn=data.psfn[:, ::-1], angle_list=-data.angle_list
    )
    other = fit(mirrored)
    assert other.pa == pytest.approx((180 - found.pa) % 360, abs=found.pa_err)
    assert other.radius == pytest.approx(found.radius, abs=found.radius_err)
    assert other.flux == pytest.approx(found.flux, abs=found.flux_err)


def test_fixed_parameters_stay_and_the_budget_widens_the_rest(fitted):
    data, flux, free = fitted
    guess = {"radius": 0.3 * u.arcsec, "aspect": 0.05, "x_offset": 0, "flux": 1}
    found = fit(
        data, guess=guess, fixed=["aspect", "x_offset"], pxscale=0.02, north_err=2, center_err=1
    )
    assert_is_the_ring(found, flux)
    assert (found.aspect, found.aspect_err, found.x_offset, found.x_offset_err) == pytest.approx(
        (0.05, 0, 0, 0)
    )
    assert found.pa_err == pytest.approx(np.hypot(2, free.pa_err), rel=0.02)
    assert "aspect at 0.05" in found.methods


def test_without_a_disc_there_is_no_geometry(night, tmp_path):
    found = fit(inject(night, [(12, 40, 8000)]))
    assert not found.detected and found.summary == "No ring is detected"
    assert np.isnan([found.radius, found.pa, found.inclination_err, found.flux]).all()
    found.save(tmp_path)
    assert not Table.read(tmp_path / "disk_fit.ecsv")["detected"][0]


def test_an_unseen_ring_of_known_shape_has_a_flux_and_an_error(night):
    (data, flux), guess = with_ring(night, peak=40), TRUE._asdict()
    found = fit(data, guess=guess, fixed=guess)
    assert not found.detected and found.radius == pytest.approx(16)
    assert found.flux == pytest.approx(flux, abs=3 * found.flux_err) and found.flux_err < 3 * flux


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"guess": {"a": 3}}, "a ring has no 'a'; its parameters are radius"),
        ({"fixed": "pa"}, "pa is fixed, so guess must give its value"),
        ({"guess": {"alpha_out": 4}}, "alpha_out must be a number between -inf and 0"),
        ({"guess": {"g": np.nan}}, "g must be a number between -1 and 1"),
        ({"guess": {"radius": 0.4}}, "radius is in pixels"),
        ({"guess": {"flux": 3}, "fixed": ["flux"]}, "the flux cannot be fixed"),
        ({"ncomp": 3}, "a disc needs the soft rank"),
    ],
)
def test_a_wrong_guess_is_refused(night, options, message):
    with pytest.raises(ValueError, match=message):
        fit(night, **options)


def test_a_ring_is_one_row_of_a_search_and_a_planet_on_it_is_found(fitted):
    data, place = fitted[0], (16, TRUE.pa + 90)
    limit = search(data, disk=True).frames["flux_95"][
        tuple(np.round(position(*place, (SIZE,) * 2))[::-1].astype(int))
    ]
    listed = search(inject(data, [(*place, 1.2 * limit)])).candidates
    (ring,), (planet,) = (listed[listed["extended"] == is_so] for is_so in (1, 0))
    assert ring["size"] == pytest.approx(16, rel=0.1)
    assert planet["flux"] == pytest.approx(1.2 * limit, abs=3 * planet["flux_err"])
    assert (planet["x"], planet["y"]) == pytest.approx(position(*place, (SIZE,) * 2), abs=1)


def test_the_command_fits_and_names_the_target(fitted, tmp_path, capsys):
    data, _, found = fitted
    fits.writeto(
        tmp_path / "cube.fits", data.cube, fits.Header({"OBJECT": "HR 4796", "FILTER": "H"})
    )
    for name, values in {
        "angles": data.angle_list,
        "psf": data.psfn,
        "mask": 0.5 + MASK * [[1], [0]],
    }.items():
        fits.writeto(tmp_path / f"{name}.fits", values)
    command = ["disk", str(tmp_path / "cube.fits"), "--pxscale", "0.02", "--out", str(tmp_path)]
    for flag, name in (("angles", "angles"), ("psf", "psf"), ("transmission", "mask")):
        command += [f"--{flag}", str(tmp_path / f"{name}.fits")]
    assert main([*command, "--fit"]) == 0 and "A ring of radius 0.3" in capsys.readouterr().out
    table = Table.read(tmp_path / "disk_fit.ecsv")
    assert table["flux"][0] == pytest.approx(2 * found.flux, rel=0.05)
    assert np.shape(table.meta["covariance"]) == (10, 10)
    for file, corrected in (("disk.fits", "DECONVOLVED"), ("disk_fit.fits", "IMAGE")):
        with fits.open(tmp_path / file) as hdus:
            assert {(h.header["OBJECT"], h.header["FILTER"]) for h in hdus} == {("HR 4796", "H")}
            assert [h.name for h in hdus if h.header.get("MASKCORR")] == [corrected]
    assert main([*command, "--overwrite"]) == 0 and not [*tmp_path.glob("disk_fit*")]


def test_au_mics_disc_is_edge_on(shared_file):
    data = va.load_sequence(shared_file("jwst_aumic") / "jw0118400[12]*03106*", crop=161)
    found = fit(data)
    assert found.pa % 180 == pytest.approx(128.5, abs=1.5) and found.inclination > 80


@pytest.mark.parametrize("seed", range(3))
def test_noise_in_a_wide_field_hints_at_no_ring(seed):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(801, 801)), 1.3)
    heights = [height for height, _ in best_ellipses(noise / noise.std(), 4.0)]
    assert 2 < max(heights) < gaussian_level(noise.size / 4.0**2)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("radius", [6, 10])
def test_a_ring_gains_nothing_from_the_static_halo_by_having_a_neighbour(seed, radius):
    scene = empty_scene(inject(simulate(16, SIZE, seed=seed), [(20, 0, 3000)]))
    refit, spectrum = scene.likelihood.refit, scene.rows.spectrum
    sky = add(scene, scene.sky, scene.point_at(20 + 0j)).sky
    planet = sky.points[0].held()
    ring = Ring.of(Dust(radius=radius, inclination=30, pa=100), 0 * spectrum, spectrum).held()
    alone, beside = refit(sky, [], [ring]), refit(sky, [planet], [ring, planet])
    removed = refit(sky.replacing([], alone.components), alone.components, [])
    assert [beside.gain, -removed.gain] == pytest.approx([alone.gain] * 2, abs=2)
