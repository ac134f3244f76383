"""Finds the columns that repeat the counts, such as last month's cases or their logarithm."""

import numpy as np
from scipy import special

from ...data import Panel

MOST_LAG = 106
CHANCE = 1e-9
"""Values in a random order would follow the counts less often than this."""
_GLANCE = 300


def copied_counts(values: np.ndarray, seen: Panel) -> int | None:
    """The least k for which ``values[t]`` is a monotone function of a count or rate at ``t - k``."""
    (_, n_periods, n_outcomes), people = seen.shape, seen.population
    sources = [seen.cases] + ([] if people is None else [seen.cases / np.where(people > 0, people, np.nan)])
    pairs = {(0, j) for j in range(n_outcomes)} | {(j, j) for j in range(n_outcomes)}
    glance = np.flatnonzero(seen.observed.any(axis=(1, 2)))[: _GLANCE // n_periods + 1]
    for lag in range(min(n_periods - 1, MOST_LAG) + 1):
        for own, outcome, source in ((*pair, source) for pair in sorted(pairs) for source in sources):
            x, y = values[:, lag:, own], source[:, : n_periods - lag, outcome]
            if _is_monotone(x[glance], y[glance]) and _is_monotone(x, y) and _is_telling(x, y):
                # Large counts fall in the order of the populations, and so does a covariate made from those.
                size = np.where(np.isnan(y), np.nan, seen.expected[:, : n_periods - lag, outcome])
                if not _is_monotone(x, size):
                    return lag
    return None


def _known(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    both = np.isfinite(x) & np.isfinite(y)
    return x[both], y[both]


def _is_monotone(x: np.ndarray, y: np.ndarray) -> bool:
    x, y = _known(x, y)
    order = np.argsort(y)
    steps, slack = np.diff(x[order]), 1e-12 * np.abs(x).max(initial=0)
    is_function = (np.abs(steps[np.diff(y[order]) == 0]) <= slack).all()
    return bool(is_function and ((steps >= -slack).all() or (steps <= slack).all()))


def _is_telling(x: np.ndarray, y: np.ndarray) -> bool:
    """Whether x is more than a coarse grouping, and has enough orders: ``n! / product of ties!``."""
    x, y = _known(x, y)
    ties = np.unique(x, return_counts=True)[1]
    orders = special.gammaln(len(x) + 1) - special.gammaln(ties + 1).sum()
    return bool(orders > -np.log(CHANCE) and len(ties) ** 2 >= len(np.unique(y)))
