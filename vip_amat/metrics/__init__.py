"""Detection maps, calibrated candidates, and fair comparisons of algorithms."""

from ._algorithm import Algorithm
from ._compare import Comparison, compare
from ._completeness import completeness_contrast
from ._contrast import contrast_curves
from ._detect import detect
from ._detection import Detection, load_detection
from ._flux_scale import flux_scale
from ._lrmap import lrmap
from ._residuals import ResidualFit, fit_residuals
from ._roc import Roc, roc_curve
from ._scores import Scores, score_maps
from ._snr import snrmap_pixel
from ._standard import standard_algorithms
from ._survey import Survey, survey

__all__ = [
    "Algorithm",
    "Comparison",
    "Detection",
    "ResidualFit",
    "Roc",
    "Scores",
    "Survey",
    "compare",
    "completeness_contrast",
    "contrast_curves",
    "detect",
    "fit_residuals",
    "flux_scale",
    "load_detection",
    "lrmap",
    "roc_curve",
    "score_maps",
    "snrmap_pixel",
    "standard_algorithms",
    "survey",
]
