"""What a term's arguments stand for: a grouping of the cells, or a number in each.

Arrays are flat over (outcome, area, period).
"""

import re
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from ...data import Panel
from ...data.columns import Column
from ...data.covariates import carry_forward
from ..parts import CELLS, by_outcome
from .text import Node

CALENDAR = ("year", "quarter", "month", "week")
MAX_LAG = 1000


@dataclass(frozen=True, eq=False)
class Levels:
    name: str
    labels: tuple[str, ...]
    codes: np.ndarray
    """Each cell's level, or -1 if it is unknown."""
    positions: np.ndarray | None
    """Where ordered levels lie on a line."""
    cycle: int | None = None
    """For a part of the calendar, how many of it make a year."""

    @property
    def unit(self) -> str:
        """What one level is called."""
        return "period" if self.name == "time" else self.name

    def only(self, kept: np.ndarray) -> "Levels":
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


def cell_name(panel: Panel, cell: int) -> str:
    n_areas, n_periods, n_outcomes = panel.shape
    j, i, t = np.unravel_index(cell, (n_outcomes, n_areas, n_periods))
    return f"({panel.areas[i]}, {panel.periods[t]}, {panel.outcomes[j]})"


def word(node: Node) -> str:
    """The column at the heart of an argument."""
    return word(node.arguments[0]) if node.arguments else str(node.value)


def _flat(panel: Panel, grid: np.ndarray) -> np.ndarray:
    return by_outcome(np.broadcast_to(grid, panel.shape)).ravel()


def calendar(periods: tuple[str, ...]) -> dict[str, np.ndarray]:
    """The parts of the calendar that the periods' labels give."""
    rows = []
    for label in periods:
        found = re.fullmatch(r"([12]\d{3})(?:-(?:Q(\d)|H\d|W(\d\d)|(\d\d)(?:-(\d\d))?))?", label)
        if found is None:
            return {}
        year, quarter, week, month, day = (int(part or 0) for part in found.groups())
        if day:
            week = date(year, month, day).isocalendar().week
        rows.append((year, quarter or (month + 2) // 3, month, week))
    parts = dict(zip(CALENDAR, np.transpose(rows), strict=True))
    is_monthly = (parts["month"] <= 12).all() and not np.array_equal(
        parts["month"], (parts["year"] + 1) % 100
    )
    return {name: x for name, x in parts.items() if x.all()} if is_monthly else {}


def _column(panel: Panel, node: Node) -> Column:
    """A column, a covariate in its original units, or a part of the calendar."""
    parts, shape = calendar(panel.periods), (panel.shape[0], -1, panel.shape[2])
    if node.value in CALENDAR and node.value not in (*parts, *panel.columns, *panel.covariates):
        node.refuse(
            f"labels such as {panel.periods[0]!r} do not give a {node.value}, and no column has that name."
        )
    if (
        isinstance(node.value, str)
        and node.value not in (*parts, *panel.columns, *panel.covariates)
        and not panel.columns
    ):
        node.refuse(f"the panel has no column {node.value!r}. Name it in read_panel's columns.")
    name = node.choose("column", list(dict.fromkeys([*panel.columns, *panel.covariates, *parts])))
    if name in panel.columns:
        return panel.columns[name]
    if name in panel.covariates:
        mean, sd = panel.scales.get(name, (0, 1))
        return Column(mean + sd * panel.covariates[name])
    return Column(np.broadcast_to(parts[name][:, None], panel.shape).reshape(shape).astype(float))


def _follows_calendar(panel: Panel, name: str) -> bool:
    """Whether the labels give this part, and any column of its name only relabels it."""
    if (part := calendar(panel.periods).get(name)) is None:
        return False
    if name not in panel.columns:
        return True
    own = _flat(panel, panel.columns[name].lagged())
    pairs = np.unique(np.column_stack([own, _flat(panel, part[:, None])])[~np.isnan(own)], axis=0)
    return len(pairs) == len(set(pairs[:, 0])) == len(set(pairs[:, 1]))


def levels(panel: Panel, node: Node) -> Levels:
    name, cycle = word(node), None
    if node.arguments is None and name in CELLS:
        axis = CELLS.index(name)
        labels = (panel.areas, panel.periods, panel.outcomes)[axis]
        positions = np.arange(float(len(labels))) if name == "time" else None
        return Levels(name, labels, _flat(panel, np.indices(panel.shape)[axis]), positions)
    if node.arguments is None and _follows_calendar(panel, name):
        values = _flat(panel, calendar(panel.periods)[name][:, None].astype(float))
        cycle = {"quarter": 4, "month": 12, "week": 52}.get(name)
    else:
        if (
            node.arguments is None
            and name not in (*panel.columns, *panel.covariates, *CALENDAR)
            and panel.columns
        ):
            node.choose(
                "column",
                list(dict.fromkeys([*panel.columns, *panel.covariates, *CELLS, *calendar(panel.periods)])),
            )
        column, lag = _expression(panel, node)
        values = _flat(panel, column.lagged(lag))
        if column.levels is not None:
            positions = np.arange(float(len(column.levels))) if column.ordered else None
            return Levels(name, column.levels, np.nan_to_num(values, nan=-1).astype(int), positions)
    known = np.isfinite(values)
    positions = np.unique(values[known])
    codes = np.where(known, np.searchsorted(positions, values), -1)
    return Levels(name, tuple(f"{x:.12g}" for x in positions), codes, positions, cycle)


def _expression(panel: Panel, node: Node) -> tuple[Column, int]:
    """A column, after any logarithm, and the lag to read it at."""
    if node.arguments is None:
        return _column(panel, node), 0
    is_lag = node.choose("function", ("lag", "log")) == "lag"
    if len(node.arguments) != 1 + is_lag or node.options:
        node.refuse("write lag(X, k) or log(X).")
    column, lag = _expression(panel, node.arguments[0])
    if is_lag:
        more = node.arguments[1].value
        if type(more) is not int or not 0 <= more <= MAX_LAG:
            node.arguments[1].refuse(f"a lag is a whole number of periods from 0 to {MAX_LAG}.")
        return column, lag + more
    for i, t, _ in np.argwhere(_numeric(column, node).values <= 0)[:1]:
        when = panel.periods[t - column.history] if t >= column.history else "its history"
        node.refuse(f"{word(node)!r} is not positive for {panel.areas[i]} in {when}, so it has no logarithm.")
    return replace(column, values=np.log(column.values)), lag


def _numeric(column: Column, node: Node) -> Column:
    if column.levels is not None:
        node.refuse(f"{word(node)!r} has text, such as {column.levels[0]!r}, where numbers are needed.")
    return column


def numbers(panel: Panel, node: Node, more_lag: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The values, and the same with gaps filled from the area's nearest earlier period, else a later one."""
    if node.arguments is None and node.value == "time":
        column, lag = Column(np.indices(panel.shape)[1].astype(float)), 0
    else:
        column, lag = _expression(panel, node)
    lag, grid = lag + more_lag, carry_forward(_numeric(column, node).values)
    filled = carry_forward(replace(column, values=grid).lagged(lag)[:, ::-1])[:, ::-1]
    return _flat(panel, column.lagged(lag)), _flat(panel, filled)


def is_lagged(node: Node) -> bool:
    return bool(node.arguments) and (node.value == "lag" or is_lagged(node.arguments[0]))
