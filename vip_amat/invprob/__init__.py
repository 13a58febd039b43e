"""All that AMAT computes: its maps, one trajectory, and the L1 factorisation under it."""

from .._results.maps import AmatMaps, AmatTrajectory
from ._lowrank import l1_lowrank
from ._maps import amat_maps
from ._trajectory import amat_trajectory

__all__ = ["AmatMaps", "AmatTrajectory", "amat_maps", "amat_trajectory", "l1_lowrank"]
