"""A simulated ADI sequence."""

from .._inputs.data import AdiData
from .._options.declaring import arguments_of
from .._simulation.sequence import SimulationOptions, simulate


@arguments_of(SimulationOptions)
def simulate_adi(options: SimulationOptions) -> AdiData:
    """Simulate a coronagraphic sequence.

    Speckles come from pupil phase screens that evolve on several time scales, so they are
    neither low-rank nor white. A turbulent halo, photon noise and read noise are added.

    Parameters
    ----------
    n_frames, size : int
        The cube has shape (n_frames, size, size), after an axis of channels with `wavelengths`.
    rotation : float
        Total field rotation in degrees. It is fastest in the middle of the sequence.
    fwhm : float
        Width of the PSF in pixels at the shortest wavelength, at least 2.
    planets : sequence of (r, theta, flux)
        Separation in pixels, angle from +x in degrees, and multiple of `psfn`: one, or one for
        each channel. VIP injects them.
    heavy_tails : bool
        Let the seeing flare in some frames, and make the pixel noise Student's t with 4 degrees
        of freedom instead of Gaussian.
    photons : float
        Counts from the star in one frame of one channel, without the coronagraph.
    seed : int or None
        The same seed gives the same noise, whatever the planets.
    amplitude_errors : float
        The rms of the wavefront's amplitude errors over that of its phase errors. Without them
        the speckles are nearly point-symmetric, which flatters some methods; 0.5 removes that.
    weather : float
        The factor between the star's brightest and faintest frame. Planets follow it, and the
        turbulence grows as it fades. The result's `frame_flux` holds it.
    wavelengths : array, shape (channels,), optional
        In any unit. The result's `psfn`, `fwhm` and `starphot` then have an entry for each.
    rolls : array, optional
        Angles in degrees that share the frames equally, in place of `rotation`.
    n_reference : int
        Frames of a reference star, taken after the sequence, for the result's `cube_ref`.

    Returns
    -------
    AdiData
    """
    return simulate(options)
