"""The data near some components, and the joint fit of those on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._speckles.matched_filter import MatchedFilter
from .._speckles.samples import N_PATTERNS
from .._speckles.terms import Term
from .._speckles.track_patches import Equations, TrackPatches
from .components import Component
from .descent import MAX_STEPS, minimise, with_prior
from .extended import Extended
from .sky_model import Canvas, SkyModel


@dataclass(frozen=True)
class Neighbourhood:
    """The patches along some trajectories, with the data less a sky model."""

    patches: TrackPatches
    sky: SkyModel
    values: np.ndarray

    @cached_property
    def in_rows(self) -> Canvas:
        rows = self.patches.model.rows
        return Canvas(rows, rows.sky, self.patches.pixels, self.sky.psf)

    @cached_property
    def at_angle_nodes(self) -> Canvas:
        return replace(self.in_rows, sky=self.patches.regions[0].sky)

    def less(self, components: Sequence[Component]) -> np.ndarray:
        return self.in_rows.add(self.values.copy(), [each.scaled(-1) for each in components])

    def with_patterns(self, components: Sequence[Component]) -> "Neighbourhood":
        """Take components from the static pattern too, which holds most of one that stays put."""
        patches, values, as_mapped = self.patches, self.values.copy(), self.patches.samples()
        light = self.less(components) - as_mapped
        values[..., -N_PATTERNS:] = as_mapped[..., -N_PATTERNS:]
        values[..., -N_PATTERNS:] += patches.model.samples.patterns_of(light, patches.pixels.flat)
        return replace(self, values=values)

    def term(self, parts: Sequence[Component], spectra: np.ndarray | None = None) -> Term:
        image = self.at_angle_nodes.add(self.patches.regions[-1].blank(), parts)
        return Term(image) if spectra is None else Term(image, spectra)

    def jacobian(self, component: Component) -> list[Term]:
        unit = component.with_flux(np.ones(component.flux.size))
        pairs = component.derivatives(self.in_rows.rows.fwhm)
        return [self.term([unit], component.spectra), *map(self.term, pairs)]

    def filters(self, template: MatchedFilter, source: Component) -> list[list[Term]]:
        """Return each layer's templates for a source's fluxes, and for any free position."""
        (layers, corner), sky = template.images(source.point), self.at_angle_nodes.sky
        spectra = [source.spectra] + [source.spectrum[None]] * 2 * (not source.rigid)
        return [
            [
                Term(sky.spread(region.blank(), region.pixels, image, corner), each)
                for image, each in zip(images, spectra, strict=False)
            ]
            for region, images in zip(self.patches.regions, layers, strict=True)
        ]

    def prior(self, component: Component) -> np.ndarray:
        """Return the departures and the widths of its unknowns."""
        rows = self.in_rows.rows
        fluxes = np.outer(component.flux_prior(rows), np.ones(len(component.spectra)))
        return np.hstack([fluxes, component.prior(rows)])[:, : component.unknowns]

    def equations(self, components: Sequence[Component], unit: float) -> Equations:
        """Return the cost without some components, under their priors. A sigma costs `unit`."""
        jacobian = [term for each in components for term in self.jacobian(each)]
        departures, widths = np.hstack([*map(self.prior, components)])
        found = self.patches.equations(self.less(components), jacobian)
        return with_prior(found, departures, 2 * unit / widths**2)

    def by_frame(self, source: Component, others: Sequence[Component] = ()) -> Equations:
        """Return the cost, and its derivatives along a source's light curve."""
        steady = self.in_rows.add(np.zeros_like(self.values), [replace(source, light_curve=None)])
        return self.patches.by_frame(self.less([source, *others]), steady)

    def effective_rank(self, components: Sequence[Component] = ()) -> int:
        """Return the number of modes that its patches absorb, without some components."""
        rank = round(self.patches.effective_rank(self.less(components)))
        return max(1, min(rank, self.in_rows.rows.n_science - 1))

    def with_light_curve(
        self, source: Component, others: Sequence[Component], unit: float
    ) -> Component:
        """Fit its brightness in each row, which is known to about 100% before the data."""

        def evaluate(curve: np.ndarray) -> Equations:
            found = self.by_frame(replace(source, light_curve=curve), others)
            return with_prior(found, curve - 1, np.full(curve.size, 2 * unit))

        assert source.light_curve is not None
        curve = minimise(source.light_curve, evaluate, np.add, unit)[0]
        return replace(source.scaled(curve.mean()), light_curve=curve / curve.mean())

    def fitted(self, start: Sequence[Component], unit: float) -> tuple[list[Component], Equations]:
        fwhm, ends = self.in_rows.rows.fwhm, np.cumsum([each.unknowns for each in start])

        def move(state: list[Component], step: np.ndarray) -> list[Component]:
            return [c.moved(s, fwhm) for c, s in zip(state, np.split(step, ends[:-1]), strict=True)]

        best = [*start]
        for number, each in enumerate(best):
            if each.has_free_light_curve:
                others = best[:number] + best[number + 1 :]
                best[number] = self.with_light_curve(each, others, unit)
        # Extended light is never quite a Sersic profile, and is fitted again on the next map.
        is_rough = any(isinstance(each, Extended) and not each.rigid for each in best)
        evaluate = partial(self.equations, unit=unit)
        return minimise(
            best,
            evaluate,
            move,
            unit * max(1, ends[-1] / 3),
            MAX_STEPS // 4 if is_rough else MAX_STEPS,
        )
