"""The options of AMAT, checked once and carried in one object."""

from dataclasses import dataclass

import numpy as np

from .._checks import check_choice, check_count, check_positive

SCALINGS = (None, "temp-mean", "spat-mean", "temp-standard", "spat-standard")


@dataclass(frozen=True)
class AmatOptions:
    """Everything but the data and the rank that decides a trajectory's result."""

    fwhm: float = 4.0
    #: Half-width of the annulus around each trajectory; infinite for the full frame.
    asize: float = 4.0
    norm: int = 2
    solver: str = "fast"
    noise_weights: bool = True
    #: Diameter of the aperture Omega, in FWHM.
    rho: float = 1.0
    max_iter: int = 100
    #: Relative change of the flux at which to stop; None for the solver's own.
    tol: float | None = None
    #: L1-LRA sweeps: for each iteration (paper) or for each ring (fast); None as for `tol`.
    sweeps: int | None = None
    scaling: str | None = None
    #: Pixels closer to the star are left out.
    radius_int: float = 0.0
    #: Whether to compute the derotated residuals.
    residuals: bool = True

    def __post_init__(self) -> None:
        checked = {
            "norm": check_choice("norm", self.norm, (1, 2)),
            "solver": check_choice("solver", self.solver, ("fast", "paper")),
            "scaling": check_choice("scaling", self.scaling, SCALINGS),
            "noise_weights": bool(self.noise_weights),
            "residuals": bool(self.residuals),
            "fwhm": check_positive("fwhm", self.fwhm),
            "asize": self.asize if self.asize == np.inf else check_positive("asize", self.asize),
            "rho": check_positive("rho", self.rho),
            "max_iter": check_count("max_iter", self.max_iter),
            "tol": None if self.tol is None else check_positive("tol", self.tol),
            "sweeps": None if self.sweeps is None else check_count("sweeps", self.sweeps),
            "radius_int": max(0.0, float(self.radius_int)),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def aperture_radius(self) -> float:
        return self.rho * self.fwhm / 2

    @property
    def tolerance(self) -> float:
        """A secant step lands much closer than it moves, so the fast solvers can stop sooner."""
        return self.tol or (1e-3 if self.solver == "paper" else 0.02)

    @property
    def n_sweeps(self) -> int:
        return self.sweeps or (1 if self.solver == "paper" else 3)
