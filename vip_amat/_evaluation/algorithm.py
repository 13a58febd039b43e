"""Any algorithm with VIP's calling convention, and the detection map that is made from it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .._checks import check_choice
from .._paper.likelihood import likelihood_map
from .calling import call_keywords, find_residuals
from .snr import aperture_snr, pixel_snr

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
        gets `psfn`, the `pixels` that are needed, and the data's `scale_list`, `cube_ref` and
        the like, if it names them.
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
        fwhm: Any,
        pixels: np.ndarray | None = None,
        *,
        data_options: Mapping[str, Any] | None = None,
        **extra: Any,
    ) -> Any:
        """Return the function's own output; `pixels` marks the part of it that is needed.

        Of `data_options`, such as `AdiData.options`, the function gets those that it takes.
        """
        offered = {"fwhm": fwhm, "verbose": False, "psfn": psfn, "pixels": pixels}
        offered |= data_options or {}
        keywords = call_keywords(self.function, offered, {**self.options, **extra})
        return self.function(cube=cube, angle_list=angle_list, **keywords)

    def map(
        self,
        cube: np.ndarray,
        angle_list: np.ndarray,
        psfn: np.ndarray,
        fwhm: Any,
        pixels: np.ndarray | None = None,
        *,
        data_options: Mapping[str, Any] | None = None,
        searched: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return the detection map, shape (ny, nx); it may be 0 outside `pixels`.

        Where the boolean frame `searched` is False, or the function gives NaN, the map is 0 and
        the frame does not count as noise.
        """
        run = partial(self.run, cube, angle_list, psfn, fwhm, pixels, data_options=data_options)
        lrmap = partial(likelihood_map, rho=1.0, pixels=pixels, nproc=1, verbose=False)
        width = float(np.mean(fwhm))
        if self.score in ("lrm", "stim"):
            residuals, derotated = find_residuals(run(full_output=True), cube.shape, self.name)
            if self.score == "stim":
                frame = _stim(derotated)
            elif residuals.ndim < cube.ndim:  # the channels were combined
                psf = np.reshape(psfn, (-1, *np.shape(psfn)[-2:])).mean(axis=0)
                frame = lrmap(residuals, angle_list, psf, width)
            else:
                frame = lrmap(residuals, angle_list, psfn, fwhm)
        else:
            frame = np.asarray(run(), float)
        if frame.shape != cube.shape[-2:]:
            raise ValueError(f"{self.name} returned shape {frame.shape}, not one frame")
        usable = np.isfinite(frame) & (True if searched is None else searched)
        frame = np.where(usable, frame, 0)
        if self.score == "snr":
            return aperture_snr(frame, width, usable)
        return pixel_snr(frame, width, nproc=1) if self.score == "snr_pixel" else frame


def _stim(derotated: np.ndarray) -> np.ndarray:
    from vip_hci.metrics import stim_map

    return stim_map(derotated.mean(axis=0) if derotated.ndim == 4 else derotated)


def check_algorithms(algorithms: Algorithm | Sequence[Algorithm]) -> list[Algorithm]:
    chosen = [algorithms] if isinstance(algorithms, Algorithm) else list(algorithms)
    if not chosen or not all(isinstance(algorithm, Algorithm) for algorithm in chosen):
        raise TypeError("algorithms must be Algorithm objects; see standard_algorithms")
    if len({algorithm.name for algorithm in chosen}) < len(chosen):
        raise ValueError("each algorithm needs a name of its own")
    return chosen
