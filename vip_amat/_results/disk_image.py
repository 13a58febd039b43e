"""The result of `disk_image`, and its files. docs/files.md has the format."""

import io
import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage

from .._formats.folders import DISK_FILES, write_files
from .methods import disc_methods

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMAT_VERSION = 1
#: Light is called significant from this many sigmas, in patches of this many resolution elements.
#: Noise leaves smaller ones all over a wide field.
_SIGNIFICANT, _FEWEST_ELEMENTS = 3.0, 2.0
_ROTATION_ALONE = (
    "Rotation alone cannot show light that is the same all round the star, or along the arc that "
    "the sky turns through. That light is missing from the image, so an open or broad disc is "
    "brighter than it seems; reference frames restore it."
)
_WITH_REFERENCES = (
    "The reference frames show light that is the same all round the star, except where it has the "
    "shape of the star's own halo or of a flat background. That part is missing from the image."
)


@dataclass(frozen=True, kw_only=True)
class DiskImage:
    """The result of `disk_image`. Frames are derotated, and in the cube's unit for each pixel.

    Attributes
    ----------
    image : ndarray, shape (ny, nx)
        The sky as the instrument would see it with no star: blurred by the PSF, and dimmed by any
        coronagraph. With channels it is their mean. It is 0 where nothing was fitted.
    image_err : ndarray, shape (ny, nx)
        Its 1 sigma error, which neighbouring pixels share; NaN where nothing was fitted. The light
        that `caveat` names cannot be measured, so the error holds only an estimate of it.
    significance : ndarray, shape (ny, nx)
        The image over its error, but for the part of that which is the same all round the star.
    deconvolved : ndarray, shape (ny, nx)
        The non-negative sky before the PSF, and before any `transmission`.
    residuals : ndarray, shape (frames, ny, nx)
        The derotated frames less the speckles and the sky.
    options : dict
        The settings of the run.
    """

    image: np.ndarray
    image_err: np.ndarray
    significance: np.ndarray
    deconvolved: np.ndarray
    residuals: np.ndarray
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def caveat(self) -> str:
        """What these data cannot show."""
        return _WITH_REFERENCES if self.options.get("n_reference") else _ROTATION_ALONE

    @property
    def summary(self) -> str:
        """How much of the image is significant, in a line."""
        patches = ndimage.label(self.significance > _SIGNIFICANT)[0]
        sizes = np.bincount(patches.ravel())[1:] / (np.pi / 4 * self.options["fwhm"] ** 2)
        if not (elements := sizes[sizes >= _FEWEST_ELEMENTS].sum()):
            return f"No extended light above {_SIGNIFICANT:g} sigma"
        return f"Light above {_SIGNIFICANT:g} sigma in {elements:.0f} resolution elements"

    @property
    def methods(self) -> str:
        """A paragraph for a paper, with this run's settings and what to cite."""
        return disc_methods(self.options, self.caveat)

    def figure(self) -> "Figure":
        """Draw the image and its significance, with the `caveat`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .._figures.disc import disc_figure

        return disc_figure(self)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write disk.fits, disk.png and disk_methods.txt, all together or not at all.

        Parameters
        ----------
        folder : path
        overwrite : bool
            Replace a result that is already there.
        """
        from .._figures.page import png_bytes

        contents = self._fits_bytes(), png_bytes(self.figure()), f"{self.methods}\n".encode()
        write_files(folder, dict(zip(DISK_FILES, contents, strict=True)), overwrite)

    def _fits_bytes(self) -> bytes:
        from astropy.io import fits

        from .._formats.detection import stamp_header
        from .._formats.wcs import coordinate_cards

        options, hdus, stream = self.options, fits.HDUList(), io.BytesIO()
        for name in ("image", "image_err", "significance", "deconvolved", "residuals"):
            header = coordinate_cards(
                self.image.shape, options.get("pxscale"), options.get("origin", (0, 0))
            )
            header["EXTNAME"] = name.upper()
            if name != "significance":
                header["BUNIT"] = options["unit"].encode("ascii", "replace").decode()
            hdus.append((fits.ImageHDU if hdus else fits.PrimaryHDU)(getattr(self, name), header))
        stamp_header(hdus[0].header, options, _FORMAT_VERSION)
        hdus[0].header.add_comment(self.caveat)
        hdus.writeto(stream)
        return stream.getvalue()
