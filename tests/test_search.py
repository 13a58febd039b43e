"""Scenes that the search must list rightly: pairs, rows, lines, wrong PSFs and galaxies."""

from dataclasses import replace

import numpy as np
import pytest
from judge import Truth, search, widened, with_sources
from numpy.testing import assert_allclose
from scenes import QUIET, distance, said, simulate
from scenes import search as search_aloud
from scipy import ndimage

import vip_amat as va

SEEDS, PLACE, FWHM = (7, 8, 9), 11 + 9j, 3.7


def night(seed=7, **options):
    return simulate(16, 51, seed=seed, **options)


def planted(data, *sources, psfn=None):
    return with_sources(data, [Truth(point, np.atleast_1d(flux)) for point, flux in sources], psfn)


def places(rows, size=51):
    return np.array(rows["x"]) + 1j * np.array(rows["y"]) - size // 2 * (1 + 1j)


def near(found, point, within=2 * FWHM):
    rows = found.candidates
    return rows[abs(places(rows, len(found.map)) - point) < within]


def assert_listed(found, sources, within=2 * FWHM):
    """Check that these are the only rows round them, and that their errors hold the truth."""
    assert len(near(found, np.mean([point for point, _ in sources]), within)) == len(sources)
    for point, flux in sources:
        (row,) = near(found, point, FWHM / 3)
        assert not row["extended"] and row["size"] == 0
        assert np.all(abs(row["flux"] - flux) < 4 * row["flux_err"])
        assert abs(places(row) - point) < 4 * np.hypot(row["x_err"], row["y_err"])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("apart", "ratio"), [(0.7, 1), (1.5, 0.1), (1.6j, 0.1)], ids=["equal", "faint", "first ring"]
)
def test_a_close_pair_is_two_sources(seed, apart, ratio):
    sources = [(PLACE, 6e4), (PLACE + apart * FWHM, 6e4 * ratio)]
    assert_listed(search(planted(night(seed), *sources)), sources)


def test_neighbours_widen_each_others_errors():
    errors = [
        near(search(planted(night(), (PLACE, 6e4), (other, 6e4))), PLACE, 1)["flux_err"][0]
        for other in (PLACE + 0.7 * FWHM, -PLACE)
    ]
    assert errors[0] > 1.2 * errors[1]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_source_that_is_wider_than_the_psf_is_one(seed):
    data = night(seed)
    found = search(planted(data, (PLACE, 6e4), psfn=widened(data.psfn, (1 / 0.85, 1 / 0.85))))
    (row,) = near(found, PLACE, 3 * FWHM)
    assert row["psf_misfit"] and not row["extended"]
    assert row["flux"] == pytest.approx(6e4, abs=2 * row["flux_err"])


@pytest.mark.parametrize("seed", SEEDS)
def test_a_planet_of_the_given_psfs_shape_has_the_error_that_its_significance_implies(seed):
    data = night(seed)
    limits = search(data).limits
    for brightness, point in enumerate(17 * 1j ** np.arange(4) * np.exp(0.3j), start=2):
        flux = brightness * np.interp(abs(point), limits["r"], limits["flux_95"])
        (row,) = near(search(planted(data, (point, flux))), point, FWHM / 2)
        assert 0.9 < row["significance"] * row["flux_err"] / row["flux"] < 1.6


def test_a_faint_neighbour_is_told_from_the_lobes_of_a_wrong_psf():
    data, sources = night(), [(PLACE, 6e4), (PLACE - 2j * FWHM, 6e3)]
    padded = np.pad(data.psfn, 6)
    lobed = padded + 0.06 * (np.roll(padded, 6, axis=1) + np.roll(padded, -6, axis=1))
    assert_listed(search(planted(data, *sources, psfn=lobed)), sources, 3.5 * FWHM)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("references", [0, 8])
def test_light_in_one_roll_alone_is_no_planet_and_a_dimmed_planet_is_one(seed, references):
    data = simulate(2, 51, rolls=(0, 30), n_reference=references, seed=seed)
    limits = search(data).limits
    flux = 5 * np.interp(abs(PLACE), limits["r"], limits["flux_95"])
    light = planted(data, (PLACE, flux)).cube - data.cube
    for shares, rows in [((1, 0), 0), ((0, 1), 0), ((0.6, 1.4), 1)]:
        cube = data.cube + light * np.reshape(shares, (2, 1, 1)).astype(np.float32)
        assert len(near(search(replace(data, cube=cube)), PLACE, FWHM)) == rows


@pytest.mark.parametrize("seed", SEEDS)
def test_four_planets_in_a_row_are_four(seed):
    sources = [(13 + 1.6j * FWHM * (n - 1.5), 8000) for n in range(4)]
    assert_listed(search(planted(night(seed), *sources)), sources, 3 * FWHM)


@pytest.mark.parametrize("spectrum", [(0, 0, 4, 0), (4, 0, 0, 0), (0.2, 0.5, 1.1, 2.2)])
def test_a_source_is_found_whatever_its_spectrum(spectrum):
    data = simulate(10, 51, rotation=30, wavelengths=np.linspace(1, 1.3, 4))
    sources = [(PLACE, 3000 * np.array(spectrum))]
    assert_listed(search(planted(data, *sources)), sources)


def test_a_spectrum_that_is_given_is_the_only_one_tried():
    data = simulate(10, 51, rotation=30, wavelengths=np.linspace(1, 1.3, 4))
    line, flat = (search(data, spectrum=each).map for each in ([0, 0, 1, 0], np.ones(4)))
    assert np.corrcoef(search(data).map.ravel(), flat.ravel())[0, 1] > 0.95
    assert np.corrcoef(line.ravel(), flat.ravel())[0, 1] < 0.8


@pytest.mark.parametrize("length", [2.0, 4.0])
def test_a_galaxy_is_one_row_with_its_size_and_its_whole_flux(length, tmp_path):
    galaxy = Truth(PLACE, np.array([1e5]), (length, 0.7 * length, 1.0))
    data = with_sources(night(), [galaxy, Truth(-PLACE, np.array([8e3]))])
    found = search(data, pxscale=0.01, epoch=60000)
    (row,) = near(found, PLACE, 3 * FWHM)
    assert row["extended"] and abs(places(near(found, PLACE)) - PLACE) < 0.5
    assert row["flux"] == pytest.approx(1e5, abs=2 * row["flux_err"])
    assert row["size"] == pytest.approx(1.68 * length, abs=2 * row["size_err"])
    assert (
        row["flux_err"] < 3e4 and np.isnan(found.light_curves[found.candidates["extended"]]).all()
    )
    found.save(tmp_path)
    lines = (tmp_path / "astrometry.csv").read_text().splitlines()
    assert len(lines) - 1 == sum(~found.candidates["extended"]) >= 1


@pytest.mark.parametrize(("point", "flux"), [(26 + 0j, 2e4), (3.3j, 3e5)], ids=["edge", "inner"])
def test_a_bright_source_where_nothing_is_listed_is_named(point, flux):
    found, warned = said(search_aloud, planted(night(), (point, flux)))
    assert len(near(found, point, 1)) or "too near the star or the edge" in warned


def test_a_source_outside_the_chosen_pixels_is_subtracted_all_the_same():
    data, chosen = planted(night(), (PLACE, 3e5)), abs(distance((51, 51)) - 21) < 2
    part, warned = said(search_aloud, data, pixels=chosen)
    assert_allclose(part.map[chosen], search(data).map[chosen], atol=1e-6)
    assert not len(near(part, PLACE)) and not warned


def test_the_error_ellipse_follows_an_elongated_psf():
    y, x = np.mgrid[-15:16, -15:16]
    star = 1e4 * np.exp2(-2 * ((x + y) ** 2 / 36 + (x - y) ** 2 / 9))
    noise, references = np.random.default_rng(0).normal(size=(2, 8, 51, 51))
    data = va.load_sequence(noise, np.repeat([-5.0, 5.0], 4), star)
    for point in (17, 12 + 12j, -12 + 12j):
        cube, xy = planted(data, (point, 200)).cube, (25 + point.real, 25 + point.imag)
        options = {"cube_ref": references, "pxscale": 0.01, **QUIET}
        fit = said(va.fit_companion, cube, *data.inputs[1:], xy, **options)[0]
        assert fit.radec_corr == pytest.approx(-0.6, abs=0.2)  # of axes 2 to 1 along a diagonal


def test_the_centres_error_reaches_the_contrast_on_a_masks_slope():
    data, mask = planted(night(), (10, 1e5)), np.array([[0, 20, 40], [0, 1, 1]])
    options = {"transmission": mask, "starphot": 1e7, **QUIET}
    sure, unsure = (
        va.fit_companion(*data.inputs, (35, 25), center_err=each, **options).contrast_err
        for each in (0, 0.5)
    )
    assert np.sqrt(unsure**2 - sure**2) == pytest.approx(2.5 / np.log(10) * 0.05, rel=0.02)


def test_a_planet_that_is_subtracted_is_no_surer_in_the_residual_cube():
    data, xy = night(), (36, 34)
    error = va.amat_maps(*data.inputs, residuals=False, **QUIET).flux_err[xy[::-1]]

    def snr(sigmas):
        cube = va.amat_maps(*planted(data, (PLACE, sigmas * error)).inputs, **QUIET).cube_der
        return (ndimage.uniform_filter(cube.mean(axis=0), 2) - empty)[xy[::-1]] / sigmas

    empty = ndimage.uniform_filter(va.amat_maps(*data.inputs, **QUIET).cube_der.mean(axis=0), 2)
    assert snr(10) == pytest.approx(snr(2), rel=0.4)


@pytest.mark.parametrize("fwhm", [4.4, 4.7, 5.0])
def test_beta_pic_b_has_no_ring_beside_it_with_a_gaussian_psf(betapic, fwhm):
    found = search(replace(betapic, psfn=None, fwhm=fwhm))
    (row,) = near(found, 8.5 - 14.2j, 3 * fwhm)
    assert row["significance"] > 35
