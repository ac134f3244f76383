"""What a table's suppressed counts mean: their bounds, and how many cases they are likely to hide.

`counts` is (rows, count columns, 2), with the lower and upper bounds last. The other arrays are (rows,
count columns).
"""

import numpy as np
from numpy.typing import NDArray

from ....messages.errors import listed
from ...imputation import impute
from .layout import Layout


def settle_bounds(
    layout: Layout,
    counts: NDArray[np.float64],
    below: NDArray[np.bool_],
    at_risk: NDArray[np.bool_],
    notes: list[str],
) -> None:
    """Narrow the bounds of `counts`, in place, by what the rest of the table shows.

    A count such as ``<5`` (`below`) is not 0 in an outcome whose zeros are printed. Zeros that had to be,
    with nobody at risk or throughout a stratum, do not show that. With nobody at risk, it is 0.
    """
    least, most = counts[..., 0], counts[..., 1]
    most[~at_risk & (least == 0)] = 0
    outcome = layout.cell % len(layout.outcomes)
    group = layout.stratum[:, None] * len(layout.outcomes) + outcome
    printed = (most == 0) & at_risk & ~below & np.isin(group, group[most > 0])
    open_ended = below & (most > 0)
    for j, name in enumerate(layout.outcomes):
        rows = open_ended & (outcome == j)
        if not rows.any():
            continue
        top = int(most[rows].max())
        if printed[outcome == j].any():
            least[rows] = 1
            reason, lowest = "is printed elsewhere", 1
        else:
            reason, lowest = "is never printed", 0
        notes.append(
            f"In {name!r} a count such as <{top + 1} is read as {lowest} to {top}, since 0 {reason}. "
            f"Write {1 - lowest}-{top} if that is what it means."
        )


def note_unbounded(layout: Layout, counts: NDArray[np.float64], notes: list[str]) -> None:
    """Name the strata and outcomes in which no count is known to be above 0, though some may be."""
    n = len(layout.outcomes)
    group = layout.stratum[:, None] * n + layout.cell % n
    vague = np.setdiff1d(group[counts[..., 1] > 0], group[counts[..., 0] > 0])
    names = sorted(", ".join((*layout.strata[k // n], layout.outcomes[k % n])) for k in vague)
    if names:
        notes.append(
            f"No count is known to be above 0 in {listed(names)}, so the table gives only an upper limit "
            "to the rate there."
        )


def likely_counts(
    layout: Layout, counts: NDArray[np.float64], population: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Each row's count, or its mean within its range. NaN in a cell where some stratum has no count."""
    found = np.where(np.isnan(layout.total(counts[..., 0]).ravel()[layout.cell]), np.nan, counts[..., 0])
    hidden = ~np.isnan(found) & (counts[..., 0] < counts[..., 1])
    series, period, outcome = np.unravel_index(layout.cell, layout.shape)
    stratum = np.broadcast_to(layout.stratum_rank[:, None], layout.cell.shape)
    for j in np.unique(outcome[hidden]):
        rows = np.nonzero((outcome == j) & ~np.isnan(found) & (population > 0))
        order = np.lexsort((stratum[rows], layout.cell[rows]))  # so that the rows' order changes nothing
        rows = rows[0][order], rows[1][order]
        area = series[rows] // layout.n_kept
        factors = [area, period[rows]]
        if len(layout.strata) > 1:  # Otherwise a cell has one row, and its effect cannot be estimated.
            factors.append(np.ravel_multi_index((area, period[rows], outcome[rows]), layout.shape))
        found[rows] = impute(counts[rows], population[rows], stratum[rows], factors)
    return found
