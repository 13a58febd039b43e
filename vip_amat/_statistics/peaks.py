"""The peaks of a map."""

import numpy as np
from scipy import ndimage


def peaks(frame: np.ndarray, fwhm: float, above: float) -> np.ndarray:
    """Return the (row, column) of each pixel that is the highest within a FWHM, highest first."""
    found = np.argwhere((frame == ndimage.maximum_filter(frame, 3)) & (frame > above))
    found = found[np.argsort(-frame[tuple(found.T)], kind="stable")]
    keep = np.ones(len(found), bool)
    for i in range(len(found)):
        if keep[i]:
            keep[i + 1 :] &= np.hypot(*(found[i + 1 :] - found[i]).T) > fwhm
    return found[keep]
