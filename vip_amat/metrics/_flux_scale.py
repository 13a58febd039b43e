"""The flux scale that fake planets are measured on."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_count
from .._evaluation.testbed import PEER_RANK, Testbed
from .._inputs.modes import is_soft
from .._sky.geometry import Motion
from ..invprob import amat_maps

#: Half the width of a ring, in pixels.
_RING = 1
#: The rank is kept to this fraction of the frames, beyond which it absorbs planets.
_FRAMES_PER_RANK = 3


def flux_scale(
    cube: ArrayLike,
    angle_list: ArrayLike,
    psfn: ArrayLike | None,
    fwhm: ArrayLike | None,
    separations: ArrayLike,
    *,
    ncomp: int | str = 10,
    nproc: int | None = None,
    scale_list: ArrayLike | None = None,
    spectrum: ArrayLike | None = None,
    cube_ref: ArrayLike | None = None,
    ref_strategy: str = "ARDI",
    frame_flux: ArrayLike | None = None,
    transmission: ArrayLike | None = None,
) -> np.ndarray:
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

    Returns
    -------
    ndarray, shape (n,)
        Multiples of `psfn`; with channels, the mean flux of a planet with that `spectrum`.
    """
    testbed = Testbed.from_arguments(locals())
    return ring_scatter(testbed, testbed.separations(separations), ncomp=ncomp, nproc=nproc)


def ring_scatter(
    testbed: Testbed, r: np.ndarray, *, ncomp: int | str = PEER_RANK, nproc: int | None = None
) -> np.ndarray:
    """Return `flux_scale` for checked inputs, from the part of each ring that has data."""
    options: Any = {"pixels": testbed.rings(r, _RING), "nproc": nproc, "residuals": False}
    motion = Motion(testbed.angles, np.ones(1))
    has_other_diversity = bool({"scale_list", "cube_ref"} & testbed.options.keys())
    if is_soft(ncomp) or (has_other_diversity and motion.smallest_radius(testbed.fwhm) > r.min()):
        ncomp, dimming = "soft", np.ones(r.size)
        options |= testbed.options
    else:
        ncomp = max(1, min(check_count("ncomp", ncomp), testbed.n_rows // _FRAMES_PER_RANK))
        dimming = testbed.throughput(r).mean(axis=0) * np.mean(testbed.options.get("frame_flux", 1))
        options["cube_ref"] = testbed.options.get("cube_ref")
    maps = []
    for turned in (testbed, testbed.turning(-1)):
        flux = amat_maps(*turned.inputs_with_gaps, ncomp=ncomp, verbose=False, **options).flux
        flux = flux if flux.ndim == 2 else turned.mean_flux(flux)
        maps.append(np.where(turned.searched, flux, np.nan))
    values = [np.array(maps)[:, testbed.rings(radius, _RING)] for radius in r]
    scatter = np.array([np.ma.filled(np.ma.masked_invalid(ring).std(), 0) for ring in values])
    if (blind := scatter * dimming == 0).any():
        raise ValueError(
            f"no flux can be measured at {r[blind].round(1)} px: the transmission there is 0, or "
            f"a planet moves too little for ncomp={ncomp}"
        )
    return scatter / dimming
