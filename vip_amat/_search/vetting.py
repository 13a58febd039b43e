"""What an astronomer looks at before believing a candidate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from .._scene.components import BLENDED, Component, Point
from .._scene.descent import damped, pseudo_inverse
from .._sky.geometry import pixel_offsets, values_at
from .._sky.rows import Pixels, Rows
from .._speckles.linalg import across
from .._speckles.matched_filter import fade
from .._speckles.model import CORE_REACH, TILE_SAMPLES, TRACK_REACH
from .maps import beam_of
from .scene import Scene


def _around(point: complex, reach: int) -> np.ndarray:
    return point + pixel_offsets((2 * reach + 1,) * 2)


def _halves(rows: Rows) -> np.ndarray:
    """Select the rows (2, science rows) of each roll, or of each half of the rotation."""
    angles = rows.sky.motion.angles
    order = angles * np.sign(angles[-1] - angles[0] or 1) if np.ptp(angles) else range(angles.size)
    is_late = np.array(order) > (min(order) + max(order)) / 2
    return np.array([~is_late, is_late])


def pca_image(scene: Scene) -> np.ndarray:
    """Return the mean of the derotated residuals of a full-frame PCA, of rank 10 at most."""
    rows = scene.field.rows
    # Without rotation or references, the channels are each other's library.
    by_time = np.ptp(rows.sky.motion.angles) or rows.values.shape[2] > rows.n_science
    static = np.nan_to_num(rows.static).reshape(len(rows.static), -1, 1)
    strips = np.array_split(np.flatnonzero(rows.live), 1 + rows.values.size // TILE_SAMPLES)

    def frames(flat: np.ndarray) -> np.ndarray:
        values = np.multiply(rows.values.take(flat, axis=1), ~rows.missing[:, flat], dtype=float)
        values += static[:, flat]
        return values if by_time else values.T.copy()

    products = np.sum([across(each) @ each for each in map(frames, strips)], axis=0)
    library = rows.weights > rows.weights.max() / 2 if by_time else np.ones(len(static), bool)
    rank, own = min(max(library.sum() // 3, 1), 10), products[:, library][..., library]
    powers, modes = (each[..., -rank:] for each in np.linalg.eigh(own))
    powers = np.where(powers > 0, powers, np.inf)
    to_modes = np.zeros((*products.shape[:2], rank))
    to_modes[:, library], sums = modes / powers[:, None], np.zeros((len(static), *rows.shape))
    from_modes = across(modes) @ products[:, library]
    for flat in strips:
        left = frames(flat)
        left -= left @ to_modes @ from_modes
        left = np.ascontiguousarray(left if by_time else left.T, np.float32)
        sums += rows.sky.derotate_and_sum(left, Pixels(flat, rows.shape), 0)
    return np.tensordot(rows.spectrum, sums, 1) / rows.n_science / len(sums)


def _left_in_halves(scene: Scene, source: Point, reach: int) -> list[np.ndarray]:
    """Return the flux that each half of the rows has left, without the sky and this source."""
    rows = scene.rows
    near = scene.likelihood.near(scene.sky.replacing([source], [source]), [source], TRACK_REACH)
    steady = replace(source, light_curve=None, flux=source.spectrum)
    unit = near.in_rows.add(np.zeros_like(near.values), [steady])
    left, response = near.patches.in_rows.gradient(near.values, [unit])[1]

    def stamp(values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        sums = near.in_rows.derotated(values[..., : rows.n_science] * chosen)
        image = values_at(np.tensordot(source.spectrum, sums, 1), _around(source.point, reach))
        return ndimage.gaussian_filter(image, rows.fwhm / 3)

    return [stamp(left, h) / (stamp(response, h)[reach, reach] or np.nan) for h in _halves(rows)]


def _over_its_ring(scene: Scene, frame: np.ndarray, point: complex) -> np.ndarray:
    grid, fwhm = pixel_offsets(frame.shape), scene.rows.fwhm
    ring = scene.field.zone & (abs(abs(grid) - abs(point)) < fwhm / 2) & (abs(grid - point) > fwhm)
    return frame / ((ring.any() and frame[ring].std()) or np.nan)


def stamps_of(scene: Scene, source: Point, flux: float, pca: np.ndarray) -> np.ndarray:
    """Return images (6, size, size) round a point source whose `flux` has been measured.

    They are the data, the model, a point source, and the data of each half, all as fluxes under the
    matched filter; and then PCA's image, over the rms of its ring.
    """
    reach, best = round(BLENDED * scene.rows.fwhm), scene.speckles.best
    places = _around(source.point, reach)
    beam = beam_of(scene, source.point, places.ravel()).reshape(places.shape)
    beam *= fade(abs(places - source.point) / scene.rows.fwhm, 1, 3 / 2)  # other fakes lie beyond
    data = values_at(best.scores.values[0] / best.response * scene.field.zone, places, 3)
    data += source.brightness * beam * (source in scene.sky.points)
    curve = np.broadcast_to(
        1 if source.light_curve is None else source.light_curve, scene.rows.n_science
    )
    shares = [curve @ half / max(half.sum(), 1) for half in _halves(scene.rows)]
    halves = _left_in_halves(scene, source, reach) + np.multiply.outer(
        shares, source.brightness * beam
    )
    plain = values_at(_over_its_ring(scene, pca, source.point), places)
    return np.array([data, flux * beam, flux * beam, *halves, plain])


def extended_stamps(
    scene: Scene, point: complex, parts: Sequence[Component], pca: np.ndarray
) -> np.ndarray:
    """Do the same for a galaxy or a disc. Its light is shown as it is, and not as filtered."""
    rows, sky, nothing = scene.rows, scene.sky.only(parts), scene.point_at(point).scaled(0)
    stamps, reach = stamps_of(scene, nothing, 0, pca), round(BLENDED * rows.fwhm)
    places = _around(point, reach)
    light = values_at(sky.extended_light(rows) / rows.psf_peak, places, 3)
    for each in sky.points:
        light += each.brightness * 16 ** -(abs((places - each.point) / rows.fwhm) ** 2)
    stamps[[0, 1, 3, 4]] += light
    stamps[2] = light[reach, reach] * 16 ** -(abs((places - point) / rows.fwhm) ** 2)
    return stamps


def extension_of(scene: Scene, source: Point) -> float:
    """Return by how many sigmas a source is wider than the PSF."""
    near = scene.likelihood.near(scene.sky.replacing([source], []), [source], CORE_REACH)
    steps = scene.rows.fwhm / 4 * 1j ** np.arange(4)
    widening = [source.scaled(-4), *(source.at(source.point + step) for step in steps)]
    terms = [*near.jacobian(source), near.term(widening)]
    found = near.patches.equations(near.less([source]), terms)
    inverse = pseudo_inverse(damped(found, 0)[0])
    variance = 2 * scene.likelihood.unit(source) * inverse[-1, -1]
    return float(inverse[-1] @ found.gradient / np.sqrt(variance + 1e-300))
