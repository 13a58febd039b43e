"""Ready-made algorithms, ours and VIP's."""

from collections.abc import Iterable
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import ndimage

from .._checks import check_choice
from .._evaluation.testbed import PEER_RANK, Testbed
from ..psfsub import amat_annular, l1lra_annular
from ._algorithm import Algorithm
from ._detect import detect


def _detect_map(
    cube: Any,
    angle_list: Any,
    psfn: Any,
    fwhm: Any,
    nproc: int | None,
    scale_list: Any = None,
    spectrum: Any = None,
    cube_ref: Any = None,
    ref_strategy: str | None = None,
    frame_flux: Any = None,
    transmission: Any = None,
) -> np.ndarray:
    """`detect`'s map. The keywords are spelt out so that `Algorithm` hands them over."""
    given = {name: value for name, value in locals().items() if value is not None}
    return detect(**{"psfn": psfn, "fwhm": fwhm, **given}, verbose=False).map


def _require_one_channel(name: str, cube: Any) -> None:
    if np.ndim(cube) != 3:
        raise ValueError(f"{name} takes a 3-D cube; pass one channel, such as cube[0]")


def _paco(cube: Any, angle_list: Any, psfn: Any, fwhm: float) -> np.ndarray:
    from vip_hci.invprob import FastPACO

    _require_one_channel("paco", cube)
    paco = FastPACO(cube=cube, angles=angle_list, psf=psfn, fwhm=fwhm, pixscale=1.0)
    return paco.run(cpu=1)[0]


def _andromeda(cube: Any, angle_list: Any, psfn: Any, fwhm: float) -> np.ndarray:
    from vip_hci.invprob import andromeda

    _require_one_channel("andromeda", cube)
    options = {"oversampling_fact": fwhm / 2, "iwa": 1.0, "nsmooth_snr": round(fwhm)}
    result = andromeda(cube=np.array(cube), angle_list=angle_list, psf=psfn, **options)[2]
    # It puts the star between four pixels, and odd frames lose their first row and column.
    odd = cube.shape[-1] % 2
    frame = np.pad(np.nan_to_num(result), (odd, 0))
    return ndimage.shift(frame, -0.5 if odd else 0.5) * (frame != 0)


def standard_algorithms(
    fwhm: float,
    ncomp: int | str = 10,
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
    ncomp : int or "soft"
        The rank of each. With "soft", "amat_l2" has the soft model and the others rank 10.
    names : iterable of str, optional
        Among "pca", "pca_annular", "l1lra_annular", "amat_l2" and "amat_l1", each scored by its
        S/N, or by the likelihood ratio with "+lrm" appended; "amat_soft", "stim", "paco"
        (minutes a map), "andromeda" and "detect".
        By default "pca_annular", "amat_l2", "amat_l1+lrm" and "detect".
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
    rank = PEER_RANK if ncomp == "soft" else ncomp
    full: dict[str, Any] = {"ncomp": rank, "imlib": imlib}
    annular = {**full, "asize": fwhm}
    known = {"stim": Algorithm("stim", pca_annular, annular, "stim")}
    for name, function, options in (
        ("pca", pca, full),
        ("pca_annular", pca_annular, annular),
        ("l1lra_annular", l1lra_annular, {**annular, "nproc": nproc}),
    ):
        known[name] = Algorithm(name, function, options)
        known[f"{name}+lrm"] = Algorithm(f"{name}+lrm", function, options, "lrm")
    for norm, own_rank in ((2, ncomp), (1, rank)):
        name, options = f"amat_l{norm}", {"ncomp": own_rank, "norm": norm, "nproc": nproc}
        known[name] = Algorithm(name, amat_annular, options, "snr_pixel")
        known[f"{name}+lrm"] = Algorithm(
            f"{name}+lrm", amat_annular, {**options, "output": "lrm"}, "map"
        )
    soft = {"ncomp": "soft", "nproc": nproc}
    known["amat_soft"] = Algorithm("amat_soft", amat_annular, soft, "snr_pixel")
    known["paco"] = Algorithm("paco", _paco, score="map")
    known["andromeda"] = Algorithm("andromeda", _andromeda, score="map")
    known["detect"] = Algorithm("detect", _detect_map, {"nproc": nproc}, "map")
    chosen = ("pca_annular", "amat_l2", "amat_l1+lrm", "detect") if names is None else names
    chosen = [chosen] if isinstance(chosen, str) else chosen
    return [known[check_choice("algorithm", name, tuple(known))] for name in chosen]


def named_algorithms(
    testbed: Testbed, names: Iterable[str] | None, *, ncomp: Any, nproc: int | None, imlib: str
) -> list[Algorithm]:
    """Return `standard_algorithms`, with their ranks checked against the data."""
    chosen = standard_algorithms(testbed.fwhm, ncomp, names, nproc=nproc, imlib=imlib)
    for algorithm in chosen:
        if "ncomp" in algorithm.options:
            testbed.check_rank(algorithm.options["ncomp"])
    return chosen
