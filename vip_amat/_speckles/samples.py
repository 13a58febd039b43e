"""What the covariance is measured on: the rows, and three more made from their static pattern."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._kernels import patches
from .._sky.rows import Rows

#: The static pattern and its two slopes join the rows, so that a change of the star's brightness
#: or of the pointing can be taken out even where no other row shows it.
N_PATTERNS = 3
#: Their weight: the change of brightness, and the shift in pixels, that is taken out at little
#: cost. The depth is the same from 0.3 to 3.
_PATTERN_WEIGHT = 0.3


def _patterns_of(static: np.ndarray) -> np.ndarray:
    patterns = np.stack([static, *np.gradient(static, axis=(1, 2))], axis=-1)
    return _PATTERN_WEIGHT * np.nan_to_num(patterns).reshape(len(static), -1, N_PATTERNS)


class Presence(NamedTuple):
    """Boolean arrays with a line for each patch."""

    channels: np.ndarray
    rows: np.ndarray
    pixels: np.ndarray


@dataclass(frozen=True)
class Samples:
    rows: Rows

    @property
    def n_centred(self) -> int:
        """The number of the channels' combinations that lose their mean over time.

        If a planet moves from channel to channel, all but the strongest keep it.
        """
        return 1 if np.ptp(self.rows.sky.motion.scales) else len(self.rows.values)

    @cached_property
    def _patterns(self) -> np.ndarray:
        """(channels, pixels, N_PATTERNS), without the sources that the rows have lost."""
        channels = range(len(self.rows.values))
        return _patterns_of(np.array([self.rows.pattern(channel) for channel in channels]))

    def patterns_of(self, light: np.ndarray, flat: np.ndarray) -> np.ndarray:
        """Return what some light in the rows (channels, pixels, rows) adds to the patterns."""
        rows, shares = self.rows, self.rows.weights**2 / np.sum(self.rows.weights**2)
        frames = np.full((len(light), rows.live.size), np.nan, np.float32)
        frames[:, flat] = np.where(rows.live.flat[flat], light[..., : shares.size] @ shares, np.nan)
        return _patterns_of(frames.reshape(-1, *rows.shape))[:, flat]

    def at(self, flat: np.ndarray) -> np.ndarray:
        """Return the samples of some pixels, (channels, pixels, rows + N_PATTERNS)."""
        n_channels, _, n_rows = self.rows.values.shape
        samples = np.empty((n_channels, flat.size, n_rows + N_PATTERNS), np.float32)
        patches.take_rows(self.rows.values, self._kept_mean, self._patterns, flat, samples)
        return samples

    @cached_property
    def _kept_mean(self) -> np.ndarray:
        """(channels, pixels): the static pattern, if some combinations keep it; or else 0."""
        static = np.nan_to_num(self.rows.static).reshape(len(self.rows.static), -1)
        return (static * (self.n_centred < len(static))).astype(np.float32)

    @cached_property
    def _gappy(self) -> np.ndarray:
        return np.asarray(self.rows.missing.any(axis=(0, 2)))

    def presence(self, index: np.ndarray, windows: np.ndarray) -> Presence:
        """Return the part of each patch that has no gap. Both arguments are (patches, pixels).

        A channel is dropped if most of its rows have a gap. Any other gap costs either its row
        or its pixels, whichever is the smaller share of the patch.
        """
        n_channels, _, n_rows = self.rows.values.shape
        held = Presence(
            channels=np.ones((len(index), n_channels), bool),
            rows=np.ones((len(index), n_rows + N_PATTERNS), bool),
            pixels=np.ones(index.shape, bool),
        )
        for patch in np.flatnonzero(self._gappy[index].any(axis=1)):
            window = windows[patch] / windows[patch].sum()
            gaps = self.rows.missing[:, index[patch]] & (window > 0)[:, None]
            share = gaps.any(axis=1).mean(axis=1)
            held.channels[patch] = share <= max(0.5, share.min())
            gaps = gaps[held.channels[patch]].any(axis=0)
            held.rows[patch, :n_rows] = kept = window @ gaps < 1 / n_rows
            held.pixels[patch] = ~gaps[:, kept].any(axis=1)
        return held
