"""All that AMAT computes: its maps, one trajectory, and the L1 factorisation under it."""

from ._lowrank import l1_lowrank
from ._maps import AmatMaps, amat_maps
from ._trajectory import AmatTrajectory, amat_trajectory

__all__ = ["AmatMaps", "AmatTrajectory", "amat_maps", "amat_trajectory", "l1_lowrank"]
