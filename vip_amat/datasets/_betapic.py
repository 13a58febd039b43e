"""The VLT/NACO sequence of beta Pictoris that VIP's tutorials use."""

from .._inputs.data import AdiData
from .._readers.betapic import read_betapic


def load_betapic() -> AdiData:
    """Load the L' ADI sequence of beta Pictoris (Absil et al. 2013): 61 frames of 101x101.

    The files are read from ``$VIP_AMAT_DATA/betapic/`` if that variable is set. Otherwise they
    are downloaded from VIP_extras, once, into astropy's cache.

    Returns
    -------
    AdiData
        `psfn` is 19 pixels wide. `planets` holds beta Pic b as VIP's NEGFC simplex measures it.
    """
    return read_betapic()
