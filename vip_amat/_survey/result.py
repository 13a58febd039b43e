"""The result of `survey`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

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
        from .._figures.survey import survey_figure

        return survey_figure(self.limits, self.candidates)
