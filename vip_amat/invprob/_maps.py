"""AMAT for every trajectory."""

from .._backends import run_maps
from .._options.declaring import arguments_of
from .._options.searching import MapOptions
from .._results.maps import AmatMaps


@arguments_of(MapOptions)
def amat_maps(options: MapOptions) -> AmatMaps:
    """Fit a planet and a speckle model together, for a planet at each pixel.

    A hard rank is AMAT as published (Daglayan et al. 2024, Algorithms 2 and 3). The soft rank
    puts a penalty in its place, and finds fainter planets; see docs/method.md.

    Parameters
    ----------
    cube : array, shape (frames, ny, nx) or (channels, frames, ny, nx)
        With the star at pixel (nx // 2, ny // 2). Channels are fitted one by one, unless
        `scale_list` or `spectrum` is given.
    angle_list : array, shape (frames,)
        Derotation angles in degrees.
    psfn : array, shape (size, size) or (channels, size, size), or None
        From `vip_hci.fm.normalize_psf`. None means a Gaussian.
    fwhm : float, one for each channel, or None
        In pixels. None measures it on `psfn`.
    ncomp : "soft", int, "auto", tuple or list
        "soft" has nothing to choose. The others are hard ranks; a tuple has one for each annulus
        of pca_annular, and a list one for each channel.
    norm : {2, 1}
        L2 fluxes are right to a few percent. L1 resists outliers, but loses much of the flux,
        and needs a hard rank.
    solver : {"fast", "paper"}
        "paper" runs the printed algorithms, about a hundred times more slowly.
    pixels : array of bool, shape (ny, nx), optional
        The trajectories to compute. By default, those from about 1 FWHM to the frame's edge.
    noise_weights : bool
        Weight the flux step by each pixel's noise, as the paper does and its code does not.
    nproc : int, optional
        Threads; every core by default. It does not change the result.
    client : dask.distributed.Client, optional
        Run the rings on this cluster instead.
    checkpoint : path, optional
        A folder that keeps finished rings, so that the same call resumes.
    cube_ref : array, shape (n, ny, nx) or (channels, n, ny, nx), optional
        Frames without the planet, which join the speckle model.
    scale_list : array, shape (channels,), optional
        The longest wavelength over each channel's, as in VIP. The channels then share one model.
    spectrum : array, shape (channels,), optional
        The planet's relative flux in each channel, to search with; 1 in each by default.
    ref_strategy : {"ARDI", "RDI"}
        Whether the science frames join `cube_ref` in the model. With the soft rank, reference
        frames need no rotation, and nor do channels with `scale_list`.
    frame_flux : array, shape (frames,), optional
        The star's brightness in each frame. Fluxes refer to a frame where it is 1.
    transmission : array, shape (2, n) or (1 + channels, n), optional
        Separations in pixels, then the coronagraph's throughput there. This, `scale_list`,
        `spectrum`, `frame_flux` and "RDI" need the soft rank.
    residuals : bool
        False leaves out `cube_der`, which is as large as the cube.
    asize : float, optional
        Half-width in pixels of the annulus around each trajectory; the FWHM by default. This,
        `full_frame`, `noise_weights`, `rho`, `max_iter`, `tol` and `sweeps` are for hard ranks.
    full_frame : bool
        Model the whole frame instead of an annulus.
    radius_int : float
        Pixels closer to the star are left out.
    rho : float
        Diameter of the aperture in which the flux is measured, in FWHM.
    max_iter : int
        Iterations allowed for each trajectory.
    tol : float, optional
        Stop when the flux changes by less than this fraction of itself or of its noise.
        By default 0.001 for the "paper" solver and 0.02 for the "fast" one.
    sweeps : int, optional
        L1-LRA sweeps: in each iteration for "paper" (default 1), in each ring for "fast" (3).
    verbose : bool
        Show progress and the time left.
    metadata : optional
        From `AdiData.options`: accepted, so that those can be passed whole.

    Returns
    -------
    AmatMaps
    """
    return run_maps(options)
