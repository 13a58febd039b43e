"""The flux and position of companions, and the link to VIP's NEGFC."""

from .._results.companion_fit import CompanionFit
from ._compare import compare_negfc
from ._fit import fit_companion
from ._negfc import negfc_options

__all__ = ["CompanionFit", "compare_negfc", "fit_companion", "negfc_options"]
