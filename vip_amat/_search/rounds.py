"""One round of the search: all the moves that one map allows, so that a crowd costs few maps."""

import warnings
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from .._scene.components import BLENDED, Component, Point, Transient
from .._scene.psf_fit import PsfErrors, PsfFit
from .._scene.sky_model import SkyModel
from .moves import add, add_ring, remove, reshape
from .proposals import as_transient, new_places, new_rings
from .scene import Progress, Scene

#: The search stops after this many maps. AU Mic's disc, galaxy and source take about ten.
_MAX_MAPS = 15


def best_moves(scene: Scene) -> Progress | None:
    """Add sources, change shapes and the PSF, and remove components; None if no move pays."""
    # Only the sources that the map is without can tell the PSF.
    sky = _with_new_sources(scene)
    if not (sky.ring or scene.is_tuned):  # the tuned filter leaves out what is smooth
        sky = add_ring(scene, sky, new_rings(scene)).sky
    calibrators = {each for each in sky.points if each.name in scene.sky.named}
    moves = _reshaped(scene, sky, calibrators)
    if scene.is_tuned:
        fit, penalty = _psf_fit(scene, moves.sky, calibrators), scene.field.penalty()
        is_blamed = moves.misfits > scene.progress.misfits
        is_due = (fit.promise > penalty or is_blamed) and fit.step.fall > penalty
        if is_due or (fit.has_new_neighbours() and fit.step.gain > penalty):
            moves = moves._replace(sky=fit.step.sky)
        moves = _pruned(scene, moves, fit.errors if fit.calibrators else scene.psf_fit.errors)
    if scene.progress.maps < _MAX_MAPS:
        return None if moves.sky is scene.sky else moves
    if len(moves.sky.components) > len(scene.sky.components):
        warnings.warn(
            "the field is crowded: the search stopped before it had subtracted every source, so "
            "some may be missed or mismeasured",
            stacklevel=2,
        )
    return None


def _brightest_first(sky: SkyModel) -> list[object]:
    return [each.name for each in sorted(sky.components, key=lambda each: -abs(each.brightness))]


def _has_failed_twice(scene: Scene, point: complex) -> bool:
    apart = abs(np.array(scene.progress.removed) - point)
    return bool(np.count_nonzero(apart < scene.rows.fwhm / 2) > 1)


def _with_new_sources(scene: Scene) -> SkyModel:
    # A nearer peak calls for a split. On quick maps the PSF is not yet known, so lobes wait too.
    sky, apart = scene.sky, scene.rows.fwhm * (1 if scene.is_tuned else BLENDED + 1 / 2)
    for point in new_places(scene):
        if _has_failed_twice(scene, point) or any(abs(c.point - point) < apart for c in sky.points):
            continue
        # Where only a classical map shows it, the soft one can have the wrong sign.
        start = scene.point_at(point).scaled(point in scene.peaks)
        move = add(scene, sky, start)
        if move.gain > 0:
            sky = move.sky
        elif scene.is_tuned and point in scene.peaks:
            # The peak may be listed as it stands, so a transient need only beat a source.
            for transient in as_transient(scene, move.sky, move.sky.named[start.name]):
                sky = rival.sky if (rival := add(scene, sky, transient)).gain > move.gain else sky
    return sky


def _psf_fit(scene: Scene, sky: SkyModel, sources: Collection[Component]) -> PsfFit:
    unchanged = [each for each in sky.points if each in sources]
    if sky is scene.sky and unchanged == sky.points:
        return scene.psf_fit
    return PsfFit.among(scene.likelihood, scene.field.psf_prior, sky, unchanged)


def _psf_gains_more(
    scene: Scene, sky: SkyModel, source: Component, calibrators: set[Point], gain: float
) -> bool:
    """Return whether another PSF would gain more from a source than a move of its own does."""
    if not (own := _psf_fit(scene, sky, [source]).calibrators):
        return False
    others = _psf_fit(scene, sky, calibrators - {source})
    rival = replace(others, calibrators=own + others.calibrators).step.gain
    return rival > gain and rival - max(others.step.gain, scene.field.penalty()) > gain


def _reshaped(scene: Scene, start: SkyModel, calibrators: set[Point]) -> Progress:
    """Make each component's best move, unless a better PSF gains more."""
    sky, settled, misfits = start, scene.progress.settled, scene.progress.misfits
    for component in filter(None, map(start.named.get, _brightest_first(scene.sky))):
        # One that another's move has changed is no longer what the maps show, and waits.
        blend = {component, *sky.blended_with(component, scene.rows)}
        if component in settled or not blend <= set(start.components) & set(sky.components):
            continue
        move = reshape(scene, sky, component)
        added = move.sky.named.keys() - sky.named.keys()  # by a split
        halves = (c for c in move.sky.points if added and c.name in {*added, component.name})
        if move.gain <= 0 or any(_has_failed_twice(scene, each.point) for each in halves):
            settled |= {component}
        elif move.changes_image and _psf_gains_more(scene, sky, component, calibrators, move.gain):
            misfits |= {component.name}
        else:
            sky = move.sky
    return scene.progress._replace(sky=sky, settled=settled, misfits=misfits)


def _pruned(scene: Scene, moves: Progress, errors: PsfErrors) -> Progress:
    for name in reversed(_brightest_first(moves.sky)):
        component = moves.sky.named[name]
        # A new source has just shown its worth, unless the PSF has changed since.
        is_new = name not in scene.sky.named and moves.sky.psf is scene.sky.psf
        if (
            component.given is None
            and not (is_new or isinstance(component, Transient))
            and (move := remove(scene, moves.sky, component, errors)).gain > 0
        ):
            moves = moves._replace(sky=move.sky, removed=(*moves.removed, component.point))
    return moves
