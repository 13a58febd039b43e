"""The residual cube of a scene."""

import numpy as np

from .._sky.geometry import radii
from .._speckles.calibration import radial_trend
from .._speckles.residuals import along_trajectories, residual_cube, residual_rows
from .scene import Scene


def residuals_of(scene: Scene) -> np.ndarray:
    """Return the `residual_rows`, at a scale that keeps a planet's flux.

    The speckle model takes most of a faint planet, and as much of the noise. Fakes measure that.
    """
    speckles, rows, fakes = scene.speckles, scene.rows, scene.speckles.fakes[0]
    places, residuals = np.array([fake.point for fake in fakes]), residual_rows(speckles.model)
    faint = [fake.scaled(speckles.best.error[fake.pixel(rows.shape)]) for fake in fakes]
    lost = residuals - residual_rows(speckles.model.with_rows(rows.without(faint)))
    peaks = rows.psf_peak * np.array([fake.flux.mean() for fake in faint])
    kept = along_trajectories(rows, lost, places).mean(axis=0) / peaks / rows.sky.brightness.mean()
    scale = 1 / radial_trend(abs(places), kept, radii(rows.shape))
    return residuals * scale.astype(np.float32)


def scene_residuals(scene: Scene) -> np.ndarray:
    """Return the same with the sky in them."""
    return residual_cube(scene.rows, scene.sky.light(scene.rows)) + residuals_of(scene)
