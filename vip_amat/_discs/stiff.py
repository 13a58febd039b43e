"""A disc that holds no planet: free across its ridges, and stiff along them.

The image of `imaging` takes up point sources too. This one cannot follow a bump that is as narrow
as the PSF in every direction, and so leaves planets in the rows for the search.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from .._sky.geometry import around, offsets, radii
from .._sky.rows import Rows
from .cost import HeldCost, ImageCost, ImageNoise
from .evidence import is_crossed
from .imaging import SkyImage
from .projector import Projector
from .roughness import Ridges, laplacian, weighted_square, without_points

#: The cost is evaluated about this many times in a fit.
STEPS = 16
#: The penalties on a second derivative, in units of the cost's curvature and of the FWHM: along a
#: ridge, and in any direction where there is none. On a ridge the second would flatten it, and a
#: planet there would get what the ridge has lost.
_BEND, _BEND_ANYWAY = 0.5, 0.05
#: Where ridges turn or meet, as at the tips of a ring, the disc may also bend by this many times
#: its `detail`.
_TURNING = 2.0
#: The ridges' directions are averaged over this many FWHM.
_RIDGE_BLUR = 1.0
#: The disc is fitted within this many FWHM of where its `detail` stands this many sigmas high.
_AROUND, _LIT = 1.5, 1.5
#: It is also fitted this many FWHM further in, where the noise hides it and it does not end.
_INWARDS = 3.0
#: A patch of detail under this many square FWHM could be a faint planet, and is left alone.
_SMALLEST = 3.0
#: A planet's flux is off by this share of the disc's `detail` under it: the share at which the
#: errors of 13 planets on four discs had an rms of 1.1.
_TRADED = 0.3
#: The share of `ImageNoise.curvature` that a typical step meets.
_STIFFNESS = 0.1
#: A source's own light is free within this many pixels of it, which covers its flux and position.
_SPOT = 1.25
#: The rings that its PSF lacks reach this many FWHM.
_RINGS = 3.5


def _towards_the_star(mask: np.ndarray, reach: float) -> np.ndarray:
    """Return a mask with the pixels that lie up to `reach` inside of it, along the radius."""
    (dx, dy), (ny, nx), distance = offsets(mask.shape), mask.shape, np.maximum(radii(mask.shape), 1)
    stretches = (1 + step / distance for step in np.arange(reach))
    return np.any(
        [
            ndimage.map_coordinates(mask, [dy * s + ny // 2, dx * s + nx // 2], order=0)
            for s in stretches
        ],
        axis=0,
    )


def _sharp(image: np.ndarray, fwhm: float) -> np.ndarray:
    return image - ndimage.gaussian_filter(image, _AROUND * fwhm)


def detail(image: np.ndarray, fwhm: float) -> np.ndarray:
    """Return what an image has on the scale of a planet, and would lose if it were blurred."""
    return ndimage.gaussian_filter(image, fwhm / 2) - ndimage.gaussian_filter(image, _AROUND * fwhm)


def _without_specks(lit: np.ndarray, fwhm: float) -> np.ndarray:
    parts = ndimage.label(lit)[0]
    return lit & (np.bincount(parts.ravel())[parts] > _SMALLEST * fwhm**2)


def _is_on_disc(planet: complex, lit: np.ndarray, fwhm: float) -> bool:
    """Tell whether the light at a planet goes on beyond its rings, or on the star's other side."""
    facing = _without_specks(lit, fwhm)[around([-planet], max(fwhm / 2, 1), lit.shape)]
    return 2 * np.count_nonzero(facing) > facing.size or is_crossed(
        lit, planet, (_RINGS + 0.5) * fwhm
    )


def _minimise(
    evaluate: Callable[[np.ndarray], tuple[float, np.ndarray]],
    start: np.ndarray,
    precondition: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Take `STEPS` of L-BFGS. scipy's takes no preconditioner, and stalls on a stiff image."""
    point, (value, gradient), length = start, evaluate(start), 1.0
    history: list[tuple[np.ndarray, np.ndarray]] = []
    for _ in range(STEPS):
        step, shares = -gradient, []
        for moved, change in reversed(history):
            shares.append(moved @ step / (moved @ change))
            step = step - shares[-1] * change
        step = precondition(step)
        for (moved, change), share in zip(history, reversed(shares), strict=True):
            step += (share - change @ step / (moved @ change)) * moved
        trial, slope = evaluate(point + length * step)
        if trial >= value:
            length /= 3
            continue
        if step @ (slope - gradient) > 0:
            history.append((length * step, slope - gradient))
        point, value, gradient, length = point + length * step, trial, slope, 1.0
    return point


@dataclass(frozen=True, kw_only=True)
class StiffDisc:
    #: (ny, nx): the sky to subtract, before the PSF, with any halo that turns with it.
    light: np.ndarray
    #: (ny, nx): the light of point sources, which is fitted beside it at the pixels `spots`.
    points: np.ndarray
    spots: np.ndarray
    #: (ny, nx) bool: where it is fitted. Elsewhere it is only a blurred halo.
    support: np.ndarray
    #: (ny, nx) bool: where it gets no freedom to turn, as a known planet's rings lie there.
    rigid: np.ndarray
    zone: np.ndarray
    noise: ImageNoise
    cost: HeldCost

    @property
    def projector(self) -> Projector:
        return self.cost.soft.projector

    @classmethod
    def start_from(
        cls, found: SkyImage, rows: Rows, zone: np.ndarray, planets: list[complex]
    ) -> "StiffDisc":
        """Take over the image `found` in `rows`, from which the `planets` have been taken."""
        light, fwhm = found.disc + found.halo, rows.fwhm
        lit = detail(found.disc, fwhm) > _LIT * found.noise.brightness
        apart = [each for each in planets if not _is_on_disc(each, lit, fwhm)]
        lit &= ~(clear := around(apart, _RINGS * fwhm, zone.shape))
        lit = _towards_the_star(_without_specks(lit, fwhm), _INWARDS * fwhm)
        support = ndimage.distance_transform_edt(~lit) < _AROUND * fwhm if lit.any() else lit
        return cls(
            light=np.where(support, light, ndimage.gaussian_filter(light, _AROUND * fwhm)),
            points=0 * light,
            spots=np.flatnonzero(around(planets, _SPOT, zone.shape)),
            rigid=around(planets, _RINGS * fwhm, zone.shape),
            support=support & zone & ~clear,
            zone=zone,
            noise=found.noise,
            cost=HeldCost.of(ImageCost.around(light, rows, zone, found.cost.projector)),
        )

    def leftovers(self, fwhm: float) -> np.ndarray:
        """Return the 1 sigma peak brightness of the knots that it leaves.

        That is its second derivative along its ridges, over a FWHM. The knots at the ends of the
        bright rings in benchmarks/discs.py reach 3.5 times as much.
        """
        ridges, image = Ridges.of(self.light, fwhm, _RIDGE_BLUR), self.projector.blurred(self.light)
        bend = abs(ridges.bend() @ _sharp(image, fwhm).ravel()).reshape(image.shape) * fwhm**2
        return ndimage.gaussian_filter(bend, _RIDGE_BLUR * fwhm)

    def _penalty(self, fwhm: float) -> Any:
        # A planet would pass for a place where ridges meet, and loosen the disc around itself.
        plain = without_points(self.projector.blurred(self.light), fwhm)
        ridges = Ridges.of(_sharp(plain, fwhm), fwhm, _RIDGE_BLUR)
        local = ndimage.gaussian_filter(abs(detail(plain, fwhm)), _RIDGE_BLUR * fwhm)
        give = _TURNING * (1 - ridges.coherence) * local / self.noise.brightness
        weights = self.noise.curvature * fwhm**4 / (1 + _BEND * give**2 * ~self.rigid)
        anyway = _BEND_ANYWAY * (1 - ridges.coherence) ** 4 * weights
        return (
            weighted_square(ridges.bend(), _BEND * weights)
            + weighted_square(laplacian(self.light.shape), anyway)
        ).tocsr()

    def with_room_at(self, sources: list[complex]) -> "StiffDisc":
        """Start afresh on point sources, at these offsets."""
        room = around(sources, _SPOT, self.zone.shape)
        return replace(self, points=0 * self.points, spots=np.flatnonzero(room))

    def held_anew(self, rows: Rows) -> "StiffDisc":
        """Measure the covariances again, now that less of the sources passes for speckles."""
        cost = ImageCost.around(self.light + self.points, rows, self.zone, self.projector)
        return replace(self, cost=HeldCost.of(cost))

    def ridge_doubt(self, fwhm: float) -> np.ndarray:
        """Return the 1 sigma peak brightness that a planet on it could take from it, or give it."""
        return _TRADED * detail(self.projector.blurred(self.light), fwhm).clip(0)

    def fitted(self, rows: Rows, tick: Callable[[], Any]) -> "StiffDisc":
        if not (inside := np.flatnonzero(self.support)).size:
            return self
        cost = self.cost.for_rows(rows)
        penalty, curvature, spots = (
            self._penalty(rows.fwhm),
            self.noise.curvature.ravel(),
            self.spots,
        )
        damped = penalty[inside][:, inside] + sparse.diags(_STIFFNESS * curvature[inside])
        solve = splu(damped.tocsc(), "MMD_AT_PLUS_A", options={"SymmetricMode": True}).solve
        # The pixels of a spot move together, and the PSF spreads them over a square FWHM.
        of_spots = _STIFFNESS * curvature[spots] * min(1, np.pi * (_SPOT / rows.fwhm) ** 2)

        def light_of(unknowns: np.ndarray) -> np.ndarray:
            light = self.light.flatten()
            light[inside] = unknowns[: inside.size]
            return light

        def evaluate(unknowns: np.ndarray) -> tuple[float, np.ndarray]:
            tick()
            light = light_of(unknowns)
            sky, bent = (
                light + np.bincount(spots, unknowns[inside.size :], light.size),
                penalty @ light,
            )
            value, gradient = cost(sky.reshape(rows.shape))
            gradient = gradient.ravel()
            return value + light @ bent / 2, np.r_[(gradient + bent)[inside], gradient[spots]]

        best = _minimise(
            evaluate,
            np.r_[self.light.flat[inside], self.points.flat[spots]],
            lambda step: np.r_[solve(step[: inside.size]), step[inside.size :] / of_spots],
        )
        points = np.bincount(spots, best[inside.size :], self.light.size).reshape(rows.shape)
        return replace(self, light=light_of(best).reshape(rows.shape), points=points)

    def taken_from(self, rows: Rows) -> Rows:
        return replace(self.projector.without(rows, self.light), under_disc=self.support)
