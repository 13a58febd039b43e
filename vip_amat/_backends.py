"""The one choice between the soft rank and the paper's algorithms."""

from ._inputs.modes import is_soft
from ._options.searching import DetectOptions, FitOptions, MapOptions, TrajectoryOptions
from ._paper import steps as paper
from ._paper.search import PAPER_STATISTICS
from ._pipeline import detect, fit, maps
from ._pipeline.prepare import checked
from ._results.companion_fit import CompanionFit
from ._results.detection import Detection
from ._results.maps import AmatMaps, AmatTrajectory


def run_detect(options: DetectOptions) -> Detection:
    options = checked(options)
    if options.statistic in PAPER_STATISTICS:
        return paper.search(options)
    return detect.search(options) if is_soft(options.ncomp) else paper.fit_candidates(options)


def run_fit(options: FitOptions) -> CompanionFit:
    options = fit.checked_fit(options)
    return (fit if is_soft(options.ncomp) else paper).fit_companions(options)


def run_maps(options: MapOptions) -> AmatMaps:
    return (maps if is_soft(options.ncomp) else paper).flux_maps(options)


def run_trajectory(options: TrajectoryOptions) -> AmatTrajectory:
    return (maps if is_soft(options.ncomp) else paper).trajectory(options)
