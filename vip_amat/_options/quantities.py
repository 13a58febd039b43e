"""astropy quantities as plain numbers, in the unit that each argument has.

A stated unit is converted or refused. astropy is imported only once a value has one.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from .metadata import Metadata

#: Spellings in headers and tables that astropy does not know.
_SPELLINGS = {
    r"deg(ree)?s?|°": "deg",
    r"rad(ian)?s?": "rad",
    r"m(illi)?rad(ian)?s?": "mrad",
    r"mas|m(illi)?-?arcsec(ond)?s?": "mas",
    r"arcsec(ond)?s?": "arcsec",
    r"arcmin(ute)?s?": "arcmin",
    r"px|pix(el)?s?": "pix",
    r"microns?|[uμµ]m": "um",
    r"angstroms?": "Angstrom",
    r"d?mag(nitude)?s?": "mag",
    r"adus?": "adu",
    r"counts?": "count",
    r"e-|electrons?": "electron",
    r"sec(ond)?s?|s": "s",
    r"percent": "%",
}
#: The arguments that are distances on the detector, positions on it, angles, fluxes in the cube's
#: unit, and numbers of which only the ratios matter.
_DISTANCES = {"fwhm", "radius_int", "asize", "mask_center_px", "crop", "size", "width"}
_DISTANCES |= {"separation", "separations", "annulus_width", "center_err"}
_POSITIONS = {"xy", "center", "source_xy"}
_ANGLES = {"angle_list", "angles", "angle_offset", "theta_init", "rotation", "rolls", "north_err"}
_ANGLES |= {"pa", "inclination"}
_FLUXES = {"starphot", "starphot_err", "saturation", "flux"}
_TIMES = {"exposure", "psf_exposure"}
_RATIOS = {"spectrum", "frame_flux", "weights", "psf", "psfn", "cube_ref", "reference"}
_RATIOS |= {"cube", "cube_res", "frame", "maps", "matrix", "photons"}
#: Those that count pixels.
_WHOLE = {"crop", "size"}


def parse_unit(text: Any) -> Any:
    """Return the unit that a header or a title states, which may be unrecognised; or None."""
    from astropy import units

    def spelt(word: re.Match[str]) -> str:
        names = (name for form, name in _SPELLINGS.items() if re.fullmatch(form, word[0].lower()))
        return next(names, word[0])

    text = re.sub(r" per ", "/", str(text or "").strip())
    if text.lower() in ("", "none", "unitless", "dimensionless", "-", "n/a"):
        return None
    unit = units.Unit(
        re.sub(r"[^\W\d][^\W\d-]*(-[^\W\d]*(?!\d))?|°", spelt, text), parse_strict="silent"
    )
    return units.UnrecognizedUnit(text) if isinstance(unit, units.UnrecognizedUnit) else unit


def has_unit(value: Any) -> bool:
    """Tell whether a value has a unit, or is a short nest of lists in which one has."""
    if isinstance(value, list | tuple):
        return any(map(has_unit, value))
    return getattr(value, "unit", None) is not None and hasattr(value, "shape")


def _bare(value: Any) -> Any:
    """Return the numbers of a quantity or a table's column, with any mask, and with no copy."""
    import numpy as np

    numbers = getattr(value, "value", None)
    numbers = value.data if numbers is None else numbers  # astropy's CCDData
    mask = getattr(value, "mask", False)
    numbers = np.asarray(getattr(numbers, "unmasked", numbers))
    return np.ma.array(numbers, mask=mask) if mask is not None and np.any(mask) else numbers[()]


def _is_logarithmic(unit: Any) -> bool:
    return bool(re.search(r"mag|dex|dB", str(unit)))


@dataclass(frozen=True)
class Scales:
    """What relates other units to the cube's own."""

    #: Arcseconds per pixel.
    pxscale: float | None = None
    #: The unit of the cube's values.
    unit: Any = None

    def convert(self, name: str, value: Any) -> Any:
        """Return the argument `name` without its unit."""
        if not has_unit(value):
            return value
        if name in ("transmission", "planets"):
            return self._table(name, value)
        if isinstance(value, list | tuple):
            from astropy import units

            if name in _RATIOS or name == "wavelengths":  # they must share one unit
                return self.convert(name, units.Quantity(value))
            return type(value)(self.convert(name, each) for each in value)
        numbers = self._numbers(name, _bare(value), value.unit)
        if name in _WHOLE:
            numbers = numbers.round().astype(int)
        return numbers.item() if numbers.ndim == 0 else numbers

    def _table(self, name: str, value: Any) -> Any:
        if not isinstance(value, list | tuple):
            return self.convert("throughput", value)
        if name == "planets":
            is_row = all(not isinstance(each, list | tuple) for each in value)
            kinds = (
                ["separation", "angles", *["flux"] * len(value)] if is_row else [name] * len(value)
            )
        else:
            kinds = ["separation", *["throughput"] * len(value)]
        return [self.convert(kind, each) for kind, each in zip(kinds, value, strict=False)]

    def _numbers(self, name: str, numbers: Any, unit: Any) -> Any:
        from astropy import units

        def fits(*others: Any) -> bool:
            return not isinstance(unit, units.UnrecognizedUnit) and unit.is_equivalent(others)

        def refuse(wanted: str) -> ValueError:
            return ValueError(f"{name} must be {wanted}; got the unit {str(unit)!r}")

        if _is_logarithmic(unit):
            raise ValueError(f"{name} is in magnitudes ({unit}); give it on a linear scale")
        if fits("") and not (name in _ANGLES and unit != ""):
            return numbers if unit == "" else numbers * unit.to("")
        if name in _ANGLES:
            if not fits("deg"):
                raise refuse("in degrees, or in another unit of angle")
            return numbers * unit.to("deg")
        if name in ("pxscale", "pxscale_err"):
            if not fits("arcsec", "arcsec/pix"):
                raise refuse("an angle for each pixel")
            return numbers * unit.to("arcsec" if fits("arcsec") else "arcsec/pix")
        if name in _TIMES:
            if not fits("s"):
                raise refuse("a time")
            return numbers * unit.to("s")
        if name in _DISTANCES and fits("arcsec"):
            if self.pxscale is None:
                raise ValueError(f"{name} is in {unit}; give it in pixels, or give pxscale")
            return numbers * unit.to("arcsec") / self.pxscale
        if name in _DISTANCES | _POSITIONS:
            if not fits("pix"):
                raise refuse("in pixels")
            return numbers * unit.to("pix")
        if name == "wavelengths":
            if not fits("m", "Hz", "1/m", "eV"):
                raise refuse("lengths, frequencies or wavenumbers")
            return unit.to("um", numbers, units.spectral())
        if name in _FLUXES and self.unit not in (None, unit):
            if not fits(self.unit):
                raise refuse(f"in the cube's unit, {self.unit}")
            return numbers * unit.to(self.unit)
        if name not in _FLUXES | _RATIOS or fits("m", "deg", "pix"):
            raise refuse("a flux" if name in _FLUXES | _RATIOS else "a plain number")
        return numbers


def flux_unit_among(arguments: Mapping[str, Any], known: Any = None) -> Any:
    """Return the cube's unit: its own, or a `known` one, or else that of a flux beside it."""
    stated = []
    for name in ("cube", *sorted(_FLUXES)):
        value: Any = arguments.get(name)
        while isinstance(value, list | tuple) and value:
            value = value[0]
        stated.append(value.unit if has_unit(value) and value.unit != "" else None)
    return next((unit for unit in (stated[0], known, *stated[1:]) if unit is not None), None)


def plain_arguments(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return a call's arguments without units. The cube's goes into any `metadata`."""
    if not any(map(has_unit, arguments.values())):
        return dict(arguments)
    known = arguments.get("metadata") or Metadata()
    pxscale = Scales().convert("pxscale", arguments.get("pxscale"))
    unit = flux_unit_among(arguments, parse_unit(known.unit))
    scales = Scales(known.pxscale if pxscale is None else pxscale, unit)
    plain = {name: scales.convert(name, value) for name, value in arguments.items()}
    if "metadata" in plain and unit is not None:
        plain["metadata"] = replace(known, unit=str(unit))
    return plain
