"""The likely values of counts that are known only by their ranges, under a Poisson log-linear model.

Each array has an entry for each row of a table. `bounds` is (rows, 2), and the rest are (rows,).
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import NDArray

from .ranges import Ranges

ROUNDS = 60
PRIOR_VARIANCE = 0.25
"""Of the areas', periods' and cells' log rates. It has the weight of one observation."""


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
    rows = _Rows(bounds)
    filled = bounds.mean(axis=1)
    codes = [np.unique(factor, return_inverse=True)[1] for factor in (stratum, *factors)]
    effects: list[np.ndarray] = [np.zeros(code.max() + 1) for code in codes]
    effects[0] = np.log((np.bincount(codes[0], filled) + 0.5) / np.bincount(codes[0], people))
    precisions = np.full(len(codes), 1 / PRIOR_VARIANCE)
    variances = [np.zeros_like(x) for x in effects]
    for _ in range(ROUNDS):
        eta = sum(x[code] for x, code in zip(effects, codes, strict=True))
        variance = sum(x[code] for x, code in zip(variances, codes, strict=True))
        before = filled.sum()
        largest = 0.0
        filled, score, information = rows.moments(np.log(people) + eta, np.sqrt(variance))
        for _, (k, code) in product(range(3), enumerate(codes)):
            is_random = k > 0  # The strata come first, and have half a case in place of a normal prior.
            prior_score = -precisions[k] * effects[k] if is_random else 0.5
            prior_information = precisions[k] if is_random else 0.5
            curvature = np.bincount(code, information) + prior_information
            step = ((np.bincount(code, score) + prior_score) / curvature).clip(-0.3, 0.3)
            effects[k] += step
            score = score - information * step[code]
            largest = max(largest, np.abs(step).max())
            if is_random:
                # MacKay's update: the variance is the sum of squares over the effective number of levels.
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
            at = eta + node * sd
            count = self.lower.copy()
            variance = np.zeros(len(eta))
            shares = ranges.shares(ranges.counts * at[hidden][ranges.owner] - self.log_factorial)
            count[hidden] = ranges.total(shares * ranges.counts)
            variance[hidden] = ranges.total(shares * (ranges.counts - count[hidden][ranges.owner]) ** 2)
            total += weight * np.array([count, count - np.exp(at), np.maximum(np.exp(at) - variance, 0)])
        return total
