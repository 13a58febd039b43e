"""The soft rank in place of `vip_hci.psfsub.pca_annular`, whose parameters VIP's tools read."""

from typing import Any

from .._dropins.one_word import run_one_word


def amat_soft(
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
    psfn: Any = None,
    output: str = "flux",
    pixels: Any = None,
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
    """Run any call of VIP's `pca_annular` with the soft rank: change only the function's name.

    It is ``amat_annular(ncomp="soft")``, and is for point sources: it takes a disc for speckles
    and removes it. Use `disk_image` for discs.

    Parameters
    ----------
    cube : array, shape (frames, ny, nx) or (channels, frames, ny, nx)
    angle_list : array, shape (frames,)
        Derotation angles in degrees.
    fwhm : float, optional
        In pixels; measured on `psfn` if that is given, and otherwise 4.
    psfn : array, shape (size, size) or (channels, size, size), optional
        From `vip_hci.fm.normalize_psf`; a Gaussian by default, which finds planets nearly as well.
    cube_ref, scale_list, radius_int, collapse_ifs, ifs_collapse_range, full_output, nproc
        As in `pca_annular`; docs/vip.md has the details.
    collapse, weights
        "wmean" weighs the frames. Other modes apply only with ``output="residual"``.
    ncomp, asize, n_segments, theta_init, delta_rot, delta_sep, svd_mode, tol
        Ignored, as they only tune a PCA; `verbose` says so. A list of ranks gives a list of frames
        that are all the same.
    min_frames_lib, max_frames_lib, scaling, cube_sig, left_eigv
        Ignored likewise.
    others
        As in `amat_annular`.

    Returns
    -------
    frame : ndarray, shape (ny, nx)
        The flux map times ``psfn.max()``, in the cube's units; 0 where nothing was computed.
    cube_out, cube_der, frame
        With `full_output`: the residuals before and after derotation, shape (frames, ny, nx).
    """
    return run_one_word(amat_soft, locals())
