"""The result of `detect`."""

import os
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .methods import detection_methods

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Detection:
    """The result of `detect`.

    Attributes
    ----------
    map : ndarray, shape (ny, nx)
        Significance in Gaussian sigmas, corrected for small samples; 0 where nothing was searched.
        The fitted sources are subtracted, and each is then shown alone at its place.
    threshold : float
        The level of `map` that gives the wanted number of false alarms.
    candidates : astropy.table.Table
        Most significant first: the fields of `CompanionFit`, `significance`, and the flags
        `psf_misfit`, `variable` and `extended`.
    options : dict
        The settings of the run.
    frames : dict of ndarray
        Further maps, shape (ny, nx): "flux" and "lrm", which are 0 where nothing was searched,
        and "flux_err" and the limits "flux_50" and "flux_95", which are NaN there. If extended
        light was fitted, "disk" holds it.
    limits : astropy.table.Table or None
        At each separation `r` in pixels, the flux that is detected half of the time (`flux_50`),
        95% of the time (`flux_95`), and at a median significance of 5 (`flux_5sigma`), in the share
        of the ring that was searched (`coverage`). `pxscale` adds `separation` in milliarcseconds,
        and `starphot` adds `contrast_50`, `contrast_95` and `contrast_5sigma` in magnitudes. With
        channels a limit is the mean over them, for a planet with the searched spectrum.
    light_curves, light_curve_errors : ndarray, shape (candidates, frames), or None
        Each candidate's flux in each frame, and its 1-sigma error; NaN where unknown.
    """

    map: np.ndarray
    threshold: float
    candidates: "Table"
    options: dict[str, Any] = field(default_factory=dict)
    frames: dict[str, np.ndarray] = field(default_factory=dict)
    _: KW_ONLY
    limits: "Table | None" = None
    light_curves: np.ndarray | None = None
    light_curve_errors: np.ndarray | None = None

    @property
    def spectra(self) -> "Table | None":
        """With channels, a row for each candidate and channel; or else None.

        It has any `wavelength`, the flux and any contrast with their errors, and that channel's row
        of `flux_cov`.
        """
        from .._formats.exports import spectrum_table

        return spectrum_table(self.candidates, self.options)

    @property
    def methods(self) -> str:
        """A paragraph for a paper, with this run's settings and what to cite."""
        return detection_methods(self)

    def figure(self) -> "Figure":
        """Draw the map, the limits, and each candidate's stamp, light curve and spectrum.

        Returns
        -------
        matplotlib.figure.Figure
            As wide as a journal's page. Its `savefig` also writes PDF.
        """
        from .._figures.overview import overview

        return overview(self)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the maps, the tables and the figure, all together or not at all.

        Parameters
        ----------
        folder : path
            Gets maps.fits, candidates.ecsv, limits.ecsv, light_curves.ecsv, methods.txt and
            overview.png; spectra.ecsv with channels; and astrometry.csv with `pxscale` and `epoch`.
            `load_detection` reads them back.
        overwrite : bool
            Replace a result that is already there.
        """
        from .._formats.detection import save_detection

        save_detection(self, folder, overwrite)
