"""The figure of `vip-amat check`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from .._inputs.angles import check_angles
from .._inputs.star import median_frame
from .._psf.core import fit_core, guess_core
from .._readers.loading import Reading
from .._readers.summary import Census
from .._sky.geometry import radii

#: In FWHM: the radius of the close-up of the star, and of the PSF's profile.
_CLOSE_UP, _PROFILE = 6, 3
_TAKEN, _MEASURED = "#4de3ff", "#7dff6b"


def _show(axes: Axes, image: np.ndarray, origin: tuple[float, float]) -> None:
    """Draw an image whose faint parts show, with missing pixels grey."""
    finite = image[np.isfinite(image)]
    low, high = np.percentile(finite, [1, 99.95]) if finite.size else (0, 1)
    span = (high - low) or 1
    (left, bottom), (ny, nx) = np.subtract(origin, 0.5), image.shape
    axes.set(facecolor="0.6", xlabel="x (pixels)", ylabel="y (pixels)")
    extent = (left, left + nx, bottom, bottom + ny)
    stretch = AsinhNorm(0.03, vmin=0, vmax=1)
    axes.imshow((image - low) / span, origin="lower", cmap="inferno", norm=stretch, extent=extent)


def _draw_star(whole: Axes, close: Axes, reading: Reading) -> None:
    data, (x, y), found = reading.data, reading.window.star, reading.measured
    image = median_frame(data.cube)
    for axes in (whole, close):
        _show(axes, image, data.origin)
        axes.plot(x, y, "+", color=_TAKEN, markersize=14, label=f"taken: ({x:g}, {y:g})")
    if found is not None:
        at = found.x + data.origin[0], found.y + data.origin[1]
        close.plot(*at, "x", color=_MEASURED, label="measured: ({:.1f}, {:.1f})".format(*at))
    reach = min(_CLOSE_UP * float(np.mean(data.fwhm)), min(image.shape) / 2)
    whole.set_title("Median frame")
    close.set(title="The star's position", xlim=(x - reach, x + reach), ylim=(y - reach, y + reach))
    close.legend(loc="upper right", facecolor="0.15", labelcolor="white")


def _draw_psf(picture: Axes, profile: Axes, reading: Reading) -> None:
    psfs = reading.data.psfn.reshape(-1, *reading.data.psfn.shape[-2:])
    middle = len(psfs) // 2
    psf, fwhm = psfs[middle] / psfs[middle].max(), np.ravel(reading.data.fwhm)[middle]
    _show(picture, psf, (-(len(psf) // 2),) * 2)
    picture.add_patch(Circle((0, 0), fwhm / 2, fill=False, color="C0", linewidth=1.5))
    channel = f" of channel {middle}" if len(psfs) > 1 else ""
    picture.set_title(f"PSF{channel}, FWHM {fwhm:.2f} px")
    core, distance = fit_core(psf, guess_core(psf)), np.linspace(0, _PROFILE * fwhm, 200)
    profile.plot(
        radii(psf.shape).ravel(), psf.ravel(), ".", color="0.3", markersize=4, label="pixels"
    )
    profile.plot(distance, core.peak * 0.5 ** (2 * distance / core.fwhm) ** 2, label="fitted core")
    profile.set(title="The PSF's profile", xlabel="Radius (pixels)", xlim=(-0.2, distance[-1]))
    profile.legend()


def _draw_frames(turning: Axes, shining: Axes, reading: Reading, census: Census) -> None:
    given = reading.data.angle_list
    unwrapped = check_angles(given, given.size)
    turning.plot(unwrapped - unwrapped[0] + given[0], ".")
    turning.set(title="Derotation angle", ylabel="Degrees")
    shining.plot(census.brightness.T, ".-", linewidth=0.5)
    shining.set(title="Brightness around the star", ylabel="Mean counts")
    for axes in (turning, shining):
        for frame in np.flatnonzero(census.empty.all(axis=0)).tolist():
            axes.axvline(frame, color="C3", linewidth=1)
        axes.set_xlabel("Frame (empty ones in red)" if census.empty.all(axis=0).any() else "Frame")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def check_figure(reading: Reading, census: Census) -> Figure:
    """Draw the star, the PSF, and the angle and brightness of each frame."""
    figure = Figure(figsize=(13, 8), layout="constrained")
    star, psf, frames = figure.subplots(2, 3, squeeze=False).T
    _draw_star(star[0], star[1], reading)
    _draw_psf(psf[0], psf[1], reading)
    _draw_frames(frames[0], frames[1], reading, census)
    return figure
