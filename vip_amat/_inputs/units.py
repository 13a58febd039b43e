"""The plate scale, the star's flux and the cube's unit."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import check_positive

MAS_PER_ARCSEC = 1000.0
#: The unit of a cube that states none, whatever it counts.
DEFAULT_FLUX_UNIT = "adu"
#: In arcseconds. Spitzer's pixels are the largest that image planets, and no plate scale in
#: milliarcseconds is this small.
_LARGEST_PIXEL = 1.3


def warn_of_plate_scale(pxscale: float) -> None:
    if pxscale > _LARGEST_PIXEL:
        warnings.warn(
            f"pxscale is {pxscale:g} arcseconds a pixel, far more than any instrument's; if that "
            f"is in milliarcseconds, give {pxscale / MAS_PER_ARCSEC:g}",
            stacklevel=2,
        )


@dataclass(frozen=True)
class Units:
    """What turns pixels into milliarcseconds, and fluxes into magnitudes."""

    pxscale: float | None
    starphot: Any
    #: That of the cube's values.
    unit: str = DEFAULT_FLUX_UNIT

    @classmethod
    def check(
        cls, pxscale: float | None, starphot: Any, n_channels: int, unit: str | None = None
    ) -> "Units":
        if pxscale is not None:
            warn_of_plate_scale(pxscale := check_positive("pxscale", pxscale))
        if starphot is not None:
            starphot = np.array([check_positive("starphot", v) for v in np.ravel(starphot)])
            if starphot.size not in (1, n_channels):
                raise ValueError(f"starphot has {starphot.size} values for {n_channels} channel(s)")
        return cls(pxscale, starphot, unit or DEFAULT_FLUX_UNIT)
