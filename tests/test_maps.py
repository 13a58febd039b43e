"""The likelihood ratio and S/N maps of any algorithm's output."""

import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose, assert_array_equal
from scenes import XY, at, distance, peak
from scipy import ndimage, stats
from vip_hci import metrics
from vip_hci.psfsub import pca

import vip_amat as va
from vip_amat._evaluation.snr import aperture_snr


def test_lrmap_equals_the_papers_equation(small):
    residuals = pca(np.array(small.cube), small.angle_list, ncomp=3, full_output=True)[3]
    found = va.lrmap(residuals, *small.inputs[1:])
    assert np.hypot(*np.subtract(peak(found), XY)) <= 1
    expected = []
    for xy in (XY, (30, 25), (8, 20), (14, 33), (21, 5), (33, 12), (12, 12), (24, 31)):
        planet, omega = twins.signature(residuals.shape, *small.inputs[1:], xy)
        expected.append(twins.likelihood_ratio(residuals, planet, omega))
        assert at(found, xy) == pytest.approx(expected[-1], rel=0.01, abs=0.02)
    assert min(expected) == 0
    assert_array_equal(va.lrmap(residuals, *small.inputs[1:], nproc=3), found)
    assert_allclose(va.lrmap(np.array([residuals, 8 * residuals]), *small.inputs[1:]), 2 * found)


@pytest.mark.parametrize("shape", [(41, 41), (40, 44)])
def test_snrmap_pixel_equals_its_definition(shape):
    frame = np.random.default_rng(0).normal(size=shape)
    found = va.snrmap_pixel(frame, 3.7)
    for y, x in np.argwhere((distance(shape) > 4) & (distance(shape) < 19))[::7]:
        assert found[y, x] == pytest.approx(twins.snr_pixel(frame, 3.7, (x, y)))
    assert not found[distance(shape) < 3.5].any()


def test_snrmap_pixel_of_noise_is_students_t():
    ring = 2 * np.pi * distance((41, 41)) // 4 == 12
    frames = np.random.default_rng(0).normal(size=(150, 41, 41))
    values = np.array([va.snrmap_pixel(frame, 4)[ring] for frame in frames])
    assert np.mean(values > 2) == pytest.approx(stats.t.sf(2, 8), rel=0.25)


def test_snrmap_pixel_leaves_out_missing_pixels():
    frame = np.random.default_rng(0).normal(size=(41, 41))
    frame[20, 30] = np.nan
    with pytest.warns(UserWarning, match="1 NaN"):
        found = va.snrmap_pixel(frame, 4)
    assert_array_equal(found, va.snrmap_pixel(np.nan_to_num(frame), 4))
    assert found[20, 30] == 0


@pytest.mark.parametrize("size", [27, 28])
def test_the_quick_aperture_snr_equals_vips(size):
    frame = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(size, size)), 1.2)
    theirs = metrics.snrmap(frame, 4.3, nproc=1, verbose=False)
    assert_allclose(aperture_snr(frame, 4.3), theirs, atol=0.02, rtol=0.01)
