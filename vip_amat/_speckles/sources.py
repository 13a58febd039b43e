"""A source that is subtracted from the rows, and the noise that it is judged against."""

from dataclasses import dataclass

import numpy as np

from .._sky.rows import Source
from .calibration import ScoreMaps
from .model import SoftModel
from .terms import Term
from .track_patches import FLUX_ONLY, TrackPatches


@dataclass(frozen=True, kw_only=True)
class LocalNoise:
    """What the cost means at one separation, from a trajectory that holds no source."""

    #: The rise of the cost for a flux that is wrong by 1 sigma.
    cost_of_sigma: float
    #: That sigma.
    error: float
    empty: TrackPatches
    point: complex

    @classmethod
    def beside(cls, model: SoftModel, scores: ScoreMaps, point: complex) -> "LocalNoise":
        rows = model.rows
        places = [Source(point * 1j**turns, 0 * rows.spectrum) for turns in (2, 1, 3, 0)]
        place = next((p for p in places if scores.zone[p.pixel(rows.shape)]), places[-1])
        empty = TrackPatches.around(model, [place.point], core=True)
        planet = empty.jacobian(place, FLUX_ONLY)
        filters = empty.filters(place, FLUX_ONLY, scores.template)
        # The planet as its own filter, on the first layer alone, gives the cost's curvature.
        own = [planet, *[[Term(0 * planet[0].values)]] * (len(filters) - 1)]
        filters = [[*each, *other] for each, other in zip(filters, own, strict=True)]
        response, curvature = np.maximum(abs(empty.scores([], filters, planet)[1][:, 0]), 1e-300)
        error = scores.noise[0][place.pixel(rows.shape)] / response
        return cls(
            cost_of_sigma=0.5 * curvature * error**2, error=error, empty=empty, point=place.point
        )


@dataclass(frozen=True, kw_only=True)
class SubtractedSource:
    source: Source
    #: Where its fit started.
    initial_position: complex
    #: The error of a flux at its separation.
    error: float
    #: Its significance, without a sign.
    sigmas: float = 0.0
    #: The share by which its image departs from the PSF.
    misfit: float = 0.0
    #: The share by which its flux is in doubt, for its shape and its light curve.
    systematic_err: float = 0.0
    #: The pixels by which its position is in doubt for them, along the radius and across it.
    position_doubt: tuple[float, ...] = (0.0, 0.0)
    #: How often it has been fitted again.
    refits: int = 0
    #: Whether rings show around it once it is subtracted; they might, until that is known.
    wings: bool = True

    @property
    def snr(self) -> float:
        return float(self.source.flux.mean() / self.error)
