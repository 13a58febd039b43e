import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scenes import FLUX, PLANET, distance, simulate
from scipy import stats

import vip_amat as va
from vip_amat._psf.normalised import aperture_flux, measure_fwhm


def residual(data, rank):
    matrix = data.cube.reshape(len(data.cube), -1).astype(float)
    u, s, vt = np.linalg.svd(matrix, full_matrices=False)
    return ((u[:, rank:] * s[rank:]) @ vt[rank:]).reshape(data.cube.shape)


def test_speckles_are_not_low_rank_plus_white_noise():
    left = residual(simulate(40), 15)
    ring = abs(distance(left.shape) - 10) < 3
    neighbours = np.roll(left, 1, axis=2)[:, ring].ravel()
    assert np.corrcoef(left[:, ring].ravel(), neighbours)[0, 1] > 0.5


def test_heavy_tails():
    ring = abs(distance((41, 41)) - 15) < 1
    light, heavy = (
        stats.kurtosis(residual(simulate(heavy_tails=h, photons=1e5), 2)[:, ring], axis=None)
        for h in (False, True)
    )
    assert light < 0.5 < 2 < heavy


def test_planets_are_vips_injections_on_the_same_noise(small, empty):
    data = simulate(planets=[(*PLANET, FLUX)])
    assert_array_equal(data.cube, small.cube)
    assert data.planets == ((*PLANET, FLUX),)
    assert not np.allclose(simulate(seed=8).cube, empty.cube, rtol=0.1)


@pytest.mark.parametrize("fwhm", [2.5, 4.8])
def test_the_psf_and_the_rotation_are_as_asked(fwhm):
    data = simulate(4, fwhm=fwhm, rotation=42)
    assert measure_fwhm(data.psfn) == pytest.approx(fwhm, rel=0.08)
    assert aperture_flux(data.psfn, fwhm) == pytest.approx(1)
    assert np.ptp(data.angle_list) == pytest.approx(42)


def test_beta_pic(betapic):
    assert betapic.cube.shape == (61, 101, 101)
    assert_allclose((betapic.fwhm, betapic.psfn.sum()), (4.80, 2.87), atol=0.01)


def test_beta_pic_says_what_to_do_without_its_files(tmp_path, monkeypatch):
    monkeypatch.setenv("VIP_AMAT_DATA", str(tmp_path))
    with pytest.raises(FileNotFoundError, match="correct or unset VIP_AMAT_DATA"):
        va.load_betapic()

    def offline(url, cache):
        raise OSError("no route")

    monkeypatch.delenv("VIP_AMAT_DATA")
    monkeypatch.setattr("astropy.utils.data.download_file", offline)
    with pytest.raises(OSError, match=r"could not download .*naco_betapic_cube_cen.fits"):
        va.load_betapic()
