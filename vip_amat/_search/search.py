"""The search: from an empty sky, make moves until none pays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._run.resources import keep_freed_memory
from .._scene.likelihood import Likelihood
from .._sky.cleaning import without_spikes
from .._sky.rows import Rows
from .._statistics.significance import peaks_above
from .moves import add
from .rounds import best_moves
from .scene import Field, Scene

#: Narrow patches alone give this many quick maps, on which the bright sources are subtracted.
_QUICK_MAPS = 3


def fit_scene(field: Field, guesses: Sequence[complex] = ()) -> Scene:
    """Return all that a field holds. It has a point source near each guess, however faint."""
    scene = _first_look(field, guesses)  # the speckles, and the sources that swamp them
    # A move adds a source, splits one, frees a shape, adds extended light, betters the PSF, or
    # removes a component.
    while moves := best_moves(scene):  # the gain of each, in likelihood, beats the one penalty
        scene = scene.after(moves)  # fitted together with whatever shares their patches
    return scene


def _first_look(field: Field, guesses: Sequence[complex]) -> Scene:
    keep_freed_memory()
    scene = Scene.empty(field)
    reversed_snr, sky = _reversed_snr(scene), scene.sky
    for number, point in sorted(enumerate(guesses), key=lambda pair: -scene.sigmas_at(pair[1])):
        sky = add(scene, sky, replace(scene.point_at(point).scaled(0), given=number)).sky
    if guesses:
        scene = scene.after(scene.progress._replace(sky=sky))
    while scene.progress.maps < _QUICK_MAPS and (moves := best_moves(scene)):
        scene = scene.after(moves)
    return replace(scene.tuned(), reversed_snr=reversed_snr)


def _reversed_snr(scene: Scene) -> float:
    """Fit the reversed map's highest peak, if it outdoes the true map's."""
    speckles, (true, reverse) = scene.speckles, scene.bank.maps[0] * scene.field.zone
    for point in peaks_above(reverse, scene.rows.fwhm, max(scene.field.level, true.max()))[:1]:
        backwards = Likelihood(replace(speckles, model=speckles.model.reversed()), scene.sky)
        return scene.snr(backwards.fitted(scene.sky, [], [scene.point_at(point).scaled(0)])[0])
    return 0.0


def without_outliers(scene: Scene) -> Rows:
    """Return the rows with their sky, but without the other samples that stand out in time."""
    rows = scene.rows
    lines = rows.values.reshape(-1, rows.shape[1], rows.values.shape[2])
    values = np.reshape([without_spikes(line) for line in lines], rows.values.shape)
    values[..., : rows.n_science] += scene.sky.light(rows)
    return replace(rows, values=values)
