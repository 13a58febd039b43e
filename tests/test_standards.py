"""Files are read as FITS, CSV and astropy mean them, and ours are read so by astropy."""

import gzip
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal
from scenes import PLANET, said, search

import vip_amat as va
from vip_amat._cli.main import main

DOCS = Path(__file__).parents[1] / "docs"


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, *hdus):
    fits.HDUList([fits.PrimaryHDU(hdus[0]), *hdus[1:]]).writeto(name)
    return name


def write_frames(names, frames, angles, comment="", **cards):
    for name, frame, angle in zip(names, frames, angles, strict=False):
        header = fits.Header(cards)
        header["PA"] = angle, comment
        fits.writeto(name, frame, header)


def column(name, values, **details):
    form = "J" if np.asarray(values).dtype.kind == "i" else "D"
    return fits.BinTableHDU.from_columns([fits.Column(name, form, array=values, **details)])


def test_a_mirrored_cube_is_named_and_can_be_flipped(small):
    header = fits.Header({"CD1_1": 3e-6, "CD1_2": 0.0, "CD2_1": 0.0, "CD2_2": 3e-6})
    fits.writeto("cube.fits", small.cube[..., ::-1], header)
    data, text = said(va.load_sequence, "cube.fits", small.angle_list, small.psfn)
    assert "mirrored" in text and "--flip" in text
    assert "mirrored" in said(search, data)[1]
    data, text = said(va.load_sequence, "cube.fits", small.angle_list, small.psfn, flip=True)
    assert search(data).candidates["pa"][0] == pytest.approx(PLANET[1] + 270, abs=0.3)
    assert not text


@pytest.mark.parametrize("name", ["TIME", "EXPTIME", "FRAME", "STREHL", "ALT"])
@pytest.mark.parametrize("is_table", [False, True])
def test_a_vector_of_another_name_is_no_list_of_angles(small, name, is_table):
    values = small.angle_list
    write(
        "c.fits", small.cube, column(name, values) if is_table else fits.ImageHDU(values, name=name)
    )
    with pytest.raises(ValueError, match=f"found no angles.*select.*{name}"):
        va.load_sequence("c.fits", fwhm=4)
    assert_allclose(va.load_sequence("c.fits", f"c.fits[{name}]", fwhm=4).angle_list, values)


@pytest.mark.parametrize(
    "tails",
    [[f"{0.1 + 0.025 * n:.4g}"[2:] for n in range(24)], range(1, 25)],
    ids=["dates", "counts"],
)
def test_names_with_a_decimal_point_keep_the_order_of_time(small, tails):
    write_frames([f"f_59000.{tail}.fits" for tail in tails], small.cube, small.angle_list)
    assert_array_equal(said(va.load_sequence, ".", small.angle_list, fwhm=4)[0].cube, small.cube)


@pytest.mark.parametrize("patterns", [(".", "ref*"), ("sci*", "*.fits")])
def test_no_file_is_both_science_and_reference(small, patterns):
    write_frames([f"sci{n}.fits" for n in range(18)], small.cube, small.angle_list)
    write_frames([f"ref{n}.fits" for n in range(6)], small.cube[18:], small.angle_list)
    data = va.load_sequence(patterns[0], reference=patterns[1], angle_key="PA", fwhm=4)
    assert_array_equal(data.cube, small.cube[:18])
    assert_array_equal(data.cube_ref, small.cube[18:])


def test_magnitudes_are_no_starphot(small, files):
    with pytest.raises(ValueError, match="magnitudes"):
        va.load_sequence(*small.inputs[:3], starphot=6.5 * u.mag)
    table = Table({"name": ["a"], "cube": files[:1], "starphot": [6.5] * u.mag})
    with pytest.raises(ValueError, match="magnitudes"):
        va.survey(table, "out")


@pytest.mark.parametrize("unit", ["arcmin", "mrad", "rad", "hourangle"])
@pytest.mark.parametrize("suffix", ["fits", "ecsv", "csv"])
def test_angles_in_any_stated_unit_are_converted(small, unit, suffix):
    values = (small.angle_list * u.deg).to_value(unit)
    if suffix == "fits":
        write("a.fits", None, column("angle", values, unit=unit))
    else:
        table = {f"angle [{unit}]": values} if suffix == "csv" else {"angle": values * u.Unit(unit)}
        Table({"n": range(24), **table}).write(f"a.{suffix}")
    assert_allclose(
        va.load_sequence(small.cube, f"a.{suffix}", fwhm=4).angle_list, small.angle_list
    )


def test_other_stated_units_are_converted_or_refused(small):
    def transmission(unit):
        separations = fits.Column("r", "D", unit, array=[0, 100, 200])
        columns = [separations, fits.Column("throughput", "D", "%", array=[0, 50, 100])]
        name = write(f"{unit[:3]}.fits", None, fits.BinTableHDU.from_columns(columns))
        return va.load_sequence(*small.inputs[:3], transmission=name, pxscale=0.02).transmission

    assert_allclose(transmission("milliarcsec"), [[0, 5, 10], [0, 0.5, 1]])
    with pytest.raises(ValueError, match="lambda/D"):
        transmission("lambda/D")
    for name, unit, cause in (("frame_flux", "mag", "magnitudes"), ("angles", "furlongs", "unit")):
        file = write(f"{name}.fits", None, column(name, np.ones(24), unit=unit))
        with pytest.raises(ValueError, match=cause):
            va.load_sequence(small.cube, **{"angles": small.angle_list, name: file}, fwhm=4)


def test_the_manual_warns_that_vips_fakes_are_not_dimmed(small):
    def flux(frame_flux):
        options = {"ncomp": "soft", "psfn": small.psfn, "frame_flux": frame_flux, "verbose": False}
        return va.amat_annular(small.cube, small.angle_list, fwhm=small.fwhm, **options).max()

    assert flux(np.full(24, 0.5)) / flux(None) == pytest.approx(2, rel=0.01)
    traps = (DOCS / "vip.md").read_text("utf-8").partition("## Traps")[2]
    assert re.search(r"`frame_flux`.*`contrast_curves`", traps)


@pytest.mark.parametrize("name", ["AREA", "MEDIAN", "BADPIX"])
def test_with_a_width_only_a_named_extension_is_the_psf(small, name, capsys):
    other = fits.ImageHDU(small.cube.mean(axis=0), name=name)
    data = va.load_sequence(write("a.fits", small.cube, other), small.angle_list, fwhm=4)
    assert_array_equal(data.psfn, va.load_sequence(*small.inputs[:2], fwhm=4).psfn)
    angles, psf = fits.ImageHDU(small.angle_list), fits.ImageHDU(small.psfn, name="PSF")
    assert main(["check", write("b.fits", small.cube, other, angles, psf), "--fwhm", "3.7"]) == 0
    assert "from [3:PSF] of b.fits" in capsys.readouterr().out


@pytest.mark.parametrize("last", ["", '0.8"'])
def test_a_quote_that_is_not_closed_loses_no_target(last):
    Path("t.csv").write_text(f'name,cube,note\na,a.fits,"seeing 0.6\nb,b.fits,\nc,c.fits,{last}\n')
    with pytest.raises(ValueError, match="line 2 opens a quote"):
        va.survey("t.csv", "out")


def test_a_packed_copy_is_no_second_frame(small):
    write_frames([f"f{n}.fits" for n in range(24)], small.cube, small.angle_list)
    for file in list(Path().glob("*.fits")):
        Path(f"{file}.gz").write_bytes(gzip.compress(file.read_bytes()))
    assert_array_equal(va.load_sequence(".", angle_key="PA", fwhm=4).cube, small.cube)


@pytest.mark.parametrize(
    ("comment", "unit"),
    [
        ("degrees, converted from radians", "deg"),
        ("[rad] not degrees", "rad"),
        ("[arcmin]", "arcmin"),
    ],
)
def test_a_keywords_comment_gives_its_unit(small, comment, unit):
    angles = (small.angle_list * u.deg).to_value(unit)
    write_frames([f"f{n}.fits" for n in range(24)], small.cube, angles, comment)
    assert_allclose(va.load_sequence(".", angle_key="PA", fwhm=4).angle_list, small.angle_list)


def test_a_null_integer_is_a_missing_angle(small):
    angles = np.r_[np.arange(23), 999999]
    with pytest.raises(ValueError, match="1 angles are NaN"):
        va.load_sequence(write("c.fits", small.cube, column("PA", angles, null=999999)), fwhm=4)


CAPPED = """
import resource, sys
from vip_amat._cli.main import main
resource.setrlimit(resource.RLIMIT_AS, (3 << 30,) * 2)
for line in sys.argv[1:]:
    assert main(line.split()) == 2
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_what_is_too_large_is_refused_by_the_limit_that_it_passes():
    def header(*shape):
        sizes = {f"NAXIS{n}": size for n, size in enumerate(shape[::-1], 1)}
        return fits.Header({"SIMPLE": True, "BITPIX": -32, "NAXIS": 3, **sizes}).tostring().encode()

    Path("claim.fits.gz").write_bytes(gzip.compress(header(50, 9000, 9000)))
    for name, shape in (("long.fits", (1440, 1000, 1000)), ("wide.fits", (12, 9000, 9000))):
        with open(name, "wb") as stream:  # the zeros take no room on the disk
            stream.write(header(*shape))
            stream.truncate(2880 + 4 * int(np.prod(shape)))
    np.lib.format.open_memmap("wide.npy", "w+", np.float32, (12, 9000, 9000))
    limits = {
        "check claim.fits.gz": "memory limit.*4096 pixels",
        "check long.fits --crop 41": "5.76 GB.*memory limit",
        "check wide.fits": "memory limit.*4096 pixels",
        "check wide.npy": "memory limit",
        "survey long.fits --out o": "limit of 64 MB",
    }
    run = subprocess.run([sys.executable, "-c", CAPPED, *limits], capture_output=True, text=True)
    for line, limit in zip(run.stderr.splitlines(), limits.values(), strict=True):
        assert re.search(limit, line)


def test_a_text_far_longer_than_the_sequence_is_not_read(small):
    Path("a.txt").write_text("1.5\n" * 20_000)
    with pytest.raises(ValueError, match="20000 lines, for 24 values"):
        va.load_sequence(small.cube, "a.txt", fwhm=4)


def test_a_result_has_the_columns_that_orbitize_reads(small):
    search(small, pxscale=0.02, epoch=60000).save("out")
    (row,) = Table.read("out/astrometry.csv")
    assert row.colnames == ["epoch", "object", "sep", "sep_err", "pa", "pa_err"]
    assert (row["epoch"], row["object"]) == (60000, 1)
    assert_allclose([row["sep"], row["pa"]], [20 * PLANET[0], PLANET[1] + 270], rtol=0.01)


def test_a_psf_file_with_errors_and_flags_gives_its_sci(small):
    parts = {"SCI": small.psfn, "ERR": small.psfn**0, "DQ": np.zeros(small.psfn.shape, np.uint32)}
    write("psf.fits", None, *(fits.ImageHDU(image, name=name) for name, image in parts.items()))
    expected = va.load_sequence(*small.inputs[:3]).psfn
    assert_allclose(va.load_sequence(*small.inputs[:2], "psf.fits").psfn, expected)


@pytest.mark.parametrize("rest", [b" " * 2880, b"A remark".ljust(2880), b"\n"], ids=len)
def test_records_after_the_last_hdu_are_no_damage(small, rest):
    write("c.fits", small.cube, fits.ImageHDU(small.angle_list))
    Path("c.fits").write_bytes(Path("c.fits").read_bytes() + rest)
    assert_array_equal(va.load_sequence("c.fits", fwhm=4).cube, small.cube)


@pytest.mark.parametrize("cell", ['"HD 1 #2"', "f#2.fits", '"two\nlines"'])
def test_a_cell_may_hold_a_hash_or_a_line_end(small, cell):
    rows = "".join(f"{cell},{angle} # fine\n" for angle in small.angle_list)
    Path("log.csv").write_text(f'# a 0.6" night\nobject,angle\n{rows}')
    assert_allclose(va.load_sequence(small.cube, "log.csv", fwhm=4).angle_list, small.angle_list)


def test_what_a_spreadsheet_did_to_a_table_is_named(files):
    Path("t.xlsx").write_bytes(b"PK\x03\x04" + bytes(40))
    with pytest.raises(ValueError, match="workbook"):
        va.survey("t.xlsx", "out")
    text = f"name,cube,pxscale\n星、\0,{files[0]},#DIV/0!\n"
    Path("t.csv").write_bytes(text.encode("shift_jis"))
    result, warned = said(va.survey, "t.csv", "out", verbose=False)
    assert "not UTF-8" in warned and "spreadsheet" in result.status["cause"][0]


def test_astropy_reads_a_result_as_it_was_meant(files):
    assert main(["detect", *files, "--name", "two\nlines", "--out", "out", "--quiet"]) == 0
    flux = va.load_detection("out").candidates["flux"][0]
    assert CCDData.read("out/maps.fits", "FLUX").data.max() == pytest.approx(flux, rel=0.01)
    assert "BUNIT" not in fits.getheader("out/maps.fits")
    assert Table.read("out/candidates.ecsv").meta["options"]["name"] == "two lines"


def test_a_worker_of_many_threads_leaves_waiting_targets_with_the_scheduler(files):
    distributed, running = pytest.importorskip("distributed"), []

    class Count(distributed.SchedulerPlugin):
        def transition(self, key, start, finish, *details, **more):
            running.append(sum(len(each.processing) for each in local.scheduler.workers.values()))

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    table = {"name": [*"abc"], "cube": [files[0]] * 3, "angles": [files[2]] * 3, "fwhm": [4] * 3}
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=8, processes=False, **options
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        local.scheduler.add_plugin(Count())
        assert all(va.survey(table, "out", client=client, verbose=False).status["ok"])
    assert max(running) == 1


def test_the_command_imports_neither_vip_nor_photutils(files):
    psf = fits.getdata(files[4])
    fits.writeto("psf.fits", 0.8 * psf + 0.2 * np.roll(psf, 1, axis=0))
    code = (
        "import sys; from vip_amat._cli.main import main; status = main(sys.argv[1:]);"
        "sys.exit(status or bool({'vip_hci', 'photutils'} & sys.modules.keys()))"
    )
    flags = ["--psf", "psf.fits", "--center", "20.2", "20.1", "--out", "out"]
    subprocess.run([sys.executable, "-c", code, "detect", *files[:3], *flags], check=True)
