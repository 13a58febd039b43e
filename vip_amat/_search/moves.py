"""The moves of the search, and its one rule: a move is kept if it gains more than it costs.

The gain is the fall of the chi-square. The cost is the `Field.price` of the components that the
move adds, less that of those that it removes.
"""

from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from .._scene.components import Component, Point
from .._scene.extended import Extended, Sersic
from .._scene.psf_fit import PsfErrors
from .._scene.ring import Ring
from .._scene.sky_model import SkyModel
from .._sky.geometry import nearest_pixel
from .proposals import shapes_for
from .scene import Scene


class Move(NamedTuple):
    """The sky after a move, and by how much its gain beats its cost."""

    sky: SkyModel
    gain: float
    #: The fall of the chi-square.
    fall: float = 0
    #: Whether it changes how a point source looks, as another PSF would.
    changes_image: bool = False
    #: The chi-square of the first component that it fitted.
    chi2: float = 0


def _are_resolved(components: Sequence[Component], fwhm: float) -> bool:
    """A closer pair is more often a wrong PSF, and three that touch are more often a ridge."""
    places = np.array([c.point for c in components if type(c) is Point and c.brightness > 0])
    apart = np.sort(abs(places - places[:, None]) / fwhm, axis=1)
    return bool(np.all(apart[:, 1:2] > 1 / 2) and np.all(apart[:, 2:3] > 4 / 3))


def _replacing(
    scene: Scene, sky: SkyModel, old: Sequence[Component], new: Sequence[Component]
) -> Move:
    """Fit `new` components in the place of `old` ones, with all that blend with any of them."""
    beside = dict.fromkeys(o for each in (*new, *old) for o in sky.blended_with(each, scene.rows))
    # Extended light has many unknowns, so its shape and its neighbours' places take turns.
    is_extended = any(isinstance(each, Extended) for each in new)
    others = [
        c.held() if is_extended or isinstance(c, Extended) else c for c in beside if c not in old
    ]
    before, start, price = [*old, *others], [*new, *others], scene.field.price
    fit = scene.likelihood.refit(sky, before, start)
    spare = {
        c
        for c, chi2 in zip(fit.components, fit.chi2, strict=True)
        if isinstance(c, Point) and c.given is None and chi2 < price(c)
    }
    if spare and is_extended:  # it has taken their light
        fit = scene.likelihood.refit(sky, before, [c for c in fit.components if c not in spare])
    cost = sum(map(price, fit.components)) - sum(map(price, before))
    gain, has_grown = fit.gain - cost, len(fit.components) > len(before)
    for each, chi2 in zip(fit.components[: len(new)], fit.chi2, strict=False):
        if isinstance(each, Point) and has_grown:  # it must be told from the others, too
            gain = min(gain, chi2 - price(each))
        elif isinstance(each, Extended) and chi2 < cost:  # in its own noise
            gain = min(gain, 0)
    if has_grown and not _are_resolved(fit.components, scene.rows.fwhm):
        gain = min(gain, 0)
    fitted = [replace(each, rigid=False) for each in fit.components]
    return Move(sky.replacing(before, fitted), gain, fit.gain, chi2=[*fit.chi2, 0][0])


def _evidence(
    scene: Scene, sky: SkyModel, source: Component, chi2: float, errors: PsfErrors
) -> float:
    """Return a source's chi-square as the best filter would see it, where others can mimic it."""
    speckles, pixel = scene.speckles, nearest_pixel(source.place, scene.rows.shape)
    chi2 = max(chi2, 0) * max(speckles.plain.error[pixel] / speckles.best.error[pixel], 1) ** 2
    return chi2 / (1 + chi2 * scene.confusion_in(sky, errors, source) ** 2)


def add(scene: Scene, sky: SkyModel, start: Point) -> Move:
    """Fit a new source. It gains what the cost says, or more if the tuned map shows more."""
    after, gain, *_ = _replacing(scene, sky, [], [start])
    source, price = after.named[start.name], scene.field.price(start)
    chi2 = max(gain + price, scene.sigmas_at(source.point) ** 2)
    chi2 = min(chi2, _evidence(scene, after, source, gain + price, PsfErrors()))
    return Move(after, chi2 - price - max(scene.null_level**2 - scene.field.penalty(), 0))


def add_ring(scene: Scene, sky: SkyModel, starts: Sequence[Ring]) -> Move:
    """Fit a ring. Its shape takes long, and is fitted only from the best starts.

    The one that lowers the cost most can be the wind's halo. The one with the surest detail is not
    a bright ring, whose misfit counts as its noise. So both are tried.
    """
    if not starts:
        return Move(sky, 0)
    fits, scene = [], scene.on_wide_patches
    for start in starts:  # the sources on it could be its knots
        knots = [each.held() for each in sky.blended_with(start, scene.rows)]
        fits.append(scene.likelihood.refit(sky, knots, [start.held(), *knots]))
    fits = [fit for fit in fits if max(fit.gain, 2 * fit.chi2[0]) > scene.field.penalty()]
    keys = attrgetter("chi2"), attrgetter("gain")
    best = dict.fromkeys(max(fits, key=key).components[0] for key in keys if fits)
    moves = [_replacing(scene, sky, [], [replace(each, rigid=False)]) for each in best]
    sure = 4 * scene.field.penalty()  # among rings whose detail is sure, the gain decides
    return max(
        (each for each in moves if each.gain > 0),
        key=lambda each: (min(each.chi2, sure), each.gain),
        default=Move(sky, 0),
    )


def remove(scene: Scene, sky: SkyModel, component: Component, errors: PsfErrors) -> Move:
    """Take a component away, if the PSF's errors and the local noise could have made it."""
    price, pixel = scene.field.price(component), nearest_pixel(component.place, scene.rows.shape)

    def worth(chi2: float) -> float:
        return _evidence(scene, sky, component, chi2 / scene.speckles.excess[0][pixel] ** 2, errors)

    # Most are worth keeping by their errors alone, which saves a fit.
    chi2 = (component.brightness / scene.speckles.plain.error[pixel]) ** 2
    if (others := sky.blended_with(component, scene.rows)) or isinstance(component, Extended):
        own, *rest = (c.held() if isinstance(c, Extended) else c for c in (component, *others))
        chi2 = component.chi2_of_flux(scene.likelihood.covariances(sky, own, rest)[1])
    if worth(chi2) > price:
        return Move(sky, 0)
    after, gain, *_ = _replacing(scene, sky, [component], [])
    return Move(after, price - worth(price - gain))


def reshape(scene: Scene, sky: SkyModel, component: Component) -> Move:
    """Return the best of the moves that fit a component anew, split it, or free its shape."""
    best, refitted, most, field = Move(sky, 0), 0.0, 0.0, scene.field
    scene = scene.on_wide_patches if component is sky.ring else scene
    # What a ring leaves would pass for its knots.
    penalty = field.penalty(1 if component is sky.ring else component.unknowns - 2)
    for old, new in shapes_for(scene, sky, component):
        # A halo takes long to fit, and is there only if a split has gained as much as a source.
        is_halo = len(new) > 1 and isinstance(new[0], Sersic)
        if is_halo and most - max(refitted, 0) < field.penalty() and not field.has_disc:
            continue
        after, gain, fall, *_ = _replacing(scene, sky, old, new)
        if old == new:  # the first; the others get no credit for what it gains
            refitted, gain = gain, gain - penalty
        else:
            gain -= np.clip(refitted, 0, penalty)
        looks = [each.shape.size for each in new] != [component.shape.size]
        best, most = (
            max(best, Move(after, gain, fall, looks), key=attrgetter("gain")),
            max(most, fall),
        )
    return best
