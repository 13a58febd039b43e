"""All that AMAT computes: its maps, one trajectory, a disc's image, and the L1 factorisation."""

from .._results.disk_image import DiskImage
from .._results.maps import AmatMaps, AmatTrajectory
from ._disk import disk_image
from ._lowrank import l1_lowrank
from ._maps import amat_maps
from ._trajectory import amat_trajectory

__all__ = [
    "AmatMaps",
    "AmatTrajectory",
    "DiskImage",
    "amat_maps",
    "amat_trajectory",
    "disk_image",
    "l1_lowrank",
]
