"""AMAT and L1-LRA in place of `vip_hci.psfsub.pca_annular`.

The parameters are spelt out, in VIP's order, because VIP's tools read the signature.
"""

from typing import Any

from .._dropins.amat import run_amat
from .._dropins.l1lra import run_l1lra
from .._dropins.settings import gather


def amat_annular(
    cube: Any = None,
    angle_list: Any = None,
    cube_ref: Any = None,
    scale_list: Any = None,
    radius_int: float = 0,
    fwhm: Any = None,
    asize: float | None = None,
    n_segments: Any = 1,
    delta_rot: Any = (0.1, 1),
    delta_sep: Any = (0.1, 1),
    ncomp: Any = 1,
    svd_mode: str = "lapack",
    nproc: int | None = 1,
    min_frames_lib: int = 2,
    max_frames_lib: int = 200,
    tol: float = 0.1,
    scaling: str | None = None,
    imlib: str = "vip-fft",
    interpolation: str = "lanczos4",
    collapse: str = "median",
    collapse_ifs: str | None = "mean",
    ifs_collapse_range: Any = "all",
    theta_init: float = 0,
    weights: Any = None,
    cube_sig: Any = None,
    full_output: bool = False,
    verbose: bool = True,
    left_eigv: bool = False,
    *,
    psfn: Any = None,
    norm: int = 2,
    solver: str = "fast",
    output: str = "flux",
    pixels: Any = None,
    noise_weights: bool = True,
    rho: float = 1.0,
    max_iter: int = 100,
    flux_tol: float | None = None,
    sweeps: int | None = None,
    client: Any = None,
    checkpoint: Any = None,
    spectrum: Any = None,
    ref_strategy: str = "ARDI",
    frame_flux: Any = None,
    transmission: Any = None,
    metadata: Any = None,
    algo_params: Any = None,
    **rot_options: Any,
) -> Any:
    """Run annular AMAT (Daglayan et al. 2024), as a drop-in for VIP's `pca_annular`.

    docs/vip.md says what each of pca_annular's parameters does here. The main ones follow.

    Parameters
    ----------
    cube : array, shape (frames, ny, nx) or (channels, frames, ny, nx)
    angle_list : array, shape (frames,)
        Derotation angles in degrees.
    fwhm : float, optional
        In pixels; measured on `psfn` if that is given, and otherwise 4.
    asize : float, optional
        Half-width in pixels of the annulus around each trajectory; the FWHM by default.
    ncomp : "soft", int, "auto", tuple or list
        "soft" has nothing to choose, and finds the faintest planets. It is for point sources, and
        removes a disc; use `disk_image` for those. The others are the paper's hard rank: a tuple
        has one for each annulus, and a list gives one result for each entry.
    nproc : int or None
        Threads; None is every core.
    psfn : array, shape (size, size) or (channels, size, size), optional
        From `vip_hci.fm.normalize_psf`; a Gaussian by default. VIP's tools do not pass theirs.
    output : {"flux", "residual", "lrm"}
        The flux map times ``psfn.max()``; the collapse of the derotated residuals; or the log
        likelihood ratio map, which has no units and does not suit VIP's contrast tools.
    flux_tol : float, optional
        `amat_maps`'s `tol`. Here `tol` belongs to ``ncomp="auto"``, as in VIP.
    norm, solver, pixels, noise_weights, rho, max_iter, sweeps, client, checkpoint
        As in `amat_maps`.
    spectrum, ref_strategy, frame_flux, transmission
        As in `amat_maps`, for the soft rank.
    metadata : optional
        From `AdiData.options`: accepted, so that those can be passed whole.
    algo_params : object, optional
        Supplies the parameters left at their defaults, such as VIP's `PCA_ANNULAR_Params`.
    **rot_options
        For VIP's `cube_derotate`, which makes `cube_out` by rotating `cube_der` back.

    Returns
    -------
    frame : ndarray, shape (ny, nx)
        In the cube's units, and 0 where nothing was computed. A list for a list `ncomp`.
    cube_out, cube_der, frame
        With `full_output`: the residuals before and after derotation, shape (frames, ny, nx).
    """
    return run_amat(gather(amat_annular, locals()))


def l1lra_annular(
    cube: Any = None,
    angle_list: Any = None,
    cube_ref: Any = None,
    scale_list: Any = None,
    radius_int: float = 0,
    fwhm: Any = None,
    asize: float = 4,
    n_segments: Any = 1,
    delta_rot: Any = (0.1, 1),
    delta_sep: Any = (0.1, 1),
    ncomp: Any = 1,
    svd_mode: str = "lapack",
    nproc: int | None = 1,
    min_frames_lib: int = 2,
    max_frames_lib: int = 200,
    tol: float = 0.1,
    scaling: str | None = None,
    imlib: str = "vip-fft",
    interpolation: str = "lanczos4",
    collapse: str = "median",
    collapse_ifs: str | None = "mean",
    ifs_collapse_range: Any = "all",
    theta_init: float = 0,
    weights: Any = None,
    cube_sig: Any = None,
    full_output: bool = False,
    verbose: bool = True,
    left_eigv: bool = False,
    *,
    sweeps: int = 5,
    psfn: Any = None,
    pixels: Any = None,
    client: Any = None,
    metadata: Any = None,
    algo_params: Any = None,
    **rot_options: Any,
) -> Any:
    """Subtract an L1 low-rank model from each annulus, as a drop-in for VIP's `pca_annular`.

    docs/vip.md says what each of pca_annular's parameters does here. The main ones follow.

    Parameters
    ----------
    cube : array, shape (frames, ny, nx) or (channels, frames, ny, nx)
    angle_list : array, shape (frames,)
        Derotation angles in degrees.
    asize : float
        Width of the annuli in pixels; they are laid out as pca_annular's are.
    ncomp : int, "auto", tuple or list
        The rank. A tuple has one for each annulus; a list gives one result for each entry.
    nproc : int or None
        Threads; None is every core.
    sweeps : int
        Passes of coordinate descent, starting from the SVD.
    psfn : array, optional
        Only gives the FWHM. With it, one set of options serves this function and AMAT.
    pixels : array of bool, shape (ny, nx), optional
        The part of the frame that is wanted; annuli away from it are skipped.
    client : dask.distributed.Client, optional
        Fit the annuli on this cluster.
    metadata : optional
        From `AdiData.options`: accepted, so that those can be passed whole.
    algo_params : object, optional
        Supplies the parameters left at their defaults, such as VIP's `PCA_ANNULAR_Params`.
    **rot_options
        For VIP's `cube_derotate`.

    Returns
    -------
    frame : ndarray, shape (ny, nx)
        In the cube's units, and 0 where nothing was computed. A list for a list `ncomp`.
    cube_out, cube_der, frame
        With `full_output`: the residuals before and after derotation, shape (frames, ny, nx).
    """
    return run_l1lra(gather(l1lra_annular, locals()))
