"""Warnings of what could make a result wrong."""

import warnings
from dataclasses import replace

import numpy as np

from .._inputs.angles import SHORTEST_SMEAR, turn_per_frame
from .._inputs.observation import Observation
from .._results.companion_fit import CompanionFit
from .._sky.geometry import radii
from .._speckles.nuisance import smear_of
from .._speckles.search import SpeckleFit
from .._speckles.source_fits import blend_of

#: The star's halo is summed out to this many FWHM, in about this many frames.
_HALO, _HALO_FRAMES = 6, 100
#: Beyond this ratio between its bright and its faint frames, a planet's flux must vary too.
_WEATHER = 1.6
#: The halo's sum is at least this share of its absolute sum, unless it has been subtracted.
_LIT = 0.3
#: A source's stretch is put down to smear if it is within this factor of the turn between frames.
_SMEAR_MATCH = 2.0


def _halo_swing(observation: Observation) -> float:
    """Return the ratio between the halo's brightness in its bright frames and in its faint ones."""
    sequence = observation.channels[observation.live_channels[0]].sequence
    halo = np.flatnonzero(sequence.live & (radii(sequence.shape) < _HALO * observation.fwhm))
    scales, frames = observation.mode.frame_scales, sequence.frames
    frames = frames if scales is None else frames[scales[frames] == 1]
    frames = frames[:: 1 + frames.size // _HALO_FRAMES]
    samples = replace(sequence, frames=frames, reference=None).block(halo).data
    samples = samples[np.isfinite(samples).all(axis=1)]
    faint, bright = np.quantile(samples.sum(axis=0), [0.05, 0.95])
    return float(bright / faint) if faint > _LIT * abs(samples).sum(axis=0).min() else 1.0


class ReversedAnglesWarning(UserWarning):
    """A source shows far better when the angles are negated."""


def warn_of_sign(fit: SpeckleFit) -> None:
    if fit.better_reversed:
        warnings.warn(
            "the sign of the angles is probably wrong: a source shows far better when they are "
            "negated. If the frames are mirrored, with east on the right, give --flip (flip=True "
            "in load_sequence), or position angles will be wrong; if not, try the opposite sign",
            ReversedAnglesWarning,
            stacklevel=2,
        )


def _place(point: complex, shape: tuple[int, ...]) -> str:
    """Return an offset dx + i dy from the star as the text of its pixel (x, y)."""
    return f"({point.real + shape[1] // 2:.1f}, {point.imag + shape[0] // 2:.1f})"


def _smears(fit: SpeckleFit) -> list[str]:
    """Name a source that is stretched along its track, if the sky turns enough to do that."""
    sky = fit.rows.sky
    step = turn_per_frame(sky.motion.angles)
    return [
        f"the source at {_place(each.point, fit.rows.shape)} is "
        f"smeared along its track, as if the sky turned {smear:.1f} degrees in each frame. Fainter "
        "sources so far out lose flux, and limits there are too deep; bin fewer frames together"
        for each in (found.source for found in fit.found if found.snr > 0)
        if step / _SMEAR_MATCH < (smear := smear_of(each, sky)) < step * _SMEAR_MATCH
        and np.radians(smear) * each.r > SHORTEST_SMEAR * fit.rows.fwhm
    ][:1]


def _knots(fit: SpeckleFit) -> list[str]:
    """Name a source that blends with two others, since a short ridge is fitted as such a group."""
    bright = [each for each in fit.found if each.snr > 0]
    return [
        f"the source at {_place(point, fit.rows.shape)} blends with two "
        "others, and the three could be knots of a disc. disk_image (vip-amat disk) shows them"
        for point in (each.source.point for each in bright)
        if len(blend_of(bright, point, fit.rows.fwhm)) > 2
    ][:1]


def warn_of_doubts(
    observation: Observation, companions: list[CompanionFit], fit: SpeckleFit | None
) -> None:
    """Say what could make these companions' numbers wrong."""
    doubts = []
    if fit and not any(each.psf_misfit for each in companions):
        doubts += [
            f"a peak at {_place(point, observation.shape)} is not listed, "
            "as a brighter source could have left it; fit_companion can measure both"
            for point in fit.suspects
            if all(abs(each.source.point - point) > observation.fwhm for each in fit.found)
        ][:1]
    if fit:
        doubts += _smears(fit) + _knots(fit)
    doubts += [
        f"the source at ({each.x:.1f}, {each.y:.1f}) is extended: part of a disc or a galaxy, and "
        "no planet. Its light was taken off before the search. disk_image (vip-amat disk) shows it"
        for each in companions
        if each.extended
    ]
    for companion in (each for each in companions if not each.extended):
        place = f"({companion.x:.1f}, {companion.y:.1f})"
        if companion.psf_misfit:
            doubts.append(
                f"the PSF does not fit the source at {place}, in its core or its wings. Its errors "
                "are widened, and fainter sources beside it could be missed"
            )
        if companion.variable:
            doubts.append(
                f"the source at {place} varies in brightness, as weather makes it. Its flux is the "
                "mean over the frames, with a wider error; give frame_flux if it is known"
            )
    said = companions and all(each.variable for each in companions)
    if (
        observation.mode.frame_flux is None
        and not said
        and (swing := _halo_swing(observation)) > _WEATHER
    ):
        doubts.append(
            f"the star's halo changes {swing:.1f}-fold in brightness. If the weather did that, "
            "fluxes and limits are less sure than they seem; give frame_flux"
        )
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=3)
