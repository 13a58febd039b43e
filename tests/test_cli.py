import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from numpy.testing import assert_array_equal
from results import made_up
from scenes import FLUX, PLANET, XY, at, simulate, two_channels

import vip_amat as va
from vip_amat._cli import report
from vip_amat._cli.main import main
from vip_amat._cli.parser import build_parser

ERRORS_AND_LIMITS = ("FLUX_ERR", "FLUX_50", "FLUX_95")
SCORES_AND_STAMPS = ["SCORE", "INFORMATION", "NULL_SCORE", "STAMPS"]
TABLES = ("candidates.ecsv", "limits.ecsv", "light_curves.ecsv")


def run(*arguments):
    return main([*map(str, arguments), "--quiet"])


def test_the_demo_finds_its_planets(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("amat-demo").mkdir()
    assert run("demo") == 0
    printed = capsys.readouterr().out
    assert "true flux" in printed
    assert "missed" not in printed
    swap = printed.split("amat_soft\n")[1].splitlines()[1:4]
    pca, soft = np.array([line.split()[-2:] for line in swap], float).T
    assert pca.min() > 5 and np.prod(soft / pca) > 1
    fluxes = va.load_detection("amat-demo-2").candidates["flux"]
    assert list(fluxes) == pytest.approx([4000, 500, 200], rel=0.2)


def test_detect_writes_results_that_say_what_made_them(files, tmp_path, capsys):
    name = "β Pic 'b' & $_{ " + "夜" * 30 + ".fits"
    cube, out = shutil.copy(files[0], tmp_path / name), tmp_path / "résultats" / "new"
    command = "detect", cube, *files[1:], "--out", out, "--pxscale", 0.02, "--fwhm", 3.7
    assert run(*command) == 0
    assert "sep (mas)" in capsys.readouterr().out
    found = va.load_detection(out)
    (planet,) = found.candidates
    assert (planet["x"], planet["y"]) == pytest.approx(XY, abs=0.1)
    assert (planet["flux"], at(found.frames["flux"])) == pytest.approx((FLUX, FLUX), rel=0.08)
    assert found.options["cube"] == found.candidates.meta["options"]["cube"] == name
    with fits.open(out / "maps.fits") as hdus:
        hdus.verify("exception")
        assert [hdu.name for hdu in hdus] == [
            "SIGNIFICANCE",
            "FLUX",
            "LRM",
            *ERRORS_AND_LIMITS,
            *SCORES_AND_STAMPS,
        ]
        assert (hdus[0].header["FORMAT"], hdus[0].header["VERSION"]) == (4, va.__version__)
    assert Table.read(out / "candidates.ecsv")["separation"].unit == "mas"

    before = {file.name: file.read_bytes() for file in out.iterdir()}
    assert set(before) == {*TABLES, "maps.fits", "methods.txt", "overview.png", "vetting.pdf"}
    assert run(*command, "--false-alarms", 1) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert {file.name: file.read_bytes() for file in out.iterdir()} == before
    assert run(*command, "--false-alarms", 1, "--overwrite") == 0
    assert va.load_detection(out).threshold < found.threshold


def test_detect_on_channels_with_references(small, files, tmp_path):
    fits.writeto(tmp_path / "dual.fits", two_channels(small))
    fits.writeto(tmp_path / "ref.fits", np.array([simulate(10, seed=s).cube for s in (7, 8)]))
    flags = "--reference", tmp_path / "ref.fits", "--crop", 35, "--fwhm", 3.7, "--starphot", 1e6
    assert run("detect", tmp_path / "dual.fits", *files[1:], *flags, "--out", tmp_path) == 0
    planet = va.load_detection(tmp_path).candidates[0]
    assert (planet["x"] + 3, planet["y"] + 3) == pytest.approx(XY, abs=0.1)
    assert planet["flux"] == pytest.approx([FLUX, FLUX / 2], rel=0.1)


def test_references_may_be_a_pattern_that_the_shell_has_expanded(files, tmp_path, capsys):
    names = [tmp_path / f"ref{number}.fits" for number in range(3)]
    for name, frame in zip(names, simulate(3, seed=7).cube, strict=True):
        fits.writeto(name, frame)
    (cube, *rest), printed = (*files, "--out", tmp_path, "--overwrite"), []
    for words in (
        [cube, "--reference", tmp_path / "ref?.fits", *rest],
        ["--reference", tmp_path / "ref?.fits", cube, *rest],
        ["--reference", *names, *rest, cube],
        [cube, "--reference", *names, *rest],
    ):
        assert run("detect", *words) == 0
        printed.append(capsys.readouterr().out)
    assert len(set(printed)) == 1 and "3 reference" in printed[0]
    assert va.load_detection(tmp_path).options["reference"] == "ref0.fits and 2 more"


@pytest.mark.filterwarnings("ignore:at rank 8")
@pytest.mark.parametrize(
    ("flags", "rank"),
    [(("--ncomp", 3), 3), (("--ncomp", "auto"), "soft"), (("--statistic", "l2-flux"), 8)],
)
def test_the_saved_maps_are_those_of_the_rank(files, tmp_path, flags, rank):
    assert run("detect", *files, *flags, "--out", tmp_path) == 0
    found, data = va.load_detection(tmp_path), va.load_sequence(*files[::2])
    if rank == "soft":
        maps = va.detect(*data.inputs, verbose=False).frames
    else:
        maps = vars(va.amat_maps(*data.inputs, ncomp=rank, residuals=False, verbose=False))
    for name in ("flux", "lrm", "flux_err"):
        assert at(found.frames[name]) == at(maps[name]) > 0
    assert found.options.get("map_ncomp", "soft") == rank


@pytest.mark.parametrize("flags", [(), ("--crop", 32)])
def test_the_wcs_gives_a_candidates_separation_and_position_angle(files, tmp_path, flags):
    assert run("detect", *files, *flags, "--pxscale", 0.02, "--name", "A", "--out", tmp_path) == 0
    found, header = va.load_detection(tmp_path), fits.getheader(tmp_path / "maps.fits")
    x, y, separation, pa = found.candidates[0]["x", "y", "separation", "pa"]
    east, north = WCS(header).pixel_to_world(x, y)
    assert np.hypot(east, north).to_value("mas") == pytest.approx(separation)
    assert np.arctan2(east, north).to_value("deg") % 360 == pytest.approx(pa)
    assert (separation, pa) == pytest.approx((20 * PLANET[0], PLANET[1] + 270), abs=2)
    assert WCS(header, key="A").pixel_to_world_values(x, y) == pytest.approx(XY, abs=0.1)
    assert found.options["name"] == "A"


@pytest.mark.parametrize("scene", ["empty", "small"])
def test_a_saved_detection_loads_back_whole(request, tmp_path, scene):
    found = va.detect(*request.getfixturevalue(scene).inputs, verbose=False)
    found.save(tmp_path)
    back = va.load_detection(tmp_path)
    assert_array_equal(back.map, found.map)
    assert_array_equal(back.candidates.as_array(), found.candidates.as_array())
    assert (back.threshold, back.options) == (pytest.approx(found.threshold), found.options)


def test_flags_limits_and_the_mean_over_channels_are_printed(capsys):
    report.detection(made_up(channels=(4,)))
    lines = capsys.readouterr().out.splitlines()
    assert "1000 +- 25" in lines[4] and "7.500 +- 0.027" in lines[4]
    assert [n for n, line in enumerate(lines) if "psf_misfit" in line] == [5, 6]
    assert lines[-2].endswith("8.9 mag at 140 mas, 9.1 mag at 180 mas, 9.5 mag at 260 mas")
    report.detection(made_up(0, pxscale=None, starphot=None))
    assert "95% of planets would be found at flux 571 at 7 px" in capsys.readouterr().out


def test_beta_pic(shared_file, tmp_path, capsys):
    cube, angles, psf = (
        shared_file(f"betapic/naco_betapic_{part}.fits")
        for part in ("cube_cen", "derot_angles", "psf")
    )
    assert run("detect", cube, "--angles", angles, "--psf", psf, "--out", tmp_path) == 0
    found = va.load_detection(tmp_path)
    assert np.hypot(found.candidates["x"][0] - 58.5, found.candidates["y"][0] - 35.7) < 1
    assert 600 < found.frames["flux"].max() < 800
    assert not capsys.readouterr().err


@pytest.mark.parametrize("name", ["naco_betapic_cube.fits", "naco_betapic.npz"])
def test_beta_pic_as_published(shared_file, tmp_path, capsys, name):
    inputs = [shared_file(f"betapic_as_published/{name}")]
    if name.endswith("fits"):
        inputs += ["--angles", shared_file("betapic_as_published/naco_betapic_pa.fits")]
        inputs += ["--psf", shared_file("betapic/naco_betapic_psf.fits")]
    assert run("detect", *inputs, "--out", tmp_path) == 0
    best = va.load_detection(tmp_path).candidates[0]
    assert np.hypot(best["x"] - 62, best["y"] - 63) < 2
    assert "the star seems off centre" in capsys.readouterr().err


def test_fit(files, tmp_path, capsys):
    assert run("fit", *files, "--xy", *XY, "--norm", 1, "--fwhm", 3.7, "--out", tmp_path) == 0
    (row,) = table = Table.read(tmp_path / "companions.ecsv")
    assert [table[name].unit for name in ("x", "theta_err", "flux")] == ["pix", "deg", "adu"]
    assert (row["r"], row["theta"], row["flux"]) == pytest.approx((*PLANET, FLUX), rel=0.06)
    assert f"{row['x']:.2f}" in capsys.readouterr().out


def test_fit_on_channels_with_the_soft_model(small, files, tmp_path):
    fits.writeto(tmp_path / "dual.fits", two_channels(small))
    flags = "--xy", *XY, "--ncomp", "soft", "--fwhm", 3.7, "--out", tmp_path
    assert run("fit", tmp_path / "dual.fits", *files[1:], *flags) == 0
    (row,) = table = Table.read(tmp_path / "companions.ecsv")
    assert row["flux"] == pytest.approx([FLUX, FLUX / 2], rel=0.1)
    assert np.diag(row["flux_cov"]) == pytest.approx(row["flux_err"] ** 2)
    assert table["flux_cov"].unit == "adu2"


def test_contrast_and_compare(empty, files, tmp_path, capsys):
    shared = *files, "--ncomp", 3, "--positions", 1, "--starphot", 1e6, "--out", tmp_path
    assert run("contrast", *shared) == 0
    assert run("compare", *shared, "--algorithms", "pca", "amat_l1+lrm", "--trials", 2) == 0
    assert capsys.readouterr().out.count("Subtracting 1 detected") == 2
    for name in ("contrast", "completeness", "limits"):
        table = Table.read(tmp_path / f"{name}.ecsv")
        sigma = va.flux_scale(*empty.inputs, table["separation"], ncomp=3) / 1e6
        assert np.all((sigma < table["contrast"]) & (table["contrast"] < 30 * sigma))
        assert table.meta["format_version"] == 4
        assert table["separation"].unit == "pix"
    assert list(Table.read(tmp_path / "comparison.ecsv")["algorithm"]) == ["pca", "amat_l1+lrm"]


def test_bad_input_gives_one_line_before_any_work(files, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("vip_amat._run.scheduler.Runner.run", None)
    (tmp_path / "short.txt").write_text("1\n2\n3\n")
    (tmp_path / "cut.fits").write_bytes(Path(files[0]).read_bytes()[:9000])
    out = "--out", tmp_path / "out"
    for arguments, cause in [
        (("detect", tmp_path / "cut.fits", *files[1:], *out), "truncated"),
        (("detect", *files, "--angles", tmp_path / "short.txt", *out), "3 angles for 24 frames"),
        (("detect", *files, "--out", tmp_path / "short.txt" / "x"), "cannot write to the folder"),
        (("detect", *files, "--ncomp", 24, *out), "from 1 to 23"),
        (("detect", *files, "--crop", 99, *out), "cannot crop"),
        (("detect", *files, "--nproc", 0, *out), "nproc"),
        (("detect", *files, "--ncomp", "hard", *out), "is not an integer, or soft"),
        (("survey", tmp_path / "short.txt", *out), "no line of headings"),
        (("fit", *files, "--xy", 90, 9), "outside the frame"),
        (("compare", *files, "--algorithms", "loci", *out), "'pca_annular'"),
        (("compare", *files, "--trials", 0, *out), "trials"),
        (("compare", *files, "--imlib", "magic", *out), "imlib"),
        (("contrast", *files, "--completeness", 90, *out), "completeness"),
        (("detect", *files, "--false-alarms", -1, *out), "not a positive number"),
    ]:
        try:
            status = run(*arguments)
        except SystemExit as stop:
            status = stop.code
        (line,) = capsys.readouterr().err.splitlines()
        assert status == 2
        assert cause in line
    assert not list(tmp_path.glob("out/*"))


@pytest.mark.parametrize("command", ["demo", "detect", "survey", "fit", "contrast", "compare"])
def test_the_examples_in_the_help_parse(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    examples = capsys.readouterr().out.split("examples:\n")[1].splitlines()
    assert {build_parser().parse_args(shlex.split(e)[1:]).command for e in examples} == {command}
