import inspect
from dataclasses import fields

import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose, assert_array_equal
from scenes import FLUX, PLANET, QUIET, XY, at, distance, inject, peak, simulate, two_channels
from vip_hci.preproc import cube_derotate, frame_rescaling
from vip_hci.psfsub import PCA_ANNULAR_Params, PCA_Params, pca_annular
from vip_hci.var import get_annulus_segments

import vip_amat as va

ANNULAR = pytest.mark.parametrize("ours", [va.amat_annular, va.l1lra_annular])
BASE = {"fwhm": 3.7, "ncomp": 2, "verbose": False}


def structure(result):
    if isinstance(result, tuple | list):
        return type(result), [structure(item) for item in result]
    assert np.isfinite(result).all()
    return result.shape, result.dtype


def finds_the_planet(frame):
    """Speckles near the star are brighter than any planet, so look beyond them."""
    found = peak(frame * (distance(frame.shape) > 8))
    return np.hypot(*np.subtract(found, XY)) <= 1.5


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [(f, PCA_ANNULAR_Params) for f in (va.amat_annular, va.l1lra_annular)]
    + [(f, PCA_Params) for f in (va.amat, va.l1lra)],
)
def test_parameters_are_vips_in_order(ours, theirs):
    names = [field.name for field in fields(theirs)]
    assert [name for name in inspect.getfullargspec(ours).args if name in names] == names
    for field in fields(theirs):
        if field.name not in ("fwhm", "asize", "ref_strategy"):
            assert inspect.signature(ours).parameters[field.name].default == field.default


MODES = {
    "plain": {},
    "list": {"ncomp": [1, 3]},
    "list of one": {"ncomp": [2]},
    "tuple": {"ncomp": (1, 2, 2, 3, 3)},
    "array": {"ncomp": np.array([1, 2, 3, 3]), "asize": 5},
    "auto": {"ncomp": "auto", "tol": 30},
    "radius_int": {"radius_int": 6},
    "segments": {"n_segments": 2, "theta_init": 300},
    "auto segments": {"n_segments": "auto"},
    "mean": {"collapse": "mean"},
    "weights": {"collapse": "wmean", "weights": np.linspace(1, 2, 24)},
    "no effect": {"delta_rot": 0.3, "svd_mode": "eigen", "min_frames_lib": 3, "max_frames_lib": 20},
    "rotation": {"interpolation": "biquintic", "border_mode": "reflect"},
    **{s: {"scaling": s} for s in ("temp-mean", "spat-mean", "temp-standard", "spat-standard")},
}


@pytest.mark.parametrize(
    "mode", [*MODES, "reference", "4-D", "4-D list", "4-D reference", "channels"]
)
def test_every_mode_returns_what_pca_annular_does(small, mode):
    cube = two_channels(small) if mode.startswith(("4-D", "channels")) else small.cube
    reference = simulate(10).cube
    extra = MODES | {
        "reference": {"cube_ref": reference},
        "4-D": {"collapse_ifs": "median"},
        "4-D list": {"ncomp": [2, 3], "fwhm": [3.7, 3.7]},
        "4-D reference": {"cube_ref": np.array([reference, reference])},
        "channels": {"collapse_ifs": None},
    }
    options = {**BASE, "imlib": "skimage", "full_output": True, **extra[mode]}
    expected = structure(pca_annular(np.array(cube), small.angle_list, **options))
    for ours in (va.amat_annular, va.l1lra_annular):
        result = ours(cube, small.angle_list, **options)
        assert structure(result) == expected
        assert all(map(finds_the_planet, np.reshape(result[2], (-1, 41, 41))))


@pytest.mark.parametrize(
    "mode",
    [
        "plain",
        "tuple",
        "segments",
        "weights",
        "temp-mean",
        "spat-mean",
        "temp-standard",
        "spat-standard",
    ],
)
@pytest.mark.parametrize("solver", ["fast", "paper"])
def test_amat_keeps_the_flux_in_every_mode(small, mode, solver):
    options = {**BASE, "psfn": small.psfn, "pixels": distance((41, 41), XY) < 1, "solver": solver}
    plain = at(va.amat_annular(*small.inputs[:2], **options))
    found = at(va.amat_annular(*small.inputs[:2], **{**options, **MODES[mode]}))
    assert found == pytest.approx(FLUX * small.psfn.max(), rel=0.06)
    assert (found == plain) == (mode in ("plain", "tuple"))


def spectral_cube(scales):
    """Speckles and the PSF grow with the wavelength, and the planet stays where it is."""
    base = simulate(10, rotation=70)
    cubes, psfs = [], []
    for zoom in scales[0] / scales:
        psfs.append(frame_rescaling(base.psfn, scale=zoom) if zoom != 1 else base.psfn)
        frames = [frame_rescaling(f, scale=zoom) if zoom != 1 else f for f in base.cube]
        channel = va.AdiData(np.array(frames, np.float32), base.angle_list, psfs[-1], base.fwhm)
        cubes.append(inject(channel, [(*PLANET, FLUX)]).cube)
    return np.array(cubes), base.angle_list, np.array(psfs), base.fwhm * scales[0] / scales


@ANNULAR
def test_scale_list_follows_the_wavelength(ours):
    scales = np.array([1.3, 1.2, 1.1, 1.0])
    cube, angles, psfs, widths = spectral_cube(scales)
    options = {"scale_list": scales, "ncomp": (1, 2), "fwhm": widths, "verbose": False}
    options |= {"full_output": True, "delta_sep": 0.01}
    result = ours(cube, angles, psfn=psfs, **options)
    assert structure(result) == structure(pca_annular(cube, angles, **options))
    assert finds_the_planet(result[2])
    assert finds_the_planet(np.median(result[1], axis=0))
    if ours is va.amat_annular:
        assert at(result[2]) == pytest.approx(FLUX * psfs.max(axis=(1, 2)).mean(), rel=0.08)


def test_channels_are_rescaled_with_imlib2(small, monkeypatch):
    from vip_hci import preproc

    used, rescale = set(), preproc.cube_rescaling
    monkeypatch.setattr(preproc, "cube_rescaling", lambda *a: used.add(a[3]) or rescale(*a))
    cube, near = np.array([small.cube[::2]] * 2), distance(small.cube.shape, XY) < 1
    options = {**BASE, "scale_list": [1.01, 1], "psfn": small.psfn, "pixels": near}
    options |= {"imlib": "skimage", "interpolation": "bicubic"}
    for function, more in ((va.amat, {"imlib2": "ndimage"}), (va.amat_annular, {})):
        used.clear()
        frame = function(cube, small.angle_list[::2], **options, **more)
        assert used == {more.get("imlib2", "vip-fft")}
        assert at(frame) == pytest.approx(FLUX * small.psfn.max(), rel=0.15)
    with pytest.raises(ValueError, match="imlib2 must be one of"):
        va.amat(cube, small.angle_list[::2], imlib2="skimage", **options)


@pytest.mark.parametrize("ours", [va.amat, va.l1lra])
def test_a_tuple_is_two_ranks_only_in_pcas_double_mode(small, ours):
    inputs = np.array([small.cube[::3]] * 2), small.angle_list[::3]
    options = {"scale_list": [1.1, 1], "pixels": distance(small.cube.shape, XY) < 1, **QUIET}
    options |= {"imlib": "opencv", "imlib2": "opencv"}
    with pytest.raises(NotImplementedError, match="does not scan ranks"):
        ours(*inputs, ncomp=(1, 3), **options)
    double = ours(*inputs, ncomp=(1, 3), adimsdi="double", **options)
    assert_array_equal(double, ours(*inputs, ncomp=4, **options))


def test_automatic_segments_are_vips(monkeypatch):
    from vip_hci.psfsub import pca_local

    from vip_amat._paper.annuli import check_segments

    counts, segments = [], pca_local.get_annulus_segments
    spy = lambda *args: counts.append(args[3]) or segments(*args)  # noqa: E731
    monkeypatch.setattr(pca_local, "get_annulus_segments", spy)
    cube = np.random.default_rng(0).normal(size=(6, 73, 73))
    options = {"n_segments": "auto", "delta_rot": 0.01, "imlib": "opencv", "verbose": False}
    pca_annular(cube, 20.0 * np.arange(6), **options)
    assert counts[:5] == [2, 3, 5, 7, 9]
    for n_annuli in (1, 2, 9):
        assert check_segments("auto", n_annuli) == tuple(counts[:n_annuli])


def test_each_channel_has_its_own_flux(small):
    cube = two_channels(small)
    maps = va.amat_maps(cube, *small.inputs[1:], ncomp=[3, 4], verbose=False)
    assert at(maps.flux) == pytest.approx([FLUX, FLUX / 2], rel=0.1)
    assert maps.cube_der.shape == cube.shape
    assert_array_equal(
        va.amat_trajectory(cube, *small.inputs[1:], XY, ncomp=[3, 4]).flux, at(maps.flux)
    )
    options = {**BASE, "ncomp": [3, 4], "psfn": small.psfn, "ifs_collapse_range": (1, 2)}
    assert_allclose(
        va.amat_annular(cube, small.angle_list, **options), maps.flux[1] * small.psfn.max()
    )


def test_amats_outputs(small):
    maps = va.amat_maps(*small.inputs, ncomp=2, verbose=False)
    options = {**BASE, "psfn": small.psfn}
    cube_out, cube_der, frame = va.amat_annular(*small.inputs[:2], full_output=True, **options)
    assert_allclose(frame, maps.flux * small.psfn.max(), rtol=1e-6)
    assert_array_equal(cube_der, maps.cube_der)
    again = cube_derotate(cube_out, small.angle_list)
    assert_allclose(at(again), at(cube_der), rtol=0.03)
    residual = va.amat_annular(*small.inputs[:2], output="residual", **options)
    assert_allclose(residual, np.median(cube_der, axis=0))
    assert_allclose(
        va.amat_annular(*small.inputs[:2], output="lrm", **options), maps.lrm, rtol=1e-6
    )
    assert not cube_out[:, distance(frame.shape) < 4].any()


def test_the_psf_and_the_fwhm_stand_in_for_each_other(small):
    height = FLUX * small.psfn.max()
    for options in ({"psfn": small.psfn}, {"fwhm": 3.7}):
        frame = va.amat_annular(*small.inputs[:2], ncomp=2, verbose=False, **options)
        assert at(frame) == pytest.approx(height, rel=0.1)


def test_l1lra_annular_equals_its_definition(small):
    cube_out, cube_der, frame = va.l1lra_annular(
        *small.inputs[:2], asize=5, full_output=True, **BASE
    )
    expected = np.zeros(small.cube.shape)
    for inner in (0, 5, 10, 14):
        rows, columns = get_annulus_segments(small.cube[0], inner, 5)[0]
        matrix = small.cube[:, rows, columns].astype(float)
        u, v = twins.l1_lowrank(matrix, *twins.truncated_svd(matrix, 2), 5)
        expected[:, rows, columns] = matrix - u @ v.T
    assert np.median(abs(cube_out - expected)) < 1e-3 * np.median(abs(expected))
    inside = distance(frame.shape) < 18
    assert_allclose(
        cube_der[:, inside], cube_derotate(cube_out, small.angle_list)[:, inside], atol=0.01
    )
    assert_array_equal(frame, np.median(cube_der, axis=0))
    assert not frame[distance(frame.shape) >= 19].any()
    assert_array_equal(va.l1lra_annular(*small.inputs[:2], asize=5, nproc=3, **BASE), frame)


@pytest.mark.parametrize("ours", [va.amat, va.l1lra])
def test_full_frame(small, ours):
    frame = ours(*small.inputs[:2], mask_center_px=7, **BASE)
    assert finds_the_planet(frame)
    assert not frame[distance(frame.shape) < 7].any()
    with pytest.raises(NotImplementedError, match="smooth"):
        ours(*small.inputs[:2], smooth=2)


@ANNULAR
def test_algo_params_fills_in_and_an_explicit_cube_wins(small, empty, ours):
    params = PCA_ANNULAR_Params(cube=empty.cube, angle_list=small.angle_list, asize=5, **BASE)
    expected = ours(*small.inputs[:2], asize=5, **BASE)
    assert_array_equal(ours(cube=small.cube, algo_params=params), expected)
    assert at(ours(algo_params=params)) < 0.2 * at(expected)


@ANNULAR
@pytest.mark.parametrize(
    ("bad", "error"),
    [
        ({"ncomps": 3}, TypeError),
        ({"left_eigv": True}, NotImplementedError),
        ({"cube_sig": np.zeros((24, 41, 41))}, NotImplementedError),
        ({"cxy": (3, 3)}, NotImplementedError),
        ({"scaling": "mean"}, ValueError),
        ({"collapse": None}, ValueError),
        ({"ncomp": (1, 2)}, ValueError),
        ({"scale_list": [1, 2]}, ValueError),
        ({"radius_int": 30}, ValueError),
    ],
)
def test_what_cannot_work_is_refused_by_name(small, ours, bad, error):
    with pytest.raises(error, match=next(iter(bad))):
        ours(*small.inputs[:2], **{**BASE, **bad})


def test_a_collapse_without_effect_is_reported(small):
    with pytest.warns(UserWarning, match="only applies with output='residual'"):
        va.amat_annular(*small.inputs[:2], collapse="max", **BASE)
