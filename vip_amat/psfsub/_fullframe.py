"""AMAT and L1-LRA in place of `vip_hci.psfsub.pca`.

The parameters are spelt out, in VIP's order, because VIP's tools read the signature.
"""

from typing import Any

from .._dropins.amat import run_amat
from .._dropins.l1lra import run_l1lra
from .._dropins.settings import UNSTATED_ARDI, gather


def amat(
    cube: Any = None,
    angle_list: Any = None,
    cube_ref: Any = None,
    scale_list: Any = None,
    ncomp: Any = 1,
    svd_mode: str = "lapack",
    scaling: str | None = None,
    mask_center_px: float | None = None,
    source_xy: Any = None,
    delta_rot: Any = None,
    fwhm: Any = None,
    adimsdi: str = "single",
    crop_ifs: bool = True,
    imlib: str = "vip-fft",
    imlib2: str = "vip-fft",
    interpolation: str = "lanczos4",
    collapse: str = "median",
    collapse_ifs: str | None = "mean",
    ifs_collapse_range: Any = "all",
    smooth: float | None = None,
    smooth_first_pass: float | None = None,
    mask_rdi: Any = None,
    ref_strategy: str = UNSTATED_ARDI,
    check_memory: bool = True,
    batch: Any = None,
    nproc: int | None = 1,
    full_output: bool = False,
    verbose: bool = True,
    weights: Any = None,
    left_eigv: bool = False,
    min_frames_pca: int = 10,
    max_frames_pca: int | None = None,
    cube_sig: Any = None,
    med_of_npcs: bool = False,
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
    frame_flux: Any = None,
    transmission: Any = None,
    metadata: Any = None,
    algo_params: Any = None,
    **rot_options: Any,
) -> Any:
    """Run AMAT with one speckle model for the whole frame, as a drop-in for VIP's `pca`.

    Parameters
    ----------
    cube : array, shape (frames, ny, nx) or (channels, frames, ny, nx)
    angle_list : array, shape (frames,)
        Derotation angles in degrees.
    ncomp : "soft", int, "auto" or list
        The rank; a list gives one result for each entry. "soft" is the same as in `amat_annular`:
        it is for point sources, and `disk_image` is for discs.
    ref_strategy : {"ARDI", "RDI"}
        VIP's default is "RDI", which here needs the soft rank.
    mask_center_px : float, optional
        Pixels closer to the star are left out.
    others
        As in `amat_annular`. docs/vip.md lists those of `pca` that have no meaning here.

    Returns
    -------
    frame : ndarray, shape (ny, nx)
        In the cube's units, and 0 where nothing was computed. A list for a list `ncomp`.
    cube_out, cube_der, frame
        With `full_output`: the residuals before and after derotation, shape (frames, ny, nx).
    """
    return run_amat(gather(amat, locals()))


def l1lra(
    cube: Any = None,
    angle_list: Any = None,
    cube_ref: Any = None,
    scale_list: Any = None,
    ncomp: Any = 1,
    svd_mode: str = "lapack",
    scaling: str | None = None,
    mask_center_px: float | None = None,
    source_xy: Any = None,
    delta_rot: Any = None,
    fwhm: Any = None,
    adimsdi: str = "single",
    crop_ifs: bool = True,
    imlib: str = "vip-fft",
    imlib2: str = "vip-fft",
    interpolation: str = "lanczos4",
    collapse: str = "median",
    collapse_ifs: str | None = "mean",
    ifs_collapse_range: Any = "all",
    smooth: float | None = None,
    smooth_first_pass: float | None = None,
    mask_rdi: Any = None,
    ref_strategy: str = UNSTATED_ARDI,
    check_memory: bool = True,
    batch: Any = None,
    nproc: int | None = 1,
    full_output: bool = False,
    verbose: bool = True,
    weights: Any = None,
    left_eigv: bool = False,
    min_frames_pca: int = 10,
    max_frames_pca: int | None = None,
    cube_sig: Any = None,
    med_of_npcs: bool = False,
    *,
    sweeps: int = 5,
    psfn: Any = None,
    pixels: Any = None,
    client: Any = None,
    metadata: Any = None,
    algo_params: Any = None,
    **rot_options: Any,
) -> Any:
    """Subtract one L1 low-rank model from the whole frame, as a drop-in for VIP's `pca`.

    Parameters
    ----------
    cube : array, shape (frames, ny, nx) or (channels, frames, ny, nx)
    angle_list : array, shape (frames,)
        Derotation angles in degrees.
    ncomp : int, "auto" or list
        The rank; a list gives one result for each entry.
    mask_center_px : float, optional
        Pixels closer to the star are left out.
    others
        As in `l1lra_annular`. docs/vip.md lists those of `pca` that have no meaning here.

    Returns
    -------
    frame : ndarray, shape (ny, nx)
        In the cube's units, and 0 where nothing was computed. A list for a list `ncomp`.
    cube_out, cube_der, frame
        With `full_output`: the residuals before and after derotation, shape (frames, ny, nx).
    """
    return run_l1lra(gather(l1lra, locals()))
