"""What the counts leave over against the posterior, gathered in one pass over some of its draws.

Each statistic D is a sum over cells whose mean and variance under a replicate of the counts are known for
any draw, so no replicate is simulated. If the model is right, the counts are themselves a replicate for a
draw from the posterior. So the posterior mean of ``D - E[D | draw]`` has the variance

    E Var(D | draw)  -  Var over the posterior of (D - E[D | draw])

The second term is what the model absorbs by having been fitted to these counts. Leaving it out, as a plain
posterior predictive p-value does, would hide most misfit. A censored count is drawn from its range.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from ..posterior.predictor import Predictor

DRAWS = 200
SMALL = 5000
"""A panel of up to this many cells can afford a fifth of the draws, if that is more than `DRAWS`."""
LEAST_KEPT = 0.25
"""The variance is taken to be at least this share of the first term, since the difference is noisy."""
SOFTENING = 0.5
"""Residuals are ``(y - mean) / sqrt(variance + SOFTENING)``, so that one rare case cannot dominate a sum."""


@dataclass(frozen=True, eq=False)
class Statistic:
    """Posterior means of some sums, of their expectations and of their variances, as (sum, outcome)."""

    observed: np.ndarray
    expected: np.ndarray
    variance: np.ndarray
    absorbed: np.ndarray

    def _sharpen(self, z: np.ndarray) -> np.ndarray:
        """A z-score for the variance that is left once the fit has absorbed its part."""
        kept = 1 - self.absorbed / np.maximum(self.variance, 1e-300)
        return np.where(self.variance > 0, z / np.sqrt(np.maximum(kept, LEAST_KEPT)), 0)

    def _from_tail(self, tail: np.ndarray) -> np.ndarray:
        size = -special.ndtri(np.nan_to_num(tail, nan=0.5).clip(1e-300, 0.5))
        return self._sharpen(np.sign(self.observed - self.expected) * size)

    def as_normal(self) -> np.ndarray:
        """The z-score of a sum of products."""
        return self._sharpen((self.observed - self.expected) / np.sqrt(self.variance + 1e-300))

    def as_gamma(self) -> np.ndarray:
        """The z-score of a sum of squares, from the gamma with its mean and variance."""
        rate = self.expected / np.maximum(self.variance, 1e-300)
        at = rate * self.expected, rate * self.observed
        return self._from_tail(np.minimum(special.gammainc(*at), special.gammaincc(*at)))

    def as_count(self) -> np.ndarray:
        """The z-score of a count, from the binomial or negative binomial with its mean and variance."""
        mean, high = self.expected + 1e-300, self.observed > self.expected
        excess = self.variance / mean - 1
        excess = np.where(np.abs(excess) < 1e-6, 1e-6, excess)
        # P(Y >= y) is the incomplete beta function I_x(y, b), and P(Y <= y) is 1 - I_x(y + 1, b).
        y = np.where(high, self.observed, self.observed + 1)
        size = mean / np.abs(excess)
        b = np.where(excess > 0, size, np.maximum(size - y + 1, 1e-3))
        x = np.where(excess > 0, excess / (1 + np.abs(excess)), -excess)
        return self._from_tail(
            special.betainc(np.where(high, y, b), np.where(high, b, y), np.where(high, x, 1 - x))
        )


@dataclass(frozen=True, eq=False)
class Residuals:
    """The statistics that `gather` finds: `totals` for each of its groups, and `products` for its pairs."""

    totals: list[Statistic]
    zeros: Statistic
    squares: Statistic
    products: list[Statistic]
    scales: list[np.ndarray]
    """What each of `products` would be if its pairs were perfectly correlated."""


def gather(
    predictor: Predictor, groups: list[sparse.csr_array], pairs: list[sparse.csr_array], seed: int
) -> Residuals:
    """`groups` are (group x outcome, cell) and `pairs` are (cell, cell), with cells in the panel's order."""
    seen, cells = predictor.observations, predictor.cells(slice(None))
    rng = np.random.default_rng(seed)
    n_outcomes = seen.panel.shape[2]
    affordable = min(predictor.n_draws // 5, 1000) if len(cells) <= SMALL else 0
    chosen = predictor.some_draws(max(DRAWS, affordable))
    used, at = seen.informative[cells, None], seen.exposure[cells, None]

    def by_outcome(x: np.ndarray) -> np.ndarray:
        return x.reshape(-1, n_outcomes, *x.shape[1:]).sum(axis=0)

    # Means over the draws: of nine figures for each cell, and of each statistic's gap and squared gap.
    means, first, second = 0.0, 0.0, 0.0
    for draws in predictor.in_chunks(chosen):
        eta, values = predictor.reported(draws)
        mean, variance, fourth = (np.where(used, x, 0) for x in seen.likelihood.cumulants(eta, at, values))
        y = seen.fill_counts(rng, cells, eta, values)
        zero = np.exp(seen.likelihood.log_probability(np.zeros(1), eta, at, values)) * used
        is_zero = (y == 0) * used
        weight, gap = 1 / (variance + SOFTENING), y - mean
        r, square = gap * np.sqrt(weight), variance * weight
        # Var (y - mean)^2 is the fourth cumulant plus 2 variance^2.
        spread = fourth * weight**2 + 2 * square**2
        each = y, mean, variance, is_zero, zero, zero * (1 - zero), r * r, square, spread
        means = means + np.array([x.sum(axis=1) for x in each]) / len(chosen)
        sums = [is_zero - zero, r * r - square, *(r * (matrix @ r) for matrix in pairs)]
        gaps = np.concatenate([*map(by_outcome, sums), *(matrix @ gap for matrix in groups)])
        first = first + gaps.sum(axis=1) / len(chosen)
        second = second + (gaps**2).sum(axis=1) / len(chosen)

    means, first = np.asarray(means), np.reshape(first, (-1, n_outcomes))
    absorbed = np.reshape(second, first.shape) - first**2
    absorbed *= max(1 - 1.5 * (2 / len(chosen)) ** 0.5, 0)  # less 1.5 standard errors, for the draws' noise
    summed = by_outcome(means.T).T
    # The nine are an observed value, its mean and its variance for the count, a zero and a squared residual.
    zeros = Statistic(summed[3], summed[4], summed[5], absorbed[0])
    squares = Statistic(summed[6], summed[7], summed[8], absorbed[1])
    square, root = means[7], np.sqrt(means[7])
    products = [
        Statistic(first[k], np.zeros(n_outcomes), by_outcome(square * (matrix @ square)), absorbed[k])
        for k, matrix in enumerate(pairs, 2)
    ]
    totals = []
    start = 2 + len(pairs)
    for matrix in groups:
        y, mean, variance = ((matrix @ x).reshape(-1, n_outcomes) for x in means[:3])
        totals.append(Statistic(y, mean, variance, absorbed[start : start + len(y)]))
        start += len(y)
    return Residuals(
        totals, zeros, squares, products, [by_outcome(root * (matrix @ root)) for matrix in pairs]
    )
