"""pca_annular's modes: which runs a call asks for, and the structure that it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._inputs.cubes import check_cube
from .._inputs.modes import check_mode
from .._inputs.observation import Channel, Observation
from .._inputs.size import ANNULUS_WIDTH, Budget
from .._paper.annuli import per_channel
from .._pipeline.prepare import HARD_DROP_IN, prepare
from .frames import check_rotation, collapse
from .settings import Settings
from .spectral import Aligned, align, joint_rank


@dataclass(frozen=True)
class Reduction:
    """One run's result. The cubes are None unless `full_output` is set."""

    cube_out: Any
    cube_der: Any
    frame: np.ndarray


@dataclass(frozen=True)
class Runs:
    """Checked inputs, and the 3-D runs that they ask for."""

    settings: Settings
    observation: Observation
    #: A channel and its `ncomp`, for each run.
    runs: list[tuple[Channel, Any]]
    #: Set with `scale_list`, whose runs are on the magnified channels.
    aligned: Aligned | None

    def combine(self, cube_der: np.ndarray, channel: Channel) -> np.ndarray:
        """Collapse derotated residuals, leaving out the empty frames."""
        keep = np.arange(len(cube_der)) if self.aligned else channel.sequence.frames
        weights = self.settings.weights
        weights = None if weights is None else np.asarray(weights, float).ravel()[keep]
        frames = cube_der if keep.size == len(cube_der) else cube_der[keep]
        return collapse(frames, self.settings.collapse, weights)


def reduce(settings: Settings, method: Callable[[Runs], list[Reduction]], rotates: bool) -> Any:
    """Check the inputs, run `method`, and shape its results as pca_annular does."""
    cube = check_cube(settings.cube)
    if cube.ndim == 4:
        settings.channel_range(len(cube))
    scales = check_mode(settings.data).scales
    listed = isinstance(settings.ncomp, list) and (cube.ndim == 3 or scales is not None)
    copies = (4.0 if rotates else settings.output == "residual") * (
        2 * len(settings.ncomp) if listed else 1
    )
    copies += 0 if scales is None else 3 * scales.max() ** 2
    observation = prepare(
        settings.data,
        HARD_DROP_IN,
        Budget(
            copies=copies,
            width=np.inf if settings.asize == np.inf else ANNULUS_WIDTH,
            nproc=settings.nproc,
            remote=settings.client is not None,
        ),
        weights=settings.weights if settings.collapse == "wmean" else None,
    )
    if rotates:
        check_rotation(settings)
    ranks = settings.ncomp if listed else [settings.ncomp]
    aligned = None
    if scales is not None:
        ranks = [joint_rank(rank) for rank in ranks]
        aligned = align(observation, scales, settings)
        runs = [(aligned.observation.channels[0], rank) for rank in ranks]
    elif cube.ndim == 3:
        runs = [(observation.channels[0], rank) for rank in ranks]
    else:
        runs = list(zip(observation.channels, per_channel(settings.ncomp, cube.shape), strict=True))
    results = method(Runs(settings, observation, runs, aligned))
    return shaped_like_vip(results, settings, listed=listed, joined=scales is not None)


def shaped_like_vip(
    results: list[Reduction], settings: Settings, *, listed: bool, joined: bool
) -> Any:
    """Return what pca_annular does: for a `listed` rank, for channels `joined`, or for neither."""
    cube = check_cube(settings.cube)
    single = cube.dtype.itemsize <= 4 and not listed and not joined
    dtype = np.float32 if single else np.float64
    by_channel = cube.ndim == 4 and not joined
    double = by_channel or settings.collapse == "wmean"
    frames: Any = [result.frame.astype(np.float64 if double else dtype) for result in results]
    if by_channel and settings.collapse_ifs is not None:
        frames = collapse(
            np.array(frames)[settings.channel_range(len(frames))], settings.collapse_ifs
        )
    elif by_channel:
        frames = np.array(frames)
    elif not listed:
        frames = frames[0]
    if not settings.full_output:
        return frames
    cubes: Any = [r.cube_out for r in results], [r.cube_der for r in results]
    return (*(np.asarray(c if listed or by_channel else c[0], dtype) for c in cubes), frames)
