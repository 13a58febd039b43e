"""What makes an observation more than one calm ADI sequence."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .geometry import values_at


def shares_at(frame: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Interpolate a frame that is 1 outside. The nearest pixel tells whether it is NaN."""
    places = np.atleast_1d(points)
    shares = 1 + values_at(np.nan_to_num(frame - 1), places) + 0 * values_at(frame, places, 0)
    return shares.reshape(np.shape(points))


class MaskMap(NamedTuple):
    """Frames of a mask's throughput over that of its ring; NaN where it is unknown."""

    on_detector: np.ndarray
    #: Its mean along each trajectory.
    on_sky: np.ndarray

    def light_curves(self, points: np.ndarray, angles: np.ndarray) -> np.ndarray:
        """Return the brightness (points, angles) of some sources, over each one's mean."""
        shares = shares_at(self.on_detector, np.outer(points, np.exp(-1j * np.radians(angles))))
        means = shares_at(self.on_sky, points[:, None])
        return np.nan_to_num((shares + 1e-3) / (means + 1e-3), nan=1)


@dataclass(frozen=True, kw_only=True)
class Mode:
    """Checked arrays; None where there is nothing to tell."""

    #: (channels,): how much each must be magnified for its speckles to line up.
    scales: np.ndarray | None = None
    #: (channels,): the relative fluxes to search with.
    spectrum: np.ndarray | None = None
    #: Whether the user chose that spectrum, so that no other is searched for.
    spectrum_is_given: bool = False
    #: (frames,): the star's relative brightness.
    frame_flux: np.ndarray | None = None
    #: (2, n) or (1 + channels, n): separations, then the coronagraph's throughput.
    transmission: np.ndarray | None = None
    #: What it is beside that, where the mask is not round.
    mask: MaskMap | None = None
    #: Whether only the reference frames give the speckles' covariance.
    rdi: bool = False
    #: (frames,): the factor by which each outshines a usual one, halo and all; 0 to leave it out.
    frame_scales: np.ndarray | None = None

    @property
    def joins_channels(self) -> bool:
        return self.scales is not None or self.spectrum is not None

    def of_channels(self, channels: list[int]) -> "Mode":
        table = self.transmission
        if table is not None and len(table) > 2:
            table = table[[0, *np.add(channels, 1)]]
        return replace(
            self,
            scales=None if self.scales is None else self.scales[channels],
            spectrum=None if self.spectrum is None else self.spectrum[channels],
            transmission=table,
        )

    def throughput(self, r: np.ndarray | float) -> np.ndarray:
        """Return the coronagraph's throughput, with a first axis of 1 or of channels."""
        if self.transmission is None:
            return np.ones((1, *np.shape(r)))
        separations, *curves = self.transmission
        return np.array([np.interp(r, separations, curve) for curve in curves])

    def off_round(self, points: np.ndarray) -> np.ndarray:
        """Return the `mask`'s mean share along the trajectories at some offsets dx + i dy."""
        return (
            np.ones(np.shape(points)) if self.mask is None else shares_at(self.mask.on_sky, points)
        )

    def flux_unit(self, unit: float, r: np.ndarray) -> np.ndarray:
        """Return the true flux, at the separations `r`, of a planet that shows as 1 in the rows."""
        throughput = self.throughput(r)
        weights = self.spectrum**2 if self.spectrum is not None and len(throughput) > 1 else None
        return unit / np.maximum(np.average(throughput, axis=0, weights=weights), 1e-9)
