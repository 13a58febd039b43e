"""The result of `fit_disk`, and its files. docs/files.md has the format."""

import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._formats.folders import DISK_FIT_FILES, write_files
from .._scene.ring import Dust
from .methods import ring_methods

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

_FORMAT_VERSION = 1
PARAMETERS = (*Dust._fields[2:], *Dust._fields[:2], "flux")


@dataclass(frozen=True, kw_only=True)
class DiskFit:
    """The result of `fit_disk`. Each parameter has its 1 sigma error, with ``_err``.

    Where no ring is `detected` they are NaN, unless its radius, inclination and position angle
    were fixed. Its flux is then measured all the same, and can be negative.

    Attributes
    ----------
    radius : float
        VIP's ``a``, in pixels.
    inclination, pa : float
        VIP's ``itilt`` and ``pa``, in degrees. The near side is at ``pa - 90``.
    alpha_in, alpha_out : float
        The power laws of the density, VIP's ``ain`` and ``aout``.
    aspect : float
        VIP's ``ksi0`` over ``a``.
    g : float
        The asymmetry of Henyey and Greenstein's phase function.
    x_offset, y_offset : float
        VIP's ``xdo`` and ``ydo``: the ring's centre in its own plane, in pixels.
    flux : float
        The sum of `image`.
    covariance : ndarray, shape (10, 10)
        That of the parameters, in the order above.
    detected : bool
        Whether the data hold a ring.
    significance : float
        That of its sharp detail, in sigmas, for this very shape.
    image : ndarray, shape (ny, nx)
        The ring on the sky: blurred by the PSF, and corrected for any `transmission`. With
        channels it is their mean.
    model : ndarray, shape (ny, nx)
        The same as the coronagraph dims it; NaN where there are no data.
    residuals : ndarray, shape (frames, ny, nx)
        The derotated frames less the speckles and the ring. Any other sources are still in them.
    options : dict
        The settings of the run.
    """

    radius: float
    radius_err: float
    inclination: float
    inclination_err: float
    pa: float
    pa_err: float
    alpha_in: float
    alpha_in_err: float
    alpha_out: float
    alpha_out_err: float
    aspect: float
    aspect_err: float
    g: float
    g_err: float
    x_offset: float
    x_offset_err: float
    y_offset: float
    y_offset_err: float
    flux: float
    flux_err: float
    covariance: np.ndarray
    detected: bool
    significance: float
    image: np.ndarray
    model: np.ndarray
    residuals: np.ndarray
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def table(self) -> "Table":
        """One row with every parameter and its error; in arcseconds too, given `pxscale`.

        Given `starphot`, ``contrast`` is the whole ring's light in magnitudes below the star's.
        """
        from .._formats.tables import disc_table

        names = [name + part for name in PARAMETERS for part in ("", "_err")]
        row = {name: getattr(self, name) for name in (*names, "significance", "detected")}
        if (starphot := self.options.get("starphot")) is not None and self.flux > 0:
            star_err = np.mean(self.options["starphot_err"]) / np.mean(starphot)
            row["contrast"] = 2.5 * np.log10(
                np.mean(starphot) * self.options["psf_sum"] / self.flux
            )
            row["contrast_err"] = 2.5 / np.log(10) * np.hypot(self.flux_err / self.flux, star_err)
        return disc_table({name: [value] for name, value in row.items()}, self.options)

    @property
    def summary(self) -> str:
        """The ring's geometry in a line, or that there is none."""
        if not self.detected:
            flux = f"; the fixed one has a flux of {self.flux:.3g} +- {self.flux_err:.2g}"
            return "No ring is detected" + flux * bool(np.isfinite(self.flux))
        step, unit = self.options.get("pxscale") or 1, self.options.get("pxscale") and "arcsec"
        return (
            f"A ring of radius {step * self.radius:.4g} +- {step * self.radius_err:.2g} "
            f"{unit or 'px'}, inclination {self.inclination:.1f} +- {self.inclination_err:.2g} deg "
            f"and PA {self.pa % 180:.1f} +- {self.pa_err:.2g} deg, at {self.significance:.0f} sigma"
        )

    @property
    def methods(self) -> str:
        """A paragraph for a paper, with this run's settings and what to cite."""
        return ring_methods(self.options, self.detected)

    def figure(self) -> "Figure":
        """Draw the data, the model and what is left, on one scale.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .._figures.disc import ring_figure

        return ring_figure(self)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write disk_fit.fits, .ecsv, .png and _methods.txt, all together or not at all.

        Parameters
        ----------
        folder : path
        overwrite : bool
            Replace a result that is already there.
        """
        write_files(folder, self.files(), overwrite)

    def files(self) -> dict[str, bytes]:
        """Return the contents that `save` writes.

        Returns
        -------
        dict of bytes
        """
        from .._figures.page import png_bytes
        from .._formats.discs import Frame, frames_bytes
        from .._formats.ecsv import table_bytes

        frames = {
            "IMAGE": Frame(self.image, is_corrected=True),
            "MODEL": Frame(self.model),
            "RESIDUALS": Frame(self.residuals),
        }
        table = self.table
        table.meta |= {"parameters": [*PARAMETERS], "covariance": self.covariance.tolist()}
        contents = (
            frames_bytes(frames, self.options, _FORMAT_VERSION, self.summary),
            table_bytes(table, self.options),
            png_bytes(self.figure()),
            f"{self.methods}\n".encode(),
        )
        return dict(zip(DISK_FIT_FILES, contents, strict=True))
