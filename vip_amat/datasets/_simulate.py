"""A simulated ADI sequence, from Fourier optics."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft

from .._checks import check_count, check_positive
from .._inputs.data import AdiData

#: The FWHM of an Airy pattern with this pupil's obstruction, in lambda/D.
_FWHM_IN_LAMBDA_D = 1.02
#: Phase screens as (rms in radians, correlation time in sequences, slope of the power spectrum).
_SCREENS = ((0.20, np.inf, -2.5), (0.08, 1.0, -2.5), (0.05, 0.1, -2.8), (0.03, 0.0, -2.8))


class _Telescope:
    """An obstructed round pupil with spiders, behind an ideal coronagraph."""

    def __init__(self, size: int, fwhm: float) -> None:
        self.grid = fft.next_fast_len(max(int(1.25 * size), int(24 * fwhm)))
        diameter = self.grid * _FWHM_IN_LAMBDA_D / fwhm
        self.width = int(diameter) + 2
        y, x = np.indices((self.width,) * 2) - (self.width - 1) / 2
        r = np.hypot(x, y)
        self.pupil = np.clip(diameter / 2 - r + 0.5, 0, 1) * np.clip(r - 0.07 * diameter, 0, 1)
        self.pupil *= 1 - 0.3 * np.clip(1 - np.minimum(abs(x - y), abs(x + y)), 0, 1)

    def image(self, field: np.ndarray, size: int) -> np.ndarray:
        """Return the fraction of the star's light in each pixel."""
        amplitude = fft.fft2((self.pupil * field).astype(np.complex64), (self.grid,) * 2)
        keep = np.arange(size) - size // 2
        return abs(amplitude[np.ix_(keep, keep)]) ** 2 / (self.grid**2 * (self.pupil**2).sum())

    def coronagraphic_image(self, phase: np.ndarray, size: int) -> np.ndarray:
        """Remove nearly all of the flat wavefront; what leaks pins speckles to the rings."""
        field = np.exp(1j * phase)
        return self.image(field - 0.95 * np.average(field, weights=self.pupil**2), size)

    def screen(self, rng: np.random.Generator, slope: float) -> np.ndarray:
        """Draw a phase screen of unit rms, whose lowest orders adaptive optics have flattened."""
        cycles = np.hypot(*np.meshgrid(*[fft.fftfreq(self.width) * self.width] * 2))
        spectrum = (cycles**2 + 4) ** (slope / 4)
        noise = fft.fft2(rng.standard_normal(self.pupil.shape))
        return fft.ifft2(noise * spectrum).real / np.sqrt(np.mean(spectrum**2))


def _phases(scope: _Telescope, n_frames: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield the sum of screens that each forget their past at their own rate."""
    screens = [scope.screen(rng, slope) for _, _, slope in _SCREENS]
    for _ in range(n_frames):
        for i, (_, time, slope) in enumerate(_SCREENS):
            memory = np.exp(-1 / (time * n_frames)) if time else 0.0
            if memory < 1:
                screens[i] = memory * screens[i] + np.sqrt(1 - memory**2) * scope.screen(rng, slope)
        yield np.tensordot([rms for rms, _, _ in _SCREENS], screens, 1)


def simulate_adi(
    n_frames: int = 60,
    size: int = 81,
    *,
    rotation: float = 60.0,
    fwhm: float = 4.0,
    planets: Sequence[tuple[float, float, float]] = (),
    heavy_tails: bool = False,
    photons: float = 1e7,
    seed: int | None = 0,
) -> AdiData:
    """Simulate a coronagraphic ADI sequence.

    Speckles come from pupil phase screens that evolve on several time scales, so they are
    neither low-rank nor white. A turbulent halo, photon noise and read noise are added.

    Parameters
    ----------
    n_frames, size : int
        The cube has shape (n_frames, size, size).
    rotation : float
        Total field rotation in degrees. It is fastest in the middle of the sequence.
    fwhm : float
        Width of the PSF in pixels, at least 2.
    planets : sequence of (r, theta, flux)
        Separation in pixels, angle from +x in degrees, and multiple of `psfn`. VIP injects them.
    heavy_tails : bool
        Let the seeing flare in some frames, and make the pixel noise Student's t with 4 degrees
        of freedom instead of Gaussian.
    photons : float
        Counts from the star in one frame, without the coronagraph.
    seed : int or None
        The same seed gives the same noise, whatever the planets.

    Returns
    -------
    AdiData
    """
    from vip_hci.fm import cube_inject_companions, normalize_psf

    n_frames, size = check_count("n_frames", n_frames, 2), check_count("size", size, 5)
    photons = check_positive("photons", photons)
    if check_positive("fwhm", fwhm) < 2:
        raise ValueError(f"fwhm must be at least 2 pixels to sample the PSF; got {fwhm}")
    rng, scope = np.random.default_rng(seed), _Telescope(size, fwhm)
    r = np.hypot(*(np.indices((size, size)) - size // 2)) / fwhm
    halo = 2e-3 / fwhm**2 * (1 + (r / 3) ** 2) ** -1.2
    cube = np.empty((n_frames, size, size), np.float32)
    for frame, phase in zip(cube, _phases(scope, n_frames, rng), strict=True):
        seeing = np.exp(rng.normal(0, 0.3 if heavy_tails else 0.05))
        if heavy_tails:
            phase = phase + 0.03 * rng.standard_t(3) * scope.screen(rng, -2.8)
        mean = photons * (scope.coronagraphic_image(phase, size) + seeing * halo)
        if heavy_tails:
            frame[:] = mean + np.sqrt((mean + 25) / 2) * rng.standard_t(4, mean.shape)
        else:
            frame[:] = rng.poisson(mean) + rng.normal(0, 5, mean.shape)
    # The offset keeps clear of exactly 45 degrees, where VIP's FFT rotation fails.
    hour = np.arctan(np.linspace(-0.8, 0.8, n_frames))
    angles = rotation * (hour / np.ptp(hour)) + 0.0137
    psf = photons * scope.image(np.ones(1), 2 * round(2 * fwhm) + 1).astype(float)
    psfn, starphot, _ = normalize_psf(psf, fwhm=float(fwhm), full_output=True, verbose=False)
    for separation, theta, flux in planets:
        cube = cube_inject_companions(cube, psfn, angles, flux, separation, theta=theta)
    truth = tuple((float(r), float(theta), float(flux)) for r, theta, flux in planets)
    return AdiData(
        cube, angles, psfn, float(fwhm), starphot=np.ravel(starphot).item(), planets=truth
    )
