"""Reading the `columns` of a table, and setting apart the periods that only give them a history."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .columns import Column
from .covariates import on_grid
from .tables.labels import group, in_order, loose, to_text
from .tables.layout import Layout
from .tables.numerals import Numbers, is_missing


def read_columns(
    names: Sequence[str], layout: Layout, cases: Sequence[str], numbers: Numbers, notes: list[str]
) -> tuple[dict[str, Column], Layout]:
    """The columns, and the layout without the periods before the first count."""
    has_count = np.any([~np.isnan(numbers.counts(column)[:, 0]) for column in cases], axis=0)
    area, period, outcome = np.unravel_index(layout.cell, layout.shape)
    history = int(period[has_count].min()) if has_count.any() else 0
    columns = {}
    for name in names:
        values, levels, ordered = _values(layout, numbers, name)
        columns[name] = Column(_completed(on_grid(layout, name, values)), history, levels, ordered)
    if not history:
        return columns, layout
    span = " to ".join(dict.fromkeys((layout.periods[0], layout.periods[history - 1])))
    notes.append(f"The rows before the first count ({span}) are history: they serve lags, and get no risks.")
    rows, shape = period[:, 0] >= history, (layout.shape[0], layout.shape[1] - history, layout.shape[2])
    cell = np.ravel_multi_index((area[rows], period[rows] - history, outcome[rows]), shape)
    kept = {"table": layout.table.keep(rows), "stratum": layout.stratum[rows]}
    return columns, replace(layout, periods=layout.periods[history:], shape=shape, cell=cell, **kept)


def _values(
    layout: Layout, numbers: Numbers, name: str
) -> tuple[NDArray[np.float64], tuple[str, ...] | None, bool]:
    """A column's numbers, or if most of it is text, the position of each row's label."""
    cells = layout.table[name]
    codes, labels = group(cells)
    blank = np.array([is_missing(label) and loose(label) != "none" for label in labels])
    is_categorical = isinstance(cells.dtype, pd.CategoricalDtype)
    if not is_categorical and 2 * numbers.count(name) > np.sum(~blank[codes]):
        return numbers.values(name), None, False
    levels = in_order(label for label, missing in zip(labels, blank, strict=True) if not missing)
    order = [to_text(x) for x in cells.cat.categories] if is_categorical else []
    if given := set(levels) <= set(order):
        levels = [label for label in order if label in levels]
    positions = {label: k for k, label in enumerate(levels)}
    values = np.array([positions.get(label, np.nan) for label in labels], float)[codes]
    return values, tuple(levels), bool(order) and given and bool(cells.cat.ordered)


def _completed(grid: NDArray[np.float64]) -> NDArray[np.float64]:
    """Fill the gaps of a column that is constant in each area, in each period, or across the outcomes."""
    for axes in (1, 2), (0, 2), (2,):
        low, high = np.fmin.reduce(grid, axes, keepdims=True), np.fmax.reduce(grid, axes, keepdims=True)
        if not np.any(low < high) and np.any(np.sum(~np.isnan(grid), axis=axes[0]) > (len(axes) > 1)):
            return np.where(np.isnan(grid), low, grid)
    return grid
