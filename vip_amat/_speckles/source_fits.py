"""Fitting a source for its subtraction, together with those that it blends with."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csgraph

from .._sky.rows import Source
from .calibration import ScoreMaps
from .evidence import response_to, weigh
from .fit import minimise_cost, solve_scores
from .model import SoftModel
from .nuisance import with_nuisances
from .sources import LocalNoise, SubtractedSource
from .track_patches import FreeParameters, TrackPatches

#: Sources within this many FWHM are fitted together, up to this many of them.
_BLENDED, _MAX_JOINT = 2.0, 3


def blend_of(found: list[SubtractedSource], point: complex, fwhm: float) -> list[int]:
    """Return the places in `found` of the nearest sources that blend with a point."""
    apart = [abs(each.source.point - point) / fwhm for each in found]
    return [int(i) for i in np.argsort(apart)[:_MAX_JOINT] if apart[i] < _BLENDED]


def has_chain(found: list[SubtractedSource], fwhm: float) -> bool:
    """Tell whether more sources blend than are fitted together, as the knots of a disc do."""
    points = np.array([each.source.point for each in found if each.snr > 0])
    if points.size <= _MAX_JOINT:
        return False
    group = csgraph.connected_components(abs(points - points[:, None]) < _BLENDED * fwhm)[1]
    return bool(np.bincount(group).max() > _MAX_JOINT)


def _fit_together(
    near: TrackPatches, fits: list[SubtractedSource], free: FreeParameters, noise: LocalNoise
) -> list[SubtractedSource]:
    sources, starts = [each.source for each in fits], [each.initial_position for each in fits]
    moved = minimise_cost(near, sources, starts, free, noise.cost_of_sigma)
    return [replace(each, source=source) for each, source in zip(fits, moved, strict=True)]


def _unshaped(fitted: SubtractedSource) -> SubtractedSource:
    return replace(fitted, source=fitted.source.unshaped())


def first_fit(
    model: SoftModel, scores: ScoreMaps, point: complex, blend: list[SubtractedSource]
) -> list[SubtractedSource]:
    """Fit a new source, together with the subtracted ones that it blends with. It comes last."""
    noise, old = LocalNoise.beside(model, scores, point), [each.source for each in blend]
    new = SubtractedSource(
        source=Source(point, 0 * model.rows.spectrum), initial_position=point, error=noise.error
    )
    near = TrackPatches.around(model, [*(s.point for s in old), point], old, core=True)
    return _fit_together(near, [*map(_unshaped, blend), new], FreeParameters(), noise)


def refit(
    model: SoftModel, scores: ScoreMaps, blend: list[SubtractedSource]
) -> tuple[list[SubtractedSource], float]:
    """Fit the first of some subtracted sources in full, and move the others with it.

    Also returns by how many errors its image has changed, beyond chance.
    """
    rows, old, free = model.rows, [each.source for each in blend], FreeParameters(spectrum=True)
    noise = LocalNoise.beside(model, scores, old[0].point)
    near = TrackPatches.around(model, [each.point for each in old], old, core=True)
    fitted, *others = _fit_together(near, [_unshaped(blend[0]), *blend[1:]], free, noise)
    alone = replace(near, values=near.without([each.source for each in others]))
    fitted = with_nuisances(alone, replace(fitted, error=noise.error), noise)
    # The cost heeds a PSF's cropped edge, which no real source has. The template does not.
    final = solve_scores(
        alone,
        fitted.source,
        scores.template,
        free,
        initial_position=fitted.initial_position,
        error=noise.error,
    )
    source = final.source if final.converged else fitted.source
    usual = scores.noise[0][source.pixel(rows.shape)] / noise.error
    sigmas = weigh(alone, source, scores, response_to(alone, source, scores, usual))
    fitted = replace(fitted, source=source, sigmas=sigmas, refits=fitted.refits + 1)

    unit_image = near.image(Source(source.point, rows.spectrum))
    change = np.linalg.norm(near.image(source, old[0].scaled(-1)))
    change /= noise.error * np.linalg.norm(unit_image) + 1e-300
    # Freeing the spectrum changes each further channel by about an error, which is only its noise.
    by_chance = 0 if blend[0].refits else source.flux.size - 1
    return [fitted, *others], float(np.sqrt(max(change**2 - by_chance, 0)))
