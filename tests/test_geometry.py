import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scenes import distance
from scipy import ndimage

from vip_amat._kernels import track
from vip_amat._psf.normalised import gaussian_psf
from vip_amat._sky import geometry
from vip_amat._sky.rows import MARGIN, Pixels, Sky

ANGLES = np.linspace(-31.3, 52.1, 9)


def our_signature(shape, angles, psfn, fwhm, xy):
    size = shape[1] * shape[2]
    index, stamps = (
        geometry.row_index(np.arange(size), shape[1:]),
        geometry.stamp_table(psfn[None], fwhm),
    )
    field = track.Field(index, np.ones(size, np.float32), np.zeros((0, 0), bool), stamps)
    where = np.array([xy[0] - shape[2] // 2, xy[1] - shape[1] // 2, 0, size], float)
    motion, slots = geometry.Motion(angles, np.ones(1)).table(), np.full(size, -1, np.int32)
    pixels, samples = track.aperture(field, motion, where, fwhm / 2, slots)
    footprint, values = track.signature(field, motion, where, pixels, slots)
    planet, omega = np.zeros((len(angles), size)), np.zeros((len(angles), size), bool)
    planet[:, footprint] = values.T
    omega[samples.frame, pixels[samples.slot]] = True
    assert_allclose(samples.psf, planet[samples.frame, pixels[samples.slot]])
    return planet.reshape(-1, *shape[1:]), omega.reshape(-1, *shape[1:])


@pytest.mark.parametrize("frame", [(41, 41), (40, 40), (33, 46)])
@pytest.mark.parametrize("xy", [(29, 26), (11.3, 14.8), (38.2, 21.4)])
@pytest.mark.parametrize("fwhm", [2.1, 4.7])
def test_signature_equals_vips_injection(frame, xy, fwhm):
    inputs = (len(ANGLES), *frame), ANGLES, gaussian_psf(fwhm), fwhm, xy
    (ours, our_omega), (theirs, omega) = our_signature(*inputs), twins.signature(*inputs)
    assert abs(ours - theirs).max() < 0.005 * theirs.max()
    assert_array_equal(our_omega, omega)


@pytest.mark.parametrize("size", [101, 100])
def test_signature_of_a_real_psf(betapic, size):
    inputs = (61, size, size), *betapic.inputs[1:], (58.5, 35.7)
    ours, theirs = our_signature(*inputs)[0], twins.signature(*inputs)[0]
    assert abs(ours - theirs).max() < 0.005 * theirs.max()


def test_nodes_rebuild_the_signature(empty):
    angles = np.sort(np.random.default_rng(0).uniform(-30, 40, 200))
    nodes, weights = geometry.Motion(angles, np.ones(1)).nodes(14, empty.fwhm)
    shape, rest = (1, 41, 41), (empty.psfn, empty.fwhm, (32, 27))
    rebuilt = np.tensordot(weights.T, our_signature(shape, nodes.angles, *rest)[0], 1)
    exact = our_signature(shape, angles, *rest)[0]
    assert len(weights) < 20
    assert abs(rebuilt - exact).max() < 0.015 * exact.max()


@given(st.floats(1, 30), st.floats(0.01, 359.9), st.integers(61, 64), st.integers(61, 64))
def test_polar_round_trip(r, theta, ny, nx):
    xy = geometry.from_polar(r, theta, (ny, nx))
    assert geometry.to_polar(*xy, (ny, nx)) == pytest.approx((r, theta))


def test_annuli_are_vips():
    from vip_hci.var import get_annulus_segments

    flat, r = geometry.by_radius(np.ones((40, 40), bool))
    theirs = np.ravel_multi_index(get_annulus_segments(np.zeros((40, 40)), 5, 8)[0], (40, 40))
    assert_array_equal(np.sort(flat[slice(*np.searchsorted(r, (5, 13)))]), theirs)


@pytest.mark.parametrize("size", [41, 40])
def test_stacking_equals_vips_derotation(size):
    from vip_hci.preproc import cube_derotate

    frames = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=(9, size, size)), (0, 3, 3)
    )
    sky = Sky(geometry.Motion(ANGLES, np.ones(1)), np.ones(9), stamps=None)
    values = np.ascontiguousarray(frames.reshape(1, 9, -1).swapaxes(1, 2), np.float32)
    stacked = sky.derotate_and_sum(values, Pixels(np.arange(size**2), (size, size)))
    ours = stacked[0, MARGIN:-MARGIN, MARGIN:-MARGIN]
    theirs, inside = cube_derotate(frames, ANGLES).sum(axis=0), distance(frames.shape) < 16
    assert_allclose(ours[inside], theirs[inside], atol=0.04 * abs(theirs).max())
