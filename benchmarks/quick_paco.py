"""VIP's FastPACO with three of its helpers replaced by quick equivalents.

As shipped it takes minutes a map, which rules out an F1 table. `check` compares the two.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

import numpy as np
from vip_hci.invprob import paco

import vip_amat as va


@contextmanager
def quick_paco() -> Iterator[None]:
    shift, shifted = paco.frame_shift, {}

    def cached_shift(psf: np.ndarray, dy: float, dx: float, **options: Any) -> np.ndarray:
        key = round(dy, 1), round(dx, 1)
        if key not in shifted:
            shifted[key] = shift(psf, *key, **options)
        return shifted[key]

    def covariance(patch: np.ndarray, mean: np.ndarray, count: int) -> np.ndarray:
        centred = (patch - mean).astype(float)
        return centred.T @ centred / (2 * count)

    def get_patch(self: Any, px: tuple[int, int]) -> np.ndarray:
        half, shape = self.patch_width // 2, self.cube.shape[1:]
        if min(px) < half or px[0] + half >= shape[0] or px[1] + half >= shape[1]:
            return np.full((self.num_frames, self.patch_area_pixels), np.nan)
        return self.cube[:, *np.nonzero(paco.create_boolean_circular_mask(shape, self.fwhm, px))]

    with (
        mock.patch.multiple(paco, frame_shift=cached_shift, sample_covariance=covariance),
        mock.patch.object(paco.PACO, "get_patch", get_patch),
    ):
        yield


def check() -> float:
    """Return the largest difference from VIP's own map of a small cube, in sigmas."""
    data = va.simulate_adi(10, 29, fwhm=3.0)
    algorithm = va.standard_algorithms(data.fwhm, names="paco")[0]
    with quick_paco():
        quick = algorithm.map(*data.inputs)
    return float(abs(quick - algorithm.map(*data.inputs)).max())
