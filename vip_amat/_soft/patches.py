"""The overlapping patches on which the speckles' covariance is measured."""

from dataclasses import dataclass

import numpy as np

from .._sky.geometry import offsets
from .._sky.rows import Pixels, Rows
from .noise import Noise
from .priors import Priors, priors_from
from .rings import Rings
from .samples import Samples

#: The sigma of a patch's Gaussian window, in speckle widths and at least in pixels. Speckles
#: share few modes only this close together. The depth changes by 1% from 0.3 to 0.55.
_WINDOW, _NARROWEST = 0.35, 1.4
#: In sigmas: where a patch ends, and the distance between patches. Closer ones gain 1% of depth.
_REACH, _SPACING = 2.6, 2.4
#: The width of the spot that stands for a planet, in speckle widths.
_SPOT = 0.8


@dataclass(frozen=True)
class Region:
    """Some patches, and all that their covariances need apart from the data."""

    #: The pixels that they cover.
    pixels: Pixels
    #: Their centres.
    nodes: Pixels
    #: (patches, patch's pixels): places in `pixels`.
    index: np.ndarray
    #: (patch's pixels,): a planet at the centre; and its FWHM.
    spot: np.ndarray
    spot_width: float
    #: (patches, patch's pixels) and (patches, rows). Both are 0 in the gaps.
    pixel_gain: np.ndarray
    row_gain: np.ndarray
    #: (patches, combinations, channels); None for one channel.
    basis: np.ndarray | None
    #: The distinct priors, and each patch's place in them.
    priors: Priors
    prior_index: np.ndarray


def _sigma(rows: Rows) -> float:
    return max(_WINDOW * rows.speckle_width, _NARROWEST)


def node_spacing(rows: Rows) -> int:
    return round(_SPACING * _sigma(rows))


def nodes_between(rows: Rows, inner: float, outer: float) -> np.ndarray:
    """Return the patches' centres between two radii, as offsets dx + i dy."""
    step = node_spacing(rows)
    y, x = (step * np.arange(-(n // 2 // step), (n - 1) // 2 // step + 1) for n in rows.shape)
    # The last patches of each line stand at the frame's edge, if the grid stops far from it.
    y, x = (
        np.unique(
            [*axis, *(e for e in (-(n // 2), (n - 1) // 2) if abs(axis - e).min() > step / 2)]
        )
        for axis, n in zip((y, x), rows.shape, strict=True)
    )
    nodes = (x + 1j * y[:, None]).ravel()
    return nodes[(abs(nodes) >= inner) & (abs(nodes) <= outer)]


def _bases(rings: Rings, numbers: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Return each patch's combinations of the channels that it holds."""
    keys, which = np.unique(np.column_stack([numbers, held]), axis=0, return_inverse=True)
    channels = [rings.rings[number].channels for number in keys[:, 0]]
    bases = [c.combinations(key[1:]) for c, key in zip(channels, keys, strict=True) if c]
    return np.array(bases)[which.ravel()]


def _priors(
    rings: Rings, places: np.ndarray, row_gain: np.ndarray, n_centred: int
) -> tuple[Priors, np.ndarray]:
    """Return a prior for each sector and each set of rows, and which one each patch has."""
    keys = np.column_stack([places, np.packbits(row_gain > 0, axis=1)])
    _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    covariances = np.array(
        [rings.rings[number].of_rows[sector] for number, sector in places[first]]
    )
    return priors_from(covariances, row_gain[first], n_centred), which.ravel()


def region_of(samples: Samples, noise: Noise, rings: Rings, nodes: np.ndarray) -> Region:
    """Return the patches centred on `nodes`. A row with a gap in a patch is left out of it."""
    rows = samples.rows
    (ny, nx), sigma = rows.shape, _sigma(rows)
    dx, dy = offsets((2 * int(_REACH * sigma) + 1,) * 2)
    disc = np.hypot(dx, dy) < _REACH * sigma
    squares = dx[disc] ** 2 + dy[disc] ** 2
    window = np.exp(-0.5 * squares / sigma**2)
    centres = nodes + complex(nx // 2, ny // 2)
    x = centres.real.astype(int)[:, None] + dx[disc]
    y = centres.imag.astype(int)[:, None] + dy[disc]
    inside = (x >= 0) & (x < nx) & (y >= 0) & (y < ny)
    everywhere = y.clip(0, ny - 1) * nx + x.clip(0, nx - 1)
    covered = np.zeros(ny * nx, bool)
    covered[everywhere] = True
    pixels = Pixels(np.flatnonzero(covered), rows.shape)
    channels, present = samples.presence(everywhere)
    row_gain, places = (noise.row_gain * present).astype(np.float32), rings.places(nodes)
    pixel_gain = noise.pixel_gain[everywhere] * inside * np.sqrt(window / window.sum())
    priors, prior_index = _priors(rings, places, row_gain, samples.n_centred)
    return Region(
        pixels=pixels,
        nodes=Pixels((centres.imag * nx + centres.real).astype(int), rows.shape),
        index=pixels.index.ravel()[everywhere],
        spot=np.exp2(-4 * squares / (_SPOT * rows.speckle_width) ** 2, dtype=np.float32),
        spot_width=_SPOT * rows.speckle_width,
        pixel_gain=pixel_gain.astype(np.float32),
        row_gain=row_gain,
        basis=_bases(rings, places[:, 0], channels) if len(rows.values) > 1 else None,
        priors=priors,
        prior_index=prior_index,
    )
