"""Ready-made algorithms, ours and VIP's."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import ndimage

from .._checks import check_choice
from .._options.declaring import arguments_of
from .._options.searching import DetectOptions
from .._pipeline.detect import significance_map
from .algorithm import Algorithm
from .testbed import PEER_RANK, Testbed

#: The algorithms that are compared by default.
COMPARED = ("pca_annular", "amat_l2", "amat_l1+lrm", "detect")
#: What takes the place of one that cannot run, as on two rolls or one.
_STAND_INS = {"pca_annular": "pca", "amat_l2": "amat_soft"}
#: `standard_algorithms`, which knows the public drop-ins.
Catalogue = Callable[..., list[Algorithm]]


@arguments_of(DetectOptions)
def detect_map(options: DetectOptions) -> np.ndarray:
    return significance_map(replace(options, verbose=False))


def _require_one_channel(name: str, cube: Any) -> None:
    if np.ndim(cube) != 3:
        raise ValueError(f"{name} takes a 3-D cube; pass one channel, such as cube[0]")


def paco_map(cube: Any, angle_list: Any, psfn: Any, fwhm: float) -> np.ndarray:
    from vip_hci.invprob import FastPACO

    _require_one_channel("paco", cube)
    paco = FastPACO(cube=cube, angles=angle_list, psf=psfn, fwhm=fwhm, pixscale=1.0)
    return paco.run(cpu=1)[0]


def andromeda_map(cube: Any, angle_list: Any, psfn: Any, fwhm: float) -> np.ndarray:
    from vip_hci.invprob import andromeda

    _require_one_channel("andromeda", cube)
    options = {"oversampling_fact": fwhm / 2, "iwa": 1.0, "nsmooth_snr": round(fwhm)}
    result = andromeda(cube=np.array(cube), angle_list=angle_list, psf=psfn, **options)[2]
    # It puts the star between four pixels, and odd frames lose their first row and column.
    odd = cube.shape[-1] % 2
    frame = np.pad(np.nan_to_num(result), (odd, 0))
    return ndimage.shift(frame, -0.5 if odd else 0.5) * (frame != 0)


def catalogue(
    fwhm: float,
    ncomp: int | str,
    names: Iterable[str] | None,
    *,
    nproc: int | None,
    imlib: str,
    amat_annular: Callable[..., Any],
    l1lra_annular: Callable[..., Any],
) -> list[Algorithm]:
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
    known["paco"] = Algorithm("paco", paco_map, score="map")
    known["andromeda"] = Algorithm("andromeda", andromeda_map, score="map")
    known["detect"] = Algorithm("detect", detect_map, {"nproc": nproc, "pixels": None}, "map")
    chosen = COMPARED if names is None else names
    chosen = [chosen] if isinstance(chosen, str) else chosen
    return [known[check_choice("algorithm", name, tuple(known))] for name in chosen]


def named_algorithms(
    standard: Catalogue,
    testbed: Testbed,
    names: Iterable[str] | None,
    *,
    ncomp: Any,
    nproc: int | None,
    imlib: str,
) -> list[Algorithm]:
    """Return the `standard` algorithms, with their ranks checked against the data."""
    chosen = standard(testbed.fwhm, ncomp, names, nproc=nproc, imlib=imlib)
    for algorithm in chosen:
        if "ncomp" in algorithm.options:
            testbed.check_rank(algorithm.options["ncomp"])
    return chosen


def default_algorithms(
    named: Callable[[list[str]], list[Algorithm]], testbed: Testbed, names: Iterable[str]
) -> list[Algorithm]:
    """Return those of `names` that can run on these data, and stand-ins for the others."""
    chosen = []
    for algorithm in named(list(names)):
        try:
            if algorithm.function is not detect_map:  # it takes whatever a testbed does
                testbed.map(algorithm, testbed.rings(testbed.limits[1], 1))
            chosen.append(algorithm)
        except (ValueError, RuntimeError) as error:
            other = _STAND_INS.get(algorithm.name)
            outcome = f"{other} takes its place" if other else "it is left out"
            warnings.warn(f"{algorithm.name} cannot run here, so {outcome}: {error}", stacklevel=2)
            chosen += named([other] if other else [])
    return chosen
