"""The files that users bring."""

import bz2
import gzip
import lzma
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal
from vip_hci.objects import Dataset

from vip_amat import load_sequence
from vip_amat._inputs.window import is_mapped


def write(path, *hdus):
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path)
    return path


def test_every_container_gives_the_same(small, files, tmp_path):
    cube, angles, psf = files[::2]
    science, star = fits.ImageHDU(small.cube, name="SCI"), fits.ImageHDU(small.psfn, name="PSF")
    table = fits.table_to_hdu(Table({"MJD": np.arange(24.0), "PARANG": small.angle_list}))
    radians = fits.table_to_hdu(Table({"ROT": np.radians(small.angle_list)}, units={"ROT": "rad"}))
    fits.writeto(tmp_path / "joined.fits", small.cube)
    fits.append(tmp_path / "joined.fits", small.angle_list)
    (tmp_path / "cube.fits.gz").write_bytes(gzip.compress(Path(cube).read_bytes()))
    np.savetxt(tmp_path / "angles.txt", small.angle_list, header="PA")
    np.save(tmp_path / "cube.npy", small.cube)
    Dataset(small.cube, angles=small.angle_list, psf=small.psfn).save(str(tmp_path / "set.npz"))
    two = write(tmp_path / "two.fits", fits.ImageHDU(0 * small.cube, name="A"), science)
    for names in [
        (cube, angles, psf),
        (write(tmp_path / "all.fits", science, table, star),),
        (write(tmp_path / "β Pic 夜.fits", science, radians), None, psf),
        (tmp_path / "joined.fits", None, psf),
        (tmp_path / "cube.fits.gz", tmp_path / "angles.txt", psf),
        (tmp_path / "cube.npy", f"{tmp_path}/all.fits[parang]", f"{tmp_path}/all.fits[3]"),
        (tmp_path / "set.npz",),
        (two, angles, psf),
    ]:
        with warnings.catch_warnings(action="error", category=UserWarning):
            data = load_sequence(*names)
        assert_array_equal(data.cube, small.cube)
        assert_allclose(data.angle_list, small.angle_list)
        assert data.fwhm == pytest.approx(small.fwhm, rel=0.09)
        assert data.psfn.max() == pytest.approx(small.psfn.max(), rel=0.15)


def test_an_ambiguous_file_lists_the_choices(small, files, tmp_path):
    halves = [fits.ImageHDU(k * small.cube, name=n) for k, n in ((1, "LEFT"), (2, "RIGHT"))]
    path = write(tmp_path / "dual.fits", *halves)
    with pytest.raises(ValueError, match=r"\[1:LEFT\] of shape \(24, 41, 41\), \[2:RIGHT\]"):
        load_sequence(path, *files[2::2])
    assert_array_equal(load_sequence(f"{path}[right]", *files[2::2]).cube, 2 * small.cube)
    with pytest.raises(ValueError, match=r"found no angles.*--angles"):
        load_sequence(files[0])


class Marker:
    """Unpickling this creates a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_broken_files_are_named_and_nothing_is_unpickled(files, tmp_path):
    raw, pickled = Path(files[0]).read_bytes(), np.array([Marker(tmp_path / "opened")])
    np.savez(tmp_path / "pickle.npz", cube=pickled, angles=np.arange(24.0))
    np.save(tmp_path / "pickle.npy", pickled)
    contents = {"empty": b"", "cut": raw[:9000], "head": raw[:200], "text": b"hello"}
    contents |= {"cut.gz": gzip.compress(raw)[:9000], "cut.npz": b"PK\x03\x04" + raw[:90]}
    for name, content in contents.items():
        (tmp_path / name).write_bytes(content)
    causes = {"empty": "is empty", "text": "is not a FITS", "absent": "No such file"}
    causes |= dict.fromkeys(("cut", "head", "cut.gz", "cut.npz"), "truncated or damaged")
    causes |= dict.fromkeys(("pickle.npz", "pickle.npy"), "a pickle, which is never opened")
    for name, cause in causes.items():
        with pytest.raises((ValueError, OSError), match=f"{name}.*{cause}"):
            load_sequence(tmp_path / name, *files[2::2])
    assert not (tmp_path / "opened").exists()


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compressed_fits(small, files, tmp_path, module):
    packed = module.compress(Path(files[0]).read_bytes())
    (tmp_path / "whole").write_bytes(packed)
    (tmp_path / "cut").write_bytes(packed[:-200])
    assert_array_equal(load_sequence(tmp_path / "whole", *files[2::2]).cube, small.cube)
    with pytest.raises(ValueError, match="truncated or damaged"):
        load_sequence(tmp_path / "cut", *files[2::2])


def test_tile_compressed_fits(small, files, tmp_path):
    counts = np.clip(small.cube, 0, 65000).astype(np.uint16)
    path = write(tmp_path / "cube.fits.fz", fits.CompImageHDU(counts))
    assert_array_equal(load_sequence(path, *files[2::2]).cube, counts)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_fits_that_lacks_only_its_padding(small, files, tmp_path, pack):
    raw = Path(files[0]).read_bytes()[: 2880 + small.cube.nbytes]
    (tmp_path / "whole").write_bytes(pack(raw))
    (tmp_path / "cut").write_bytes(pack(raw[:-4]))
    assert_array_equal(load_sequence(tmp_path / "whole", *files[2::2]).cube, small.cube)
    with pytest.raises(ValueError, match="truncated or damaged"):
        load_sequence(tmp_path / "cut", *files[2::2])


def write_scaled(path, stored, **cards):
    fits.writeto(path, stored)
    with fits.open(path, "update", do_not_scale_image_data=True) as hdus:
        hdus[0].header.update(cards)
    return path


@pytest.mark.parametrize(("scale", "zero"), [(1, 32768), (0.5, -7), (1, 0)])
def test_scaled_fits_and_its_blanks(files, tmp_path, scale, zero):
    stored = np.random.default_rng(0).integers(-9000, 9000, (24, 21, 21), np.int16)
    stored[3, 4, 5] = -32768
    path = write_scaled(tmp_path / "a.fits", stored, BSCALE=scale, BZERO=zero, BLANK=-32768)
    expected = np.where(stored == -32768, np.nan, stored * float(scale) + zero)
    assert_array_equal(load_sequence(path, *files[2::2]).cube, expected)


def test_scaled_fits_is_read_in_parts(files, tmp_path, monkeypatch):
    stored = np.ones((24, 400, 400), np.int16)
    path = write_scaled(tmp_path / "big.fits", stored, BSCALE=2, BZERO=5)
    load_sequence(*files[::2])  # imports
    tracemalloc.start()
    cube = load_sequence(path, *files[2::2], crop=31).cube
    used = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(cube, np.full((24, 31, 31), 7))
    assert used < stored.nbytes
    monkeypatch.setattr("vip_amat._inputs.window._MOST_IN_MEMORY", stored.nbytes)
    whole = load_sequence(path, *files[2::2]).cube
    assert is_mapped(whole)
    assert np.all(whole == 7)


def test_every_field_of_a_saved_dataset_is_used(small, tmp_path):
    saved = {"psfn": small.psfn, "fwhm": 3.7, "cuberef": small.cube[:5] + 1, "px_scale": 0.02}
    Dataset(small.cube, angles=small.angle_list, **saved).save(str(tmp_path / "set.npz"))
    data = load_sequence(tmp_path / "set.npz", crop=31)
    assert (data.fwhm, data.pxscale) == (3.7, 0.02)
    assert_allclose(data.psfn[2:-2], small.psfn[2:-2], atol=1e-6)  # the corners fade
    assert_array_equal(data.cube_ref, saved["cuberef"][:, 5:-5, 5:-5])
    assert load_sequence(tmp_path / "set.npz", fwhm=4).fwhm == 4


@pytest.mark.parametrize("wavelengths", [[1.6, 2.0], [1.25, 1.0]], ids=["microns", "scale factors"])
def test_the_wavelengths_of_a_saved_dataset(small, tmp_path, wavelengths):
    saved = {
        "angles": small.angle_list,
        "fwhm": np.full(2, 3.7),
        "wavelengths": np.array(wavelengths),
    }
    Dataset(np.array([small.cube] * 2), **saved).save(str(tmp_path / "set.npz"))
    assert_allclose(load_sequence(tmp_path / "set.npz").scale_list, [1.25, 1])
