"""Forward models of discs."""

from .._options.declaring import arguments_of
from .._options.searching import DiskFitOptions
from .._pipeline.disc import run_fit_disk
from .._results.disk_fit import DiskFit


@arguments_of(DiskFitOptions)
def fit_disk(options: DiskFitOptions) -> DiskFit:
    """Fit a ring of scattering dust, with the parameters of VIP's `ScatteredLightDisk`.

    The ring is blurred by the PSF, dimmed by any coronagraph, and fitted together with the speckles
    and any point sources. It needs no guess. docs/discs.md has the method and its limits.

    Parameters
    ----------
    cube : array, shape (frames, ny, nx) or (channels, frames, ny, nx)
        With the star at pixel (nx // 2, ny // 2). The channels give one ring.
    angle_list : array, shape (frames,)
        Derotation angles in degrees.
    psfn : array, shape (size, size) or (channels, size, size), or None
        From `vip_hci.fm.normalize_psf`, with its wings. None means a Gaussian.
    fwhm : float, one for each channel, or None
        In pixels. None measures it on `psfn`.
    guess : dict, optional
        Where the fit starts, for any of ``radius``, ``x_offset`` and ``y_offset`` (pixels),
        ``inclination`` and ``pa`` (degrees), ``alpha_in``, ``alpha_out``, ``aspect`` and ``g``.
    fixed : sequence of str
        The names of those that stay at their guess.
    cube_ref, scale_list, spectrum, ref_strategy, frame_flux, transmission
        As in `detect`.
    radius_int : float
        Leave out the pixels closer to the star than this.
    pxscale : float, optional
        Arcseconds per pixel, for the table, the figure and the WCS.
    starphot : float, or one for each channel, optional
        The star's flux as a multiple of `psfn`, for the table's ``contrast``.
    center_err, pxscale_err, north_err, starphot_err : float, optional
        The 1 sigma errors of the star's position (pixels), of `pxscale`, of true north (degrees)
        and of `starphot`. They join the ring's.
    ncomp : "auto" or "soft"
        No other rank can fit a disc.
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
    DiskFit
    """
    return run_fit_disk(options)
