"""The overlapping patches on which the speckles' covariance is measured."""

from dataclasses import dataclass

import numpy as np

from .._sky.geometry import offsets
from .._sky.rows import Pixels, Rows
from .noise import Noise

#: The sigma of a patch's Gaussian window, in speckle widths and at least in pixels. Speckles
#: share few modes only this close together; a smaller patch cannot hold a planet.
_WINDOW, _NARROWEST = 0.5, 1.6
#: Where references carry the model, a planet stands in few rows, and would fill so small a patch.
_WINDOW_WITH_REFERENCES = 0.8
#: A patch ends this many sigmas out.
_REACH = 2.6
#: Few rows tell little of the speckles' shape, so up to this many, each patch takes copies of
#: itself, shifted by a pixel, as further rows. Together the copies weigh as much as two rows.
_FEW_ROWS, _COPIES_WEIGHT = 16, 2.0
_SHIFTS = np.array([0, 1, -1, 1j, -1j])
#: The width of the spot that stands for a planet, in speckle widths.
_SPOT = 0.8


@dataclass(frozen=True)
class Region:
    """Some patches, and all that their covariances need apart from the data."""

    #: The pixels that they cover.
    pixels: Pixels
    #: Their centres.
    nodes: Pixels
    #: (patches, copies, patch's pixels): places in `pixels`. The first copy is the patch itself.
    index: np.ndarray
    #: (patch's pixels,): a planet at the centre.
    spot: np.ndarray
    #: (patches, copies, channels, patch's pixels) and (patches, copies, channels, rows). Both
    #: are 0 in the gaps.
    pixel_gain: np.ndarray
    row_gain: np.ndarray
    #: (patches, channels, channels): the combinations of channels, as rows; None for one channel.
    basis: np.ndarray | None
    #: (patches, channels); None to take it from the data.
    ridge: np.ndarray | None = None


def _sigma(rows: Rows) -> float:
    window = _WINDOW_WITH_REFERENCES if rows.leans_on_references else _WINDOW
    return max(window * rows.speckle_width, _NARROWEST)


def node_spacing(rows: Rows) -> int:
    return round(2 * _sigma(rows))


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


def _bases(noise: Noise, rings: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Return the principal combinations of the channels that each patch holds."""
    keys, which = np.unique(np.column_stack([rings, present]), axis=0, return_inverse=True)
    bases = np.zeros((len(keys), present.shape[1], present.shape[1]), np.float32)
    for basis, (ring, *flags) in zip(bases, keys, strict=True):
        held = np.ix_(*[np.flatnonzero(flags)] * 2)
        basis[held] = np.linalg.eigh(noise.channel_covariance[ring][held])[1].T
    return bases[which.ravel()]


def region_of(rows: Rows, noise: Noise, nodes: np.ndarray) -> Region:
    """Return the patches centred on `nodes`. A row with a gap in a patch is left out of it."""
    (ny, nx), sigma = rows.shape, _sigma(rows)
    dx, dy = offsets((2 * int(_REACH * sigma) + 1,) * 2)
    disc = np.hypot(dx, dy) < _REACH * sigma
    squares = dx[disc] ** 2 + dy[disc] ** 2
    window = np.exp(-0.5 * squares / sigma**2)
    n_rows = rows.values.shape[2]
    shifts = _SHIFTS if n_rows <= _FEW_ROWS else _SHIFTS[:1]
    shares = np.where(shifts == 0, 1, _COPIES_WEIGHT / (len(_SHIFTS) - 1) / n_rows)
    root_window = np.sqrt(np.outer(shares, window / window.sum()))
    centres = nodes + complex(nx // 2, ny // 2)
    copies = centres[:, None, None] + shifts[:, None]
    x, y = copies.real.astype(int) + dx[disc], copies.imag.astype(int) + dy[disc]
    inside = (x >= 0) & (x < nx) & (y >= 0) & (y < ny)
    everywhere = y.clip(0, ny - 1) * nx + x.clip(0, nx - 1)
    covered = np.zeros(ny * nx, bool)
    covered[everywhere] = True
    pixels = Pixels(np.flatnonzero(covered), rows.shape)
    index = pixels.index.ravel()[everywhere]
    pixel_gain = np.moveaxis(noise.pixel_gain[:, everywhere] * (inside * root_window), 0, 2)
    row_gain = np.tile(noise.row_gain, (nodes.size, shifts.size, 1, 1))
    if rows.missing is not None:
        gappy = np.asarray(rows.missing[:, pixels.flat].any(axis=(0, 2)))
        for patch in np.flatnonzero(gappy[index].sum(axis=(1, 2))):
            gaps = rows.missing[:, everywhere[patch]].any(axis=2)
            row_gain[patch] *= ~np.swapaxes(gaps, 0, 1)
    basis = None
    if len(rows.values) > 1:
        rings = np.round(abs(nodes) / rows.speckle_width).astype(int)
        basis = _bases(noise, rings, row_gain[:, 0].sum(axis=2) > 0)
    return Region(
        pixels=pixels,
        nodes=Pixels((centres.imag * nx + centres.real).astype(int), rows.shape),
        index=index,
        spot=0.5 ** (4 * squares / (_SPOT * rows.speckle_width) ** 2),
        pixel_gain=np.ascontiguousarray(pixel_gain),
        row_gain=row_gain,
        basis=basis,
    )
