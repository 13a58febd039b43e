"""How well a sky model fits the data, and how much another one gains."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._sky.geometry import nearest_pixel
from .._speckles.calibration import Speckles
from .._speckles.model import CORE_REACH, TRACK_REACH
from .._speckles.patches import regions_of
from .._speckles.track_patches import Equations, TrackPatches
from .._statistics.significance import CERTAIN
from .components import BLENDED, Component, HotPixel, Point, Transient
from .descent import MAX_STEPS, damped, pseudo_inverse, with_prior
from .extended import Extended
from .harmonics import chi2_of_detail
from .neighbourhood import Neighbourhood
from .ring import Ring
from .sky_model import SkyModel, static_shares


class Fit(NamedTuple):
    components: list[Component]
    #: The fall of the chi-square.
    gain: float
    #: Each one's flux over its error, squared, with the others free.
    chi2: list[float]


@dataclass(frozen=True)
class Likelihood:
    """The speckles of rows from which one sky model is subtracted. They judge any other too."""

    speckles: Speckles
    subtracted: SkyModel
    _by_frame: dict[tuple[SkyModel, Component], Equations] = field(default_factory=dict)

    @property
    def fwhm(self) -> float:
        return self.speckles.rows.fwhm

    def unit(self, component: Component) -> float:
        """Return the cost of a sigma there. A ring would raise its own, and takes the field's."""
        speckles, is_ring = self.speckles, isinstance(component, Ring)
        return speckles.usual_cost_of_sigma if is_ring else speckles.cost_of_sigma(component.point)

    def outline(self, components: Sequence[Component]) -> np.ndarray:
        return np.concatenate([each.outline(self.fwhm) for each in components])

    def near(
        self,
        sky: SkyModel,
        components: Sequence[Component],
        widths: float,
        *,
        for_scores: bool = False,
    ) -> Neighbourhood:
        """Return the data less `sky`, within so many speckle `widths` of some components."""
        model = self.speckles.model
        layers = range(len(model.layers)) if for_scores else [self.speckles.layer]
        patches = TrackPatches(model, model.regions_along(self.outline(components), widths, layers))
        if any(each.light_curve is not None for each in components):
            patches = patches.in_rows
        return self.on(patches, sky)

    def everywhere(self, sky: SkyModel, layer: int = 0) -> Neighbourhood:
        """Return the data less `sky` on all patches. The narrow ones measure rings best."""
        model = self.speckles.model
        layers = [model.layers[layer]]
        regions = regions_of(model.samples, model.noise, layers, nodes_within=np.inf)
        return self.on(TrackPatches(model, regions), sky)

    def on(self, patches: TrackPatches, sky: SkyModel) -> Neighbourhood:
        """Return the data less `sky` on some patches."""
        then, near = self.subtracted, Neighbourhood(patches, sky, patches.samples())
        same = set(sky.components) & set(then.components) if sky.psf is then.psf else set()
        as_subtracted = replace(near.in_rows, psf=then.psf)
        as_subtracted.add(near.values, [c for c in then.components if c not in same])
        near.in_rows.add(near.values, [c.scaled(-1) for c in sky.components if c not in same])
        return near

    def by_frame(self, sky: SkyModel, source: Component) -> Equations:
        """Return the cost, and its derivatives along a source's light curve."""
        if (sky, source) not in self._by_frame:
            near = self.near(sky.replacing([source], []), [source], CORE_REACH)
            self._by_frame[sky, source] = near.by_frame(source)
        return self._by_frame[sky, source]

    def chi2_of_light_curve(self, sky: SkyModel, source: Component) -> float:
        """Return what a steady source would gain from one."""
        found = self.by_frame(sky, source)
        unit = 2 * self.speckles.cost_of_sigma(source.point)
        found = with_prior(found, 0 * found.gradient, np.full(found.gradient.size, unit))
        return float(found.gradient @ pseudo_inverse(damped(found, 0)[0]) @ found.gradient / unit)

    def best_row(self, sky: SkyModel, source: Component) -> tuple[Transient, float]:
        """Return its light in the best row alone, and that chi-square over a steady source's."""
        _, gradient, curvature, _ = self.by_frame(sky, source)
        curve = np.ones(gradient.size) if source.light_curve is None else source.light_curve
        scores = gradient + curvature @ curve
        alone = scores / np.sqrt(abs(np.diag(curvature)) + 1e-300)
        steady = scores.sum() / np.sqrt(abs(curvature.sum()) + 1e-300)
        unit = 2 * self.speckles.cost_of_sigma(source.point)
        transient = Transient.in_row(source, int(alone.argmax()), gradient.size)
        return transient, float(alone.max(initial=0) ** 2 - steady**2) / unit

    def best_sample(self, sky: SkyModel, source: Component) -> tuple[Transient, float]:
        """Do the same for the best sample under its core."""
        rows, near = (
            self.speckles.rows,
            self.near(sky.replacing([source], []), [source], CORE_REACH),
        )
        patches, science = near.patches.in_rows, np.s_[..., : rows.n_science]
        light = near.in_rows.add(np.zeros_like(near.values), [replace(source, light_curve=None)])
        core = np.sign(source.brightness) * (abs(light) >= abs(light).max() / 4)
        slopes = patches.gradient(near.values)[1][0][science]
        channel, pixel, row = np.unravel_index(np.argmax(slopes * core[science]), slopes.shape)
        sample = np.zeros_like(light)
        sample[channel, pixel, row] = 1
        changes = patches.gradient(near.values, [sample, light])[1][1:]
        alone, steady = (
            np.vdot(slopes, each[science]) ** 2
            / (abs(np.vdot(change[science], each[science])) + 1e-30)
            for each, change in zip((sample, light), changes, strict=True)
        )
        point = complex(*patches.pixels.places[pixel]) / rows.sky.track(1)[channel, row]
        line = len(light) * np.eye(len(light))[channel]
        like = Point(point=point, anchor=point, flux=0 * line, spectrum=line, name=source.name)
        return HotPixel.in_row(like, int(row), rows.n_science), (alone - steady) / self.unit(
            source
        ) / 2

    def _chi2_in_own_noise(
        self, near: Neighbourhood, values: np.ndarray, light: Component
    ) -> float:
        """Return the chi-square of some light's amplitude, against that light's own noise.

        Smooth light can be far noisier than the cost, whose unit is a planet's, supposes.
        """
        patches, term, sky = near.patches, near.term([light]), near.at_angle_nodes.sky
        image = near.at_angle_nodes.derotated(term.values)
        image *= (sky.motion.scales**2)[:, None, None] / np.sum(sky.brightness**2)
        curvature = damped(patches.equations(values, [term]), 0)[0].item()
        usual = 2 * curvature * self.unit(light)
        return curvature**2 / (max(self.speckles.noise_of(image) ** 2, usual) + 1e-300)

    def _fitted(
        self, sky: SkyModel, old: Sequence[Component], new: Sequence[Component]
    ) -> tuple[list[Component], Equations, Neighbourhood]:
        rest, best = sky.replacing(old, []), [*new]
        unit = self.unit(best[0])
        near, covered = self.near(rest, [*old, *best], CORE_REACH), self.outline([*old, *best])
        for _ in range(MAX_STEPS):
            before, (best, there) = best, near.fitted(best, unit)
            outline = self.outline(best)
            outline = outline[abs(outline) < min(self.speckles.rows.shape) / 2]
            known, places = (np.c_[each.real, each.imag] for each in (covered, outline))
            if KDTree(known).query(places)[0].max(initial=0) > BLENDED * self.fwhm:
                # Extended light has grown out of its patches.
                covered = self.outline([*old, *best])
                near = self.near(rest, [*old, *best], CORE_REACH)
            elif all(self._is_near(*pair) for pair in zip(before, best, strict=True)):
                break
            near = near.with_patterns(best)
        return best, there, near

    def _is_near(self, before: Component, after: Component) -> bool:
        """Return whether a change is too small to alter the static pattern."""
        if isinstance(after, Extended):  # a ring is much of the pattern, and a profile little
            is_alike = after.brightness < 4 / 3 * before.brightness
            return is_alike or after.rigid or not isinstance(after, Ring)
        error = self.speckles.plain.error[nearest_pixel(after.point, self.speckles.rows.shape)]
        moved = abs(after.point - before.point) / self.fwhm
        change = abs(after.brightness - before.brightness) + abs(after.brightness) * moved
        share = static_shares(self.speckles.rows, after.point, np.array([after.point])).item()
        return bool(share * change < CERTAIN * error)

    def fitted(
        self, sky: SkyModel, old: Sequence[Component], new: Sequence[Component]
    ) -> list[Component]:
        """Fit components together, in the place of `old` ones."""
        return self._fitted(sky, old, new)[0]

    def refit(self, sky: SkyModel, old: Sequence[Component], new: Sequence[Component]) -> Fit:
        """Do as `fitted` does, and weigh the outcome against the `old` components."""
        unit, best, chi2 = self.unit([*new, *old][0]), [*new], []
        if new:
            best, there, near = self._fitted(sky, old, new)
            covariance = 2 * unit * pseudo_inverse(damped(there, 0)[0])
            starts = np.cumsum([0, *(each.unknowns for each in best)])
            for each, i in zip(best, starts, strict=False):
                chi2.append(each.chi2_of_flux(covariance[i:, i:]))
                if isinstance(each, Ring):
                    others = sky.replacing(old, [c for c in best if c is not each])
                    chi2[-1] = chi2_of_detail(
                        self.everywhere(others, self.speckles.layer), each, self.speckles.zone
                    )
                elif isinstance(each, Extended):  # its flux trades with its size, and is no measure
                    chi2[-1] = self._chi2_in_own_noise(near, near.less(best), each)
        if best == old:  # no step was worth taking
            return Fit(best, 0, chi2)
        # Costs compare only under one static pattern, as a fainter one lowers them all. Under the
        # new sky's alone, a move and its reverse could both gain, so each sky's has its turn.
        if old:
            near = self.near(sky.replacing(old, []), [*old, *best], TRACK_REACH)
        turns = [near.with_patterns(each) for each in (old, best)] if old else [near]
        fall = np.mean([n.patches.cost(n.less(old)) - n.patches.cost(n.less(best)) for n in turns])
        return Fit(best, fall / unit + self._implausibility(old) - self._implausibility(best), chi2)

    def _implausibility(self, components: Sequence[Component]) -> float:
        """Return the chi-square of their priors."""
        return sum(np.sum(np.divide(*c.prior(self.speckles.rows)) ** 2) for c in components)

    def covariances(
        self, sky: SkyModel, component: Component, others: Sequence[Component]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return that of a component's unknowns, with some `others` held and with them free."""
        everyone, size = [component, *others], component.unknowns
        near = self.near(sky.replacing(everyone, []), everyone, CORE_REACH)
        unit = self.unit(component)
        curvature = damped(near.equations(everyone, unit), 0)[0]
        if isinstance(component, Extended):
            count = len(component.spectra)
            usual = component.chi2_of_flux(2 * unit * pseudo_inverse(curvature[:count, :count]))
            unit *= max(
                usual / (self._chi2_in_own_noise(near, near.less(everyone), component) + 1e-9), 1
            )
        alone, jointly = pseudo_inverse(curvature[:size, :size]), pseudo_inverse(curvature)
        return 2 * unit * alone, 2 * unit * jointly[:size, :size]
