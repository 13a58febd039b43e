"""The plate scale and the star's flux."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import check_positive

MAS_PER_ARCSEC = 1000.0


@dataclass(frozen=True)
class Units:
    """What turns pixels into milliarcseconds, and fluxes into magnitudes."""

    pxscale: float | None
    starphot: Any

    @classmethod
    def check(cls, pxscale: float | None, starphot: Any, n_channels: int) -> "Units":
        if pxscale is not None:
            pxscale = check_positive("pxscale", pxscale)
        if starphot is not None:
            starphot = np.array([check_positive("starphot", v) for v in np.ravel(starphot)])
            if starphot.size not in (1, n_channels):
                raise ValueError(f"starphot has {starphot.size} values for {n_channels} channel(s)")
        return cls(pxscale, starphot)
