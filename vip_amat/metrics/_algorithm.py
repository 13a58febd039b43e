"""Any algorithm with VIP's calling convention, and the detection map that is made from it."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._checks import check_choice
from .._evaluation.aperture_snr import aperture_snr
from ._lrmap import lrmap
from ._snr import snrmap_pixel

_SCORES = ("snr", "snr_pixel", "lrm", "stim", "map")


@dataclass(frozen=True)
class Algorithm:
    """A post-processing function, its options, and how its output is scored.

    Attributes
    ----------
    name : str
        The label in tables and figures.
    function : callable
        Called as ``function(cube=, angle_list=, fwhm=, verbose=False, **options)``. It also
        gets `psfn`, and the `pixels` that are needed, if its signature names them.
    options : dict
    score : {"snr", "snr_pixel", "lrm", "stim", "map"}
        VIP's aperture S/N of the frame; `snrmap_pixel` of it; `lrmap` or VIP's STIM map of the
        residuals from ``full_output=True``; or the output as it is, if that is a detection map.
    """

    name: str
    function: Callable[..., Any]
    options: dict[str, Any] = field(default_factory=dict)
    score: str = "snr"

    def __post_init__(self) -> None:
        check_choice("score", self.score, _SCORES)
        if not callable(self.function):
            raise TypeError(f"the function of {self.name!r} is not callable: {self.function!r}")

    def run(
        self,
        cube: np.ndarray,
        angle_list: np.ndarray,
        psfn: np.ndarray,
        fwhm: float,
        pixels: np.ndarray | None = None,
        **extra: Any,
    ) -> Any:
        """Return the function's own output; `pixels` marks the part of it that is needed."""
        parameters = inspect.signature(self.function).parameters
        given = {"fwhm": fwhm, "verbose": False, "psfn": psfn, "pixels": pixels}
        takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
        wanted = {*parameters, *(("fwhm", "verbose") if takes_any else ())}
        given = {name: value for name, value in given.items() if name in wanted}
        return self.function(cube=cube, angle_list=angle_list, **{**given, **self.options, **extra})

    def map(
        self,
        cube: np.ndarray,
        angle_list: np.ndarray,
        psfn: np.ndarray,
        fwhm: float,
        pixels: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return the detection map, shape (ny, nx); it may be 0 outside `pixels`."""
        inputs = cube, angle_list, psfn, fwhm, pixels
        if self.score in ("lrm", "stim"):
            from vip_hci.metrics import stim_map

            # pca returns (frame, pcs, model, residuals, derotated); the others end with the frame.
            results = self.run(*inputs, full_output=True)
            residuals, derotated = results[-2:] if np.ndim(results[0]) == 2 else results[:2]
            if self.score == "stim":
                return np.nan_to_num(stim_map(derotated))
            return lrmap(residuals, angle_list, psfn, fwhm, pixels=pixels, nproc=1)
        frame = np.nan_to_num(np.asarray(self.run(*inputs), float))
        if frame.shape != cube.shape[-2:]:
            raise ValueError(f"{self.name} returned shape {frame.shape}, not one frame")
        if self.score == "map":
            return frame
        return (aperture_snr if self.score == "snr" else snrmap_pixel)(frame, fwhm)


def check_algorithms(algorithms: Algorithm | Sequence[Algorithm]) -> list[Algorithm]:
    chosen = [algorithms] if isinstance(algorithms, Algorithm) else list(algorithms)
    if not chosen or not all(isinstance(algorithm, Algorithm) for algorithm in chosen):
        raise TypeError("algorithms must be Algorithm objects; see standard_algorithms")
    if len({algorithm.name for algorithm in chosen}) < len(chosen):
        raise ValueError("each algorithm needs a name of its own")
    return chosen
