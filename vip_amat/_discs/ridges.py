"""Bright light along a ridge, as a free image: for a frame, which need not name its sources.

VIP's `contrast_curve` injects such a ridge, of planets that overlap. The search would take minutes
to tell them apart.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, optimize

from .._scene.extended import Image
from .._scene.sky_model import Canvas, SkyModel
from .._search.classical import classical_maps
from .._search.maps import beam_of
from .._search.scene import Field, Scene
from .._sky.geometry import on_rings, pixel_offsets, radii
from .._speckles.matched_filter import MatchedFilter

#: A ridge is this many FWHM long. It leaves out what is under this share of a peak within 2 FWHM,
#: as a PSF's rings are.
_LONG, _RINGS = 5, 0.1
#: The evaluations of classical ADI's least squares, and then of the soft rank's cost.
_CLASSICAL_STEPS, _SOFT_STEPS = 40, 12


def lit_by_ridge(field: Field) -> np.ndarray | None:
    """Return where classical ADI shows bright light, if some of that is a ridge."""
    rows = field.rows
    if not np.ptp(rows.sky.motion.angles):
        return None
    found = classical_maps(rows, field.on_data, MatchedFilter.untuned(rows), field.runner)[0]
    peaks = ndimage.maximum_filter(found.evenly, 2 * round(2 * rows.fwhm) + 1)
    labels = ndimage.label((found.sigmas > field.level) & (found.evenly > _RINGS * peaks))[0]
    lengths = [np.hypot(*labels[box].shape) for box in ndimage.find_objects(labels)]
    is_bright = ndimage.maximum(found.sigmas, labels, range(1, len(lengths) + 1)) if lengths else []
    is_bright = np.greater(is_bright, 2 * field.level)
    if not np.any(is_bright & np.greater(lengths, _LONG * rows.fwhm)):
        return None
    return ndimage.distance_transform_edt(~np.r_[False, is_bright][labels]) < rows.fwhm


def _least(
    cost: Callable[[np.ndarray], tuple[float, np.ndarray]],
    start: np.ndarray,
    scale: np.ndarray,
    steps: int,
) -> np.ndarray:
    """Take some steps with the pixels that have a `scale`. They stay positive."""
    free = scale > 0

    def image_of(unknowns: np.ndarray) -> np.ndarray:
        image = np.zeros(start.shape)
        image[free] = unknowns * scale[free]
        return image

    def evaluate(unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = cost(image_of(unknowns))
        return value, (gradient * scale)[free]

    limits = {"maxfun": steps, "maxiter": steps, "ftol": 0, "gtol": 0}
    settings = {"jac": True, "method": "L-BFGS-B", "bounds": optimize.Bounds(0), "options": limits}
    return image_of(optimize.minimize(evaluate, start[free] / scale[free], **settings).x)


def _classical_image(field: Field, lit: np.ndarray) -> np.ndarray:
    """Fit the rows less their mean. That is linear, however bright the light."""
    rows = field.rows
    canvas = Canvas(rows, rows.sky, rows.pixels, None)
    present = rows.live.reshape(-1, 1) & ~rows.missing
    power = np.mean(np.where(present, rows.values, 0) ** 2, axis=(0, 2)).reshape(rows.shape)
    variance = np.exp(on_rings(np.log(power + 1e-9 * power.mean()), rows.live, rows.fwhm / 2))
    weights = (present / variance.reshape(-1, 1)).astype(np.float32)

    def cost(image: np.ndarray) -> tuple[float, np.ndarray]:
        left = canvas.add(rows.values.copy(), [Image.of(-image, rows)]) * present
        left -= left.mean(axis=2, keepdims=True)
        weighed = left * weights
        return float(np.vdot(left, weighed)) / 2, -canvas.collected(weighed)

    moved = np.radians(np.ptp(rows.sky.motion.angles)) * radii(rows.shape) / rows.fwhm
    scale = np.sqrt(variance * (1 + 4 / (moved + 1 / 4) ** 2))
    return _least(cost, np.zeros(rows.shape), lit * scale, _CLASSICAL_STEPS)


def scene_with_image(field: Field, lit: np.ndarray) -> tuple[Scene, np.ndarray]:
    """Return the scene whose only component is an image; and what its flux map then lacks.

    That makes the light show as faint planets do, whose cores the matched filter narrows.
    """
    rows, start = field.rows, _classical_image(field, lit)
    scene = Scene.of(field, SkyModel((Image.of(start, rows),)))
    near, speckles = scene.likelihood.everywhere(scene.sky), scene.speckles

    def cost(image: np.ndarray) -> tuple[float, np.ndarray]:
        value, (whitened,) = near.patches.gradient(near.less([Image.of(image - start, rows)]))
        return value, -near.at_angle_nodes.collected(whitened)

    curvature = np.exp(on_rings(np.log(speckles.plain.response), speckles.zone, rows.fwhm / 2))
    image = _least(cost, start, lit / np.sqrt(curvature) / rows.fwhm, _SOFT_STEPS)
    scene = scene.quickly_without(SkyModel((Image.of(image, rows),))).tuned()
    middle, steps = np.median(radii(lit.shape)[lit]), pixel_offsets((2 * round(rows.fwhm) + 1,) * 2)
    beam = beam_of(scene, middle, middle + steps.ravel()).reshape(steps.shape).clip(0)
    shown = ndimage.convolve(image, (beam + beam.T) / 2, mode="constant")
    return scene, shown - scene.extended_light / rows.psf_peak
