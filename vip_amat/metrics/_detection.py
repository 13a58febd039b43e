"""Reading a saved result."""

import os
from typing import TYPE_CHECKING

from .._results.detection import Detection

if TYPE_CHECKING:
    pass


def load_detection(folder: str | os.PathLike[str]) -> Detection:
    """Read back what `Detection.save` or ``vip-amat detect`` wrote.

    Parameters
    ----------
    folder : path
        A result of this release or of any earlier one.

    Returns
    -------
    Detection
    """
    from .._formats.detection import read_detection

    return Detection(**read_detection(folder))
