"""The tables of companions and of limits, with a unit and a meaning for each column."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Column, Table
from astropy.units import UnrecognizedUnit
from numpy.typing import ArrayLike

from .._inputs.magnitudes import magnitudes
from .._inputs.units import DEFAULT_FLUX_UNIT, MAS_PER_ARCSEC, Units
from .._options.quantities import parse_unit


class Meaning(NamedTuple):
    unit: str | None
    format: str | None
    description: str
    dtype: type = float


_MEASURED = {
    "x": Meaning("pix", ".2f", "column in the derotated frame, from 0"),
    "y": Meaning("pix", ".2f", "row in the derotated frame, from 0"),
    "r": Meaning("pix", ".2f", "distance from the star"),
    "theta": Meaning("deg", ".2f", "angle from +x towards +y"),
    "pa": Meaning("deg", ".2f", "position angle, east of north"),
    "flux": Meaning(DEFAULT_FLUX_UNIT, ".4g", "multiple of the normalised PSF"),
    "separation": Meaning("mas", ".1f", "distance from the star"),
    "contrast": Meaning("mag", ".2f", "magnitudes fainter than the star"),
}
_JANSKYS = Meaning("Jy", ".4g", "whole flux")
_ERRORS = {
    f"{name}_err": meaning._replace(description=f"1 sigma error of {name}")
    for name, meaning in _MEASURED.items()
}
_LEVELS = {
    "50": "detected half of the time",
    "95": "detected 95% of the time",
    "5sigma": "whose median significance is 5",
}
_LIMITS = {
    f"{name}_{level}": _MEASURED[name]._replace(description=f"{name} of a planet {text}")
    for name in ("flux", "contrast")
    for level, text in _LEVELS.items()
}
_LIMITS |= {
    f"flux_jy_{level}": _JANSKYS._replace(description=f"whole flux of a planet {text}")
    for level, text in _LEVELS.items()
}
_LIMITS["coverage"] = Meaning(None, ".2f", "share of the ring that was searched")
_COMPANION = {
    **_MEASURED,
    "significance": Meaning(None, ".1f", "in Gaussian sigmas"),
    **_ERRORS,
    "ncomp": Meaning(None, None, "rank of the speckle model", int),
    "converged": Meaning(None, None, "the fit settled", bool),
    "psf_misfit": Meaning(None, None, "the PSF does not match the source", bool),
    "variable": Meaning(None, None, "the flux changes through the sequence", bool),
    "flux_cov": Meaning(f"{DEFAULT_FLUX_UNIT}2", ".4g", "covariance of the channels' fluxes"),
}
_OFFSETS = {
    "raoff": Meaning("mas", ".1f", "offset east of the star"),
    "raoff_err": Meaning("mas", ".1f", "1 sigma error of raoff"),
    "decoff": Meaning("mas", ".1f", "offset north of the star"),
    "decoff_err": Meaning("mas", ".1f", "1 sigma error of decoff"),
    "radec_corr": Meaning(None, ".2f", "correlation of the errors of raoff and decoff"),
}
_COMPANION |= {
    "extended": Meaning(None, None, "a galaxy or a disc", bool),
    **_OFFSETS,
    "size": Meaning("pix", ".2f", "half-light radius along the longer axis; 0 for a point"),
    "size_err": Meaning("pix", ".2f", "1 sigma error of size"),
    "flux_jy": _JANSKYS,
    "flux_jy_err": _JANSKYS._replace(description="1 sigma error of flux_jy"),
}
#: What only a search gives, and what only a fit does.
_VETTING = {
    "false_alarm": Meaning(None, ".1e", "chance that the field's noise has a peak as high"),
    "extension": Meaning(None, ".1f", "sigmas by which it is wider than the PSF"),
}
_FIT = {
    "detected": Meaning(None, None, "it stands out of the noise", bool),
    "upper_limit": _MEASURED["flux"]._replace(description="95% upper limit of flux"),
    "upper_limit_jy": _JANSKYS._replace(description="95% upper limit of flux_jy"),
    "contrast_limit": _MEASURED["contrast"]._replace(description="contrast of upper_limit"),
}
_SPECTRUM = {
    "channel": Meaning(None, None, "place in the cube, from 0", int),
    "wavelength": Meaning(None, ".5g", "of the channel"),
}
_LIGHT_CURVE = {
    "candidate": Meaning(None, None, "its number among the candidates, from 1", int),
    "frame": Meaning(None, None, "place in the sequence, from 0", int),
}
_SURVEY = {
    "name": Meaning(None, None, "the target", str),
    "ok": Meaning(None, None, "the target has a result", bool),
    "cause": Meaning(None, None, "why it has none", str),
    "warnings": Meaning(None, None, "what its search warned of", str),
    "flux_unit": Meaning(None, None, "the unit of this target's fluxes", str),
    "folder": Meaning(None, None, "where its files are", str),
}
MEANINGS = _COMPANION | _VETTING | _FIT | _LIMITS | _SPECTRUM | _LIGHT_CURVE | _SURVEY
_RING = {
    "radius": Meaning("pix", ".2f", "VIP's a, in the disc's plane"),
    "inclination": Meaning("deg", ".2f", "0 is face-on"),
    "pa": Meaning("deg", ".2f", "of the major axis, east of north; the near side is at pa - 90"),
    "alpha_in": Meaning(None, ".2f", "power law of the density inside the radius"),
    "alpha_out": Meaning(None, ".2f", "power law of the density outside the radius"),
    "aspect": Meaning(None, ".4f", "scale height over radius"),
    "g": Meaning(None, ".3f", "asymmetry of the scattering"),
    "x_offset": Meaning("pix", ".2f", "of the centre, along the major axis"),
    "y_offset": Meaning("pix", ".2f", "of the centre, along the minor axis of the disc's plane"),
    "flux": Meaning(DEFAULT_FLUX_UNIT, ".4g", "sum of the ring's pixels on the sky"),
    "contrast": _MEASURED["contrast"],
    "significance": Meaning(None, ".1f", "of its sharp detail, for this very shape"),
    "detected": Meaning(None, None, "the data hold a ring", bool),
    "brightness": Meaning(DEFAULT_FLUX_UNIT, ".4g", "mean of the pixels along the ellipse"),
    "coverage": Meaning(None, ".2f", "share of the ellipse that has data"),
}
#: The tables that compare algorithms have separations in pixels, and contrasts as ratios.
_EVALUATION = {
    "separation": ("pix", "distance from the star"),
    "contrast": (None, "flux over starphot"),
    "throughput": (None, "fraction of the flux that is kept"),
    "threshold": (None, "in the units of the algorithm's map"),
    "injected": (DEFAULT_FLUX_UNIT, "flux of the fake planets"),
    "seconds": ("s", "time for one map"),
    "roc_area": (None, "area under the ROC curve"),
    "tpr": (None, "fraction found at 1% false positives"),
}
#: How many axes of channels a column has, for a 4-D cube.
_CHANNEL_AXES = {"flux": 1, "flux_err": 1, "contrast": 1, "contrast_err": 1, "flux_cov": 2}
_CHANNEL_AXES |= {"flux_jy": 1, "flux_jy_err": 1}


def _set_flux_unit(table: Table, unit: str | None) -> None:
    """Give the cube's unit to the columns that have the default one."""
    parsed, default = parse_unit(unit), parse_unit(DEFAULT_FLUX_UNIT)
    for column in table.itercols():
        if column.unit == default:
            column.unit = parsed
        elif column.unit == default**2:
            column.unit = f"({unit})2" if isinstance(parsed, UnrecognizedUnit) else parsed**2


def described_table(
    columns: Mapping[str, ArrayLike], unit: str | None = DEFAULT_FLUX_UNIT
) -> Table:
    """Return a table of these columns, each with its unit, format and description."""
    table = Table()
    for name, values in columns.items():
        meaning = MEANINGS.get(name)
        table[name] = Column(values, **meaning._asdict()) if meaning else values
    _set_flux_unit(table, unit)
    return table


def label_evaluation(table: Table, unit: str) -> None:
    """Give its units and descriptions to a table with a row for each algorithm."""
    if "algorithm" in table.colnames:
        for name in _EVALUATION.keys() & table.colnames:
            table[name].unit, table[name].description = _EVALUATION[name]
        _set_flux_unit(table, unit)


def candidate_table(rows: list[dict[str, Any]], units: Units, channels: tuple[int, ...]) -> Table:
    """Return a table whose columns do not depend on whether there are rows.

    `channels` is the cube's shape before the frames' axis: () or (number of channels,).
    """
    absent = {
        "separation": units.pxscale is None,
        "contrast": units.for_contrasts is None,
        "flux_jy": units.janskys is None,
        "flux_cov": not channels,
        **dict.fromkeys(_OFFSETS, units.pxscale is None),
    }
    columns = {}
    for name in _COMPANION:
        if not absent.get(name.removesuffix("_err")):
            shape = (len(rows), *channels * _CHANNEL_AXES.get(name, 0))
            columns[name] = np.reshape([row[name] for row in rows], shape)
    columns |= {name: np.array([row.get(name, np.nan) for row in rows]) for name in _VETTING}
    return described_table(columns, units.unit)


def limit_table(
    r: ArrayLike,
    flux_50: ArrayLike,
    flux_95: ArrayLike,
    flux_5sigma: ArrayLike,
    coverage: ArrayLike,
    units: Units,
    spectrum: np.ndarray | None = None,
) -> Table:
    """Return the limits at each separation `r`, in pixels. NaN means not searched.

    With channels a limit is the mean over them of the flux of a planet with the searched spectrum.
    """
    fluxes = dict(zip(_LEVELS, (flux_50, flux_95, flux_5sigma), strict=True))
    columns = {"r": r} | {f"flux_{level}": flux for level, flux in fluxes.items()}
    if units.pxscale is not None:
        columns["separation"] = MAS_PER_ARCSEC * units.pxscale * np.asarray(r, float)
    if units.for_contrasts is not None:
        for level, flux in fluxes.items():
            columns[f"contrast_{level}"] = magnitudes(flux, units.for_contrasts)
    if units.janskys is not None:
        janskys = np.average(units.janskys, weights=spectrum)
        columns |= {f"flux_jy_{level}": janskys * np.array(flux) for level, flux in fluxes.items()}
    return described_table(columns | {"coverage": coverage}, units.unit)


def disc_table(columns: dict[str, Any], options: dict[str, Any]) -> Table:
    """Describe a disc's columns, and add its lengths in arcseconds if the plate scale is known."""
    table, pxscale = Table(), options.get("pxscale")
    for name, values in columns.items():
        meaning = _RING[base := name.removesuffix("_err")]
        text = meaning.description if base == name else f"1 sigma error of {base}"
        table[name] = Column(values, **meaning._replace(description=text)._asdict())
    for name in [name for name in columns if table[name].unit == "pix" and pxscale]:
        base, is_error = name.removesuffix("_err"), name.endswith("_err")
        values = np.array(table[name]) * pxscale
        if is_error:
            values = np.hypot(values, np.array(table[base]) * options.get("pxscale_err", 0))
        table[f"{base}_arcsec" + "_err" * is_error] = Column(
            values, unit="arcsec", format=".4f", description=table[name].description
        )
    _set_flux_unit(table, options.get("unit"))
    return table
