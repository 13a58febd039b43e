"""From a checked observation to the soft model's rows, its regions and its checkpoint."""

import os
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from .._formats.checkpoints import Checkpoint, open_revision
from .._inputs.cubes import check_cube
from .._inputs.hole import INNER_LIMIT
from .._inputs.observation import Observation
from .._inputs.size import Budget
from .._options.searching import DataOptions
from .._run.scheduler import Runner, digest
from .._run.threads import thread_count
from .._search.scene import Field
from .._sky.cleaning import MAX_FRAMES
from .._sky.collect import collect_rows
from .._sky.geometry import pixel_offsets, radii
from .._sky.rows import Rows
from .._speckles.model import TILE_SAMPLES
from .._speckles.patches import KEPT_PRIOR_BYTES, PRIOR_BYTES
from .._speckles.rings import N_SECTORS

#: The noise is measured this many FWHM beyond the separations that are asked for.
_ZONE_MARGIN = 2.0
#: A trajectory is searched if it spends more than this share of the sequence on data, behind
#: at least this throughput.
_LEAST_COVERAGE, _LEAST_THROUGHPUT = 0.5, 0.01
#: Measured needs: float32 copies of the rows, and of a tile for each thread; and the bytes that
#: maps take for each pixel, and for each pixel of each channel.
_ROW_COPIES, _TILE_COPIES, _MAP_BYTES, _CHANNEL_BYTES = 3.6, 12, 600, 120
#: A disc's further copies of the rows, and the bytes for each pixel of its unknowns and penalties.
_DISC_COPIES, _DISC_BYTES = 10, 2000
#: The bytes that each pair of rows takes: in each ring of each channel, and for each thread.
_RING_BYTES, _THREAD_BYTES = 16, 1600
#: Rings are taken to be this many pixels apart, before the FWHM is known.
_RING_SPACING = 3
#: Raised when the model changes enough that its tiles must not be mixed with earlier ones.
_REVISION = 6
#: The fields of `Mode`, under the names that checkpoints hold them by.
_STORED_MODE = ("scales", "spectrum", "frame_flux", "transmission", "rdi")


def soft_budget(
    given: DataOptions, runner: Runner, cubes: float = 0, *, disc: bool = False
) -> Budget:
    """Return what the soft model allocates, with any `disc`, plus `cubes` copies of the cube."""
    shape = check_cube(given.cube).shape
    n_reference = 0 if given.cube_ref is None else check_cube(given.cube_ref, "cube_ref").shape[-3]
    n_channels, n_pixels = prod(shape[:-3]), prod(shape[-2:])
    n_rows = min(shape[-3], MAX_FRAMES) + min(n_reference, MAX_FRAMES)
    samples, threads = n_channels * n_pixels * n_rows, thread_count(runner.nproc)
    tiles = _TILE_COPIES * min(samples, TILE_SAMPLES) * threads
    n_rings = np.hypot(*shape[-2:]) / 2 / _RING_SPACING
    rings = n_rows**2 * (_RING_BYTES * n_rings * n_channels + _THREAD_BYTES * threads)
    priors = N_SECTORS * n_rings * n_channels * n_rows**2 * PRIOR_BYTES
    rings += 2 * min(priors, KEPT_PRIOR_BYTES)  # for each size of patch
    maps = n_pixels * (_MAP_BYTES + _DISC_BYTES * disc + _CHANNEL_BYTES * n_channels)
    extra = 4 * ((_ROW_COPIES + _DISC_COPIES * disc) * samples + tiles) + maps + rings
    return Budget(copies=cubes, width=0, extra_bytes=extra)


def rows_of(
    observation: Observation, channels: list[int], runner: Runner, radius_int: float = 0
) -> Rows:
    """Return the rows of some channels, without the pixels inside `radius_int`."""
    chosen, mode = (
        [observation.channels[i] for i in channels],
        observation.mode.of_channels(channels),
    )
    if mode.spectrum is not None and not mode.spectrum.any():
        raise ValueError("spectrum is 0 in every channel that holds data")
    outside = radii(observation.shape) >= radius_int
    return collect_rows(
        [replace(channel.sequence, live=channel.sequence.live & outside) for channel in chosen],
        [channel.psfn for channel in chosen],
        np.array([channel.fwhm for channel in chosen]),
        angles=observation.angles,
        mode=mode,
        runner=runner,
    )


def flux_unit(observation: Observation, channels: list[int], rows: Rows) -> np.ndarray:
    """Return the frame that turns the rows' fluxes into the user's."""
    mode = observation.mode.of_channels(channels)
    shares = np.nan_to_num(mode.off_round(pixel_offsets(rows.shape)), nan=1)
    return mode.flux_unit(rows.unit, radii(rows.shape)) / np.maximum(shares, 1e-9)


def has_limit(observation: Observation) -> np.ndarray:
    """Return where the throughput is known, and not next to nothing."""
    shares = observation.mode.off_round(pixel_offsets(observation.shape))
    return (shares >= _LEAST_THROUGHPUT) & (not observation.is_filtered)


def field_of(observation: Observation, rows: Rows, selected: np.ndarray, runner: Runner) -> Field:
    """Return the field of the whole rings round some pixels, as far as they are on data."""
    distance, margin = radii(rows.shape), _ZONE_MARGIN * rows.fwhm
    nearest, furthest = distance[selected].min(initial=np.inf), distance[selected].max(initial=0)
    start, end = min(nearest, max(nearest - margin, INNER_LIMIT * rows.fwhm)), furthest + margin
    visible = observation.mode.throughput(distance).mean(axis=0) >= _LEAST_THROUGHPUT
    coverage, beyond = rows.coverage(), np.maximum(start - distance, distance - end)
    return Field(
        rows=rows,
        zone=(beyond <= 0) & visible & (coverage > _LEAST_COVERAGE),
        on_data=(beyond <= rows.fwhm / 2) & (coverage > _LEAST_COVERAGE / 2),
        runner=runner,
        spectrum_is_given=observation.mode.spectrum_is_given,
    )


def searched_part(field: Field) -> np.ndarray:
    """At the very edge of the data, the noise is less well known than a false alarm needs."""
    return field.zone & (field.rows.coverage(clearance=field.rows.fwhm / 2) > _LEAST_COVERAGE)


def refuse_for_soft_rank(norm: Any, solver: Any) -> None:
    if norm != 2:
        raise NotImplementedError(
            f"a map with ncomp='soft' takes only norm=2, and removes spikes by itself; got "
            f"norm={norm!r}. Give an integer ncomp, or use fit_companion"
        )
    if solver != "fast":
        raise ValueError(
            f"solver={solver!r} needs an integer ncomp: the paper's algorithms have a hard rank"
        )


def open_soft_checkpoint(
    folder: str | os.PathLike[str] | None, observation: Observation, selected: np.ndarray
) -> Checkpoint | None:
    """Open a folder under the fingerprint of everything that decides the results."""
    if folder is None:
        return None
    sequences = [channel.sequence for channel in observation.channels]
    computed = {
        "psfn": np.concatenate([channel.psfn.ravel() for channel in observation.channels]),
        "fwhm": np.array([channel.fwhm for channel in observation.channels]),
    }
    mode = {name: getattr(observation.mode, name) for name in _STORED_MODE}
    arrays = {
        **{name: [] if value is None else [value] for name, value in mode.items()},
        **{name: [values] for name, values in computed.items()},
        "cube": (frame for sequence in sequences for frame in sequence.cube),
        "cube_ref": (frame for s in sequences if s.reference for frame in s.reference[0]),
        "angle_list": [observation.angles],
        "weights": [sequence.weights for sequence in sequences],
        "pixels": [selected],
    }
    fingerprint: dict[str, Any] = {name: digest(values) for name, values in arrays.items()}
    return open_revision(folder, fingerprint | {"ncomp": "soft"}, _REVISION, computed=computed)
