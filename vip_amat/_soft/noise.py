"""What the speckles' covariance is measured against: white noise, and the channels' mixture."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._run.scheduler import Runner
from .._sky.cleaning import sample_of
from .._sky.geometry import radii
from .._sky.rows import Rows

#: Second differences along both x and y multiply the variance of white noise by this.
_ROUGHNESS_GAIN = 36
#: The white noise is averaged over about this many samples, and at least half a FWHM.
_SAMPLES = 400
#: It is at least this share of the speckles' variance, for data that have none.
_FLOOR = 1e-7
#: A bright speckle has more weak modes than a dark spot beside it, so it gets a larger ridge.
#: These are the sigmas, in speckle widths, between which that is judged, and the largest factor.
_CONTRAST_SCALES, _MOST_CONTRAST = (0.15, 1.0), 10.0
#: No row counts for more than this many typical ones, however smooth it is.
_BEST_ROW = 4.0
#: A thread takes about this many samples at a time, and at least this many lines.
_CHUNK, _FEWEST_LINES = 1 << 19, 8
#: The channels' covariance on a ring comes from at most this many pixels.
_RING_PIXELS = 400


@dataclass(frozen=True)
class Noise:
    """The weights that bring the rows' white noise to 1."""

    #: (channels, pixels); 0 where there are no data.
    pixel_gain: np.ndarray
    #: (channels, rows), with the rows' own weights.
    row_gain: np.ndarray
    #: (rings, channels, channels): their covariance, on rings one speckle apart.
    channel_covariance: np.ndarray


def _roughness(frames: np.ndarray) -> np.ndarray:
    """Return the squared second differences of frames (ny, nx, n), which speckles hardly reach."""
    for axis in (0, 1):
        frames = np.diff(frames, 2, axis=axis)
    return np.square(frames) / _ROUGHNESS_GAIN


def _contrast(variance: np.ndarray, width: float) -> np.ndarray:
    """Return the speckles' variance at each pixel, over its mean close by."""
    present = (variance > 0).astype(float)
    fine, broad = (
        ndimage.gaussian_filter(variance, s * width)
        / (ndimage.gaussian_filter(present, s * width) + 1e-9)
        for s in _CONTRAST_SCALES
    )
    return np.where(
        variance > 0, np.clip(fine / (broad + 1e-300), 1 / _MOST_CONTRAST, _MOST_CONTRAST), 1
    )


def _strip(rows: Rows, channel: int, lines: slice) -> np.ndarray:
    """Return some lines of a channel (lines, nx, rows), less each pixel's mean; NaN in the gaps."""
    shape = *rows.shape, rows.values.shape[2]
    frames = rows.values[channel].reshape(shape)[lines]
    if rows.missing is None:
        centred = frames - frames.mean(axis=2, keepdims=True)
    else:
        present = ~rows.missing[channel].reshape(shape)[lines]
        count = np.maximum(present.sum(axis=2, keepdims=True, dtype=np.float32), 1)
        centred = frames - (frames * present).sum(axis=2, keepdims=True) / count
        centred[~present] = np.nan
    centred[~rows.live[lines]] = np.nan
    return centred


def _row_factors(rows: Rows, channel: int) -> np.ndarray:
    """Return the variance of each row's white noise, over that of a typical row."""
    starts = sample_of(np.arange(rows.shape[0] - 2))
    lines = [_roughness(_strip(rows, channel, slice(y, y + 3)))[0] for y in starts]
    ordered = np.sort(np.concatenate(lines).T, axis=1)  # NaN comes last
    middles = np.isfinite(ordered).sum(axis=1) // 2
    levels = np.nan_to_num(ordered[np.arange(len(ordered)), middles])
    typical = np.median(levels[levels > 0]) if levels.any() else 1.0
    return np.where(levels > 0, np.maximum(levels / typical, 1 / _BEST_ROW), 1)


def _variance(rows: Rows, channel: int, factors: np.ndarray, runner: Runner) -> np.ndarray:
    """Return a frame of the white noise's variance, raised or lowered by `_contrast`."""
    (ny, nx), n_rows = rows.shape, factors.size
    step, (total, count, speckles) = (
        max(_FEWEST_LINES, _CHUNK // (nx * n_rows)),
        np.zeros((3, ny, nx)),
    )

    def measure(start: int) -> None:
        frames = _strip(rows, channel, slice(start, start + step + 2))
        rough, centre = _roughness(frames), frames[1:-1, 1:-1]
        inner, gaps = (slice(start + 1, start + 1 + len(rough)), slice(1, -1)), np.isnan(rough)
        rough[gaps], centre[np.isnan(centre)] = 0, 0
        count[inner] = n_rows - np.count_nonzero(gaps, axis=2)
        total[inner] = rough @ (1 / factors).astype(np.float32)
        speckles[inner] = np.einsum("yxt,yxt->yx", centre, centre)

    runner.map_locally(measure, list(range(0, ny - 2, step)))
    width = max(rows.speckle_width / 2, np.sqrt(_SAMPLES / n_rows / (4 * np.pi)))
    power = total + _FLOOR * speckles
    smooth, weight = (ndimage.gaussian_filter(part, width) for part in (power, count))
    overall = power.sum() / max(count.sum(), 1) or 1.0
    # Far from any sample, and where the data are constant, the field's mean stands in.
    variance = (smooth + 1e-6 * overall) / (weight + 1e-6)
    return variance * n_rows / (n_rows - 1) * _contrast(speckles, rows.speckle_width)


def _mixture(rows: Rows, pixel_gain: np.ndarray) -> np.ndarray:
    distance = radii(rows.shape).ravel() / rows.speckle_width
    n_channels = len(rows.values)
    mixture = np.tile(np.eye(n_channels), (int(distance.max()) + 3, 1, 1))
    for ring, matrix in enumerate(mixture if n_channels > 1 else ()):
        flat = np.flatnonzero(rows.live.ravel() & (abs(distance - ring) < 1))
        flat = flat[:: 1 + flat.size // _RING_PIXELS]
        block = rows.values[:, flat] * pixel_gain[:, flat, None]
        block = block - block.mean(axis=2, keepdims=True)
        if rows.missing is not None:
            block *= ~rows.missing[:, flat]
        block = block.reshape(n_channels, -1)
        matrix += block @ block.T
    return mixture


def measure_noise(rows: Rows, runner: Runner) -> Noise:
    """Measure the noise of the rows as they stand, without the sources subtracted so far."""
    factors = [_row_factors(rows, channel) for channel in range(len(rows.values))]
    variances = [_variance(rows, channel, each, runner) for channel, each in enumerate(factors)]
    pixel_gain = (rows.live / np.sqrt(variances)).reshape(len(variances), -1)
    return Noise(pixel_gain, rows.weights / np.sqrt(factors), _mixture(rows, pixel_gain))
