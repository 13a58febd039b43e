"""The soft model's residual cubes: the data less the speckles."""

import numpy as np
from scipy import ndimage

from .._sky.geometry import pixel_offsets
from .._sky.rows import Rows
from .model import SpeckleModel


def residual_rows(model: SpeckleModel) -> np.ndarray:
    return residual_cube(model.rows, model.residuals())


def residual_cube(rows: Rows, residuals: np.ndarray) -> np.ndarray:
    """Return some science rows' values as (channels, rows, ny, nx), with 0 in the gaps."""
    residuals *= rows.live.reshape(-1, 1) & ~rows.missing[..., : rows.n_science]
    return residuals.swapaxes(1, 2).reshape(len(residuals), -1, *rows.shape)


def along_trajectories(rows: Rows, residuals: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the channels' mean residual under planets at `points`, shape (rows, points)."""
    (ny, nx), turns = rows.shape, rows.sky.track(1)
    series = np.zeros((rows.n_science, points.size), np.float32)
    for channel, row in np.ndindex(turns.shape):
        places = points * turns[channel, row] + complex(nx // 2, ny // 2)
        # Shrinking a channel raised its surface brightness.
        share = abs(turns[channel, row]) ** 2 / len(turns)
        series[row] += share * ndimage.map_coordinates(
            residuals[channel, row], [places.imag, places.real]
        )
    return series


def by_frame(rows: Rows, by_row: np.ndarray) -> np.ndarray:
    """Give each frame of the cube its row's values, in the cube's units; 0 if it was left out."""
    frames = by_row[rows.row_of_frame]
    frames *= (
        (rows.unit * rows.frame_scales).astype(np.float32).reshape(-1, *[1] * (frames.ndim - 1))
    )
    frames[rows.row_of_frame < 0] = 0
    return frames


def derotated(rows: Rows, residuals: np.ndarray, selected: np.ndarray) -> np.ndarray:
    """Return the residuals along the selected trajectories, shape (frames, ny, nx)."""
    cube = np.zeros((rows.n_science, *rows.shape), np.float32)
    cube[:, selected] = along_trajectories(rows, residuals, pixel_offsets(rows.shape)[selected])
    return by_frame(rows, cube)
