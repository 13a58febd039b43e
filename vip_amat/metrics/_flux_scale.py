"""The flux scale that fake planets are measured on."""

import numpy as np

from .._evaluation.flux_scale import FluxScaleOptions, run_flux_scale
from .._options.declaring import arguments_of


@arguments_of(FluxScaleOptions)
def flux_scale(options: FluxScaleOptions) -> np.ndarray:
    """Return the flux of a "1-sigma" planet at each separation, to size injections by.

    It is the scatter of AMAT-L2's flux round the ring, over both senses of rotation.

    Parameters
    ----------
    cube : array, shape (frames, ny, nx) or (channels, frames, ny, nx)
        Without planets; see `vip_hci.fm.cube_planet_free`.
    angle_list, psfn, fwhm, nproc
        As in `amat_maps`.
    separations : array, shape (n,)
        In pixels.
    ncomp : int or "soft"
        The rank; at most a third of the frames is used.
    scale_list, spectrum, cube_ref, ref_strategy, frame_flux, transmission
        As in `amat_maps`. A hard rank takes the channels one by one, and only `cube_ref` joins
        its model. If the field rotates too little for that, the soft rank is used.
    metadata : optional
        From `AdiData.options`: accepted, so that those can be passed whole.

    Returns
    -------
    ndarray, shape (n,)
        Multiples of `psfn`; with channels, the mean flux of a planet with that `spectrum`.
    """
    return run_flux_scale(options)
