"""One search for point sources, and what it says of extended light."""

from dataclasses import dataclass, replace

import numpy as np

from .._discs.evidence import ridge_sigmas
from .._sky.rows import Source
from .._speckles.candidates import Candidate, list_candidates, null_distribution
from .._speckles.maps import SoftMap, flux_maps
from .._speckles.search import SpeckleFit

#: A candidate whose flanks stand this many sigmas high is worth a fit of the disc, which costs
#: only time if there is none.
_RIDGE = 3.0
#: They must also reach this share of its own height. The rings that NIRCam has beyond an Airy
#: pattern's give up to 0.3, and a ridge or a galaxy over 0.5.
_RINGS = 0.4
#: A source stands alone if it is this many times brighter than any within this many FWHM.
_OUTSHINES, _BESIDE = 3.0, 2.5
#: A peak of this many sigmas could be a source, as a disc takes part of each.
_FAINTEST = 3.0


@dataclass(frozen=True, kw_only=True)
class PointSearch:
    fit: SpeckleFit
    maps: SoftMap
    threshold: float
    candidates: list[Candidate]

    @classmethod
    def of(cls, fit: SpeckleFit, searched: np.ndarray, false_alarms: float) -> "PointSearch":
        maps, threshold = flux_maps(fit), null_distribution(fit, searched).level(false_alarms)
        candidates = list_candidates(fit, maps, searched, threshold)
        return cls(fit=fit, maps=maps, threshold=threshold, candidates=candidates)

    def peaks(self, outshining: float) -> list[Source]:
        """Return the sources and faint peaks so many times brighter than all beside them."""
        sources = [c.source for c in list_candidates(self.fit, self.maps, self.fit.zone, _FAINTEST)]
        return [
            each
            for each in sources
            if all(
                other is each
                or abs(other.point - each.point) > _BESIDE * self.fit.rows.fwhm
                or each.flux.mean() > outshining * abs(other.flux.mean())
                for other in sources
            )
        ]

    @property
    def crowded(self) -> np.ndarray:
        """Whether each candidate has two other peaks beside it, or one that it overlaps."""
        peaks = list_candidates(self.fit, self.maps, self.fit.zone, _FAINTEST)
        apart = np.reshape(
            [
                abs(each.source.point - peak.source.point) / self.fit.rows.fwhm
                if peak.significance > each.significance / _OUTSHINES
                else np.inf
                for each in self.candidates
                for peak in peaks
            ],
            (len(self.candidates), len(peaks)),
        )
        return ((apart < _BESIDE).sum(axis=1) > 2) | ((apart < 1).sum(axis=1) > 1)

    def on_ridge(self, source: Source) -> bool:
        """Tell whether more light is left on both sides of a source than a PSF's rings would be."""
        rows, left = self.fit.rows, self.fit.calibration.scores.sigmas[0]
        own = self.maps.significance[source.pixel(rows.shape)]
        return ridge_sigmas(left, source.point, rows.fwhm) > max(_RIDGE, _RINGS * own)

    @property
    def calls_for_disc(self) -> bool:
        return self.fit.chained or any(self.on_ridge(each.source) for each in self.candidates)

    def surely_points(self) -> list[Source]:
        """Return the subtracted sources that stand alone, on no ridge."""
        alone = self.peaks(_OUTSHINES)
        subtracted = (each for each in alone if any(each is one for one in self.fit.sources))
        return [each for each in subtracted if not self.on_ridge(each)]

    def in_doubt(self, factor: np.ndarray, searched: np.ndarray) -> "PointSearch":
        """Widen the map's errors by a factor at each pixel, and list what still passes."""
        maps = self.maps
        maps = replace(maps, error=maps.error * factor, significance=maps.significance / factor)
        candidates = list_candidates(self.fit, maps, searched, self.threshold)
        return replace(self, maps=maps, candidates=candidates)

    def lacks(self, other: Candidate, fitted: np.ndarray) -> bool:
        """Tell whether another search's candidate has gone with a disc, `fitted` at some pixels."""
        source, fwhm, pixel = other.source, self.fit.rows.fwhm, other.source.pixel(fitted.shape)
        # Elsewhere a marginal one can slip under the threshold by chance.
        if not fitted[pixel] and self.maps.significance[pixel] > other.significance / 2:
            return False
        return all(abs(each.source.point - source.point) > fwhm / 2 for each in self.candidates)
