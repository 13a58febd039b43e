"""The Fourier optics behind `simulate_adi`."""

import numpy as np
from scipy import fft

#: The FWHM of an Airy pattern with this pupil's obstruction, in lambda/D.
_FWHM_IN_LAMBDA_D = 1.02
#: Phase screens as (rms in radians, correlation time in sequences, slope of the power spectrum).
_SCREENS = ((0.20, np.inf, -2.5), (0.08, 1.0, -2.5), (0.05, 0.1, -2.8), (0.03, 0.0, -2.8))
#: The share of the flat wavefront that the coronagraph removes. What leaks pins speckles to
#: the diffraction rings.
_REJECTION = 0.95


class Telescope:
    """An obstructed round pupil with spiders, behind an ideal coronagraph."""

    def __init__(self, size: int, fwhm: float) -> None:
        self.grid = fft.next_fast_len(max(int(1.25 * size), int(24 * fwhm)))
        diameter = self.grid * _FWHM_IN_LAMBDA_D / fwhm
        self.width = int(diameter) + 2
        y, x = np.indices((self.width,) * 2) - (self.width - 1) / 2
        r = np.hypot(x, y)
        self.pupil = np.clip(diameter / 2 - r + 0.5, 0, 1) * np.clip(r - 0.07 * diameter, 0, 1)
        self.pupil *= 1 - 0.3 * np.clip(1 - np.minimum(abs(x - y), abs(x + y)), 0, 1)

    def image(self, field: np.ndarray, size: int, wavelength: float = 1.0) -> np.ndarray:
        """Return the fraction of the star's light in each pixel, at a relative wavelength."""
        wave, keep = (self.pupil * field).astype(np.complex64), np.arange(size) - size // 2
        period = self.grid * wavelength
        if wavelength == 1:
            amplitude = fft.fft2(wave, (self.grid,) * 2)[np.ix_(keep, keep)]
        else:
            phases = np.outer(keep, np.arange(self.width)) / period
            transform = np.exp(-2j * np.pi * phases).astype(np.complex64)
            amplitude = transform @ wave @ transform.T
        return abs(amplitude) ** 2 / (period**2 * (self.pupil**2).sum())

    def coronagraphic_image(self, field: np.ndarray, size: int, wavelength: float) -> np.ndarray:
        flat = np.average(field, weights=self.pupil**2)
        return self.image(field - _REJECTION * flat, size, wavelength)

    def screen(self, rng: np.random.Generator, slope: float = -2.8) -> np.ndarray:
        """Draw a screen of unit rms, whose lowest orders adaptive optics have flattened."""
        cycles = np.hypot(*np.meshgrid(*[fft.fftfreq(self.width) * self.width] * 2))
        spectrum = (cycles**2 + 4) ** (slope / 4)
        noise = fft.fft2(rng.standard_normal(self.pupil.shape))
        return fft.ifft2(noise * spectrum).real / np.sqrt(np.mean(spectrum**2))


class Aberration:
    """A sum of screens, each of which forgets its past at its own rate."""

    def __init__(self, telescope: Telescope, n_frames: int, rng: np.random.Generator) -> None:
        self.telescope, self.n_frames, self.rng = telescope, n_frames, rng
        self.screens = [telescope.screen(rng, slope) for _, _, slope in _SCREENS]

    def advance(self, turbulence: float = 1.0) -> np.ndarray:
        """Return the next frame's sum; `turbulence` scales the fastest screen."""
        for i, (_, time, slope) in enumerate(_SCREENS):
            memory = np.exp(-1 / (time * self.n_frames)) if time else 0.0
            if memory < 1:
                fresh = self.telescope.screen(self.rng, slope)
                self.screens[i] = memory * self.screens[i] + np.sqrt(1 - memory**2) * fresh
        strengths = [rms if time else rms * turbulence for rms, time, _ in _SCREENS]
        return np.tensordot(strengths, self.screens, 1)
