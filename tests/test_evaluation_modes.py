"""The soft rank, channels, references and coronagraphs in the evaluation tools."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scenes import FLUX, PLANET, QUIET, XY, at, simulate
from vip_hci.objects import Dataset, PPResult

import vip_amat as va
from vip_amat._cli.main import main


def chosen(data, *names, ncomp=3):
    return va.standard_algorithms(np.mean(data.fwhm), ncomp, names, nproc=1, imlib="opencv")


def test_soft_goes_to_amat_l2_and_its_peers_have_rank_10(empty):
    listed = chosen(empty, "amat_l2", "amat_l2+lrm", "amat_l1", "pca", ncomp="soft")
    assert [algorithm.options["ncomp"] for algorithm in listed] == ["soft", "soft", 10, 10]
    assert chosen(empty, "amat_soft")[0].options["ncomp"] == "soft"


def test_a_coronagraph_and_a_dim_star_raise_every_limit_alike(empty):
    listed = chosen(empty, "amat_soft", "amat_l2", "pca")
    dim = {"transmission": [[0, 40], [0.5, 0.5]], "frame_flux": np.full(24, 0.5)}
    clear = va.contrast_curves(*empty.inputs, listed, nbranch=1, verbose=False)
    dimmed = va.contrast_curves(*empty.inputs, listed, nbranch=1, verbose=False, **dim)
    assert_allclose(dimmed["contrast"], 4 * clear["contrast"], rtol=0.05)
    assert_allclose(va.flux_scale(*empty.inputs, 12, **dim), 4 * va.flux_scale(*empty.inputs, 12))


def test_channels_deepen_the_soft_ranks_limit():
    data = simulate(10, 35, wavelengths=[1.0, 1.15, 1.3], fwhm=3.0)
    options = {"separations": 10, "n_positions": 1, "verbose": False}
    joint = va.completeness_contrast(
        *data.inputs, chosen(data, "amat_soft", "pca", "pca_annular"), **options, **data.options
    )
    apart = va.completeness_contrast(*data.inputs, chosen(data, "amat_soft"), **options)
    assert np.isfinite(joint["contrast"]).all()
    assert joint["contrast"][0] < apart["contrast"][0]


def test_references_need_no_rotation():
    data = simulate(6, 35, rolls=[0], n_reference=16)
    options = {"ref_strategy": "RDI", "n_trials": 2, "n_positions": 1, "sigmas": 40, **QUIET}
    result = va.compare(*data.inputs, ["amat_l2"], ncomp="soft", **options, **data.options)
    assert result.table["roc_area"][0] == 1
    assert np.isfinite(result.table["contrast"][0])


def test_compare_negfc_with_the_soft_rank(empty):
    options = {"ncomp": "soft", "n_planets": 1, "methods": ["amat_l2"], **QUIET}
    options["transmission"] = [[0, 24], [0, 1]]
    (row,) = va.compare_negfc(*empty.inputs, PLANET[0], 3 * FLUX, **options)
    assert abs(row["bias"]) < 0.05


def test_negfc_options_and_the_objects_with_the_soft_rank(small):
    options = va.negfc_options(small.psfn, small.fwhm, XY, ncomp="soft", whole_ring=False)
    frame = va.amat_annular(*small.inputs[:2], **options)
    assert at(frame) == pytest.approx(FLUX * small.psfn.max(), rel=0.06)
    dataset = Dataset(cube=small.cube, angles=small.angle_list, psfn=small.psfn, fwhm=small.fwhm)
    given = {"ncomp": "soft", "frame_flux": np.full(24, 2.0), "verbose": False}
    algo = va.AMATBuilder(dataset=dataset, results=PPResult(), **given).build()
    algo.run(full_output=False)
    first = algo.frame_final
    assert at(first) == pytest.approx(at(frame) / 2, rel=0.03)
    algo.ncomp, algo.frame_flux = 3, None
    algo.get_params_from_results(0)
    algo.run(full_output=False)
    assert_array_equal(algo.frame_final, first)


def test_the_contrast_command_with_the_soft_rank(files, tmp_path):
    from astropy.table import Table

    flags = ["--ncomp", "soft", "--positions", "1", "--nproc", "1", "--quiet"]
    assert main(["contrast", *files, *flags, "--out", str(tmp_path)]) == 0
    assert_allclose(Table.read(tmp_path / "contrast.ecsv")["throughput"], 1, atol=0.3)
