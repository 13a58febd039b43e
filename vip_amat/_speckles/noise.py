"""What the speckles' covariance is measured against: the white noise."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize, special

from .._run.scheduler import Runner
from .._sky.cleaning import median_filter, sample_of
from .._sky.rows import Rows
from .samples import N_PATTERNS

#: Second differences along both x and y add up the variances of nine pixels, with these weights.
_ROUGHNESS = np.outer([1, 4, 1], [1, 4, 1])
#: What the star's light does not explain of the white noise is averaged over about this many
#: samples, and at least half a FWHM. A tenth as many cost 1.5% of depth.
_SAMPLES = 4000
#: The law of photon noise is fitted at about this many pixels, in this many passes. Its zero is
#: this percentile of the static pattern, and its constant is at least this share of the usual.
_LAW_PIXELS, _LAW_PASSES, _DARK, _LEAST_CONSTANT = 10_000, 4, 5, 0.05
#: Weights that followed the chance of fewer photons than this in a pixel would bias a flux.
_FEWEST_PHOTONS = 100
#: The white noise is at least this share of the speckles' variance, for data that have none.
_FLOOR = 1e-7
#: A planet is rough too, and would take away its own weight. So no pixel counts as rougher than
#: this many times what chance allows, over the median of a square this many speckles wide.
_ROUGHEST, _SURROUNDINGS = 1.5, 7
#: No row counts for more than this many typical ones, however smooth it is.
_BEST_ROW = 4.0
#: A thread takes about this many samples at a time, and at least this many lines.
_CHUNK, _FEWEST_LINES = 1 << 19, 8


@dataclass(frozen=True)
class Noise:
    """The weights that bring the rows' white noise to 1."""

    #: (pixels,); 0 where there are no data.
    pixel_gain: np.ndarray
    #: (rows + patterns,), with the rows' own weights.
    row_gain: np.ndarray
    #: (channels, pixels): the variance that is left in each channel once both are applied.
    channel_variance: np.ndarray


def _roughness(frames: np.ndarray) -> np.ndarray:
    """Return the squared second differences of frames (ny, nx, n), which speckles hardly reach."""
    for axis in (0, 1):
        frames = np.diff(frames, 2, axis=axis)
    return np.square(frames) / float(_ROUGHNESS.sum())


def _strip(rows: Rows, channel: int, lines: slice) -> np.ndarray:
    """Return some lines of a channel (lines, nx, rows), less each pixel's mean; NaN in the gaps."""
    frames = rows.values[channel].reshape(*rows.shape, -1)[lines]
    gaps = rows.missing[channel].reshape(*rows.shape, -1)[lines] | ~rows.live[lines, :, None]
    if frames.shape[2] == 1:  # one exposure has no mean, and its own roughness is its noise
        means = -rows.static[channel, lines]
    else:
        present = np.broadcast_to(np.float32(1) - gaps, frames.shape)
        means = np.einsum("yxt,yxt->yx", frames, present) / present.sum(axis=2).clip(1)
    return frames - np.where(gaps, np.nan, means[..., None])


def _row_factors(rows: Rows, channel: int) -> np.ndarray:
    """Return the variance of each row's white noise, over that of a typical row."""
    starts = sample_of(np.arange(rows.shape[0] - 2))
    lines = [_roughness(_strip(rows, channel, slice(y, y + 3)))[0] for y in starts]
    ordered = np.sort(np.concatenate(lines).T, axis=1)  # NaN comes last
    middles = np.isfinite(ordered).sum(axis=1) // 2
    levels = np.nan_to_num(ordered[np.arange(len(ordered)), middles])
    typical = np.median(levels[levels > 0]) if levels.any() else 1.0
    return np.where(levels > 0, np.maximum(levels / typical, 1 / _BEST_ROW), 1)


def _without_sources(power: np.ndarray, count: np.ndarray, rows: Rows) -> np.ndarray:
    """Clip a frame of roughness, summed over `count` rows, where it stands out."""
    step, dof = max(1, round(rows.speckle_width)), max(1, count.max() - 1)
    mean = np.where(count > 0, power / np.maximum(count, 1), np.inf)
    coarse = median_filter(mean[step // 2 :: step, step // 2 :: step], _SURROUNDINGS)
    y, x = (
        np.minimum(np.arange(n) // step, m - 1)
        for n, m in zip(mean.shape, coarse.shape, strict=True)
    )
    chance = special.chdtri(dof, 1e-3) / special.chdtri(dof, 0.5)
    highest = _ROUGHEST * chance * coarse[np.ix_(y, x)] * np.maximum(count, 1)
    return np.minimum(power, np.where(highest > 0, highest, np.inf))


def _photon_law(
    rough: np.ndarray, guess: np.ndarray, static: np.ndarray, n_rows: int
) -> np.ndarray:
    """Return the frame of ``a + b static`` that best fits a `rough` one, which has NaN for gaps.

    Unlike an average, that follows the noise into each speckle, however few the rows are.
    """
    usable = np.flatnonzero(np.isfinite(rough + static) & (guess > 0))
    usable = usable[:: 1 + usable.size // _LAW_PIXELS]
    if not usable.size:
        return np.ones(rough.shape)
    light = np.nan_to_num(static - np.percentile(static.flat[usable], _DARK)).clip(0)
    expected, measured = guess.flat[usable], rough.flat[usable]
    scale = np.array([np.median(expected), np.median(expected) / (light.max() or 1)])
    terms = np.column_stack([np.ones(usable.size), _as_roughness(light).flat[usable]]) * scale
    for _ in range(_LAW_PASSES):  # a variance scatters in proportion to itself
        law = optimize.nnls(terms / expected[:, None], measured / expected)[0]
        law[0] = max(law[0], _LEAST_CONSTANT)
        expected = terms @ law
    constant, photon = law * scale
    return 1 + photon * light / max(constant, _FEWEST_PHOTONS * photon**2 / n_rows)


def _as_roughness(variance: np.ndarray) -> np.ndarray:
    return ndimage.convolve(variance, _ROUGHNESS / _ROUGHNESS.sum())


def _variance(rows: Rows, channel: int, factors: np.ndarray, runner: Runner) -> np.ndarray:
    """Return a frame of the white noise's variance."""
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
    power = _without_sources(total + _FLOOR * speckles, count, rows)
    weight = ndimage.gaussian_filter(count, width)

    def averaged(summed: np.ndarray) -> np.ndarray:
        overall = summed.sum() / max(count.sum(), 1) or 1.0
        # Far from any sample, and where the data are constant, the field's mean stands in.
        return (ndimage.gaussian_filter(summed, width) + 1e-6 * overall) / (weight + 1e-6)

    by_sample = power / np.where(count > 0, count, np.nan)
    law = _photon_law(by_sample, averaged(power), rows.pattern(channel).astype(float), n_rows)
    return law * averaged(power / _as_roughness(law)) * n_rows / max(n_rows - 1, 1)


def measure_noise(rows: Rows, runner: Runner) -> Noise:
    """Measure the noise of the rows as they stand, without the sources subtracted so far.

    All channels share the gains, as any difference would keep their speckles from cancelling.
    """
    channels = range(len(rows.values))
    factors = np.mean([_row_factors(rows, channel) for channel in channels], axis=0)
    variances = np.array([_variance(rows, c, factors, runner).ravel() for c in channels])
    shared = np.exp(np.log(variances).mean(axis=0))
    return Noise(
        pixel_gain=rows.live.ravel() / np.sqrt(shared),
        row_gain=np.r_[rows.weights / np.sqrt(factors), np.ones(N_PATTERNS)],
        channel_variance=variances / shared,
    )
