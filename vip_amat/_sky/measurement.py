"""What is known of a companion, whichever speckle model measured it."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Measurement:
    #: The offset from the star, as dx + i dy.
    point: complex
    #: (channels,), and their covariance.
    flux: np.ndarray
    flux_cov: np.ndarray
    #: The 1 sigma errors of the position, in pixels.
    radial_err: float
    tangential_err: float
    rank: int
    converged: bool
    psf_misfit: bool = False
    variable: bool = False
    extended: bool = False
    #: (2, science rows): the mean flux over the channels in each row, and its error.
    light_curve: np.ndarray | None = None

    def widened(self, factor: float) -> "Measurement":
        """Multiply every error by a factor."""
        return replace(
            self,
            flux_cov=self.flux_cov * factor**2,
            radial_err=self.radial_err * factor,
            tangential_err=self.tangential_err * factor,
        )

    def rescaled(self, factors: np.ndarray) -> "Measurement":
        """Multiply each channel's flux by its factor."""
        return replace(
            self,
            flux=self.flux * factors,
            flux_cov=self.flux_cov * np.outer(factors, factors),
            light_curve=None if self.light_curve is None else self.light_curve * factors.mean(),
        )
