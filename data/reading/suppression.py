"""What a table's suppressed counts mean: their bounds, and how many cases they are likely to hide."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ...messages.errors import listed
from ..ranges import Ranges
from ..tables.layout import Layout

ROUNDS = 60
PRIOR_VARIANCE = 0.25
"""Of the areas', periods' and cells' log rates. It has the weight of one observation."""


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
        if not (rows := open_ended & (outcome == j)).any():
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
    if names := sorted(", ".join((*layout.strata[k // n], layout.outcomes[k % n])) for k in vague):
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
    area, period, outcome = np.unravel_index(layout.cell, layout.shape)
    stratum = np.broadcast_to(layout.stratum_rank[:, None], layout.cell.shape)
    for j in np.unique(outcome[hidden]):
        rows = np.nonzero((outcome == j) & ~np.isnan(found) & (population > 0))
        order = np.lexsort((stratum[rows], layout.cell[rows]))  # so that the rows' order changes nothing
        rows = rows[0][order], rows[1][order]
        factors = [area[rows], period[rows], layout.cell[rows]][: 2 + (len(layout.strata) > 1)]
        found[rows] = impute(counts[rows], population[rows], stratum[rows], factors)
    return found


def impute(
    bounds: NDArray[np.float64],
    people: NDArray[np.float64],
    stratum: np.ndarray,
    factors: Sequence[np.ndarray],
) -> NDArray[np.float64]:
    """``E[y | its range]`` under a Poisson log-linear mixed model.

        log mean = log people + a[stratum] + sum over factors of x[level],    x ~ N(0, variance of the factor)

    Each level gets a normal variational posterior, by backfitted Newton steps on the exact likelihood.
    Each stratum gets half a case more, which keeps its rate finite if no count of it is known to be above 0.
    """
    rows, filled = _Rows(bounds), bounds.mean(axis=1)
    codes = [np.unique(factor, return_inverse=True)[1] for factor in (stratum, *factors)]
    effects: list[np.ndarray] = [np.zeros(code.max() + 1) for code in codes]
    effects[0] = np.log((np.bincount(codes[0], filled) + 0.5) / np.bincount(codes[0], people))
    precisions, variances = np.full(len(codes), 1 / PRIOR_VARIANCE), [0 * x for x in effects]
    for _ in range(ROUNDS):
        eta, variance = (
            sum(x[code] for x, code in zip(xs, codes, strict=True)) for xs in (effects, variances)
        )
        before, largest = filled.sum(), 0.0
        filled, score, information = rows.moments(np.log(people) + eta, np.sqrt(variance))
        for _, (k, code) in product(range(3), enumerate(codes)):
            pull, stiffness = (-precisions[k] * effects[k], precisions[k]) if k else (0.5, 0.5)
            curvature = np.bincount(code, information) + stiffness
            step = ((np.bincount(code, score) + pull) / curvature).clip(-0.3, 0.3)
            effects[k] += step
            score, largest = score - information * step[code], max(largest, np.abs(step).max())
            if k:  # MacKay's update: the variance is the sum of squares over the effective number of levels.
                variances[k] = (variances[k] + 1 / curvature) / 2
                used = (1 - precisions[k] / curvature).sum()
                precisions[k] = (used + 1) / (effects[k] @ effects[k] + PRIOR_VARIANCE)
        if largest < 0.01 and abs(filled.sum() / before - 1) < 1e-3:
            break
    return np.where(rows.hidden, filled, rows.lower)


class _Rows:
    def __init__(self, bounds: NDArray[np.float64]) -> None:
        self.lower, self.hidden = bounds[:, 0], bounds[:, 0] < bounds[:, 1]
        self.ranges = Ranges.between(*bounds[self.hidden].T)
        self.log_factorial = np.cumsum(np.log(np.maximum(self.ranges.counts, 1)))  # up to a constant a range

    def moments(self, eta: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """``E[y]``, the score ``E[y] - mean`` and the information ``mean - Var[y]``, given each row's range.

        They are averaged over ``log mean ~ N(eta, sd^2)`` by Gauss-Hermite quadrature.
        """
        ranges, hidden, total = self.ranges, self.hidden, np.zeros((3, len(eta)))
        for node, weight in (-(3**0.5), 1 / 6), (0, 2 / 3), (3**0.5, 1 / 6):
            at, count, variance = eta + node * sd, self.lower.copy(), np.zeros(len(eta))
            shares = ranges.shares(ranges.counts * at[hidden][ranges.owner] - self.log_factorial)
            count[hidden] = ranges.total(shares * ranges.counts)
            variance[hidden] = ranges.total(shares * (ranges.counts - count[hidden][ranges.owner]) ** 2)
            total += weight * np.array([count, count - np.exp(at), np.maximum(np.exp(at) - variance, 0)])
        return total
