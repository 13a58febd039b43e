"""A checked cube to inject fake planets into."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.angles import clear_of_45
from .._inputs.observation import check_rank, observe
from .._inputs.size import Budget
from .._sky.geometry import radii


@dataclass(frozen=True)
class Testbed:
    """Checked inputs, in the plain form that VIP's functions need."""

    cube: np.ndarray
    angles: np.ndarray
    psfn: np.ndarray
    fwhm: float

    @classmethod
    def check(cls, cube: Any, angle_list: Any, psfn: Any, fwhm: Any) -> "Testbed":
        """VIP's algorithms refuse NaN, so a missing sample becomes its pixel's mean."""
        if np.ndim(cube) == 4:
            raise ValueError("comparisons take a 3-D cube; pass one channel, such as cube[0]")
        seen = observe(cube, angle_list, psfn, fwhm, Budget(6))
        channel = seen.channels[0]
        frames = np.ma.masked_invalid(seen.cube[channel.sequence.frames].astype(np.float32))
        plain = np.where(frames.mask, frames.mean(axis=0).filled(0), frames.data).astype(np.float32)
        angles = clear_of_45(channel.sequence.motion.angles)
        return cls(plain, angles, np.array(channel.psfn), channel.fwhm)

    @property
    def inputs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        return self.cube, self.angles, self.psfn, self.fwhm

    @property
    def limits(self) -> tuple[float, float]:
        """The separations that every algorithm covers: pca_annular leaves out a rim."""
        return 1.5 * self.fwhm, min(self.cube.shape[1:]) / 2 - 1.5 * self.fwhm

    def check_rank(self, ncomp: Any) -> int:
        return check_rank(ncomp, len(self.cube), self.cube[0].size)

    def separations(self, values: ArrayLike) -> np.ndarray:
        r, (inner, outer) = np.atleast_1d(np.asarray(values, float)), self.limits
        if r.ndim != 1 or not r.size or not np.all((r >= inner) & (r <= outer)):
            raise ValueError(
                f"separations must be from {inner:.1f} to {outer:.1f} px in these frames; got {r}"
            )
        return r

    def rings(self, r: ArrayLike, half_width: float) -> np.ndarray:
        """Select the pixels near the separations `r`."""
        distance = radii(self.cube.shape)
        return abs(np.subtract.outer(distance, np.atleast_1d(r))).min(axis=-1) <= half_width

    def inject(self, planets: Iterable[tuple[float, float, float]], sign: int = 1) -> "Testbed":
        """Add planets (r, theta, flux) with VIP; a `sign` of -1 reverses the rotation first."""
        from vip_hci.fm import cube_inject_companions

        cube, angles = self.cube, sign * self.angles
        for r, theta, flux in planets:
            cube = cube_inject_companions(cube, self.psfn, angles, float(flux), r, theta=theta)
        return Testbed(cube, angles, self.psfn, self.fwhm)
