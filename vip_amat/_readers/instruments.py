"""The table of instruments: ours in instruments.toml, and a user's own in the same form."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from .containers import read_text_bytes


@dataclass(frozen=True, kw_only=True)
class Instrument:
    """The keywords that hold what a search needs. A formula is a sum of products of them."""

    name: str = ""
    #: The values by which its files are known.
    match: Mapping[str, Any] = field(default_factory=dict)
    #: Formulae: the derotation angle in degrees; a number that is positive for a mirrored image;
    #: arcseconds per pixel; and the FWHM in pixels.
    angle: str | None = None
    parity: str | None = None
    pxscale: str | None = None
    fwhm: str | None = None
    #: Formulae for x and y, counted from 1: of the star, or else of the mask that it is near.
    star: tuple[str, ...] = ()
    mask: tuple[str, ...] = ()
    #: The keyword that names the filter as F444W does 4.44 microns, and the pupil in metres.
    filter: str | None = None
    aperture: float | None = None
    #: The keywords that all frames must share with the references, and the one that names the star.
    setup: tuple[str, ...] = ()
    target: str | None = None
    #: What a frame's file name gains for the image of the coronagraph's throughput beside it.
    throughput: str | None = None


def _instrument(name: str, entry: Any, origin: str) -> Instrument:
    where, known = f"{name!r} in {origin}", [each.name for each in fields(Instrument)][1:]
    if not isinstance(entry, Mapping):
        raise ValueError(f"{where} is no entry; start each with its name, as in [VisAO]")
    values: dict[str, Any] = {}
    for key, value in entry.items():
        if key not in known:
            raise ValueError(f"{where} has a field {key!r}; the fields are {', '.join(known)}")
        if key in ("star", "mask", "setup"):
            valid = isinstance(value, list | tuple) and (key == "setup" or len(value) == 2)
            values[key] = tuple(map(str, value)) if valid else None
        elif key == "match":
            values[key] = value if isinstance(value, Mapping) else None
        elif key == "aperture":
            values[key] = value if isinstance(value, int | float) and value > 0 else None
        else:
            values[key] = str(value) if isinstance(value, str | int | float) else None
        if values[key] is None:
            raise ValueError(f"{where} has {key} = {value!r}, unlike the entries of {_built_in()}")
    return Instrument(name=name, **values)


def _built_in() -> Any:
    return files("vip_amat") / "instruments.toml"


def _parse(text: str, origin: str) -> list[Instrument]:
    try:
        return [_instrument(name, entry, origin) for name, entry in tomllib.loads(text).items()]
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{origin} is not valid TOML: {error}") from None


@cache
def _ours() -> list[Instrument]:
    return _parse(_built_in().read_text("utf-8"), "instruments.toml")


def known_instruments(given: Any) -> list[Instrument]:
    """Return the user's instruments, from a file or as one entry in a dict, and then ours."""
    if given is None:
        return _ours()
    if isinstance(given, Mapping):
        return [_instrument("your instrument", given, "instrument"), *_ours()]
    path = Path(os.fspath(given)).expanduser()
    return _parse(read_text_bytes(path).decode("utf-8-sig", "replace"), str(path)) + _ours()
