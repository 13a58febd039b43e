"""Reference frames, brought to the science frames' brightness, sky level and centre."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .geometry import radii
from .resampling import resample

#: Only this many pixels to each side of the star are compared, which bounds the time.
_REACH = 100
#: Each pass shifts the frame by the last one's result, and clips anew. They end after this many,
#: or once one changes the scale by under this share, and the shift by under this many pixels.
_PASSES, _SETTLED = 6, 0.01
#: A pixel is left out beyond this many times its ring's median misfit: 4 sigma of a Gaussian.
_CLIP = 6.0
#: A frame that correlates less than this with the science frames shows no star to match.
_RELATED = 0.5


class Match(NamedTuple):
    """The science frames' pattern is ``scale * shifted frame + offset``."""

    scale: float = 1.0
    offset: float = 0.0
    #: In pixels, as dx + i dy.
    shift: complex = 0j

    def applied_to(self, frame: np.ndarray) -> np.ndarray:
        return np.float32(self.scale) * resample(frame, shift=self.shift) + np.float32(self.offset)


def _ring_medians(values: np.ndarray, rings: np.ndarray) -> np.ndarray:
    counts = np.bincount(rings)
    return values[np.lexsort((values, rings))][(np.cumsum(counts) - (counts + 1) // 2)[rings]]


def match_reference(frame: np.ndarray, static: np.ndarray, fwhm: float) -> Match:
    """Fit a frame to the science frames' `static` pattern, ignoring the sources in either."""
    window = tuple(slice(max(0, n // 2 - _REACH), n // 2 + _REACH + 1) for n in frame.shape)
    # Smoothing keeps noise from shrinking the scale, and from favouring a shift that smooths it.
    theirs, ours = (
        ndimage.gaussian_filter(f[window], fwhm / 4, truncate=2) for f in (frame, static)
    )
    match, distance = Match(), (radii(ours.shape) / fwhm).astype(int)
    for number in range(_PASSES):
        shifted = resample(theirs, shift=match.shift)
        terms = np.array([shifted, np.ones(ours.shape), *np.gradient(shifted)[::-1]])
        both = np.isfinite(terms).all(axis=0) & np.isfinite(ours)
        terms, target, rings = terms[:, both], ours[both].astype(float), distance[both]
        if target.size < len(terms) or not (terms[0].std() and target.std()):
            return Match()
        if not number:  # the rings' medians give a start that no source can pull
            levels = [_ring_medians(values, rings) for values in (terms[0], target)]
            scale = levels[1].std() / levels[0].std() if levels[0].std() else 1.0
            match = Match(scale, levels[1].mean() - scale * levels[0].mean())
        misfit = abs(target - match.scale * terms[0] - match.offset)
        usual = _ring_medians(misfit, rings) + 1e-6 * target.std()
        weights = (misfit < _CLIP * usual) / np.sqrt(usual)
        covariance = np.cov(terms[0], target, aweights=weights**2)
        if covariance[0, 1] <= _RELATED * np.sqrt(np.diag(covariance).prod()):
            return Match()
        solution = np.linalg.lstsq((terms * weights).T, target * weights, rcond=None)[0]
        scale, offset, step = solution[0], solution[1], complex(*solution[2:]) / solution[0]
        change, match = abs(match.scale / scale - 1), Match(scale, offset, match.shift - step)
        if max(change, abs(step)) < _SETTLED:
            break
    return match if abs(match.shift) < fwhm else match._replace(shift=0j)
