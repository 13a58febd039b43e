"""A user's own sequence."""

from .._files.loading import Name, load_inputs
from .._inputs.data import AdiData


def load_sequence(
    cube: Name,
    angles: Name | None = None,
    psf: Name | None = None,
    *,
    fwhm: float | None = None,
    crop: int | None = None,
) -> AdiData:
    """Read a cube, its angles and its PSF from files.

    Returns
    -------
    AdiData
    """
    return load_inputs(cube, angles, psf, fwhm=fwhm, size=crop)
