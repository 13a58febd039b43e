"""Ready-made algorithms, ours and VIP's."""

from collections.abc import Iterable
from importlib.util import find_spec
from typing import Any

import numpy as np

from .._checks import check_choice
from ..psfsub import amat_annular, l1lra_annular
from ._algorithm import Algorithm
from ._detect import detect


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
