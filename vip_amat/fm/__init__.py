"""The flux and position of companions, the geometry of discs, and the link to VIP's NEGFC."""

from .._results.companion_fit import CompanionFit
from .._results.disk_fit import DiskFit
from ._compare import compare_negfc
from ._disk import fit_disk
from ._fit import fit_companion
from ._negfc import negfc_options

__all__ = ["CompanionFit", "DiskFit", "compare_negfc", "fit_companion", "fit_disk", "negfc_options"]
