"""The result of `detect`."""

import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._inputs.units import Units

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

#: Each column's unit and display format; "_err" columns share those of their value.
_COLUMNS = {
    "x": ("pix", ".2f"),
    "y": ("pix", ".2f"),
    "r": ("pix", ".2f"),
    "theta": ("deg", ".2f"),
    "pa": ("deg", ".2f"),
    "flux": (None, ".4g"),
    "separation": ("mas", ".1f"),
    "contrast": ("mag", ".2f"),
}


def candidate_table(rows: list[dict[str, Any]], units: Units, channels: tuple[int, ...]) -> "Table":
    """Return a table whose columns do not depend on whether there are rows."""
    from astropy.table import Column, Table

    absent = {"separation": units.pxscale is None, "contrast": units.starphot is None}
    names = [name for name in _COLUMNS if not absent.get(name)]
    table = Table()
    for name in [*names, "significance", *(f"{name}_err" for name in names)]:
        base = name.removesuffix("_err")
        shape = (len(rows), *channels) if base in ("flux", "contrast") else (len(rows),)
        unit, style = _COLUMNS.get(base, (None, ".1f"))
        values = np.array([row[name] for row in rows], float).reshape(shape)
        table[name] = Column(values, unit=unit, format=style)
    for name, kind in (("ncomp", int), ("converged", bool)):
        table[name] = np.array([row[name] for row in rows], kind)
    return table


@dataclass(frozen=True)
class Detection:
    """The result of `detect`.

    Attributes
    ----------
    map : ndarray, shape (ny, nx)
        Significance in sigmas, 0 where nothing was searched. Within a FWHM of a candidate it
        shows that candidate; elsewhere, what is left once all of them are subtracted.
    threshold : float
        The level of `map` that gives the wanted number of false alarms.
    candidates : astropy.table.Table
        Most significant first: the fields of `CompanionFit`, and `significance`.
    options : dict
        The settings of the run.
    frames : dict of ndarray
        Further maps that are saved with the result, such as the command line's "flux".
    """

    map: np.ndarray
    threshold: float
    candidates: "Table"
    options: dict[str, Any] = field(default_factory=dict)
    frames: dict[str, np.ndarray] = field(default_factory=dict)

    def figure(self) -> "Figure":
        """Draw the maps, with the candidates marked."""
        from .._files.figures import overview

        return overview(self)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write maps.fits, candidates.ecsv and overview.png, which `load_detection` reads."""
        from .._files.results import save_detection

        save_detection(self, folder, overwrite)


def load_detection(folder: str | os.PathLike[str]) -> Detection:
    """Read back what `Detection.save` or ``vip-amat detect`` wrote.

    Parameters
    ----------
    folder : path
        Holds maps.fits and candidates.ecsv.

    Returns
    -------
    Detection
    """
    from .._files.results import read_detection

    return Detection(**read_detection(folder))
