"""What `detect` promises of its significance, its threshold and where it searches."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scenes import QUIET, distance, empty_scene, inject, position, simulate
from scipy import ndimage

import vip_amat as va
from vip_amat._scene.descent import minimise
from vip_amat._scene.sky_model import SkyModel
from vip_amat._search.maps import self_subtraction_of
from vip_amat._sky.cleaning import SpikeFilter
from vip_amat._sky.references import match_reference
from vip_amat._speckles.track_patches import Equations
from vip_amat._statistics.null import measure_null
from vip_amat._statistics.significance import gaussian_sigmas, peaks

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MODES = {
    "rotation": {"n_frames": 16},
    "5 degrees": {"n_frames": 16, "rotation": 5},
    "two rolls of one frame": {"n_frames": 2, "rolls": (0, 10)},
    "two rolls of two frames": {"n_frames": 4, "rolls": (0, 10)},
    "two rolls and references": {"n_frames": 2, "rolls": (0, 10), "n_reference": 8},
    "one frame and references": {"n_frames": 1, "rolls": (0,), "n_reference": 8},
    "channels alone": {"n_frames": 3, "rolls": (0,), "wavelengths": (1, 1.15, 1.3)},
}


def field(mode, seed=1):
    return simulate(size=45, fwhm=3.0, amplitude_errors=0.5, seed=seed, **MODES[mode])


def search(data, **options):
    return va.detect(*data.inputs, **data.options, **QUIET, **options)


def planted(data, r, theta, flux):
    if data.cube.ndim == 3:
        return inject(data, [(r, theta, flux if len(data.cube) > 1 else float(flux))])
    channels = (replace(data, cube=c, psfn=p) for c, p in zip(data.cube, data.psfn, strict=True))
    return replace(data, cube=np.array([inject(c, [(r, theta, flux)]).cube for c in channels]))


def significance_at(found, r, theta):
    """Return that of the candidate within half a FWHM, or 0."""
    (x, y), table = position(r, theta, found.map.shape), found.candidates
    return max(table["significance"][np.hypot(table["x"] - x, table["y"] - y) < 1.5], default=0)


@pytest.mark.parametrize("mode", MODES)
@settings(max_examples=2, phases=[Phase.generate])
@given(seed=st.integers(0, 1000), r=st.floats(9, 19), theta=st.floats(0, 360))
def test_a_brighter_planet_is_never_lost(mode, seed, r, theta):
    data = field(mode, seed)
    limits = search(data).limits
    fluxes = np.interp(r, limits["r"], limits["flux_95"]) * np.array([2, 5, 20, 100])
    sigmas = [significance_at(search(planted(data, r, theta, f)), r, theta) for f in fluxes]
    assert sigmas[0] > 0
    assert np.all(np.diff(sigmas) > 0)
    assert sigmas[-1] > 150


@pytest.mark.parametrize(
    ("r", "theta", "multiple"), [(10.1, 116, 60), (11.2, 223, 100), (7, 9, 30), (10.1, 116, 1000)]
)
def test_a_brilliant_planet_that_hardly_moves_is_listed_at_its_flux(r, theta, multiple):
    data = simulate(32, 51, rotation=5, fwhm=4.0, amplitude_errors=0.5, seed=931)
    limits = search(data).limits
    flux = multiple * np.interp(r, limits["r"], limits["flux_95"])
    found = search(planted(data, r, theta, flux))
    assert significance_at(found, r, theta) > 100
    assert found.candidates["flux"][0] == pytest.approx(flux, rel=0.03)
    assert found.candidates["flux"][0] == pytest.approx(
        flux, abs=3 * found.candidates["flux_err"][0]
    )


@pytest.mark.parametrize(
    ("mode", "seed", "point", "flux"),
    [
        ("5 degrees", 116, 3.41 - 3.33j, 1.6e6),  # classical ADI peaks a pixel further out
        ("5 degrees", 120, -2.82 - 4.1j, 2.5076e6),  # the tuned filter leaves it no score
        ("5 degrees", 116, 3.41 - 3.33j, 6e5),  # or far less than its likelihood does
        ("channels alone", 202, -6.51 + 2.41j, 7.4e4),  # only classical SDI shows it
        ("channels alone", 206, -7 + 5.91j, 1.8e5),  # its dark lobe has more sigmas
    ],
)
def test_a_stellar_companion_beside_the_star_is_listed_at_its_flux(mode, seed, point, flux):
    r, theta = abs(point), np.angle(point, deg=True)
    found = search(planted(field(mode, seed), r, theta, flux))
    # Where its score levels off, only the cost tells its sigmas: 16 to 25. Rounding decides that.
    assert significance_at(found, r, theta) > 10
    measured, error = (np.mean(found.candidates[name][0]) for name in ("flux", "flux_err"))
    assert abs(measured - flux) < max(0.05 * flux, error) < flux / 2


@pytest.mark.parametrize("seed", range(300, 310))
def test_a_companion_that_the_static_pattern_holds_is_kept_once_found(seed):
    flux, theta = 2e6, np.degrees(seed) % 360
    found = search(planted(field("5 degrees", seed), 5, theta, flux))
    assert significance_at(found, 5, theta) > 10
    best = found.candidates[0]
    assert best["flux"] == pytest.approx(flux, abs=3 * best["flux_err"])


def test_a_descent_shortens_a_step_whose_covariance_cannot_be_factorised():
    def evaluate(x):
        if abs(x) > 3:
            raise np.linalg.LinAlgError
        slope, curvature = x / np.hypot(1, x), np.hypot(1, x) ** -3
        return Equations(np.hypot(1, x), -np.array([slope]), np.array([[curvature]]), np.eye(1))

    best, _ = minimise(2.9, evaluate, lambda x, step: x + step[0], cost_of_sigma=1e-8)
    assert best == pytest.approx(0, abs=1e-3)


@given(st.floats(1, 5), st.floats(25, 1e4))
def test_a_subtracted_sources_significance_is_its_likelihood_ratio(t, dof):
    fold = self_subtraction_of(t, t / (1 + t**2 / dof))  # the slope of Student's log likelihood
    ratio = np.sqrt(dof * np.log1p(t**2 / dof))
    assert gaussian_sigmas(t, 1 / fold) == pytest.approx(ratio, rel=0.011)


@pytest.mark.parametrize("mode", ["two rolls of two frames", "two rolls and references"])
def test_a_small_change_of_an_angle_or_the_fwhm_changes_little(mode):
    data = field(mode)
    first = search(replace(data, angle_list=data.angle_list + 0.49 * np.eye(len(data.cube))[-1]))
    nudged = replace(data, angle_list=data.angle_list + 0.51 * np.eye(len(data.cube))[-1])
    for other in (search(nudged), search(replace(nudged, fwhm=3.02))):
        assert other.threshold == pytest.approx(first.threshold, abs=0.08)
        ratios = np.interp(np.arange(9, 20), other.limits["r"], other.limits["flux_50"])
        ratios /= np.interp(np.arange(9, 20), first.limits["r"], first.limits["flux_50"])
        assert np.median(ratios) == pytest.approx(1, abs=0.04)


def test_there_is_no_blind_zone_but_the_errors_grow():
    slow, quick = (search(field(mode)).frames["flux_err"] for mode in ("5 degrees", "rotation"))
    r = distance((45, 45))
    assert np.isfinite(slow[(r > 4) & (r < 20)]).all()
    inner, outer = (np.median((slow / quick)[abs(r - ring) < 1]) for ring in (6, 18))
    assert inner > outer > 3


@pytest.mark.parametrize("skewness", [0.0, 0.2])
def test_the_null_gives_the_rate_asked_on_skewed_fields(skewness):
    rng, count, n_maps = np.random.default_rng(1), 0, 150
    for _ in range(n_maps):
        maps = ndimage.gaussian_filter(rng.normal(size=(2, 71, 71)), (0, 1.3, 1.3), mode="wrap")
        maps /= maps.std()
        maps += skewness / 6 * (maps**2 - 1)
        level = measure_null(maps[0], maps[1:], np.ones((1, 71, 71)), 4.0).level(1.0)
        count += len(peaks(maps[0], 4.0, level))
    assert count / n_maps == pytest.approx(1, abs=0.33)


def test_the_null_heeds_bright_speckles_that_the_bulk_of_a_map_does_not_show():
    rng = np.random.default_rng(2)
    maps = ndimage.gaussian_filter(rng.normal(size=(2, 71, 71)), (0, 1.3, 1.3), mode="wrap")
    maps /= maps.std()
    spots = np.zeros((71, 71))
    spots[10::25, 10::25] = 1
    spots = ndimage.gaussian_filter(spots, 1.8)

    def level(true=0.0, reverse=0.0):
        added = np.multiply.outer([true, reverse], spots / spots.max())
        both = maps + added
        return measure_null(both[0], both[1:], np.ones((1, 71, 71)), 4.0).level(0.1)

    assert level(reverse=5) > level() + 1
    # The same peaks in the true map could be planets, of which only the flanks may count.
    assert level(true=5) < level() + 0.5
    # Sources in a reference frame do not lower the threshold.
    assert level(reverse=-8) > level()


@pytest.mark.parametrize(("scale", "offset", "shift"), [(12, 0, 0), (0.3, 500, 0.4 - 0.25j)])
def test_a_reference_is_matched_whatever_its_level_centre_and_neighbours(scale, offset, shift):
    static = simulate(2, 61, fwhm=4.0).cube.mean(axis=0)
    moved = ndimage.shift(static, (-shift.imag, -shift.real), order=5, mode="nearest")
    neighbour = 30 * static.max() * 0.5 ** (distance((61, 61), (45, 20)) / 2) ** 2
    match = match_reference((moved + neighbour - offset) / scale, static, 4.0)
    assert match.scale == pytest.approx(scale, rel=0.02)
    assert match.offset == pytest.approx(offset, abs=0.02 * float(static.mean()))
    assert abs(match.shift - shift) < 0.03


def test_references_on_another_sky_level_give_the_same_map():
    data = field("two rolls and references")
    other = search(replace(data, cube_ref=0.1 * data.cube_ref + 3000))
    assert_allclose(other.map, search(data).map, atol=0.05)


@pytest.mark.parametrize("fwhm", [2.1, 2.6, 3.0, 4.0])
@pytest.mark.parametrize("offset", [0, 0.3, 0.5])
def test_cleaning_takes_hot_pixels_and_leaves_a_planet_that_stands_still(fwhm, offset):
    psf, planet = (0.5 ** (2 * distance((15, 15), (7 + d, 7)) / fwhm) ** 2 for d in (0, offset))
    frames = np.random.default_rng(0).normal(size=(9, 31, 31)).astype(np.float32)
    frames[0, :15, :15] += 1e4 * planet
    frames[0, 25, 25] += 300
    changes = SpikeFilter.fit(frames, psf).changes(frames)[0]
    assert_allclose(changes[:15, :15], 1e4 * planet, atol=6)
    assert abs(changes[25, 25]) < 4
    static = SpikeFilter.fit(frames[:1] + frames[1:], psf).smooth_static()
    assert_allclose(static[:15, :15], 1e4 * planet, atol=6)
    assert abs(static[25, 25]) < 4


@pytest.mark.parametrize("fwhm", [2.1, 2.6, 4.0])
@pytest.mark.parametrize("offset", [0, 0.3, 0.5])
@pytest.mark.parametrize("flux", [30, 1e4])
def test_cleaning_does_the_same_with_two_frames_on_steep_speckles(fwhm, offset, flux):
    psf, planet = (0.5 ** (2 * distance((15, 15), (7 + d, 7)) / fwhm) ** 2 for d in (0, offset))
    rng = np.random.default_rng(0)
    frames = (rng.normal(size=(2, 31, 31)) + 1e3 * rng.normal(size=(31, 31))).astype(np.float32)
    frames[0, :15, :15] += flux * planet
    frames[0, 25, 25] += 300
    first, second = SpikeFilter.fit(frames, psf).changes(frames)
    assert_allclose((first - second)[:15, :15], flux * planet, atol=7)
    assert abs(first - second)[25, 25] < 5


@pytest.mark.parametrize("seed", range(4))
def test_a_hot_pixel_fits_better_than_a_planet_only_where_it_is_one(seed, monkeypatch):
    monkeypatch.setattr(SpikeFilter, "changes", lambda spikes, frames: frames - spikes.static)
    data = simulate(2, rolls=(0, 12), n_reference=8, fwhm=2.6, seed=seed)
    limits = search(data).limits
    flux = np.interp(9, limits["r"], limits["flux_95"])
    cube, (x, y) = data.cube.copy(), np.round(position(9, -data.angle_list[1], (41, 41)))
    cube[1, int(y), int(x)] += 3 * flux * data.psfn.max()
    (hot, gain), (_, loss) = (
        scene.likelihood.best_sample(scene.sky, replace(scene.point_at(9), flux=np.ones(1)))
        for scene in map(empty_scene, (replace(data, cube=cube), inject(data, [(9, 0, flux)])))
    )
    assert gain > 0 > loss
    light = SkyModel((hot.with_flux(np.ones(1)),)).light(rows := empty_scene(data).rows)
    expected = np.zeros((41, 41, 2))
    expected[int(y), int(x), 1] = 2 * rows.psf_peak
    assert_allclose(light.reshape(41, 41, 2), expected, atol=1e-4)


def test_references_that_are_noisy_on_a_planets_scale_cost_no_depth():
    data, rng = simulate(2, 81, fwhm=3.0, rolls=(0, 20)), np.random.default_rng(0)
    cube = data.cube[0] + rng.normal(0, 30, (2, 81, 81))
    blotches = ndimage.gaussian_filter(rng.normal(0, 120, (4, 81, 81)), (0, 1.3, 1.3))
    references = data.cube[0] + rng.normal(0, 10, (4, 81, 81)) + blotches
    alone, helped = (
        np.nanmedian(search(replace(data, cube=cube, cube_ref=each)).frames["flux_err"])
        for each in (None, references)
    )
    assert helped < 1.03 * alone
