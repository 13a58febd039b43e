"""What one file's headers say of its frames."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from difflib import get_close_matches
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._options.quantities import parse_unit
from .instruments import Instrument

#: An Airy pattern's FWHM in arcseconds, for a micron of wavelength and a metre of aperture.
_AIRY_FWHM = 1.029 * np.degrees(1e-6) * 3600
#: In arcseconds. A matrix with larger pixels is a placeholder, such as the identity.
_LARGEST_PIXEL = 60.0
_WCS_CARDS = re.compile(r"(CD|PC)[12]_[12]|(CDELT|CTYPE|CUNIT|CROTA)[12]")
#: The keywords of a date, the best first: MJDs, and then ISO dates.
_MJD_KEYS = ("MJD-AVG", "EXPMID", "MJD-OBS", "MJD-BEG", "EXPSTART")
_DATE_KEYS = ("DATE-AVG", "DATE-OBS", "DATE-BEG")


class HeaderValue(NamedTuple):
    value: Any
    #: The keywords that it comes from.
    source: str


@dataclass(frozen=True)
class Cards:
    """The header of an array, and then its file's first header."""

    path: Path
    headers: list[Any]

    def _card(self, key: str) -> Any:
        return next((header.cards[key] for header in self.headers if key in header), None)

    def get(self, key: str) -> Any:
        """Return a value, or None if it is missing or astropy cannot parse it."""
        try:
            value = getattr(self._card(key), "value", None)
        except Exception:  # astropy has errors of its own for a damaged card
            return None
        return value if isinstance(value, str | int | float) and value != "" else None

    def number(self, key: str) -> float | None:
        try:
            value = float(str(self.get(key)))
        except ValueError:
            return None
        return value if np.isfinite(value) else None

    def formula(self, text: str | None) -> HeaderValue | None:
        """Work out a sum of products of keywords and numbers; None if a keyword is missing."""

        def factor(text: str) -> float:
            word, _, power = (part.strip() for part in text.partition(" ** "))
            value = float(word) if re.fullmatch(r"-?[\d.]+(e-?\d+)?", word) else self.number(word)
            return np.nan if value is None or (power and value < 0) else value ** float(power or 1)

        if text is None:
            return None
        terms = re.sub(r"^-(?=[A-Za-z])", "-1 * ", text).replace(" - ", " + -1 * ").split(" + ")
        total = sum(prod(map(factor, term.split(" * "))) for term in terms)
        return HeaderValue(total, text) if np.isfinite(total) else None

    def angle(self, key: str) -> float:
        """Return a keyword in degrees, whatever unit its comment states."""
        if (card := self._card(key)) is None:
            known = list(dict.fromkeys(name for header in self.headers for name in header))
            similar = get_close_matches(key.upper(), known, 3)
            similar += [name for name in known if re.search(r"^PA$|PAR_?ANG|RO(T|LL)|POSANG", name)]
            hint = f"; it has {', '.join(list(dict.fromkeys(similar))[:8])}" if similar else ""
            raise ValueError(f"{self.path} has no keyword {key} in its header{hint}")
        if (angle := self.number(key)) is None:
            raise ValueError(f"the keyword {key} in {self.path} is {self.get(key)!r}, not an angle")
        stated = re.match(r"\s*\[(.+?)]", card.comment)
        words = re.findall(
            r"\b(?:deg\w*|m?rad(?:ians?)?|arc(?:min|sec)\w*)\b", card.comment.lower()
        )
        # The standard's brackets win, and else degrees, as in "degrees, from radians".
        unit = parse_unit(
            stated[1] if stated else min(words, key=lambda w: w[0] != "d", default="")
        )
        if unit is not None and not unit.is_equivalent("deg"):
            raise ValueError(f"the keyword {key} in {self.path} is in {unit}, not an angle")
        return angle * (1 if unit is None else unit.to("deg"))


@dataclass(frozen=True, kw_only=True)
class HeaderValues:
    """Each field is None where the headers are silent."""

    instrument: Instrument | None = None
    #: In degrees.
    angle: HeaderValue | None = None
    mirrored: HeaderValue | None = None
    #: (x, y) from 0, of the star or else of its mask.
    star: HeaderValue | None = None
    mask: HeaderValue | None = None
    pxscale: HeaderValue | None = None
    fwhm: HeaderValue | None = None
    unit: HeaderValue | None = None
    #: An MJD.
    epoch: HeaderValue | None = None
    target: HeaderValue | None = None
    filter: HeaderValue | None = None
    #: The values of the instrument's `setup` and `target`.
    labels: dict[str, Any] = field(default_factory=dict)


def _sky_matrix(cards: Cards) -> HeaderValue | None:
    """Return the arcseconds east and north, as rows, of a step along x and along y."""
    linear = {
        key: value
        for header in cards.headers[::-1]
        for key in filter(_WCS_CARDS.fullmatch, header)
        if (value := cards.get(key)) is not None
    }
    axes = [str(linear.pop(f"CTYPE{axis}", ""))[:4].rstrip("-") for axis in (1, 2)]
    has_cd = any(re.match("CD[12]", key) for key in linear)
    is_sky = sorted(axes) == ["DEC", "RA"] and (has_cd or "CDELT1" in linear)
    if not (is_sky or (has_cd and not any(axes))):
        return None
    from astropy.wcs import WCS

    try:
        sizes = [parse_unit(linear.pop(f"CUNIT{axis}", "deg")).to("arcsec") for axis in (1, 2)]
        shadowed = re.compile("PC|CDELT|CROTA" if has_cd else "$")
        numbers = {k: float(v) for k, v in linear.items() if not shadowed.match(k)}
        types = {f"CTYPE{n}": f"{axis:-<5}TAN" for n, axis in enumerate(axes, 1) if is_sky}
        wcs = WCS(numbers | types, fix=False)
        matrix = np.array(sizes)[:, None] * wcs.pixel_scale_matrix
    except (ValueError, AttributeError):
        return None
    if not 0 < abs(np.linalg.det(matrix)) < _LARGEST_PIXEL**2:
        return None
    return HeaderValue(
        matrix[::-1] if axes[0] == "DEC" else matrix, f"the WCS ({'CD' if has_cd else 'CDELT'})"
    )


def _epoch(cards: Cards) -> HeaderValue | None:
    for key in _MJD_KEYS:
        if value := cards.number(key):
            return HeaderValue(value, key)
    for key in filter(cards.get, _DATE_KEYS):
        from astropy.time import Time

        date, clock = str(cards.get(key)), cards.get("TIME-OBS")
        try:
            return HeaderValue(
                Time(f"{date}T{clock}" if clock and "T" not in date else date).mjd, key
            )
        except ValueError:
            continue
    return None


def _text(cards: Cards, key: str) -> HeaderValue | None:
    return None if (value := cards.get(key)) in (None, "") else HeaderValue(str(value), key)


def _position(cards: Cards, formulae: tuple[str, ...]) -> HeaderValue | None:
    found = [value.value - 1 for value in map(cards.formula, formulae) if value]
    return HeaderValue(tuple(found), ", ".join(formulae)) if len(found) == 2 else None


def _fwhm(cards: Cards, entry: Instrument, pxscale: HeaderValue | None) -> HeaderValue | None:
    name = re.match(r"F(\d+)", str(cards.get(entry.filter))) if entry.filter else None
    if entry.fwhm or not (name and entry.aperture and pxscale):
        return cards.formula(entry.fwhm)
    width = _AIRY_FWHM * int(name[1]) / 100 / entry.aperture / pxscale.value
    return HeaderValue(round(width, 2), f"{entry.filter} = {name.string}")


def _derived(stated: HeaderValue | None, function: Callable[[Any], Any]) -> HeaderValue | None:
    return stated and HeaderValue(function(stated.value), stated.source)


def read_headers(cards: Cards, instruments: list[Instrument]) -> HeaderValues:
    """Return what the instrument's entry finds, and else what the FITS standard does."""

    def matches(entry: Instrument) -> bool:
        return all(str(cards.get(k)).upper() == str(v).upper() for k, v in entry.match.items())

    if not cards.headers:
        return HeaderValues()
    known = next(filter(matches, instruments), None)
    entry, matrix = known or Instrument(), _sky_matrix(cards)
    determinant = _derived(matrix, np.linalg.det)
    pxscale = cards.formula(entry.pxscale) or _derived(determinant, lambda d: abs(d) ** 0.5)
    unit = parse_unit(cards.get("BUNIT"))
    return HeaderValues(
        instrument=known,
        angle=cards.formula(entry.angle)
        or _derived(matrix, lambda m: np.degrees(np.arctan2(*m[:, 1]))),
        mirrored=_derived(cards.formula(entry.parity) or determinant, lambda value: value > 0),
        star=_position(cards, entry.star),
        mask=_position(cards, entry.mask),
        pxscale=pxscale if pxscale and pxscale.value > 0 else None,
        fwhm=_fwhm(cards, entry, pxscale if pxscale and pxscale.value > 0 else None),
        unit=None if unit is None else HeaderValue(str(unit), "BUNIT"),
        epoch=_epoch(cards),
        target=_text(cards, entry.target or "OBJECT"),
        filter=_text(cards, entry.filter or "FILTER"),
        labels={key: cards.get(key) for key in filter(None, (*entry.setup, entry.target))},
    )
