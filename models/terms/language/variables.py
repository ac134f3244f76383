"""What a term's arguments stand for: a grouping of the cells, or a number in each.

Arrays are flat over (outcome, area, period).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....data import Panel
from ....data.cells import carry_forward
from ....data.columns import Column
from ....data.periods.calendar import CALENDAR
from ...description.parts import CELLS, by_outcome
from .parsing import Node

MAX_LAG = 1000


@dataclass(frozen=True, eq=False)
class Levels:
    """A grouping of the cells."""

    name: str
    labels: tuple[str, ...]
    codes: np.ndarray
    """Each cell's level, or -1 if it is unknown."""
    positions: np.ndarray | None
    """Where ordered levels lie on a line."""
    steps: tuple[str, ...] | None = None
    """For ordered categories, the label of every position, used or not."""

    @property
    def unit(self) -> str:
        """What one level is called."""
        return "period" if self.name == "time" else self.name

    def only(self, kept: np.ndarray) -> "Levels":
        """The levels that are `kept`, numbered anew. The cells of the others get -1."""
        codes = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[self.codes]
        labels = tuple(label for label, is_kept in zip(self.labels, kept, strict=True) if is_kept)
        return replace(
            self,
            labels=labels,
            codes=codes,
            positions=None if self.positions is None else self.positions[kept],
        )

    def among(self, cells: np.ndarray) -> np.ndarray:
        """Which levels some of the `cells` have."""
        return np.isin(np.arange(len(self.labels)), self.codes[cells])


def crossed(groupings: Sequence[Levels], *, only_found: bool = True) -> Levels:
    """A level for each combination of the groupings' levels, or for each that some cell has."""
    if len(groupings) == 1:
        return groupings[0]
    sizes = [len(levels.labels) for levels in groupings]
    known = np.all([levels.codes >= 0 for levels in groupings], axis=0)
    codes = np.ravel_multi_index([levels.codes.clip(0) for levels in groupings], sizes)
    combinations = np.unique(codes[known]) if only_found else np.arange(np.prod(sizes))
    labels = tuple(
        ",".join(levels.labels[k] for levels, k in zip(groupings, positions, strict=True))
        for positions in zip(*np.unravel_index(combinations, sizes), strict=True)
    )
    name = " and ".join(levels.name for levels in groupings)
    return Levels(name, labels, np.where(known, np.searchsorted(combinations, codes), -1), None)


def dimension(panel: Panel, codes: np.ndarray) -> str | None:
    """The panel's dimension, if there is one, whose positions these codes are."""
    for name, size in panel.sizes.items():
        if size > 1 and np.array_equal(codes, _flat(panel, panel.positions(name))):
            return name
    return None


def cell_name(panel: Panel, cell: int) -> str:
    """A cell as ``(area, period, outcome)``, for a message."""
    n_areas, n_periods, n_outcomes = panel.shape
    j, i, t = np.unravel_index(cell, (n_outcomes, n_areas, n_periods))
    return f"({panel.series_name(i)}, {panel.periods[t]}, {panel.outcomes[j]})"


def word(node: Node) -> str:
    """The column at the heart of an argument."""
    return word(node.arguments[0]) if node.arguments else str(node.value)


def _flat(panel: Panel, grid: np.ndarray) -> np.ndarray:
    return by_outcome(np.broadcast_to(grid, panel.shape)).ravel()


def _column(panel: Panel, node: Node) -> Column:
    """A column, or a part of the calendar. The latter stands for a column that agrees."""
    parts = panel.calendar.parts
    if node.value not in (*parts, *panel.named_columns):
        if node.value in CALENDAR:
            node.refuse(f"labels such as {panel.periods[0]!r} do not give a {node.value}, nor does a column.")
        if node.value in CELLS:
            node.refuse(f"{node.value!r} is not a number.")
        if node.value in panel.covariates or not panel.named_columns:
            node.refuse(f"the panel keeps no column {node.value!r}. Name it in read_panel's columns.")
        node.choose("column", list(dict.fromkeys([*panel.named_columns, *CELLS, *parts])))
    if _follows_calendar(panel, node.value):
        return Column(np.broadcast_to(parts[node.value][:, None], panel.shape).astype(float))
    return panel.named_columns[node.value]


def _follows_calendar(panel: Panel, name: str) -> bool:
    """Whether the labels give this part, and any column of its name has those numbers, or words for them."""
    if name not in panel.calendar.parts or name in panel.kept_strata:
        return False
    if name not in panel.columns:
        return True
    column = panel.columns[name]
    own = _flat(panel, (column.numeric() or column).lagged())
    part = _flat(panel, panel.calendar.parts[name][:, None])
    own, part = own[~np.isnan(own)], part[~np.isnan(own)]
    if column.numeric():
        return np.array_equal(own, part)
    return len(np.unique(own * 10_000 + part)) == len(np.unique(own)) == len(np.unique(part))


def _is_built_in(panel: Panel, node: Node) -> bool:
    if node.is_dimension:
        return True
    if node.arguments is None and node.value in CELLS and node.value in panel.columns:
        node.refuse(f"{node.value!r} is both a column and the panel's own {node.value}. Rename the column.")
    return node.arguments is None and node.value in CELLS


def levels(panel: Panel, node: Node) -> Levels:
    """An argument as a grouping. Each distinct number of a numeric column is a level."""
    name = word(node)
    if _is_built_in(panel, node):
        labels = panel.axes[name]
        positions = np.arange(float(len(labels))) if name == "time" else None
        return Levels(name, labels, _flat(panel, panel.positions(name)), positions)
    column, lag = _expression(panel, node)
    values = _flat(panel, column.lagged(lag))
    if column.levels is not None:
        steps = column.levels if column.ordered else None
        positions = np.arange(float(len(steps))) if steps else column.positions
        return Levels(name, column.levels, np.nan_to_num(values, nan=-1).astype(int), positions, steps)
    known = np.isfinite(values)
    positions = np.unique(values[known])
    codes = np.where(known, np.searchsorted(positions, values), -1)
    return Levels(name, tuple(f"{x:.15g}" for x in positions), codes, positions)


def _expression(panel: Panel, node: Node) -> tuple[Column, int]:
    """A column, after any function of it, and the lag to read it at."""
    if node.arguments is None:
        if _is_built_in(panel, node) and node.value == "time":
            return Column(np.indices(panel.shape)[1].astype(float)), 0
        return _column(panel, node), 0
    function = node.choose("function", ("lag", "log", "centred"))
    n_arguments = 2 if function == "lag" else 1
    if len(node.arguments) != n_arguments or node.options:
        node.refuse("write lag(X, k), log(X) or centred(X).")
    column, lag = _expression(panel, node.arguments[0])
    if function == "lag":
        more = node.arguments[1].value
        if type(more) is not int or not 0 <= more <= MAX_LAG:
            node.arguments[1].refuse(f"a lag is a whole number of periods from 0 to {MAX_LAG}.")
        return column, lag + more
    column = _numeric(panel, column, node)
    if function == "centred":
        return replace(column, values=column.values - np.nanmean(column.lagged(lag)[panel.counted])), lag
    wrong = column.values <= 0
    if wrong.any():
        node.refuse(
            f"{word(node)!r} is not positive for {_first(panel, column, wrong)}, so it has no logarithm."
        )
    return replace(column, values=np.log(column.values)), lag


def _first(panel: Panel, column: Column, marked: np.ndarray) -> str:
    i, t, _ = np.argwhere(marked)[0]
    period = panel.periods[t - column.history] if t >= column.history else "its history"
    return f"{panel.series_name(i)} in {period}"


def _numeric(panel: Panel, column: Column, node: Node) -> Column:
    found = column.numeric()
    if found is None:
        k = (column.numbers or (None,)).index(None)
        where = f" for {_first(panel, column, column.values == k)}" if (column.values == k).any() else ""
        node.refuse(
            f"{word(node)!r} has text, {(column.levels or ('',))[k]!r}{where}, where numbers are needed."
        )
    return found


def numbers(panel: Panel, node: Node, more_lag: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The values, and the same with gaps filled from the area's nearest earlier period, else a later one."""
    column, lag = _expression(panel, node)
    column = _numeric(panel, column, node)
    lag += more_lag
    filled = replace(column, values=carry_forward(column.values)).lagged(lag)
    return _flat(panel, column.lagged(lag)), _flat(panel, carry_forward(filled[:, ::-1])[:, ::-1])


def is_lagged(node: Node) -> bool:
    """Whether an argument has a ``lag`` at any depth."""
    return bool(node.arguments) and (node.value == "lag" or is_lagged(node.arguments[0]))
