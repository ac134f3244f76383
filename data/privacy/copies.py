"""Finds the columns that repeat the counts, such as last month's cases or their log incidence."""

from itertools import product

import numpy as np

from ...messages.errors import InputError
from ..panel import Cells, Panel

MOST_LAG = 106
CHANCE = 1e-9
"""Values in a random order would follow the counts less often than this."""
EXCEPTIONS = 0.2
"""The most steps that may break the order, for each that keeps it, as when a count was revised."""
_ADDED = (0, 0.5, 1)
"""What people add to a count before they take the logarithm of its rate."""
_SCREENED_CELLS = 300


def check_set_aside(panel: Panel) -> None:
    """Refuse a column or covariate through which a fit would see the counts that are set aside."""
    if panel.set_aside is None:
        return
    columns = {name: column.as_numbers()[:, column.history :] for name, column in panel.columns.items()}
    marked = {*panel.count_covariates, *(name for name, x in panel.columns.items() if x.counts is not None)}
    for name, values in (columns | panel.covariates | panel.reporting_covariates).items():
        lags = (copied_counts(x, panel, len(panel.periods) - 1) for x in (values, changes(values)))
        if name in marked or any(lag is not None for lag in lags):
            raise InputError(
                f"{name!r} follows the counts, so through it the fit would see those that are set aside. "
                "Leave it out."
            )


def changes(values: Cells) -> Cells:
    """From each period to the next, without the noise that standardising leaves in the last digits."""
    scale = np.abs(np.nan_to_num(values)).max(initial=0) or 1.0
    return np.diff(values / scale, axis=1, prepend=np.nan).round(13)


def copied_counts(values: np.ndarray, seen: Panel, most_lag: int) -> int | None:
    """The least k for which ``values[t]`` is a monotone function of a count or rate at ``t - k``.

    `values` is (areas, periods, outcomes), and the counts are those of the panel `seen`. None if there is
    no such k up to `most_lag`. Each candidate is tried on a few cells first, and on all only if it passes.
    """
    _, n_periods, n_outcomes = seen.shape
    pairs = sorted({(0, j) for j in range(n_outcomes)} | {(j, j) for j in range(n_outcomes)})
    areas, periods = np.nonzero(seen.observed.any(axis=2))
    screened = np.random.default_rng(0).permutation(len(areas))[:_SCREENED_CELLS]
    for lag in range(min(most_lag, MOST_LAG) + 1):
        within = periods < n_periods - lag
        sample = screened[within[screened]]
        few = areas[sample], periods[sample]
        every = areas[within], periods[within]
        for (own, outcome), rate in product(pairs, _rates(seen, lag)):
            kept, broken = _steps(values[:, lag:, own][few], _source(seen, few, outcome, *rate))
            if broken > 4 + 2 * EXCEPTIONS * kept:
                continue
            x, y = values[:, lag:, own][every], _source(seen, every, outcome, *rate)
            sizes = [size[..., outcome][every] for size in _sizes(seen, lag)]
            if _follows(x, y) and not any(_follows_as_well(x, y, size) for size in sizes):
                return lag
    return None


def _sizes(seen: Panel, lag: int) -> list[np.ndarray]:
    """The populations and the expected counts, in the period of a count and `lag` periods later."""
    return [x[:, k:] for x in (seen.population, seen.expected) if x is not None for k in sorted({0, lag})]


def _follows_as_well(x: np.ndarray, y: np.ndarray, size: np.ndarray) -> bool:
    """Whether x keeps the order of a population about as well as that of y, so may be made from it alone.

    Large counts fall in the order of the populations. So does ``(count + 0.5) / population`` of rare cases.
    """
    return _steps(x, np.where(np.isnan(y), np.nan, size))[1] <= 2 * _steps(x, y)[1]


def _rates(seen: Panel, lag: int) -> list[tuple[float, np.ndarray | None]]:
    """What may be added to a count, and what may divide it: the population or expected count, then or now."""
    return [(0, None), *product(_ADDED, _sizes(seen, lag))]


def _source(
    seen: Panel, cells: tuple[np.ndarray, np.ndarray], outcome: int, added: float, sizes: np.ndarray | None
) -> np.ndarray:
    size = 1 if sizes is None else sizes[..., outcome][cells]
    return (seen.cases[..., outcome][cells] + added) / np.where(size > 0, size, np.nan)


def _known(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    both = np.isfinite(x) & np.isfinite(y)
    return x[both], y[both]


def _steps(x: np.ndarray, y: np.ndarray) -> tuple[int, int]:
    """In the order of y: how many changes of x a monotone function of y would make, and how many not.

    A covariate that only explains the counts, however well, breaks the order at about every other step.
    """
    x, y = _known(x, y)
    order = np.lexsort((x, y))
    steps, slack = np.diff(x[order]), 1e-12 * np.abs(x).max(initial=0)
    between = steps[np.diff(y[order]) > 0]
    kept = max(np.count_nonzero(between > slack), np.count_nonzero(between < -slack))
    return int(kept), int(np.count_nonzero(np.abs(steps) > slack) - kept)


def _follows(x: np.ndarray, y: np.ndarray) -> bool:
    """Whether x keeps y's order beyond chance, and is more than a coarse grouping.

    Of the ``n! / product of ties!`` orders of x, at most ``(b + 1)^n`` have b breaks.
    """
    from scipy import special  # Slow to import, and reading a panel does not need it.

    kept, broken = _steps(x, y)
    x, y = _known(x, y)
    ties = np.unique(x, return_counts=True)[1]
    orders = special.gammaln(len(x) + 1) - special.gammaln(ties + 1).sum() - len(x) * np.log1p(broken)
    is_telling = orders > -np.log(CHANCE) and len(ties) ** 2 >= len(np.unique(y))
    return bool(is_telling and broken <= EXCEPTIONS * kept)
