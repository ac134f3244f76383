"""The doubt that an answer lacks because the table's own rates of kept strata are taken as known.

A stratum with y cases has a log rate with the variance 1 / y. The fit has some of that, through its intercept
and any term over the strata: the covariance C of the strata's log risks over the whole panel. With g the
slopes of an answer in the strata's log rates,

    variance that is lacking = g' (diag(1 / y) - C) g
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .measures import Pooled
from .reduction import ROUNDING
from .standards import codes_along

TOO_NARROW = (
    "The interval is too narrow: the strata's overall rates come from these counts, and the fit takes them "
    "as known. Give all strata one rate in rates, and the model a term such as rw1(age)."
)
NOT_RATES = (
    "A risk is relative to its own stratum's overall rate, so this does not compare the strata's rates. Use "
    "the measure 'rate'."
)
WIDER = 1.25
"""An interval is too narrow if it should be more than this many times as wide."""

type Side = tuple[Pooled, ArrayLike]
"""Some sets, and the slope of each row's answer in the log of their measure."""


def compares_risks_of_strata(a: Pooled, b: Pooled) -> np.ndarray:
    """Marks the rows of a contrast of risks whose sides share no stratum, and so have unlike baselines."""
    panel = a.panel
    if not (panel.kept_strata and panel.own_rates) or a.measure != "risk":
        return np.zeros(a.n_rows, bool)
    stratum, n = codes_along(panel, list(panel.kept_strata)), panel.n_strata
    shared = np.intersect1d(a.row * n + stratum[a.cells], b.row * n + stratum[b.cells])
    return ~np.isin(np.arange(a.n_rows), shared // n)


def too_narrow(sides: Sequence[Side], sd: ArrayLike) -> np.ndarray:
    """Marks the rows of an answer, with these standard deviations, that lack much of their variance."""
    first = sides[0][0]
    panel, reduction = first.panel, first.reduction
    found = np.zeros(first.n_rows, bool)
    if not (panel.kept_strata and panel.own_rates) or first.measure in ("risk", "excess"):
        return found
    stratum = codes_along(panel, [*panel.kept_strata, "outcome"])
    expected = np.where(panel.counted, panel.expected, 0).ravel()
    cases = np.bincount(stratum, expected)
    variance = np.where(cases > 0, 1 / np.maximum(cases, 1), 0)

    slopes, size = sparse.csr_array((first.n_rows, len(cases))), 0.0
    for sets, slope in sides:
        slope = np.nan_to_num(np.asarray(slope, float))
        of_cells = np.nan_to_num(sets.slopes()) * slope[sets.row]
        slopes = slopes + sparse.csr_array((of_cells, (sets.row, stratum[sets.cells])), slopes.shape)
        size = size + np.abs(slope)
    allowed = (WIDER**2 - 1) * np.asarray(sd, float) ** 2 + (ROUNDING * size) ** 2
    whole = slopes.power(2) @ variance
    rows = np.flatnonzero(whole > allowed)
    if len(rows):  # C takes a pass over all the cells, and can only clear these rows.
        shares = expected / np.where(cases > 0, cases, 1)[stratum]
        weights = reduction.weights(shares, stratum, np.arange(len(stratum)), len(cases))
        risks = np.concatenate([sums for _, sums in reduction.sums(reduction.risk, weights)])
        covariance = np.atleast_2d(np.cov(np.log(np.where(risks > 0, risks, 1))))
        doubtful = sparse.csr_array(slopes)[rows]
        included = doubtful.multiply(doubtful @ covariance).sum(axis=1)
        found[rows] = whole[rows] - included > allowed[rows]
    return found
