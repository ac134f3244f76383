"""The likelihood of a cell whose count is known only by bounds.

    P(what is known | eta) = sum over the totals n within the bounds of  P(n | eta) w(n)

``w(n)`` is the chance that n cases, shared among the cell's strata, leave every stratum within its own
bounds. It is 1 without strata. The strata share one risk, so w does not depend on eta, and for the
Poisson the sum equals the product of the strata's own probabilities.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from ...data.ranges import Ranges
from ...spatial.constraints import indicator
from .. import ops
from ..ops import Array, Values
from .base import Derivatives, Exposure, Likelihood
from .likelihoods import LIKELIHOODS

CHUNK = 1_000_000
"""Arrays over (possible total, draw) are made about this large."""
NEVER = -1e4
"""The log weight of a total that cannot happen. It is finite so that differences stay defined."""


def _as_column(eta: Array) -> tuple[slice | None, ...]:
    """The index that makes a vector broadcast against the draws of `eta`, if it has any."""
    return (slice(None), *[None] * (eta.ndim - 1))


@dataclass(frozen=True, eq=False)
class Censored:
    """Some censored cells. Methods take ``eta`` with a row for each, and may have a column for each draw."""

    cells: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    likelihood: Likelihood
    exposure: Exposure
    log_weights: np.ndarray
    """``log w`` for each of `ranges.counts`."""

    @cached_property
    def ranges(self) -> Ranges:
        """Every total that each cell can have, cell after cell."""
        return Ranges.between(self.lower, self.upper)

    @cached_property
    def _by_total(self) -> tuple[Exposure, np.ndarray]:
        """Each total's exposure, and the part of its term that depends on no parameter."""
        at = self.exposure[self.ranges.owner]
        return at, self.likelihood.constant(self.ranges.counts, at) + self.log_weights

    def _terms(self, eta: Array, values: Values) -> Array:
        """``log P(n | eta) w(n)`` for every total."""
        at, constant = self._by_total
        column = _as_column(eta)
        counts, eta = self.ranges.counts[column], eta[self.ranges.owner]
        return self.likelihood.kernel(counts, eta, at[column], values) + constant[column]

    def parts(self, cells: np.ndarray, draws: int) -> Iterator[tuple[np.ndarray, "Censored"]]:
        """Those of `cells` that are censored, a chunk at a time: their places in `cells`, and themselves."""
        found = np.searchsorted(self.cells, cells).clip(max=len(self.cells) - 1)
        places = np.flatnonzero(self.cells[found] == cells)
        if len(self.ranges.counts) * draws < CHUNK and np.array_equal(cells[places], self.cells):
            yield places, self
            return
        if not len(places):
            return
        chunk = np.cumsum((self.upper - self.lower + 1)[found[places]]) * draws // CHUNK
        for some in np.split(places, np.flatnonzero(np.diff(chunk)) + 1):
            k, starts = found[some], self.ranges.starts[found[some]]
            rows = Ranges.between(starts, starts + self.upper[k] - self.lower[k]).counts
            chosen = self.cells[k], self.lower[k], self.upper[k], self.likelihood, self.exposure[k]
            yield some, Censored(*chosen, self.log_weights[rows])

    def log_probability(self, eta: np.ndarray, values: Values) -> np.ndarray:
        """That of what is known of each cell."""
        return self.ranges.log_total(self._terms(eta, values))

    def log_likelihood(self, eta: Array, values: Values) -> Array:
        """The sum of `log_probability` for one vector, in arithmetic that can be differentiated.

        Such arithmetic has no maximum. Each cell's first, last and likeliest terms stand in for it.
        """
        terms, owner, starts = self._terms(eta, values), self.ranges.owner, self.ranges.starts
        marks = starts, starts + (self.upper - self.lower).astype(int), self._likeliest
        top = reduce(lambda a, b: a + ops.softplus(b - a), (terms[mark] for mark in marks))
        sums = self._sums
        return ops.log(ops.sparse_dot(sums, ops.exp(terms - top[owner]).reshape((-1, 1)))).sum() + top.sum()

    @cached_property
    def _sums(self) -> sparse.csr_array:
        return indicator(self.ranges.owner)

    @cached_property
    def _at_risk_one(self) -> np.ndarray:
        """The totals' log probabilities there, roughly: they are Poisson whatever the likelihood."""
        at, poisson = self._by_total[0], LIKELIHOODS["poisson"]
        return poisson.log_probability(self.ranges.counts, 0.0, at, {}) + self.log_weights

    @cached_property
    def _likeliest(self) -> np.ndarray:
        is_best = self._at_risk_one == self.ranges.largest(self._at_risk_one)[self.ranges.owner]
        return self.ranges.largest(np.arange(len(is_best)) * is_best)

    def typical(self) -> np.ndarray:
        """Each cell's mean total at risk 1."""
        return self.ranges.total(self.ranges.shares(self._at_risk_one) * self.ranges.counts)

    def derivatives(self, eta: np.ndarray, values: Values) -> Derivatives:
        """Those of a mixture: the totals' own, plus the cumulants of their scores (Louis 1982)."""
        ranges, column = self.ranges, _as_column(eta)
        shares, at = ranges.shares(self._terms(eta, values)), self._by_total[0][column]
        d1, d2, d3 = self.likelihood.derivatives(ranges.counts[column], eta[ranges.owner], at, values)
        first = ranges.total(shares * d1)
        gap = d1 - first[ranges.owner]
        return (
            first,
            ranges.total(shares * (d2 + gap**2)),
            ranges.total(shares * (d3 + gap * (3 * d2 + gap**2))),
        )

    def draw(self, rng: np.random.Generator, eta: np.ndarray, values: Values) -> np.ndarray:
        """A total for each cell and draw, given what is known, by inverting its distribution function."""
        ranges = self.ranges
        below = np.cumsum(ranges.shares(self._terms(eta, values)), axis=0) - ranges.owner[:, None]
        passed = ranges.total(1 * (below < rng.random(eta.shape)[ranges.owner]))
        return np.minimum(self.lower[:, None] + passed, self.upper[:, None])


def strata_weights(strata: np.ndarray, likelihood: Likelihood, totals: Ranges) -> np.ndarray:
    """``log w(n)`` for the `totals` of cells whose `strata` are laid out like `Panel.censored_strata`.

    At risk 1, ``w(n) = P(every stratum is within its bounds, and they add up to n) / P(the total is n)``.
    The numerator is the convolution of the strata's probabilities, each cut to its bounds. `likelihood` is
    that of the strata, given the risk that they share.
    """

    def at_risk_one(y: np.ndarray, expected: np.ndarray, people: np.ndarray) -> np.ndarray:
        rate = np.divide(expected, people, out=np.full(people.shape, 0.5), where=people * expected > 0)
        at = Exposure(expected, people * (expected > 0), rate.clip(max=1 - 1e-12))
        most = np.where(expected > 0, people if likelihood.is_logistic else np.inf, 0)
        return np.where(y <= most, likelihood.log_probability(np.minimum(y, most), 0.0, at, {}), -np.inf)

    joint = np.zeros((len(strata), 1))
    for lower, upper, expected, people in np.moveaxis(strata, 0, -1):
        before, width = joint, int((upper - lower).max())
        joint = np.full((len(strata), before.shape[1] + width), -np.inf)
        for step in range(width + 1):
            rows, columns = np.flatnonzero(lower + step <= upper), slice(step, step + before.shape[1])
            own = at_risk_one(lower[rows] + step, expected[rows], people[rows])[:, None]
            joint[rows, columns] = np.logaddexp(joint[rows, columns], before[rows] + own)
    lower, _, expected, people = strata.sum(axis=1)[totals.owner].T
    joint = joint[totals.owner, (totals.counts - lower).astype(int)]
    with np.errstate(invalid="ignore"):
        return np.fmax(np.minimum(joint - at_risk_one(totals.counts, expected, people), 0), NEVER)
