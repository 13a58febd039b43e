"""AMAT for one trajectory."""

from .._backends import run_trajectory
from .._options.declaring import arguments_of
from .._options.searching import TrajectoryOptions
from .._results.maps import AmatTrajectory


@arguments_of(TrajectoryOptions)
def amat_trajectory(options: TrajectoryOptions) -> AmatTrajectory:
    """Run AMAT for a planet at one position. At a pixel's centre it equals `amat_maps`.

    With the soft rank the two agree only within the error, as a map iterates only at its peaks.

    Parameters
    ----------
    xy : (float, float)
        The position (x, y) in the derotated frame, in pixels. It may be fractional.
    nproc : int, optional
        Threads for the soft rank, which maps the ring's noise; every core by default.
    verbose : bool
        Print the flux.
    cube, angle_list, psfn, fwhm, ncomp, norm, solver, noise_weights, cube_ref, asize
        As in `amat_maps`.
    full_frame, radius_int, rho, max_iter, tol, sweeps
        As in `amat_maps`.
    metadata : optional
        From `AdiData.options`: accepted, so that those can be passed whole.

    Returns
    -------
    AmatTrajectory
    """
    return run_trajectory(options)
