"""From checked sequences to rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._run.scheduler import Runner
from .cleaning import SpikeFilter, bridge_gaps, group_frames, sample_of, typical_frame
from .geometry import Motion, stamp_table
from .mode import Mode
from .references import match_reference
from .resampling import resample, shrinker
from .rows import HELD_OUT, Rows, Sky
from .sequence import Sequence

#: Samples that one task cleans.
_TASK_SAMPLES = 1 << 18


@dataclass(frozen=True)
class _Reader:
    """Reads one channel's frames as float32, with NaN in the gaps."""

    sequence: Sequence
    unit: float
    fwhm: float
    #: (frames of the cube,): what each science frame is divided by.
    scales: np.ndarray
    #: The science frames' static pattern, which other frames are matched to.
    static: np.ndarray | None = None

    def science(self, frames: np.ndarray) -> np.ndarray:
        values = self._read(self.sequence.cube, frames)
        for place in np.flatnonzero(self.scales[frames] != 1):
            values[place] /= self.scales[frames[place]]
            if self.static is not None and np.isfinite(change := values[place] - self.static).any():
                values[place] -= np.nanmedian(change)  # the sky does not follow the star
        return values

    def reference(self, frames: np.ndarray) -> np.ndarray:
        assert self.sequence.reference is not None and self.static is not None
        values = self._read(self.sequence.reference[0], frames)
        return np.array([match_reference(f, self.static, self.fwhm).applied_to(f) for f in values])

    def _read(self, cube: np.ndarray, frames: np.ndarray) -> np.ndarray:
        stored = cube[frames]
        values = np.ma.filled(stored.astype(np.result_type(stored.dtype, np.float32)), np.nan)
        usable = self.sequence.live & np.isfinite(values)
        usable &= values.any(axis=(1, 2), where=usable, keepdims=True)
        return np.where(usable, values / self.unit, np.nan).astype(np.float32)


def _clean_groups(
    read: Callable[[np.ndarray], np.ndarray], spikes: SpikeFilter, groups: list[np.ndarray]
) -> np.ndarray:
    """Return the mean of each group's frames, less the static pattern and the spikes."""
    changes = spikes.changes(read(np.concatenate(groups)))
    if len(changes) > len(groups):
        starts = np.cumsum([0, *map(len, groups[:-1])])
        counts = np.add.reduceat(np.isfinite(changes), starts, dtype=np.float32)
        totals = np.add.reduceat(np.nan_to_num(changes), starts)
        changes = totals / np.where(counts, counts, np.float32(np.nan))
    return bridge_gaps(changes)


def _fill_channel(
    values: np.ndarray,
    reader: _Reader,
    psfn: np.ndarray,
    *,
    scale: float,
    science: list[np.ndarray],
    reference: list[np.ndarray],
    runner: Runner,
) -> SpikeFilter:
    """Fill a channel's `values` (pixels, rows) from groups of frames, and return their filter."""
    frames = sample_of(reader.sequence.frames[reader.scales[reader.sequence.frames] > 0])
    sample, library = reader.science(frames), reader.sequence.reference
    if library is not None or np.any(reader.scales != 1):
        reader = replace(reader, static=typical_frame(sample))
        sample = reader.science(frames)
    if library is not None:
        sample = np.concatenate([sample, reader.reference(sample_of(library[1]))])
    spikes = SpikeFilter.fit(sample, psfn)
    step = max(1, _TASK_SAMPLES // (len(values) * len(science[0])))
    parts = [
        (first + start, read, groups[start : start + step])
        for first, read, groups in (
            (0, reader.science, science),
            (len(science), reader.reference, reference),
        )
        for start in range(0, len(groups), step)
    ]

    def fill(part: tuple[int, Callable[[np.ndarray], np.ndarray], list[np.ndarray]]) -> None:
        start, read, groups = part
        frames = resample(_clean_groups(read, spikes, groups), scale=scale)
        values[:, start : start + len(groups)] = frames.reshape(len(groups), -1).T

    runner.map_locally(fill, parts, "Reading")
    return spikes


def collect_rows(
    sequences: list[Sequence],
    psfs: list[np.ndarray],
    widths: np.ndarray,
    *,
    angles: np.ndarray,
    mode: Mode,
    runner: Runner,
) -> Rows:
    """Return the rows of an observation's channels. `angles` has an entry for every frame."""
    first, n_channels = sequences[0], len(sequences)
    scales = np.ones(n_channels) if mode.scales is None else mode.scales / mode.scales.max()
    frame_scales = np.ones(angles.size) if mode.frame_scales is None else mode.frame_scales
    frame_flux = frame_scales if mode.frame_flux is None else mode.frame_flux
    frame_weights = np.zeros(angles.size)
    for sequence in sequences:
        frame_weights[sequence.frames] = sequence.weights
    kept = np.flatnonzero(frame_weights * frame_flux * frame_scales)
    science = [kept[group] for group in group_frames(angles[kept], first.shape, widths.min())]
    reference = []
    if libraries := [sequence.reference[1] for sequence in sequences if sequence.reference]:
        held = np.unique(np.concatenate(libraries))
        reference = [held[group] for group in group_frames(0.0 * held, first.shape, 1.0)]

    values = np.empty((n_channels, first.live.size, len(science) + len(reference)), np.float32)
    local = Runner(runner.nproc, runner.verbose and n_channels == 1)
    static, photon = [], 0.0
    for channel, sequence, psfn, width, scale in zip(
        values, sequences, psfs, widths, scales, strict=True
    ):
        reader = _Reader(sequence, first.unit, width, frame_scales)
        groups = {"science": science, "reference": reference}
        spikes = _fill_channel(channel, reader, psfn, scale=scale, runner=local, **groups)
        # Between shrunk channels, a hot pixel would move as a planet does.
        shrunk = resample(spikes.smooth_static(), scale=scale) if np.ptp(scales) else spikes.static
        static.append(shrunk)
        photon = max(photon, spikes.photon * len(science) / kept.size)
    missing = np.isnan(values)
    values[missing] = 0
    live = (2 * missing[..., : len(science)].sum(axis=2) <= len(science)).any(axis=0)
    if n_channels == 1:  # a dead pixel is better left out than bridged
        live &= first.live.ravel()
    missing[:, ~live] = False
    if np.array_equal(missing.any(axis=2), missing.all(axis=2)):
        missing = missing[..., :1].copy()

    def per_row(by_frame: np.ndarray) -> np.ndarray:
        return np.array([by_frame[group].mean() for group in science])

    size = max(len(psf) for psf in psfs)
    padded = [np.pad(psf, (size - len(psf)) // 2) for psf in psfs]
    shrunk = np.array(
        [shrinker(size, s) @ p @ shrinker(size, s).T for p, s in zip(padded, scales, strict=True)]
    )
    stamps = stamp_table(shrunk, float(np.min(widths * scales)))
    spectrum = np.ones(n_channels) if mode.spectrum is None else mode.spectrum
    row_of_frame = np.full(angles.size, -1)
    for row, group in enumerate(science):
        row_of_frame[group] = row
    brightness = frame_flux / np.where(frame_scales > 0, frame_scales, 1)
    weights = np.sqrt(per_row(frame_weights)) * (HELD_OUT if mode.rdi else 1)
    return Rows(
        values=values,
        static=np.array(static, np.float32),
        missing=missing,
        live=live.reshape(first.shape),
        sky=Sky(Motion(per_row(angles), scales), per_row(brightness), stamps, mode.mask),
        weights=np.r_[weights, np.ones(len(reference))],
        psfs=psfs,
        widths=widths,
        spectrum=spectrum / spectrum.mean(),
        throughput=1 / mode.flux_unit(1, np.arange(sum(first.shape))),
        unit=first.unit,
        row_of_frame=row_of_frame,
        frame_scales=frame_scales,
        photon=photon,
    )
