"""`disk_image`, as a list of steps."""

import numpy as np

from .._checks import check_from_zero
from .._discs.errors import image_errors
from .._discs.imaging import ROUNDS, Penalties, SkyImage, fit_image
from .._discs.projector import Projector
from .._inputs.observation import Observation
from .._options.searching import DiskOptions
from .._results.disk_image import DiskImage
from .._run.resources import keep_freed_memory
from .._run.scheduler import Runner
from .._run.threads import serial_blas
from .._sky.geometry import radii
from .._sky.rows import Rows
from .._speckles.residuals import derotated, residual_rows
from .field import rows_of, soft_budget
from .prepare import SOFT_RANK, checked, prepare
from .reporting import recorded

#: The sky is fitted from this many FWHM, where it is on data for this share of the sequence, and
#: behind at least this throughput.
_INNER, _LEAST_COVERAGE, _LEAST_THROUGHPUT = 1.0, 0.3, 0.01


def image_zone(observation: Observation, rows: Rows) -> np.ndarray:
    """Select the pixels of the sky that are fitted."""
    distance = radii(rows.shape)
    visible = observation.mode.throughput(distance).mean(axis=0) >= _LEAST_THROUGHPUT
    return (distance >= _INNER * rows.fwhm) & visible & (rows.coverage() > _LEAST_COVERAGE)


def _residuals(found: SkyImage, rows: Rows, zone: np.ndarray) -> np.ndarray:
    left = found.cost.projector.without(rows, found.disc + found.halo)
    return derotated(rows, residual_rows(found.cost.model.with_rows(left)), zone)


def run_disk_image(options: DiskOptions) -> DiskImage:
    options = checked(options)
    penalties = Penalties(
        sparsity=check_from_zero("sparsity", options.sparsity),
        smoothness=check_from_zero("smoothness", options.smoothness),
    )
    radius_int = check_from_zero("radius_int", options.radius_int)
    runner = Runner(nproc=options.nproc, verbose=options.verbose)
    budget = soft_budget(options, runner, cubes=2, disc=True)
    observation = prepare(options, SOFT_RANK, budget)
    if not observation.live_channels:
        raise ValueError("the cube holds no data that vary")
    observation.select(radius_int=radius_int)  # refuses frames that have no room

    keep_freed_memory()
    with serial_blas():
        rows = rows_of(observation, observation.live_channels, runner, radius_int)
        zone, projector = image_zone(observation, rows), Projector.of(rows, runner)
        if not zone.any():
            raise ValueError("no part of the sky stays on data that vary")
        with runner.progress("Disc", 2 * sum(ROUNDS)) as tick:
            found = fit_image(rows, zone, projector, penalties, tick)
            errors = image_errors(found, rows, zone, penalties, tick)
        residuals = _residuals(found, rows, zone)

    mode = observation.mode.of_channels(observation.live_channels)
    image = projector.blurred(found.disc) * zone
    return DiskImage(
        image=image * rows.unit,
        image_err=np.where(zone, errors.whole * rows.unit, np.nan),
        significance=image / errors.of_features,
        deconvolved=found.disc * mode.flux_unit(rows.unit, radii(rows.shape)),
        residuals=residuals,
        options=recorded(observation, options),
    )
