"""Images of discs."""

from .._options.declaring import arguments_of
from .._options.searching import DiskOptions
from .._pipeline.disc import run_disk_image
from .._results.disk_image import DiskImage


@arguments_of(DiskOptions)
def disk_image(options: DiskOptions) -> DiskImage:
    """Image a disc, or any other light around the star.

    The sky is taken off the frames before the speckles are fitted, so it does not subtract itself.
    If the data hold a ring, the image builds on its fit, which restores the light that rotation
    alone cannot show. docs/discs.md has the method and its limits.

    Parameters
    ----------
    cube : array, shape (frames, ny, nx) or (channels, frames, ny, nx)
        With the star at pixel (nx // 2, ny // 2). The channels give one image.
    angle_list : array, shape (frames,)
        Derotation angles in degrees.
    psfn : array, shape (size, size) or (channels, size, size), or None
        From `vip_hci.fm.normalize_psf`. None means a Gaussian.
    fwhm : float, one for each channel, or None
        In pixels. None measures it on `psfn`.
    sparsity, smoothness : float
        Factors on the penalties on the free image's flux and roughness, which are measured on the
        data. Lower ones keep more faint light, and let in more speckles.
    cube_ref : array, optional
        Frames without the disc, which join the speckle model.
    scale_list, spectrum, ref_strategy, frame_flux, transmission
        As in `amat_maps`.
    radius_int : float
        Leave out the pixels closer to the star than this.
    pxscale : float, optional
        Arcseconds per pixel, for the figure and the WCS.
    epoch : float, str or astropy.time.Time, optional
        An MJD or an ISO date, for the header.
    nproc : int, optional
        Threads; every core by default.
    verbose : bool
        Show progress.
    metadata : optional
        From `AdiData.options`: the `pxscale`, origin, unit and epoch that were loaded.

    Returns
    -------
    DiskImage
    """
    return run_disk_image(options)
