"""Reading the `columns` of a table, and setting apart the periods that only give them a history."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...columns import Column
from ...labels import group, in_order, loose, to_text
from ...panel import Panel
from ...tables.headers import heading
from ...tables.numerals import Numbers, is_missing
from ...tables.sentinels import check_sentinels
from .covariates import on_grid
from .layout import Layout

MOST_CODES = 10_000
"""A column with more distinct numbers than this holds measurements, whose spelling does not matter."""


def read_columns(
    names: Sequence[str],
    layout: Layout,
    cases: Sequence[str],
    time: Sequence[str],
    numbers: Numbers,
    notes: list[str],
) -> tuple[dict[str, Column], Layout]:
    """The columns, and the layout without the periods before the first count."""
    has_count = np.any([~np.isnan(numbers.counts(column)[:, 0]) for column in cases], axis=0)
    area, period, outcome = np.unravel_index(layout.cell, layout.shape)
    history = int(period[has_count].min()) if has_count.any() else 0
    counted = np.isin(np.arange(np.prod(layout.shape)), layout.cell[has_count]).reshape(layout.shape)
    columns = {}
    own_counts = named_counts(names, layout, cases)
    for name in names:
        if name in time and name in ("time", *layout.calendar.parts):
            continue
        if name in own_counts and _needs_totals(layout, numbers, cases, own_counts[name]):
            columns[name] = Column(np.full(layout.shape, np.nan), history)  # `with_totals` fills it.
        elif [name] == list(time):
            columns[name] = replace(_of_periods(layout), history=history)
        elif name not in ("area", "outcome") or not any(name in key.split(", ") for key in layout.table.keys):
            column = _by_row(layout, numbers, name)
            if column.levels is None:
                check_sentinels(layout.table, name, column.values, notes)
            columns[name] = replace(
                column, values=_completed(on_grid(layout, name, column.values), counted), history=history
            )
    if not history:
        return columns, layout
    span = " to ".join(dict.fromkeys((layout.periods[0], layout.periods[history - 1])))
    notes.append(f"The rows before the first count ({span}) are history: they serve lags, and get no risks.")
    rows = period[:, 0] >= history
    n_areas, n_periods, n_outcomes = layout.shape
    shape = n_areas, n_periods - history, n_outcomes
    return columns, replace(
        layout,
        table=layout.table.keep(rows),
        calendar=layout.calendar.take(range(history, n_periods)),
        shape=shape,
        cell=np.ravel_multi_index((area[rows], period[rows] - history, outcome[rows]), shape),
        stratum=layout.stratum[rows],
    )


def named_counts(names: Sequence[str], layout: Layout, cases: Sequence[str]) -> dict[str, list[int]]:
    """The names that are a column of `cases`, however spelt, each with the positions of its outcomes."""
    found = {}
    for name in names:
        for j, column in enumerate(cases):
            are_two = name != column and {name, column} <= set(layout.table.header)
            if heading(name) == heading(column) and not are_two:
                found[name] = [j] if len(cases) > 1 else list(range(len(layout.outcomes)))
    return found


def _needs_totals(layout: Layout, numbers: Numbers, cases: Sequence[str], outcomes: list[int]) -> bool:
    """Whether a column of counts has no one number for each cell, because of strata or ranges."""
    lower, upper = numbers.counts(cases[outcomes[0]]).T
    return layout.n_summed > 1 or bool((lower < upper).any())


def with_totals(
    columns: dict[str, Column], own_counts: dict[str, list[int]], panel: Panel, notes: list[str]
) -> dict[str, Column]:
    """Fill the columns of counts that `read_columns` left empty with each cell's count, or its middle."""
    filled = dict(columns)
    middle = np.mean(panel.bounds, axis=0)
    for name, outcomes in own_counts.items():
        column = columns.get(name)
        if column is None or not np.isnan(column.values).all():
            continue
        values = column.values.copy()
        values[:, column.history :] = middle[..., outcomes]
        filled[name] = replace(column, values=values)
        if panel.suppressed[..., outcomes].any():
            notes.append(f"Where terms use the counts in {name!r}, a range stands at its middle.")
    return filled


def _of_periods(layout: Layout) -> Column:
    """The time column itself, which goes on into the periods that have no rows."""
    steps = np.indices(layout.shape)[1].astype(float)
    if all(label.removeprefix("-").isdecimal() for label in layout.periods):
        return Column(np.array(layout.periods, float)[steps.astype(int)])
    return Column(steps, levels=layout.periods, ordered=True)


def _by_row(layout: Layout, numbers: Numbers, name: str) -> Column:
    """A column whose values are still those of the rows."""
    cells, values = layout.table[name], numbers.some_values(name)
    if pd.api.types.is_any_real_numeric_dtype(cells):
        return Column(numbers.values(name))
    codes, labels = group(cells)
    found = dict(
        zip(labels, pd.Series(values).groupby(codes).first().reindex(range(len(labels))), strict=True)
    )
    found = {label: x for label, x in found.items() if not is_missing(label) or loose(label) == "none"}
    is_numeric = not np.isnan(list(found.values())).any()
    if isinstance(cells.dtype, pd.CategoricalDtype) and cells.cat.ordered:
        levels, ordered = [to_text(x) for x in cells.cat.categories], not is_numeric
    elif is_numeric and (len(found) > MOST_CODES or all(label == f"{x:.15g}" for label, x in found.items())):
        return Column(values)
    else:
        levels, ordered = in_order(found), False
    if is_numeric or not set(found) <= set(levels):
        levels, ordered = sorted(found, key=found.__getitem__) if is_numeric else in_order(found), False
    positions = {label: k for k, label in enumerate(levels)}
    rows = np.array([positions.get(label, np.nan) for label in labels], float)[codes]
    level_numbers = [found.get(label, np.nan) for label in levels]
    numbers_or_none = tuple(None if np.isnan(x) else float(x) for x in level_numbers)
    return Column(rows, 0, tuple(levels), ordered, numbers_or_none)


def _completed(grid: NDArray[np.float64], counted: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Share a column among the outcomes, if it does not differ between them.

    One that is constant in each area, or in each period, also fills the cells that have no count.
    """
    for axes in (2,), (1, 2), (0, 2):
        low, high = np.fmin.reduce(grid, axes, keepdims=True), np.fmax.reduce(grid, axes, keepdims=True)
        if np.any(low < high):
            continue
        n_known = np.sum(~np.isnan(grid), axis=axes[0])
        if axes == (2,):
            grid = np.where(np.isnan(grid), low, grid)
        elif np.any(n_known > 1):  # One value alone does not show that the column is constant.
            grid = np.where(np.isnan(grid) & ~counted, low, grid)
    return grid
