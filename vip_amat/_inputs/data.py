"""The record that every data set comes in."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class AdiData:
    """An ADI sequence, ready for VIP and for this package.

    Attributes
    ----------
    cube : ndarray, shape (frames, ny, nx)
    angle_list : ndarray, shape (frames,)
        Derotation angles in degrees.
    psfn : ndarray, shape (size, size)
        The PSF, normalised by VIP.
    fwhm : float
        In pixels.
    pxscale : float or None
        Arcseconds per pixel.
    starphot : float or None
        The star's flux, as a multiple of `psfn`.
    planets : tuple of (r, theta, flux)
        The known planets, in the form that VIP's `cube_planet_free` takes.
    """

    cube: np.ndarray
    angle_list: np.ndarray
    psfn: np.ndarray
    fwhm: float
    pxscale: float | None = None
    starphot: float | None = None
    planets: tuple[tuple[float, float, float], ...] = ()

    @property
    def inputs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """``(cube, angle_list, psfn, fwhm)``, the first arguments of most functions here."""
        return self.cube, self.angle_list, self.psfn, self.fwhm
