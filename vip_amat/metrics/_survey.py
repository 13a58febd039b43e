"""Many sequences, searched from one table."""

import os
from typing import TYPE_CHECKING, Any

from .._survey.result import Survey

if TYPE_CHECKING:
    from astropy.table import Table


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
    from .._survey.run import run_survey

    return run_survey(table, out, client=client, nproc=nproc, overwrite=overwrite, verbose=verbose)
