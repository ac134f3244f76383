"""Which of a panel's columns and covariates are the table's own counts.

The reader marks them, so that `hide_counts` still knows them once their outcome has been left out.

Here a table is an array over (area, period, outcome, stratum, figure), as `Panel.strata` is. A panel without
strata has one stratum.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .columns import Column
from .panel import Cells, Panel

LOWER, UPPER, EXPECTED, PEOPLE = range(4)


def table_of(panel: Panel) -> Cells:
    """The panel's strata if they still add up to its counts, and otherwise its cells."""
    bounds = np.stack(panel.bounds, axis=-1)
    has_count = ~np.isnan(bounds[..., LOWER])
    if panel.strata is not None and panel.strata.shape[:3] == panel.shape:
        table = panel.strata.copy()
        table[~has_count, :, :EXPECTED] = np.nan
        if np.array_equal(table[..., :EXPECTED].sum(axis=3), bounds, equal_nan=True):
            return table
    people = np.zeros(panel.shape) if panel.population is None else panel.population
    return np.stack([*panel.bounds, panel.expected, people], axis=-1)[..., None, :]


def with_counts_marked(panel: Panel, named: Mapping[str, list[int]] | None = None) -> Panel:
    """The panel with `Column.counts` and `count_covariates` for whatever repeats one of its outcomes.

    `named` has the columns that are known to be counts, each with the positions of its outcomes.
    """
    known = {name: [j] for j, name in enumerate(panel.outcomes)} | dict(named or {})
    columns = {}
    for name, column in panel.columns.items():
        values = column.as_numbers()[:, column.history :]
        counts = _counts_behind(column)
        if counts is None:
            outcomes = known.get(name)
            if outcomes is None or not _within(values, *(side[..., outcomes] for side in panel.bounds)):
                outcomes = repeated_outcomes(values, panel)
            if outcomes is not None:
                counts = _counts_of(panel, outcomes)
        columns[name] = replace(column, counts=counts)

    covariates = panel.covariates | panel.reporting_covariates
    marked = [
        name
        for name, values in covariates.items()
        if name in panel.count_covariates or _is_count_covariate(name, values, panel)
    ]
    return replace(panel, columns=columns, count_covariates=tuple(marked))


def repeated_outcomes(values: Cells, panel: Panel) -> list[int] | None:
    """The outcome whose counts the values repeat, or all of them, as in a long table. None if there is none.

    Where a count is a range, the value may lie anywhere in it.
    """
    for outcomes in _candidates(panel):
        lower, upper = (np.broadcast_to(side[..., outcomes], values.shape) for side in panel.bounds)
        has_count = ~np.isnan(lower)
        both = has_count & ~np.isnan(values)
        if 2 * both.sum() < has_count.sum() or not _within(values, lower, upper):
            continue
        # To lie within a wide range shows nothing, unless every value is at its middle.
        is_middle = np.array_equal(values[both], (lower + upper)[both] / 2)
        telling = values[both] if is_middle else values[both & (lower == upper)]
        if len(np.unique(telling)) > 1:
            return outcomes
    return None


def _candidates(panel: Panel) -> list[list[int]]:
    """What a column of counts may hold: one outcome in a wide table, or each in turn in a long one."""
    every = list(range(len(panel.outcomes)))
    return [*([j] for j in every), every]


def _within(values: Cells, lower: Cells, upper: Cells) -> bool:
    """Whether no value lies outside its bounds."""
    return not ((values < lower) | (values > upper)).any()


def _counts_of(panel: Panel, outcomes: list[int]) -> Cells:
    """`Column.counts` for a column that repeats these outcomes."""
    table = table_of(panel)[:, :, outcomes]
    # An expected count from the table's own rates may be 0 only because of the counts.
    nobody = table[..., EXPECTED if panel.own_rates is False or panel.population is None else PEOPLE] == 0
    return np.stack([table[..., LOWER], table[..., UPPER], ~nobody], axis=-1)


def _counts_behind(column: Column) -> Cells | None:
    """The column's `counts` for the periods that it still has, unless it has been given other values."""
    if column.counts is None:
        return None
    values = column.as_numbers()[:, column.history :]
    counts = column.counts[:, : values.shape[1]]
    if counts.shape[:2] != values.shape[:2]:
        return None
    totals = counts.sum(axis=3)
    return counts if _within(values, totals[..., LOWER], totals[..., UPPER]) else None


def _is_count_covariate(name: str, values: Cells, panel: Panel) -> bool:
    """Whether a covariate is an outcome's count, or the indicator of one of its values, such as ``y=3``."""
    mean, sd = panel.scales.get(name, (0, 1))
    if repeated_outcomes((values * sd + mean).round(6), panel) is not None:
        return True
    level = name.rpartition("=")[2]
    if "=" not in name or not level.isdecimal():
        return False
    for outcomes in _candidates(panel):
        cases = np.broadcast_to(panel.cases[..., outcomes], panel.shape)
        is_exact = ~np.isnan(cases)
        if values[is_exact].any() and np.array_equal(values[is_exact], cases[is_exact] == int(level)):
            return True
    return False
