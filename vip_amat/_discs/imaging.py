"""The non-negative image of least cost. docs/discs.md gives the method.

The constants were chosen on the discs that benchmarks/disc_scenes.py marks as tuned. The images'
mean error changed by about 10% among the settings that were tried near them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage, optimize

from .._sky.rows import Rows
from .cost import ImageCost, ImageNoise
from .projector import Projector
from .roughness import Ridges, slope_penalty, weighted_square

#: The cost is evaluated this many times in each round. Between rounds the speckles' priors and
#: the penalties are measured again, without the light found so far.
ROUNDS = (10, 15, 20, 35)
#: Light is added only where the cost's gradient exceeds this many of its sigmas.
_SPARSITY = 0.22
#: The penalties on a slope of one local brightness in a FWHM: in any direction, and along a ridge.
_SLOPE, _SLOPE_ALONG = 1.5, 12.0
#: The local brightness is the image blurred by this many FWHM, plus this many sigmas.
_LOCAL_BLUR, _LOCAL_FLOOR = 1.5, 3.0
#: Wind leaves a halo that turns with the sky, as a disc does, but changes with time. A second
#: image takes it up: one that is blurred by this many FWHM, and is expected to hold this share of
#: the frames' changes on that scale.
_HALO_BLUR, _HALO_SHARE = 1.0, 0.13
#: The share of `ImageNoise.curvature` that a typical step meets, for either image. These only
#: scale the unknowns.
_STIFFNESS, _HALO_STIFFNESS = 0.3, 0.03


@dataclass(frozen=True, kw_only=True)
class Penalties:
    """A user's factors on those that the data give."""

    sparsity: float = 1.0
    smoothness: float = 1.0


@dataclass(frozen=True, kw_only=True)
class SkyImage:
    """Frames (ny, nx) in the rows' units, before the PSF blurs them."""

    disc: np.ndarray
    halo: np.ndarray
    #: The cost and the noise of the last round.
    cost: ImageCost
    noise: ImageNoise


def _roughness(disc: np.ndarray, halo: np.ndarray, noise: ImageNoise, fwhm: float) -> Any:
    local = ndimage.gaussian_filter((disc + halo).clip(0), _LOCAL_BLUR * fwhm)
    weights = noise.cost_of_sigma * (fwhm / (local + _LOCAL_FLOOR * noise.brightness)) ** 2
    ridges = Ridges.of(disc, fwhm, _LOCAL_BLUR)
    along = weighted_square(ridges.slope(), _SLOPE_ALONG * ridges.coherence**2 * weights)
    return slope_penalty(_SLOPE * weights) + along


def _descend(
    cost: ImageCost,
    disc: np.ndarray,
    halo_seeds: np.ndarray,
    *,
    zone: np.ndarray,
    penalties: Penalties,
    steps: int,
    tick: Callable[[], Any],
) -> tuple[np.ndarray, np.ndarray, ImageNoise]:
    """Return the disc and the unblurred halo after one round of L-BFGS-B, and its noise."""
    fwhm, noise, size = cost.model.rows.fwhm, cost.noise(zone), disc.size
    blur = _HALO_BLUR * fwhm
    per_flux = (penalties.sparsity * _SPARSITY * noise.gradient).ravel()
    rough = penalties.smoothness * _roughness(disc, cost.base - disc, noise, fwhm)
    # White noise of this rms has the halo's expected rms once it is blurred.
    seed_rms = _HALO_SHARE * cost.halo_swing(zone, blur) * np.sqrt(4 * np.pi) * blur
    seed_rms = np.maximum(seed_rms, 1e-6 * noise.brightness)
    per_seed = (noise.cost_of_sigma * (fwhm / seed_rms) ** 2).ravel()
    unit, curvature = np.median(noise.cost_of_sigma[zone]), noise.curvature.ravel()
    stiffness = _STIFFNESS * curvature + rough.diagonal(), _HALO_STIFFNESS * curvature + per_seed
    scale = np.sqrt(unit / np.concatenate(stiffness))
    free = np.r_[zone.ravel(), np.ones(size, bool)]

    def evaluate(unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        tick()
        light, seeds = np.split(unknowns * scale, 2)
        halo = ndimage.gaussian_filter(seeds.reshape(zone.shape), blur)
        value, gradient = cost(light.reshape(zone.shape) + halo)
        bent = rough @ light
        value += light @ (per_flux + bent / 2) + per_seed @ seeds**2 / 2
        of_light = gradient.ravel() + per_flux + bent
        of_seeds = ndimage.gaussian_filter(gradient, blur).ravel() + per_seed * seeds
        return value / unit, np.r_[of_light, of_seeds] * scale * free / unit

    found = optimize.minimize(
        evaluate,
        np.r_[disc.ravel(), halo_seeds.ravel()] / scale,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(np.repeat([0, -np.inf], size), np.inf),
        options={"maxfun": steps, "maxiter": steps, "ftol": 0, "gtol": 0},
    )
    disc, halo_seeds = (found.x * scale).reshape(2, *zone.shape)
    return disc, halo_seeds, noise


def fit_image(
    rows: Rows,
    zone: np.ndarray,
    projector: Projector,
    penalties: Penalties,
    tick: Callable[[], Any],
) -> SkyImage:
    """Fit the sky within `zone`. `tick` is called about ``sum(ROUNDS)`` times."""
    disc = halo = seeds = np.zeros(rows.shape)
    for steps in ROUNDS:
        cost = ImageCost.around(disc + halo, rows, zone, projector)
        disc, seeds, noise = _descend(
            cost, disc, seeds, zone=zone, penalties=penalties, steps=steps, tick=tick
        )
        halo = ndimage.gaussian_filter(seeds, _HALO_BLUR * rows.fwhm)
    return SkyImage(disc=disc, halo=halo, cost=cost, noise=noise)
