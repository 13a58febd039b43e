"""VIP's frames for a data set, at every setting that could be its best."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import ndimage
from vip_hci.psfsub import median_sub, pca, pca_annular

import vip_amat as va

Frames = Iterator[tuple[str, np.ndarray]]
RANKS = (1, 2, 3, 5, 7, 10, 15, 20, 30, 40)
SCALINGS = (None, "temp-mean")
FAST = {"imlib": "opencv", "collapse": "mean", "verbose": False}
#: The sigma, in FWHM, of the high-pass filter that helps VIP where frames are few.
HIGH_PASS = 0.6


def annular_frames(data: va.AdiData, innermost: float) -> Frames:
    ranks = [rank for rank in RANKS if rank < len(data.cube) - 1]
    for delta_rot, width, scaling in product((0.1, 0.5), (1, 2), SCALINGS):
        options = {"delta_rot": delta_rot, "asize": width * data.fwhm, "scaling": scaling}
        # The annuli end at the frame's edge, and start inside the innermost planet.
        edge = data.cube.shape[-1] / 2 - 0.01
        count = np.ceil((edge - innermost + data.fwhm) / options["asize"])
        try:
            _, derotated, medians = pca_annular(
                *data.inputs[:2],
                fwhm=data.fwhm,
                ncomp=ranks,
                radius_int=max(0, edge - count * options["asize"]),
                imlib="opencv",
                full_output=True,
                verbose=False,
                **options,
            )
        except RuntimeError:  # delta_rot leaves too few frames
            continue
        for rank, cube, median in zip(ranks, derotated, medians, strict=True):
            label = f"pca_annular, rank {rank}, delta_rot {delta_rot}, {width} FWHM, {scaling}"
            yield f"{label}, median", median
            yield f"{label}, mean", cube.mean(axis=0)


def full_frames(data: va.AdiData, innermost: float) -> Frames:
    library = {None: len(data.cube)}
    if data.cube_ref is not None:
        library = {"RDI": len(data.cube_ref), "ARDI": len(data.cube_ref) + len(data.cube)}
    masks = (None, int(innermost - data.fwhm))
    for strategy, rank, scaling, mask in product(library, RANKS, SCALINGS, masks):
        # A rank that takes all of the data leaves a frame of rounding errors.
        if rank < library[strategy] + (strategy == "RDI") - bool(scaling):
            options = {"ncomp": rank, "scaling": scaling, "mask_center_px": mask}
            options |= {"cube_ref": data.cube_ref, "ref_strategy": strategy} if strategy else {}
            label = f"pca, {strategy or 'ADI'}, rank {rank}, {scaling}, mask {mask}"
            yield label, pca(*data.inputs[:2], **options, **FAST)


def few_frames(data: va.AdiData, innermost: float) -> Frames:
    """Roll subtraction, and PCA with any references, on the frames as they are and filtered."""

    def filtered(cube: np.ndarray | None) -> np.ndarray | None:
        sigma = HIGH_PASS * data.fwhm
        return None if cube is None else cube - ndimage.gaussian_filter(cube, (0, sigma, sigma))

    sharp = replace(data, cube=filtered(data.cube), cube_ref=filtered(data.cube_ref))
    for suffix, each in (("", data), (", high-pass", sharp)):
        if np.ptp(data.angle_list):
            yield f"median_sub{suffix}", median_sub(*each.inputs[:2], **FAST)
        yield from ((label + suffix, frame) for label, frame in full_frames(each, innermost))
        if data.cube_ref is None or not np.ptp(data.angle_list):
            continue
        ranks = [rank for rank in RANKS if rank <= len(data.cube_ref)]
        for scaling in SCALINGS:
            options = {"asize": data.fwhm, "delta_rot": 0.1, "min_frames_lib": 1, "ncomp": ranks}
            options |= {"cube_ref": each.cube_ref, "fwhm": data.fwhm, "scaling": scaling}
            for rank, frame in zip(
                ranks, pca_annular(*each.inputs[:2], **options, **FAST), strict=True
            ):
                yield f"pca_annular, rank {rank}, {scaling}{suffix}", frame


def spectral_frames(data: va.AdiData) -> Frames:
    options = {"scale_list": data.scale_list, "imlib2": "opencv", "fwhm": data.fwhm.mean(), **FAST}
    n_channels, n_frames = data.cube.shape[:2]
    ranks = [rank for rank in (1, 2, 3, 5, 10, 20, 40, 80) if rank < n_channels * n_frames - 1]
    for scaling in SCALINGS:
        frames = pca(*data.inputs[:2], ncomp=ranks, scaling=scaling, crop_ifs=False, **options)
        for rank, frame in zip(ranks, frames, strict=True):
            yield f"pca, single, rank {rank}, {scaling}", frame
    in_time = (1, 3, 6) if np.ptp(data.angle_list) else (None,)
    for pair in product(sorted({min(k, n_channels - 1) for k in (1, 2, 3, 8)}), in_time):
        frame = pca(*data.inputs[:2], adimsdi="double", ncomp=pair, **options)
        yield f"pca, double, ranks {pair}", frame


def vip_frames(data: va.AdiData, innermost: float) -> dict[str, np.ndarray]:
    if data.scale_list is not None:
        frames = [*spectral_frames(data)]
    elif data.cube_ref is not None or len(data.cube) == 2:
        frames = [*few_frames(data, innermost)]
    else:
        frames = [*annular_frames(data, innermost), *full_frames(data, innermost)]
    return {label: np.nan_to_num(frame) for label, frame in frames}


def plain_frame(data: va.AdiData) -> np.ndarray:
    """One quick reduction, whose noise sets the planets' fluxes without regard to our method."""
    if data.scale_list is not None:
        options = {"scale_list": data.scale_list, "imlib2": "opencv", "crop_ifs": False}
        options |= {"ncomp": 10 if np.ptp(data.angle_list) else 2}
    elif data.cube_ref is not None:
        options = {"cube_ref": data.cube_ref, "ncomp": min(20, len(data.cube_ref) - 1)}
    else:
        options = {"ncomp": max(1, min(15, len(data.cube) // 4))}
    return np.nan_to_num(pca(*data.inputs[:2], **options, **FAST))
