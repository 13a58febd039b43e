"""Nights that went wrong: the flux and the limits stay right, or a warning names the cure."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scenes import QUIET, XY, distance, said, search, simulate
from scipy import ndimage

import vip_amat as va
from vip_amat._cli.main import main

ANGLES, FWHM, PLANET, FLUX = np.linspace(-40, 40, 24), 3.7, complex(9, 6), 4000
SOME = [2, 9, 10, 19]


def image(point, angles=ANGLES):
    """Return a Gaussian planet of flux 1, in frames at these angles."""
    places = point * np.exp(-1j * np.radians(angles)) + 20 + 20j
    frames = np.array(
        [0.5 ** (2 * distance((41, 41), (p.real, p.imag)) / FWHM) ** 2 for p in places]
    )
    return 2 * frames / frames.sum(axis=(1, 2), keepdims=True)


@pytest.fixture(scope="module")
def star():
    """A steady night's speckles, without noise."""
    return simulate(photons=1e12, rolls=(0,), amplitude_errors=0.5).cube.astype(float) / 1e5


def noisy(light, sky=0, read_noise=3, seed=0):
    rng = np.random.default_rng(seed)
    return rng.poisson(light.clip(0) + sky) + rng.normal(0, read_noise, light.shape)


def run(cube, angles=ANGLES, **options):
    return said(va.detect, cube, angles, None, FWHM, **options, **QUIET)


def limit(found):
    return np.exp(np.log(found.limits["flux_50"][4:12]).mean())


def assert_planet(found, flux=FLUX, rel=0.08):
    row = found.candidates[0]
    assert np.hypot(row["x"] - XY[0], row["y"] - XY[1]) < 0.4
    assert row["flux"] == pytest.approx(flux, rel=rel)


@pytest.fixture(scope="module")
def light(star):
    return star + FLUX * image(PLANET)


def mean_limit(observe, star):
    """One night's limit scatters by 8% with its noise, so a bound of 10% needs several."""
    return np.mean([limit(run(*observe(star, seed))[0]) for seed in range(6)])


def dimmed(factor, sky=0):
    def observe(light, seed=0):
        factors = np.where(np.isin(range(24), SOME), factor, 1)
        return noisy(factors[:, None, None] * light, sky, seed=seed), ANGLES

    return observe


def appended(combine, n_cubes=1):
    def observe(light, seed=0):
        frames = noisy(light, seed=seed)
        parts = zip(np.split(frames, n_cubes), np.split(ANGLES, n_cubes), strict=True)
        parts = [(np.r_[cube, [combine(cube, axis=0)]], np.r_[at, at[-1]]) for cube, at in parts]
        return tuple(map(np.concatenate, zip(*parts, strict=True)))

    return observe


def doubled(light, seed=0):
    return noisy(light, seed=seed).repeat(2, axis=0), ANGLES.repeat(2)


@pytest.fixture(scope="module")
def clear_limit(star):
    return mean_limit(dimmed(1), star)


@pytest.mark.parametrize(
    ("observe", "warning"),
    [
        (dimmed(0), "4 frame(s) (2, 9, 10, 19) show too little of the star"),
        (dimmed(0, sky=50), "show too little of the star"),
        (dimmed(0.3, sky=50), "clouds"),
        (appended(np.mean), "1 frame(s) (24) repeat"),
        (appended(np.median), "1 frame(s) (24) repeat"),
        (appended(np.sum, n_cubes=3), "3 frame(s) (8, 17, 26) repeat"),
        (doubled, "24 frame(s)"),
    ],
    ids=["shutter", "overcast", "cloud", "mean", "median", "sums", "copies"],
)
def test_frames_that_show_less_bias_no_flux_and_deepen_no_limit(
    star, light, clear_limit, observe, warning
):
    found, text = run(*observe(light))
    assert warning in text
    assert_planet(found)
    assert mean_limit(observe, star) > 0.9 * clear_limit


@pytest.mark.parametrize("told", [False, True])
def test_longer_exposures_count_for_more(light, told):
    times = np.where(np.isin(range(24), SOME), 8.0, 1)
    cube = noisy(times[:, None, None] * light)
    found, text = run(cube, frame_flux=times if told else None)
    assert_planet(found, rel=0.05)
    assert ("exposure times" in text) != told
    options = {"fwhm": FWHM, "ncomp": "soft", "full_output": True, **QUIET}
    series = said(va.amat_annular, cube, ANGLES, **options)[0][1][:, XY[1], XY[0]]
    assert np.mean(series[SOME] / 8) == pytest.approx(np.median(series), rel=0.2)


def test_a_hard_rank_is_warned_and_left_as_it_was(light):
    cube, angles = dimmed(0)(light)
    text = said(va.amat_maps, cube, angles, None, FWHM, ncomp=2, **QUIET)[1]
    assert "too little of the star" in text and "drop them" in text


@pytest.mark.parametrize("read_noise", [0, 0.05])
def test_photon_counts_keep_a_planets_flux(star, read_noise):
    cube = noisy(0.0001 * star + 12 * image(PLANET), read_noise=read_noise)
    assert np.mean(abs(cube) < 1.5) > 0.85
    found, text = run(cube)
    assert_planet(found, 12, rel=0.15)
    assert "frame(s)" not in text and "saturated" not in text


def test_a_limit_allows_for_the_planets_own_photon_noise(star):
    empty = run(noisy(0.0001 * star, read_noise=0))[0]
    planet = np.interp(abs(PLANET), empty.limits["r"], empty.limits["flux_95"]) * image(PLANET)
    nights = (run(noisy(0.0001 * star + planet, read_noise=0, seed=n))[0] for n in range(1, 21))
    # A true 95% gives fewer in 2% of draws.
    assert sum(each.map[25:28, 28:31].max() > each.threshold for each in nights) >= 17


def test_a_narrow_planet_is_no_cosmic_ray():
    night = simulate(6, rolls=(40, 52), n_reference=6, fwhm=2.6, planets=[(13, 200, 3e4)], seed=3)
    row = search(night).candidates[0]
    assert row["flux"] == pytest.approx(3e4, rel=0.01) and row["flux_err"] < 300


@pytest.mark.parametrize("where", ["cube", "cube_ref"])
def test_a_gap_in_some_rows_hides_no_planet(star, light, where):
    cubes = {"cube": noisy(light), "cube_ref": noisy(np.r_[star, star], seed=1)}
    cubes[where][:: 3 if where == "cube" else 1, 17:35, 23:35] = np.nan
    assert_planet(run(**cubes)[0])


def with_core(light):
    """Add a core whose reach changes, as seeing makes it."""
    widths = np.linspace(3.6, 4.4, 24)[:, None, None]
    return noisy(light + 4e5 / (1 + (distance((41, 41)) / widths) ** 2) ** 2)


@pytest.mark.parametrize("levels", [3e4, np.repeat([2.5e4, 6e4], 12)], ids=["one", "two"])
def test_saturation_is_found_frame_by_frame(light, levels):
    levels = np.broadcast_to(levels, 24)[:, None, None]
    whole, flat = with_core(light), np.random.default_rng(0).normal(1, 0.01, (41, 41))
    cube = np.minimum(whole, levels * flat)
    data, text = said(va.load_sequence, cube, ANGLES, fwhm=FWHM)
    assert "24 of 24 frames are saturated" in text
    assert np.isnan(data.cube[whole > levels]).all()
    assert np.isfinite(data.cube[whole < 0.85 * levels]).all()
    found, text = run(cube)  # arrays get the same
    assert_array_equal(found.map, said(search, data)[0].map)
    assert "saturated" in text
    assert np.isnan(found.frames["flux_50"][(whole > levels).all(axis=0)]).all()


def test_a_frame_that_looks_flat_is_no_ceiling_if_others_pass_it(light):
    cube = with_core(light) * np.linspace(0.9, 1.1, 24)[:, None, None]
    cube[5] = np.minimum(1.6 * cube[5], 0.85 * np.median(cube.max(axis=(1, 2))))
    assert (
        "1 of 2 frames are saturated"
        in said(va.load_sequence, cube[[5, 23]], ANGLES[[5, 23]], fwhm=FWHM)[1]
    )
    data, text = said(va.load_sequence, cube, ANGLES, fwhm=FWHM)
    assert np.isfinite(data.cube).all() and "saturated" not in text


def test_saturation_can_be_given_or_denied(light):
    cube = np.minimum(with_core(light), 3e4)
    data = said(va.load_sequence, cube, ANGLES, fwhm=FWHM, saturation=2e4)[0]
    assert np.isnan(data.cube[cube >= 2e4]).all() and np.isfinite(data.cube[cube < 1.9e4]).all()
    data, text = said(va.load_sequence, cube, ANGLES, fwhm=FWHM, saturation="none")
    assert np.isfinite(data.cube).all() and "saturated" not in text + said(search, data)[1]
    assert not said(va.load_sequence, with_core(light), ANGLES, fwhm=FWHM)[1]
    with pytest.raises(ValueError, match="saturation must be"):
        va.load_sequence(cube, ANGLES, fwhm=FWHM, saturation="yes")


def test_a_source_at_the_edge_of_a_gap_has_wider_errors(star):
    cube = noisy(star + 10 * FLUX * image(PLANET))
    clear = run(cube)[0].candidates[0]
    cut = run(np.where(distance((41, 41)) < 10.3, np.nan, cube))[0].candidates[0]
    assert abs(cut["r"] - abs(PLANET)) < 2 * cut["r_err"]
    assert abs(cut["flux"] - 10 * FLUX) < 2 * cut["flux_err"]
    assert cut["r_err"] > 3 * clear["r_err"] and cut["flux_err"] > 3 * clear["flux_err"]


def dithered(cube):
    return np.array([np.roll(frame, (n % 2, n // 2 % 2), (0, 1)) for n, frame in enumerate(cube)])


def long_way(cube):
    wrapped = (ANGLES + 350) % 360 - 180
    return {"angles": np.concatenate([np.linspace(a[0], a[-1], 6) for a in np.split(wrapped, 4)])}


@pytest.mark.parametrize(
    ("mistake", "warning"),
    [
        (lambda cube: {"cube": dithered(cube)}, "register the frames"),
        (long_way, "numpy.unwrap"),
        (lambda cube: {"pxscale": 12.25}, "give 0.01225"),
        (lambda cube: {"cube": cube - ndimage.gaussian_filter(cube, (0, 2, 2))}, "filter the PSF"),
    ],
    ids=["dither", "wrap", "mas", "filter"],
)
def test_a_mistake_is_named_by_detect_and_by_check(light, mistake, warning, tmp_path, capsys):
    given = {"cube": noisy(light), "angles": ANGLES}
    given |= mistake(given["cube"])
    assert warning in run(**given)[1]
    np.savez(file := tmp_path / "night.npz", **given, px_scale=given.get("pxscale", 0.01))
    assert main(["check", str(file), "--fwhm", str(FWHM), "--out", str(tmp_path)]) == 0
    assert warning in capsys.readouterr().err


def test_a_psf_that_is_filtered_too_is_no_mistake(light):
    psf = va.load_sequence(light, ANGLES, fwhm=FWHM).psfn
    cube, psf = (
        a - ndimage.gaussian_filter(a, 2, axes=(-2, -1)) for a in (noisy(light), np.pad(psf, 6))
    )
    found, text = said(va.detect, cube, ANGLES, psf, FWHM, **QUIET)
    assert_planet(found)
    assert "filter" not in text


def test_smear_is_fitted_and_named(star, tmp_path, capsys):
    angles = np.linspace(-55, 55, 12)
    planet = np.mean([image(PLANET, angles + turn) for turn in np.linspace(-4.5, 4.5, 10)], axis=0)
    found, text = run(cube := noisy(star[:12] + 8 * FLUX * planet), angles)
    assert_planet(found, 8 * FLUX, rel=0.04)  # it was 8% low
    assert float(text.split("sky turned ")[1].split()[0]) == pytest.approx(10, abs=1.5)
    np.savez(file := tmp_path / "night.npz", cube=cube, angles=angles)
    assert main(["check", str(file), "--fwhm", str(FWHM), "--out", str(tmp_path)]) == 0
    assert "smear" in capsys.readouterr().out


@pytest.mark.parametrize("seed", range(4))
def test_a_row_of_candidates_is_called_a_disc(star, seed):
    disc = sum(image(PLANET * r) for r in np.linspace(0.6, 1.7, 12))
    assert "disc" in run(noisy(star + FLUX / 3 * disc, seed=seed))[1]


def test_a_close_pair_is_not_called_a_disc(light):
    found, text = run(noisy(light + FLUX * image(1.4 * PLANET)))
    assert len(found.candidates) == 2 and "disc" not in text


def test_a_halo_that_swings_is_named_without_a_candidate(star):
    swings = np.linspace(-0.5, 1.5, 24)[:, None, None] * ndimage.gaussian_filter(star[0], 4)
    found, text = run(noisy(star + swings + 200))
    assert "halo changes" in text and not len(found.candidates)


@pytest.mark.parametrize("seed", range(6))
def test_a_clean_night_gets_no_warning(seed):
    data = simulate(8 + 4 * seed, seed=seed, photons=10.0 ** (4 + seed), amplitude_errors=seed % 2)
    assert not said(va.amat_trajectory, *data.inputs, XY, ncomp=2, **QUIET)[1]


def test_real_nights_get_no_warning_but_the_one_that_wanders(betapic, shared_file):
    def warned(data):
        return said(va.amat_trajectory, *data.inputs, (70, 50), ncomp=2, **QUIET)[1]

    assert not warned(betapic)
    folder = shared_file("kappa_and")
    kappa = said(va.load_sequence, folder / "frames", psf=folder / "psf.fits", crop=101)[0]
    assert warned(replace(kappa, angle_list=3 * kappa.angle_list)) == ""
    folder = shared_file("naco_hip15039")
    files = folder / "centeredcube_HIP_15039.fits", folder / "HIP_15039_anglez.txt"
    assert "the star moves" in warned(said(va.load_sequence, *files, fwhm=4.12)[0])
