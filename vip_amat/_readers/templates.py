"""The PSF: from a file of its own, from the cube's file, or from a width alone."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import check_positive
from .._options.loading import LoadOptions
from .._psf.bands import split_bands
from .._psf.core import binned
from .._psf.normalised import airy_psf, check_psfs
from .._psf.preparing import PreparedPsf, prepare_psf
from .agreement import Headers
from .frames import Stack, unflagged
from .headers import Cards
from .sources import InputFile, NotFoundError, is_name

_GIVE_PSF = "; give it with --psf, or only its width with --fwhm (psf or fwhm in Python)"
#: The names of images beside a cube that are never its PSF.
_OTHER_IMAGES = re.compile(r"err\w*|dq|var\w*|area|\w*mask\w*|bpm|bad\w*|flat|dark|w(eig)?ht\w*")
#: In a file of its own, these name the PSF. The last is STPSF's, with the detector's pixels.
_PSF_NAMES = ("sci", "det_dist")
#: A PSF whose pixels are within this share of the cube's is not resampled.
_SAME_PIXELS = 0.02
#: Trimming and centring change a PSF's sum or peak by up to this share.
_ROUGHLY = 0.3


def _label(source: InputFile, stack: Stack, *, is_own: bool, has_width: bool) -> str:
    """Choose the PSF in a file, which may be the cube's own."""
    name = "psf" if source.saved("psfn") is None or source.saved("psf") is not None else "psfn"

    def suits(values: Any) -> bool:
        # Beside a lone frame, images of its size are that frame, its errors or its mask.
        is_cube = values.ndim > 2 or stack.cube.shape[:-2] == (1,)
        is_cube &= values.shape[-2:] == stack.cube.shape[-2:]
        return values.ndim >= 2 and min(values.shape[-2:]) >= 3 and not (is_cube and is_own)

    def may_be(label: str) -> bool:
        return not is_own or "psf" in label or not (has_width or _OTHER_IMAGES.fullmatch(label))

    def is_named(label: str) -> bool:
        return label == name or (not is_own and label in _PSF_NAMES)

    return source.label("PSF", suits, is_named, _GIVE_PSF, may_be=may_be)


def _oversampling(cards: Cards, pxscale: float | None) -> tuple[float, str]:
    """Return how many of the PSF's pixels lie along one of the cube's, and the keyword."""
    for key in ("DET_SAMP", "OVERSAMP", "OVERSMPL"):
        if (factor := cards.number(key)) and factor > 0:
            return factor, key
    size = cards.number("PIXELSCL")
    return (pxscale / size if pxscale and size and size > 0 else 1.0), "PIXELSCL"


def _from_width(fwhm: Any, shape: tuple[int, ...]) -> PreparedPsf:
    psfs, notes = check_psfs(None, fwhm, shape), ("a Gaussian, as none was given",)
    if np.size(fwhm) == 1:
        return PreparedPsf(*psfs[0], notes)
    size = max(len(psf) for psf, _ in psfs)
    padded = [np.pad(psf, (size - len(psf)) // 2) for psf, _ in psfs]
    return PreparedPsf(np.array(padded), np.array([width for _, width in psfs]), notes)


def _is_normalised(template: PreparedPsf) -> bool:
    """Tell whether the PSF came with a sum, a peak or a flux in its core of about 1."""
    assert template.star_flux is not None
    psfs = template.psfn.reshape(template.star_flux.size, -1)
    peaks, sums = template.star_flux * psfs.max(axis=1), template.star_flux * psfs.sum(axis=1)
    return bool(np.all((peaks < 1 + _ROUGHLY) & (sums > 1 - _ROUGHLY)))


def starphot_from(template: PreparedPsf, request: LoadOptions) -> Any:
    """Return the star's flux in a frame of the cube, if the request says how to scale the PSF's."""
    names = "exposure", "psf_exposure", "psf_attenuation"
    missing = [name for name in names if getattr(request, name) is None]
    if len(missing) == len(names):
        return None
    if missing:
        raise ValueError(
            f"starphot from the PSF also needs {' and '.join(missing)}; none is guessed "
            "(psf_attenuation is 1 if no filter dimmed the PSF)"
        )
    if request.starphot is not None:
        raise ValueError("give either starphot, or the exposure times that it is derived from")
    exposure, psf_exposure, attenuation = (check_positive(n, getattr(request, n)) for n in names)
    if attenuation < 1:
        raise ValueError(
            f"psf_attenuation is the factor by which the PSF was dimmed, so at least 1; for a "
            f"filter that passes {attenuation:g} of the light, give {1 / attenuation:g}"
        )
    if template.star_flux is None or _is_normalised(template):
        raise ValueError(
            "starphot needs a PSF that shows the unmasked star in the cube's unit, and this one is "
            "masked, normalised or a model; give starphot itself"
        )
    flux = template.star_flux * exposure / psf_exposure * attenuation
    return flux.item() if flux.size == 1 else flux


def read_template(request: LoadOptions, stack: Stack, headers: Headers) -> PreparedPsf:
    shape, raw, is_own = stack.cube.shape, request.psf, request.psf is None
    fwhm = stack.saved("fwhm", request.fwhm) if is_own else request.fwhm
    has_width = fwhm is not None or headers.by_file("fwhm") is not None
    source, factor, notes = InputFile(raw) if is_name(raw) else None, 1.0, []
    if source := stack.source if is_own else source:
        try:
            label = _label(source, stack, is_own=is_own, has_width=has_width)
        except NotFoundError:
            if not (is_own and has_width):
                raise
        else:
            raw = np.asarray(unflagged(source, label))
            factor, key = _oversampling(source.cards(label), request.pxscale)
            notes = [f"from [{label}] of {source.path.name}"] * (len(source.contents or ()) > 1)
    if raw is not None:
        images = split_bands(raw, shape, request.psf_axis, request.psf_band)
        if abs(factor - 1) > _SAME_PIXELS:
            headers.taken.append(f"a PSF oversampled {factor:.3g} times, now binned, from {key}")
            images = [binned(image, factor) for image in images]
        template = prepare_psf(images, fwhm, shape)
        return replace(template, notes=(*notes, *template.notes))
    if fwhm is not None:
        return _from_width(fwhm, shape)
    if (width := headers.number("fwhm", "a FWHM of {:.2f} px")) is None:
        raise ValueError(f"the PSF is missing{_GIVE_PSF}")
    return PreparedPsf(airy_psf(width), width, ("an Airy pattern, as none was given",))
