"""Files that released versions wrote must open whole. Never regenerate them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from numpy.testing import assert_array_equal

import vip_amat as va
from vip_amat._cli.main import main

STORED = Path(__file__).with_name("stored")


def test_a_checkpoint_of_format_1_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr("vip_amat._paper.maps.solve_ring", None)
    folder = shutil.copytree(STORED / "checkpoint-1", tmp_path / "rings")
    with np.load(STORED / "checkpoint-1.npz") as stored:
        inputs = stored["cube"], stored["angles"], stored["psfn"], 3.0
        maps = va.amat_maps(*inputs, ncomp=2, radius_int=5, checkpoint=folder, verbose=False)
        for name in vars(maps).keys() - {"flux_err"}:
            assert_array_equal(getattr(maps, name), stored[name])


def run_first_command(tmp_path, *flags, psf=f"{STORED / 'checkpoint-1.npz'}[psfn]"):
    """Run the command that release 0.1.0 was stopped in, with its last two rings to do."""
    folder = shutil.copytree(STORED / "checkpoint-1-command", tmp_path / "rings")
    stored = {file.name: np.load(file)["flux"] for file in folder.glob("*.npz")}
    for file in sorted(folder.glob("*.npz"))[:2]:
        file.unlink()
    before = contents(folder)
    command = ["detect", f"{STORED / 'checkpoint-1.npz'}[cube]", "--psf", psf, "--radius-int", "5"]
    outputs = ["--checkpoint", str(folder), "--out", str(tmp_path), "--quiet"]
    assert main([*command, *flags, *outputs]) == 0
    assert before.items() <= contents(folder).items()
    found = va.load_detection(tmp_path)
    assert tuple(found.candidates["x", "y"][0]) == pytest.approx((10, 17), abs=0.2)
    return folder, stored, found


@pytest.mark.parametrize(("flags", "name"), [([], "flux_rank"), (["--ncomp", "2"], "flux")])
def test_a_checkpoint_of_the_first_command_resumes(tmp_path, capsys, flags, name):
    folder, stored, found = run_first_command(tmp_path, *flags)
    assert "afresh" not in capsys.readouterr().err
    assert not (folder / "rings").exists()
    for number, (file, then) in enumerate(sorted(stored.items())):
        now = np.load(folder / file)["flux"]
        assert np.isin(now, found.frames[name]).all()
        assert np.linalg.norm(now - then) <= (0.02 * np.linalg.norm(then) if number < 2 else 0)


@pytest.mark.parametrize("flags", [[], ["--ncomp", "2"]])
def test_rings_for_another_psf_of_the_same_width_are_set_aside(tmp_path, capsys, flags):
    y, x = np.indices((13, 13)) - 6
    np.save(tmp_path / "psf.npy", 0.5 ** ((x / 1.1) ** 2 + (y / 1.8) ** 2))
    flags = [*flags, "--fwhm", "2.7856450488524036"]
    folder, _, found = run_first_command(tmp_path, *flags, psf=str(tmp_path / "psf.npy"))
    assert capsys.readouterr().err.count("they are kept, and this run starts afresh") == 1
    assert len(list(folder.glob("*.npz"))) == 4
    assert (folder / "rings").exists() == ("map_ncomp" in found.options) == ("--ncomp" in flags)


def test_the_tiles_of_an_older_soft_model_are_kept_and_not_used(small, tmp_path, monkeypatch):
    first = va.detect(*small.inputs, checkpoint=tmp_path, verbose=False)
    before = contents(tmp_path)
    monkeypatch.setattr("vip_amat._pipeline.field._REVISION", 99)
    with pytest.warns(UserWarning, match="it is kept, and done afresh"):
        again = va.detect(*small.inputs, checkpoint=tmp_path, verbose=False)
    assert_array_equal(again.map, first.map)
    assert before.items() <= contents(tmp_path).items()
    assert len(contents(tmp_path / "revision-99")) == len(before)
    with pytest.raises(ValueError, match="different cube"):
        va.detect(small.cube + 1, *small.inputs[1:], checkpoint=tmp_path, verbose=False)


def test_a_result_of_format_1_opens():
    found = va.load_detection(STORED / "result-1")
    (planet,) = found.candidates
    assert (planet["r"], planet["theta"], planet["flux"]) == pytest.approx((7, 90, 5e4), rel=0.05)
    assert planet["separation"] == pytest.approx(20 * planet["r"])
    assert found.map.max() == pytest.approx(planet["significance"])
    assert found.frames["flux"][17, 10] == pytest.approx(5e4, rel=0.05)
    assert found.frames["lrm"][17, 10] > 100
    assert (found.options["cube"], found.options["false_alarms"]) == ("β.npz", 0.1)
    assert 3 < found.threshold < 4


def test_a_result_of_format_1_with_channels_and_no_candidate_opens():
    found = va.load_detection(STORED / "result-1-empty-4d")
    assert found.candidates["flux"].shape == found.candidates["contrast_err"].shape == (0, 2)
    assert found.candidates["separation"].unit == "mas"
    assert found.candidates.meta["options"]["starphot"] == found.options["starphot"] == [1e6, 2e6]
    assert 0 < found.map.max() < found.threshold
    assert found.limits is found.light_curves is None


@pytest.mark.parametrize("name", ["result-1", "result-1-empty-4d"])
def test_a_result_of_format_1_can_be_saved_again(tmp_path, name):
    found = va.load_detection(STORED / name)
    found.save(tmp_path)
    back = va.load_detection(tmp_path)
    assert_array_equal(back.map, found.map)
    assert_array_equal(back.candidates.as_array(), found.candidates.as_array())


def test_a_result_of_format_2_opens():
    """Two channels with a planet of 5e4 at (12, 19), cropped by 2 pixels on each side."""
    found = va.load_detection(STORED / "result-2")
    (planet,) = found.candidates
    assert planet["flux"] == pytest.approx([5e4, 5e4], rel=0.1)
    assert np.diag(planet["flux_cov"]) == pytest.approx(planet["flux_err"] ** 2)
    assert (found.options["name"], found.options["origin"]) == ("β", [2, 2])
    assert list(found.frames) == ["flux", "lrm", "flux_err", "flux_50", "flux_95"]
    assert found.light_curves.shape == found.light_curve_errors.shape == (1, 12)
    assert np.mean(found.light_curves) == pytest.approx(5e4, rel=0.1)
    limit = found.limits[np.argmin(abs(found.limits["r"] - 7))]
    assert limit["contrast_50"] == pytest.approx(2.5 * np.log10(1.5e6 / limit["flux_50"]))
    header, xy = fits.getheader(STORED / "result-2" / "maps.fits"), planet["x", "y"]
    assert WCS(header).pixel_to_world_values(*xy) == pytest.approx((0, 0.14), abs=0.003)
    assert WCS(header, key="A").pixel_to_world_values(*xy) == pytest.approx((12, 19), abs=0.15)


def test_a_result_of_format_3_opens():
    """A planet of 5e4 in two channels, 7 pixels north of the star, with an error budget."""
    found = va.load_detection(STORED / "result-3")
    (planet,) = found.candidates
    assert (planet["raoff"], planet["decoff"]) == pytest.approx((0, 140), abs=2)
    assert planet["pa_err"] == pytest.approx(np.hypot(planet["theta_err"], 0.5))
    assert not planet["extended"] and found.options["epoch"] == 60000
    assert found.spectra["wavelength"].quantity.to_value("nm") == pytest.approx([1600, 1700])
    assert_array_equal(found.spectra, Table.read(STORED / "result-3" / "spectra.ecsv"))
    assert Table.read(STORED / "result-3" / "astrometry.csv")["sep"] == pytest.approx(140, abs=2)


def test_a_result_of_format_4_opens():
    """A galaxy of 2e5 with a half-light radius of 4.2 pixels, and a planet of 2e4."""
    found = va.load_detection(STORED / "result-4")
    (galaxy,), (planet,) = (found.candidates[found.candidates["extended"] == so] for so in (1, 0))
    assert (galaxy["flux"], galaxy["size"]) == pytest.approx((2e5, 4.2), rel=0.15)
    assert (planet["flux"], planet["size"]) == pytest.approx((2e4, 0), rel=0.05)
    assert found.limits["coverage"][5] == 1 and found.frames["disk"].max() > 0
    assert len(Table.read(STORED / "result-4" / "astrometry.csv")) == 1


@pytest.mark.parametrize("name", ["result-2", "result-3", "result-4"])
def test_only_a_result_with_one_sigma_says_so(name):
    assert ("the same sigma" in va.load_detection(STORED / name).methods) == (name == "result-4")


@pytest.mark.parametrize("name", ["result-1", "result-1-empty-4d", "result-2"])
def test_an_older_result_has_a_methods_paragraph_with_its_own_version(name):
    found = va.load_detection(STORED / name)
    assert f"vip_amat {found.candidates.meta['vip_amat']}," in found.methods
    assert ("soft rank" in found.methods) == (name == "result-2")


def test_a_later_format_is_refused(tmp_path):
    folder = shutil.copytree(STORED / "result-1", tmp_path / "result")
    fits.setval(folder / "maps.fits", "FORMAT", value=5)
    with pytest.raises(ValueError, match="format version 5"):
        va.load_detection(folder)


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_a_survey_of_format_1_opens_and_is_not_searched_again(tmp_path, monkeypatch):
    shutil.copy(STORED / "checkpoint-1.npz", tmp_path)
    folder = shutil.copytree(STORED / "survey-1", tmp_path / "survey")
    monkeypatch.setattr("vip_amat._survey.folder.__version__", "0.2.0")
    then = {name: Table.read(folder / "out" / f"{name}.ecsv") for name in ("candidates", "limits")}
    now = va.survey(folder / "targets.csv", folder / "out", verbose=False)
    assert (now.skipped, list(now.status["ok"])) == (("star A",), [True, False])
    for name, table in then.items():
        for column in table.colnames:
            assert_array_equal(getattr(now, name)[column], table[column])
    (planet,) = va.load_detection(folder / "out" / "star A").candidates
    assert planet["separation"] == pytest.approx(140, abs=1)


@pytest.mark.parametrize("name", ["checkpoint-1-soft", "checkpoint-1-soft-command"])
def test_the_tiles_of_an_earlier_soft_model_are_kept_and_done_again(tmp_path, name, capsys):
    folder = shutil.copytree(STORED / name, tmp_path / "tiles")
    before, data = contents(folder), STORED / "checkpoint-1.npz"
    if name.endswith("command"):
        command = ["detect", f"{data}[cube]", "--psf", f"{data}[psfn]", "--quiet"]
        assert main([*command, "--checkpoint", str(folder), "--out", str(tmp_path)]) == 0
        assert capsys.readouterr().err.count("kept, and done afresh") == 1
        found = va.load_detection(tmp_path)
    else:
        with np.load(data) as stored:
            inputs = stored["cube"], stored["angles"], stored["psfn"], 3.0
        with pytest.warns(UserWarning, match="kept, and done afresh"):
            found = va.detect(*inputs, checkpoint=folder, verbose=False)
    planet, after = found.candidates[0], contents(folder)
    assert (planet["x"], planet["y"]) == pytest.approx((10, 17), abs=0.05)
    assert before.items() < after.items()
    assert all(file.parent.name.startswith("revision-") for file in after.keys() - before.keys())
