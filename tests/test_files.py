"""The files that users bring."""

import gzip
import warnings
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from vip_hci.objects import Dataset
from vip_hci.preproc import frame_shift

from vip_amat import load_sequence
from vip_amat._files.columns import ANGLES as ANGLE_KIND
from vip_amat._files.columns import parse_column

ANGLES = [-12.5, 0.25, 3.0, 140.75]
TEXTS = {
    "column": "-12.5\n0.25\n3\n140.75\n",
    "row": "-12.5 0.25\t3.0 140.75",
    "commas": "-12.5,0.25,3,140.75\n",
    "list": "[-12.5, 0.25, 3.0, 140.75]",
    "header and comments": "# night 2\nangle (deg)\n-12.5\n0.25 # cloud\n\n3\n1.4075e2\n",
    "CRLF": "-12.5\r\n0.25\r\n3\r\n140.75\r\n",
    "semicolons": "-12,5;0,25;3;140,75",
    "decimal commas": "Winkel\n-12,5\n0,25\n3\n140,75\n",
    "quoted": '"-12,5"\n"0,25"\n"3"\n"140,75"\n',
    "table": "frame,parang,seeing\n1,-12.5,1\n2,0.25,1\n3,3,1\n4,140.75,1\n",
    "text and units": "file;angle\n-;deg\na.fits;-12,5\nb.fits;0,25\nc.fits;3\nd.fits;140,75",
    "commented header": "# time pa\n0.1 -12.5\n0.2 0.25\n0.3 3\n0.4 140.75",
    "title": "Angles, night 2\n-12.5\n0.25\n3\n140.75",
    "typeset": "\u221212.5°\n0.25°\n3°\n140.75°\n",
    "radians": "angle [rad]\n" + "\n".join(map(str, np.radians(ANGLES))),
}


@pytest.mark.parametrize("name", TEXTS)
def test_angles_in_text(name):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le"):
        assert_allclose(parse_column(TEXTS[name].encode(encoding), ANGLE_KIND, 4), ANGLES)


@given(
    st.lists(st.floats(-360, 360).map(lambda x: round(x, 3)), min_size=2, max_size=9),
    st.sampled_from(["\n", "\r\n", " ", ";", "\t", ", "]),
)
def test_written_angles_read_back(angles, separator):
    text = separator.join(f"{angle:.3f}" for angle in angles)
    assert_array_equal(parse_column(text.encode(), ANGLE_KIND, len(angles)), angles)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.5\n2.5\nn/a\n4.5", "line 3 has 'n/a'"),
        ("0 1.5\n1 2.5\n2 3.5\n3 4.5", "2 column.s. .without names."),
        ("0,10\n1,20\n2,30\n3,40", "decimal commas, or follow frame numbers"),
        ("angle\n(1.5)\n2.5\n3.5\n4.5", r"line 2 has '\(1.5\)'"),
        ("frame,angle\n1,\n2,\n3,\n4,", "line 2 has ''"),
        ("frame\n1\n2\n3\n4", r"1 column.s. \(frame\)"),
        ("angles\n", "no numbers"),
    ],
)
def test_unclear_text_names_the_cause(text, message):
    with pytest.raises(ValueError, match=message):
        parse_column(text.encode(), ANGLE_KIND, 4)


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


@pytest.mark.parametrize("kind", ["even", "off centre", "one axis", "large", "each frame", "NaN"])
def test_any_psf_is_normalised(small, files, tmp_path, kind):
    psf = 3e4 * np.pad(small.psfn, 6)
    variant = {
        "even": frame_shift(psf, 0.5, 0.5)[1:, 1:],
        "off centre": frame_shift(psf, 3.3, -2.6),
        "one axis": frame_shift(psf, 0, 0.4),
        "large": np.pad(psf, 40),
        "each frame": psf * np.linspace(0.9, 1.1, 24)[:, None, None],
        "NaN": np.where(psf == 0, np.nan, psf),
    }[kind]
    fits.writeto(tmp_path / "psf.fits", variant)
    found = load_sequence(*files[:3:2], tmp_path / "psf.fits", fwhm=small.fwhm).psfn
    expected = np.pad(small.psfn, (len(found) - len(small.psfn)) // 2)
    assert_allclose(found, expected, atol=0.02 * small.psfn.max())


@pytest.mark.parametrize("size", [30, 31])
def test_cropping_keeps_the_star_at_the_centre(small, files, size):
    cube = load_sequence(*files[::2], crop=size).cube
    assert cube.shape == (24, size, size)
    assert_array_equal(cube[:, size // 2, size // 2], small.cube[:, 20, 20])


def test_an_off_centre_star_is_reported(small, files, tmp_path):
    fits.writeto(tmp_path / "moved.fits", np.roll(small.cube, (-1, 2), (1, 2)))
    with pytest.warns(UserWarning, match=r"off centre: near \((21\.[789]|22\.[0123]), 1[89]\.\d"):
        load_sequence(tmp_path / "moved.fits", *files[2::2])
