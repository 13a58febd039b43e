"""Any algorithm with VIP's calling convention, and the detection map that is made from it."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Any

import numpy as np

from .._core.options import check_choice
from ..psfsub import amat_annular, l1lra_annular
from ._aperture_snr import aperture_snr
from ._detect import detect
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


def _detect_map(
    cube: Any, angle_list: Any, psfn: Any, fwhm: float, nproc: int | None
) -> np.ndarray:
    return detect(cube, angle_list, psfn, fwhm, nproc=nproc, verbose=False).map


def _paco(cube: Any, angle_list: Any, psfn: Any, fwhm: float) -> np.ndarray:
    from vip_hci.invprob import FastPACO

    paco = FastPACO(cube=cube, angles=angle_list, psf=psfn, fwhm=fwhm, pixscale=1.0)
    return paco.run(cpu=1)[0]


def _andromeda(cube: Any, angle_list: Any, psfn: Any, fwhm: float) -> np.ndarray:
    from vip_hci.invprob import andromeda

    # It works on even frames, and its map of odd ones has lost the first row and column.
    options = {"oversampling_fact": fwhm / 2, "iwa": 1.0, "nsmooth_snr": round(fwhm)}
    result = andromeda(cube=np.array(cube), angle_list=angle_list, psf=psfn, **options)[2]
    return np.pad(result, [(n - m, 0) for n, m in zip(cube.shape[1:], result.shape, strict=True)])


def standard_algorithms(
    fwhm: float,
    ncomp: int = 10,
    names: Iterable[str] | None = None,
    *,
    nproc: int | None = None,
    imlib: str = "vip-fft",
) -> list[Algorithm]:
    """Return ready-made algorithms, ours and VIP's.

    Parameters
    ----------
    fwhm : float
        In pixels; it is also the width of the annuli.
    ncomp : int
        The rank of each.
    names : iterable of str, optional
        Among "pca", "pca_annular", "l1lra_annular", "amat_l2" and "amat_l1", each scored by its
        S/N, or by the likelihood ratio with "+lrm" appended; "stim", "paco" (minutes a map),
        "andromeda" and "detect". By default "pca_annular", "amat_l2", "amat_l1+lrm" and "detect".
    nproc : int, optional
        Threads for our algorithms; every core by default. VIP's use one process.
    imlib : str
        The rotation library; "opencv", if installed, makes VIP's algorithms much faster.

    Returns
    -------
    list of Algorithm
    """
    from vip_hci.psfsub import pca, pca_annular

    if imlib == "opencv" and find_spec("cv2") is None:
        raise ValueError("imlib='opencv' needs OpenCV: pip install opencv-python-headless")
    full = {"ncomp": ncomp, "imlib": imlib}
    annular = {**full, "asize": fwhm}
    known = {"stim": Algorithm("stim", pca_annular, annular, "stim")}
    for name, function, options in (
        ("pca", pca, full),
        ("pca_annular", pca_annular, annular),
        ("l1lra_annular", l1lra_annular, {**annular, "nproc": nproc}),
    ):
        known[name] = Algorithm(name, function, options)
        known[f"{name}+lrm"] = Algorithm(f"{name}+lrm", function, options, "lrm")
    for norm in (2, 1):
        name, options = f"amat_l{norm}", {"ncomp": ncomp, "norm": norm, "nproc": nproc}
        known[name] = Algorithm(name, amat_annular, options, "snr_pixel")
        known[f"{name}+lrm"] = Algorithm(
            f"{name}+lrm", amat_annular, {**options, "output": "lrm"}, "map"
        )
    known["paco"] = Algorithm("paco", _paco, score="map")
    known["andromeda"] = Algorithm("andromeda", _andromeda, score="map")
    known["detect"] = Algorithm("detect", _detect_map, {"nproc": nproc}, "map")
    chosen = ("pca_annular", "amat_l2", "amat_l1+lrm", "detect") if names is None else names
    chosen = [chosen] if isinstance(chosen, str) else chosen
    return [known[check_choice("algorithm", name, tuple(known))] for name in chosen]
