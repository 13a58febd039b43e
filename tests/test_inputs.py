"""The arrays that users bring."""

import subprocess
import sys
import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pytest
from astropy import units
from numpy.testing import assert_allclose, assert_array_equal
from scenes import FLUX, PLANET, QUIET, XY, at, distance, inject, position, simulate, two_channels

import vip_amat as va
from vip_amat._psf.normalised import gaussian_psf

NEAR = distance((41, 41), XY) < 2
ENTRIES = {
    "amat_maps": lambda c, a, p, f, k=3: (
        va.amat_maps(c, a, p, f, ncomp=k, pixels=NEAR, **QUIET).flux
    ),
    "amat_trajectory": lambda c, a, p, f, k=3: (
        va.amat_trajectory(c, a, p, f, XY, ncomp=k, norm=1).flux
    ),
    "amat_annular": lambda c, a, p, f, k=3: va.amat_annular(
        c, a, psfn=p, fwhm=f, ncomp=k, pixels=NEAR, **QUIET
    ),
    "l1lra": lambda c, a, p, f, k=3: va.l1lra_annular(
        c, a, psfn=p, fwhm=f, ncomp=k, pixels=NEAR, **QUIET
    ),
    "fit_companion": lambda c, a, p, f, k=3: (
        va.fit_companion(c, a, p, f, XY, ncomp=k, n_fakes=6).flux
    ),
    "detect": lambda c, a, p, f, k=3: va.detect(c, a, p, f, ncomp=k, **QUIET).map,
}
EVERY_ENTRY = pytest.mark.parametrize("entry", ENTRIES.values(), ids=ENTRIES)


@EVERY_ENTRY
def test_every_kind_of_array_gives_the_same(small, entry, tmp_path):
    cube = np.round(small.cube)
    np.save(tmp_path / "cube.npy", cube)
    kinds = [cube.astype(kind) for kind in (">f4", "f8", "i4", ">i8")]
    kinds += [
        np.asfortranarray(cube),
        np.load(tmp_path / "cube.npy", "r"),
        np.ma.asarray(cube.copy()),
    ]
    expected = entry(cube, *small.inputs[1:])
    for variant in kinds:
        assert_allclose(entry(variant, *small.inputs[1:]), expected, rtol=1e-5, atol=1e-4)
        assert_array_equal(variant, cube)


@EVERY_ENTRY
def test_every_form_of_angles_gives_the_same(small, entry):
    angles = small.angle_list
    expected = entry(*small.inputs)
    forms = [list(angles), angles[:, None], angles * units.deg, np.radians(angles) * units.rad]
    for form in (*forms, angles % 360, angles - 720):
        assert_array_equal(entry(small.cube, form, small.psfn, small.fwhm), expected)


@pytest.mark.parametrize(
    "angles",
    [np.linspace(140.3, 220.1, 24), np.linspace(60.2, -20.1, 24), np.r_[0.1:12:12j, 92.2:104:12j]],
)
def test_angles_that_wrap_fall_or_jump(empty, angles):
    data = inject(replace(empty, angle_list=angles), [(*PLANET, FLUX)])
    found = [
        va.amat_trajectory(data.cube, form, data.psfn, data.fwhm, XY, ncomp=3).flux
        for form in (angles, (angles + 180) % 360 - 180)
    ]
    assert found[0] == found[1] == pytest.approx(FLUX, rel=0.1)


@pytest.mark.parametrize("function", [va.amat_annular, va.l1lra_annular])
@pytest.mark.parametrize("special", [45, 225, -45])
def test_exactly_45_degrees(small, function, special):
    angles = small.angle_list - small.angle_list[5] + special
    angles[5] = special
    nudged = angles + 0.001 * (np.arange(24) == 5)
    options = {"ncomp": 2, "fwhm": 3.7, "full_output": True, **QUIET}
    exact, near = (function(small.cube, form, **options) for form in (angles, nudged))
    for ours, expected in zip(exact[:2], near[:2], strict=True):
        assert np.std(ours[5] - expected[5]) < 0.02 * np.std(expected[5])


@EVERY_ENTRY
def test_what_cannot_work_is_refused(small, entry):
    cube, angles, psfn, fwhm = small.inputs
    for arguments, message in [
        ((cube[:20], angles, psfn, fwhm), "24 angles for 20 frames"),
        ((cube, np.full(24, 10.0), psfn, fwhm), "rotates by 0 degrees.*no radius"),
        ((cube, np.radians(angles), psfn, fwhm), "rotates by 1.4 degrees.*76 px.*radians"),
        ((cube, np.r_[np.nan, angles[1:]], psfn, fwhm), "1 angles are NaN"),
        ((cube[0], angles, psfn, fwhm), r"shape \(frames, y, x\)"),
        ((cube * np.nan, angles, psfn, fwhm), "no finite values"),
        ((cube, angles, psfn[1:, 1:], fwhm), "odd-sized.*normalize_psf"),
        ((cube, angles, np.roll(psfn, 1, 0), fwhm), "1.0 px off centre.*normalize_psf"),
        ((cube, angles, np.array([psfn] * 24), fwhm), "pass their mean"),
        ((cube, angles, psfn, 0.1), "fwhm is in pixels"),
        ((*small.inputs, 0), "from 1 to 23"),
        ((*small.inputs, 24), "from 1 to 23"),
        ((*small.inputs, 2.5), "integer from 1 to 23"),
    ]:
        with pytest.raises(ValueError, match=message):
            entry(*arguments)


def test_a_rank_of_at_least_the_pixels_is_refused():
    cube = np.random.default_rng(0).normal(size=(60, 15, 15))
    with pytest.raises(ValueError, match=r"from 1 to 24, .* 25 pixels"):
        va.l1lra_annular(cube, np.linspace(0, 90, 60), ncomp=45, asize=4, radius_int=0, fwhm=2)
    with pytest.raises(ValueError, match="rank must be an integer from 1 to 4"):
        va.l1_lowrank(np.ones((9, 5)), 5)


def test_little_rotation_loses_only_the_inner_radii(small):
    with pytest.warns(UserWarning, match=r"rotates by 10 degrees.*radii are 10.6 to 20 px"):
        maps = va.amat_maps(small.cube, small.angle_list / 8, *small.inputs[2:], ncomp=2, **QUIET)
    assert distance((41, 41))[maps.iterations > 0].min() == pytest.approx(10.6, abs=0.1)


@pytest.mark.parametrize(
    ("shape", "fwhm", "r", "theta"),
    [
        ((40, 40), 3.7, 11.3, 200),
        ((33, 50), 3.7, 11.3, 100),
        ((50, 33), 3.7, 11.3, 310),
        ((31, 61), 3.7, 21.4, 3),
        ((15, 15), 2.5, 4.6, 70),
        ((31, 31), 2.0, 9.2, 140),
        ((141, 141), 21.0, 44.4, 250),
    ],
)
def test_a_planet_is_found_where_vip_put_it(shape, fwhm, r, theta):
    base = simulate(16, max(shape), fwhm=fwhm)
    top, left = (max(shape) // 2 - n // 2 for n in shape)
    cropped = replace(base, cube=base.cube[:, top : top + shape[0], left : left + shape[1]])
    data, xy = inject(cropped, [(r, theta, 1e5)]), position(r, theta, shape)
    best = va.detect(*data.inputs, verbose=False).candidates[0]
    assert np.hypot(best["x"] - xy[0], best["y"] - xy[1]) < 0.2
    if fwhm < 20 and r < min(shape) / 2:
        frame = va.l1lra_annular(*data.inputs[:2], fwhm=fwhm, asize=3, radius_int=1, **QUIET)
        nearby = np.maximum(frame, 0) ** 2 * (distance(shape, xy) < fwhm)
        centroid = [np.average(axis, weights=nearby) for axis in np.indices(shape)[::-1]]
        assert np.hypot(*np.subtract(centroid, xy)) < 0.6


def damaged(cube, kind):
    cube, r = np.array(cube), distance(cube.shape)
    if kind == "samples":
        cube[3, 26, 29], cube[12, 26, 29], cube[7, 10, 10], cube[8, 20, 27] = (
            np.nan,
            np.nan,
            np.inf,
            -np.inf,
        )
        return cube, "4 NaN"
    if kind == "masked":
        cube[12, 26, 29] = 1e12
        return np.ma.masked_greater(cube, 1e11), "1 NaN, infinite or masked"
    if kind == "frame":
        cube[4] = np.nan
        return cube, "1681 NaN.*1 empty frames"
    if kind == "stuck":
        cube[:, 26, 29] = 7
        return cube, "1 constant pixels"
    mask = np.add(*np.indices(r.shape)) < 17 if "corner" in kind else r < 5
    cube[:, mask] = np.nan if "NaN" in kind else 0
    return cube, f"{24 * mask.sum()} NaN" if "NaN" in kind else f"{mask.sum()} constant"


@pytest.mark.parametrize(
    "kind",
    ["samples", "masked", "frame", "stuck", "NaN star", "zero star", "NaN corner", "zero corner"],
)
def test_missing_data_is_left_out_and_counted(small, kind):
    cube, message = damaged(small.cube, kind)
    inputs = cube, *small.inputs[1:]
    with pytest.warns(UserWarning, match=message) as caught:
        maps = [va.amat_maps(*inputs, ncomp=3, norm=norm, **QUIET) for norm in (2, 1)]
        outputs = va.l1lra_annular(*inputs[:2], ncomp=3, full_output=True, **QUIET)
        found = va.detect(*inputs, **QUIET)
        fit = va.fit_companion(*inputs, XY, ncomp=3)
    assert sum("left out" in str(warning.message) for warning in caught) == 5
    assert all(np.isfinite(a).all() for a in (*vars(maps[0]).values(), *vars(maps[1]).values()))
    assert all(np.isfinite(a).all() for a in (*outputs, found.map))
    clean = va.amat_trajectory(*small.inputs, XY, ncomp=3).flux
    assert at(maps[0].flux) == pytest.approx(clean, rel=0.03)
    assert [*found.candidates["flux"], fit.flux] == pytest.approx([FLUX] * 2, rel=0.08)


def test_an_empty_frame_is_as_if_dropped(small):
    keep = np.arange(24) != 4
    with pytest.warns(UserWarning, match="1 empty frames"):
        ours = va.l1lra_annular(damaged(small.cube, "frame")[0], small.angle_list, **QUIET)
    assert_array_equal(ours, va.l1lra_annular(small.cube[keep], small.angle_list[keep], **QUIET))


def test_hot_pixels_and_cosmic_rays_give_no_candidate(empty):
    cube, rng = np.array(empty.cube), np.random.default_rng(3)
    cube[:, 8, 30] += 1e5 * (1 + 0.05 * rng.normal(size=24))
    cube[rng.random(24) < 0.3, 33, 14] += 3e4
    for t, y, x in rng.integers((0, 3, 3), (24, 35, 35), (25, 3)):
        cube[t, y, x : x + rng.integers(1, 4)] += 10 ** rng.uniform(3, 8)
    assert len(va.detect(cube, *empty.inputs[1:], **QUIET).candidates) == 0


@EVERY_ENTRY
@pytest.mark.parametrize("level", [0, 5])
def test_a_constant_cube_gives_finite_results(small, entry, level):
    with pytest.warns(UserWarning, match="1681 constant pixels"):
        if entry is ENTRIES["fit_companion"]:
            with pytest.raises(ValueError, match="holds no data that vary"):
                entry(np.full(small.cube.shape, level), *small.inputs[1:])
        else:
            assert not np.any(entry(np.full(small.cube.shape, level), *small.inputs[1:]))


@pytest.mark.parametrize("name", ENTRIES)
@pytest.mark.parametrize("scale", [1e-13, 1e9])
def test_the_flux_scales_with_the_cube(small, name, scale):
    expected = ENTRIES[name](*small.inputs) * (1 if name == "detect" else scale)
    found = ENTRIES[name](small.cube * np.float32(scale), *small.inputs[1:])
    assert_allclose(
        found, expected, atol=(0.03 if name == "amat_trajectory" else 0.01) * np.max(expected)
    )


def test_a_psf_larger_than_the_frame(small):
    padded = va.amat_trajectory(*small.inputs[:2], np.pad(small.psfn, 25), 3.7, XY, ncomp=3)
    assert padded.flux == pytest.approx(va.amat_trajectory(*small.inputs, XY, ncomp=3).flux, 2e-3)


def test_a_psf_that_is_not_normalised(small):
    with pytest.warns(UserWarning, match="aperture is 250, not 1"):
        found = va.amat_trajectory(*small.inputs[:2], 250 * small.psfn, 3.7, XY, ncomp=3)
    assert found.flux == pytest.approx(FLUX / 250, rel=0.06)


def test_a_planet_whose_psf_leaves_the_frame(empty):
    data = inject(empty, [(20, 0, FLUX)])
    assert va.amat_trajectory(*data.inputs, (40, 20), ncomp=3).flux == pytest.approx(FLUX, rel=0.03)
    assert va.fit_companion(*data.inputs, (40, 20), ncomp=3).flux == pytest.approx(FLUX, rel=0.03)


def test_mismatched_channels_and_references(small):
    cube = two_channels(small)
    for science, options, message in [
        (small.cube, {"cube_ref": small.cube[:, 1:]}, r"cube_ref has shape \(24, 40, 41\)"),
        (cube, {"cube_ref": small.cube}, "cube_ref has shape"),
        (cube, {"ncomp": [1, 2, 3]}, "3 entries for 2 channels"),
        (cube, {"fwhm": [4, 4, 4]}, "3 values for 2 channel"),
        (cube, {"psfn": np.array([small.psfn] * 3)}, "cube's 2 channel"),
        (cube, {"scale_list": [1, 1.1, 1.2]}, "scale_list has 3 entries"),
    ]:
        with pytest.raises(ValueError, match=message):
            va.amat_annular(science, small.angle_list, **options)


def test_reference_frames_do_not_stand_in_for_rotation(empty):
    with pytest.raises(ValueError, match="rotates by 0 degrees"):
        va.amat_annular(empty.cube[::2], np.zeros(12), cube_ref=empty.cube[1::2])


def test_5000_frames_take_bounded_memory_and_show_the_time_left(tmp_path, capsys):
    rng, angles, psfn = np.random.default_rng(0), np.linspace(0.1, 80, 5000), gaussian_psf(3.0)
    cube = np.lib.format.open_memmap(tmp_path / "cube.npy", "w+", np.float32, (5000, 101, 101))
    from vip_hci.fm import cube_inject_companions

    cube[:, 35:66, 35:66] = cube_inject_companions(
        100 + rng.normal(size=(5000, 31, 31)), psfn, angles, 5.0, 8, theta=0
    )
    one = distance(cube.shape, (58, 50)) == 0
    va.amat_maps(*simulate().inputs, ncomp=1, pixels=NEAR, **QUIET)  # compiles
    tracemalloc.start()
    with warnings.catch_warnings(action="ignore"):
        maps = va.amat_maps(cube, angles, psfn, 3.0, ncomp=1, pixels=one, residuals=False, nproc=1)
    used = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert maps.flux[50, 58] == pytest.approx(5, rel=0.05)
    assert used < 5000**2 * 4 < cube.nbytes / 2
    assert "left" in capsys.readouterr().err


def test_a_job_that_cannot_fit_is_refused_at_once():
    huge = np.broadcast_to(np.float32(1), (90_000, 4000, 4000))
    with pytest.raises(MemoryError, match=r"needs about \S+ GB"):
        va.amat_maps(huge, np.linspace(0, 60, 90_000), None, 4, ncomp=5)
    with pytest.raises(ValueError, match="limits are 100000 frames, 4096 pixels"):
        va.detect(np.broadcast_to(np.float32(1), (9, 5000, 5000)), np.arange(9), None, 4)


def test_a_script_without_a_main_guard_and_a_daemonic_pool(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import multiprocessing, vip_amat as va\n"
        "data = va.simulate_adi(12, 31)\n"
        "def run(n):\n"
        "    return va.amat_maps(*data.inputs, ncomp=2, nproc=n, verbose=False).flux.sum()\n"
        "here = run(2)\n"
        "with multiprocessing.get_context('fork').Pool(1) as pool:\n"
        "    print(pool.apply(run, (2,)) == here != 0)\n"
    )
    result = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300)
    assert result.stdout.split() == ["True"], result.stderr
