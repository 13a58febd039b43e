"""Many sequences, searched from one table."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Survey:
    """The result of `survey`. Each table has a `name` column, in the order of the targets.

    Attributes
    ----------
    status : astropy.table.Table
        For each target: `ok`, the `cause` of a failure, its `warnings`, and its `folder`.
    candidates : astropy.table.Table
        Those of every `Detection`. With channels, flux and contrast are of the mean over them.
    limits : astropy.table.Table
        Those of every `Detection`. In both tables a target has NaN in the columns that it lacks.
    skipped : tuple of str
        The targets that were finished and unchanged, and so not searched again.
    """

    status: "Table"
    candidates: "Table"
    limits: "Table"
    skipped: tuple[str, ...] = ()

    def figure(self) -> "Figure":
        """Draw every target's 95% limit, with the candidates.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .._files.survey_summary import survey_figure

        return survey_figure(self.limits, self.candidates)


def survey(
    table: "str | os.PathLike[str] | Table",
    out: str | os.PathLike[str],
    *,
    client: Any = None,
    nproc: int | None = None,
    overwrite: bool = False,
    verbose: bool = True,
) -> Survey:
    """Search each sequence in a table as ``vip-amat detect`` would, and gather the results.

    A target that fails is recorded with its cause, and stops no other. A second run searches only
    the targets that failed, are new, or whose row or files have changed.

    Parameters
    ----------
    table : path or astropy.table.Table
        CSV or ECSV, with the columns `name`, `cube`, `angles` and `psf`, and any other option of
        ``vip-amat detect``. Relative paths start from the file's folder.
    out : path
        Gets a folder for each target, and candidates.ecsv, limits.ecsv, limits.png and
        status.ecsv.
    client : dask.distributed.Client, optional
        Run the targets on this cluster, whose workers must see the input files at the same paths.
        By default they run in turn.
    nproc : int, optional
        Threads for each target; by default every core, or every thread of its worker.
    overwrite : bool
        Search every target again, and replace results that no survey wrote.
    verbose : bool
        Show progress.

    Returns
    -------
    Survey
    """
    from ._survey_run import run_survey

    options = {"client": client, "nproc": nproc, "overwrite": overwrite, "verbose": verbose}
    return run_survey(table, out, **options)
