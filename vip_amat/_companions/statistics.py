"""The detection statistics: each turns a scene into a map in sigmas, and its null."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize

from .._amat.maps import Problem, Zones, solve_maps
from .._amat.options import AmatOptions
from .._run.scheduler import Runner
from .._sky.geometry import radii
from .cleaning import with_planets
from .rank_fit import Scene, choose_rank, flux_noise
from .rank_model import Source
from .threshold import radial_scale, threshold_for, to_sigmas
from .whitening import MODELS, filtered_maps

#: For each of the paper's recipes: the norm, and the map that it reads.
RECIPES = {
    "l2-flux": (2, "flux"),
    "l1-flux": (1, "flux"),
    "l2-lrm": (2, "lrm"),
    "l1-lrm": (1, "lrm"),
}
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


@dataclass(frozen=True)
class Calibrated:
    """A map in sigmas, and the level that gives the wanted number of false alarms."""

    map: np.ndarray
    threshold: float


@dataclass
class Statistic:
    """What the statistics share. `valid` selects the trajectories."""

    valid: np.ndarray
    false_alarms: float
    runner: Runner

    def tune(self, scene: Scene) -> None:
        """Adapt to the data, which hold no bright planet by now."""
        raise NotImplementedError

    def measure(self, scene: Scene) -> Calibrated:
        raise NotImplementedError

    def _span(self) -> tuple[float, float]:
        distance = radii(self.valid.shape)[self.valid]
        return distance.min(), distance.max()


class Whitened(Statistic):
    """The matched filter, with its noise models weighted by their response to fake planets."""

    #: (models, ny, nx); equal until `tune` has run.
    weights: np.ndarray | float = 1.0

    def __init__(
        self, psfs: list[np.ndarray], valid: np.ndarray, false_alarms: float, runner: Runner
    ):
        super().__init__(valid, false_alarms, runner)
        self.psfs = psfs
        self._latest: tuple[Scene, np.ndarray] | None = None

    def _maps(self, scene: Scene) -> np.ndarray:
        if self._latest is None or self._latest[0] is not scene:
            within = radii(self.valid.shape) < self._span()[1] + 1.5 * scene.fwhm
            pairs = zip(scene.sequences, self.psfs, strict=True)
            maps = [filtered_maps(*pair, scene.fwhm, within, self.runner) for pair in pairs]
            self._latest = scene, np.sum(maps, axis=0)
        return self._latest[1]

    def _scales(self, scene: Scene, maps: np.ndarray) -> np.ndarray:
        return np.array([radial_scale(pair, self.valid, scene.fwhm, 1.0)[0] for pair in maps])

    def _fakes(self, scene: Scene) -> tuple[np.ndarray, Scene]:
        """Add a spiral of planets near the detection limit; return their offsets too."""
        inner, outer = self._span()
        r = np.linspace(inner, outer, min(60, int(2 * (outer - inner) / scene.fwhm) + 3))[1:-1]
        points = np.round(r * np.exp(1j * _GOLDEN_ANGLE * np.arange(r.size)))
        ny, nx = self.valid.shape
        points = points[(abs(points.real) < nx // 2) & (abs(points.imag) < ny // 2)]
        points = points[self.valid[_pixels(points, self.valid.shape)]]
        knots = np.geomspace(abs(points).min(initial=outer), abs(points).max(initial=inner), 6)
        noise = np.array([flux_noise(scene, knot) for knot in knots]).T
        sequences = []
        for sequence, stamps, profile in zip(scene.sequences, scene.stamps, noise, strict=True):
            fluxes = 4 * np.exp(np.interp(abs(points), knots, np.log(profile + 1e-30)))
            planets = list(zip(points.real, points.imag, fluxes / len(noise) ** 0.5, strict=True))
            sequences.append(with_planets(sequence.reversed(), stamps, planets))
        return points, replace(scene, sequences=sequences)

    def tune(self, scene: Scene) -> None:
        """Maximise the S/N of nearby fakes at each separation, with weights that are not negative.

        The fakes go into the reversed rotation, where no real planet can be.
        """
        plain, latest = self._maps(scene), self._latest
        scales = self._scales(scene, plain)
        points, injected = self._fakes(scene)
        gains = ((self._maps(injected)[:, 0] - plain[:, 1]) / scales)[
            :, *_pixels(points, scales.shape)
        ]
        self._latest = latest
        noise = np.clip((plain / scales[:, None])[..., self.valid].reshape(len(MODELS), -1), -4, 4)
        root = linalg.cholesky(noise @ noise.T / noise.shape[1] + 0.02 * np.eye(len(MODELS)))
        knots, weights = np.linspace(*self._span(), 12), []
        for knot in knots:
            nearby = np.exp(-0.5 * (np.log(abs(points) / knot) / 0.5) ** 2)
            best = optimize.nnls(root, linalg.solve(root.T, gains @ nearby))[0]
            weights.append(best / best.sum() if best.any() else np.full(best.size, 1 / best.size))
        distance = radii(self.valid.shape)
        self.weights = np.array([np.interp(distance, knots, row) for row in np.array(weights).T])

    def measure(self, scene: Scene) -> Calibrated:
        maps = self._maps(scene)
        mixed = (maps * (self.weights / self._scales(scene, maps))[:, None]).sum(axis=0)
        sigmas, null = to_sigmas(mixed, self.valid, scene.fwhm, 1.0)
        # The filter is odd in the data, so the negative side of either map is a null too.
        level = threshold_for(np.array([null, -null, -sigmas]), scene.fwhm, self.false_alarms, True)
        return Calibrated(sigmas, level)


def _pixels(points: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    return points.imag.astype(int) + shape[-2] // 2, points.real.astype(int) + shape[-1] // 2


class Recipe(Statistic):
    """One of the paper's maps, at the rank that gives the least flux noise."""

    rank: int | None = None

    def __init__(self, name: str, valid: np.ndarray, false_alarms: float, runner: Runner):
        super().__init__(valid, false_alarms, runner)
        self.norm, self.field = RECIPES[name]

    def tune(self, scene: Scene) -> None:
        """Take one rank for the field: a change of rank would be a step in the noise."""
        if scene.rank is None:
            places = [Source(r, 0, np.zeros(1)) for r in np.linspace(*self._span(), 5)[1:-1]]
            ranks = [choose_rank(scene, scene.annuli(place.r), place) for place in places]
            self.rank = int(np.median(ranks))

    def measure(self, scene: Scene) -> Calibrated:
        zones = Zones((scene.rank or self.rank or scene.first_rank,))
        options = AmatOptions(scene.fwhm, scene.fwhm, self.norm, residuals=False)
        maps = np.zeros((2, *self.valid.shape))
        for sequence, stamps in zip(scene.sequences, scene.stamps, strict=True):
            for total, turned in zip(maps, (sequence, sequence.reversed()), strict=True):
                problem = Problem(turned, stamps, zones, options)
                total += solve_maps(problem, self.valid, self.runner)[self.field]
        one_sided = self.field == "lrm"
        sigmas, null = to_sigmas(np.sqrt(maps) if one_sided else maps, self.valid, scene.fwhm, 0.5)
        nulls = np.array([null] if one_sided else [null, -null])
        gaussian = self.norm == 2 and not one_sided
        return Calibrated(sigmas, threshold_for(nulls, scene.fwhm, self.false_alarms, gaussian))
