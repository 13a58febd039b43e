"""Files that released versions wrote must open whole. Never regenerate them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_array_equal

import vip_amat as va

STORED = Path(__file__).with_name("stored")


def test_a_checkpoint_of_format_1_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr("vip_amat._amat.maps.solve_ring", None)
    folder = shutil.copytree(STORED / "checkpoint-1", tmp_path / "rings")
    with np.load(STORED / "checkpoint-1.npz") as stored:
        inputs = stored["cube"], stored["angles"], stored["psfn"], 3.0
        maps = va.amat_maps(*inputs, ncomp=2, radius_int=5, checkpoint=folder, verbose=False)
        for name in vars(maps).keys() - {"flux_err"}:
            assert_array_equal(getattr(maps, name), stored[name])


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


def test_a_later_format_is_refused(tmp_path):
    folder = shutil.copytree(STORED / "result-1", tmp_path / "result")
    fits.setval(folder / "maps.fits", "FORMAT", value=3)
    with pytest.raises(ValueError, match="format version 3"):
        va.load_detection(folder)
