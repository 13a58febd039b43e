"""The beta Pictoris files of VIP's tutorials, from a local folder or downloaded."""

import os
from pathlib import Path

import numpy as np

from .._inputs.data import AdiData

_URL = "https://github.com/vortex-exoplanet/VIP_extras/raw/master/datasets/"
#: The star's flux that VIP's tutorials give, from Absil et al. (2013). The PSF's file has a flux
#: of 1 within 2 pixels, and as a multiple of that file it gives their contrast for the planet.
_STAR_OVER_PSF = 764939.6


def _read(part: str) -> np.ndarray:
    from astropy.io import fits
    from astropy.utils.data import download_file

    name = f"naco_betapic_{part}.fits"
    if folder := os.environ.get("VIP_AMAT_DATA"):
        path = Path(folder, "betapic", name)
        if not path.is_file():
            raise FileNotFoundError(f"{path} is missing; correct or unset VIP_AMAT_DATA")
    else:
        try:
            path = download_file(_URL + name, cache=True)
        except OSError as error:
            raise OSError(
                f"could not download {_URL + name} ({error}); offline, put it in a folder "
                "named betapic, and set VIP_AMAT_DATA to that folder's parent"
            ) from None
    return np.array(fits.getdata(path), np.float32)


def read_betapic() -> AdiData:
    from vip_hci.fm import normalize_psf

    cube, angles = _read("cube_cen"), _read("derot_angles").ravel().astype(float)
    psfn, flux, fwhm = normalize_psf(_read("psf"), size=19, full_output=True, verbose=False)
    starphot = _STAR_OVER_PSF * np.ravel(flux).item()
    return AdiData(cube, angles, psfn, float(fwhm), 0.02719, starphot, ((16.62, 300.6, 738.0),))
