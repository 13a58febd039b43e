"""The flux scale that fake planets are measured on."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._evaluation.testbed import Testbed
from ..invprob import amat_maps


def flux_scale(
    cube: ArrayLike,
    angle_list: ArrayLike,
    psfn: ArrayLike | None,
    fwhm: float | None,
    separations: ArrayLike,
    *,
    ncomp: int = 10,
    nproc: int | None = None,
) -> np.ndarray:
    """Return the flux of a "1-sigma" planet at each separation, to size injections by.

    It is the scatter of AMAT-L2's flux round the ring, over both senses of rotation.

    Parameters
    ----------
    cube : array, shape (frames, ny, nx)
        Without planets; see `vip_hci.fm.cube_planet_free`.
    angle_list, psfn, fwhm, nproc
        As in `amat_maps`.
    separations : array, shape (n,)
        In pixels.
    ncomp : int
        The rank; at most a third of the frames is used.

    Returns
    -------
    ndarray, shape (n,)
        Multiples of `psfn`.
    """
    bed = Testbed.check(cube, angle_list, psfn, fwhm)
    r, rank = bed.separations(separations), max(1, min(ncomp, len(bed.cube) // 3))
    options: Any = {"ncomp": rank, "pixels": bed.rings(r, 1), "residuals": False, "nproc": nproc}
    maps = np.array(
        [amat_maps(*bed.inject([], s).inputs, verbose=False, **options).flux for s in (1, -1)]
    )
    return np.array([maps[:, bed.rings(radius, 1)].std() for radius in r])
