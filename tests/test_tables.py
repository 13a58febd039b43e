import numpy as np
import pytest
from numpy.testing import assert_allclose

from vip_amat._formats.tables import candidate_table, limit_table
from vip_amat._inputs.units import Units


def test_limits_in_physical_units():
    units = Units.check(0.02, [5e5, 15e5], 2)
    table = limit_table(
        [5, 10, 15], [np.nan, 100, 1], [np.inf, 1e3, 10], [0, 1e4, 100], [1, 1, 1], units
    )
    assert_allclose(table["separation"].quantity.to_value("arcsec"), [0.1, 0.2, 0.3])
    assert_allclose(table["contrast_50"], [np.nan, 10, 15])
    assert_allclose(table["contrast_95"], [np.nan, 7.5, 12.5])
    assert_allclose(table["contrast_5sigma"], [np.nan, 5, 10])
    assert [str(c.unit) for c in table.itercols()] == [
        "pix",
        *["adu"] * 3,
        "mas",
        *["mag"] * 3,
        "None",
    ]


def test_limits_without_physical_units():
    table = limit_table([5], [1], [2], [3], [1], Units(None, None))
    assert dict(table[0]) == {"r": 5, "flux_50": 1, "flux_95": 2, "flux_5sigma": 3, "coverage": 1}


@pytest.mark.parametrize("channels", [(), (1,), (3,)])
def test_an_empty_table_has_the_usual_columns(channels):
    table = candidate_table([], Units.check(0.02, 1e6, 3), channels)
    assert table["flux"].shape == table["contrast_err"].shape == (0, *channels)
    assert table["psf_misfit"].dtype == table["variable"].dtype == bool
    shapes = {column.name: column.shape for column in table.itercols()}
    assert shapes.get("flux_cov") == ((0, *channels, *channels) if channels else None)
