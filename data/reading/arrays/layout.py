"""Where each row of a table belongs in the grid of areas, periods and outcomes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....messages.errors import listed
from ... import limits
from ...labels import combinations, factorise, group, is_total, match, to_text
from ...periods.calendar import Calendar
from ...strata.kept import KeptStrata, check_name, in_own_order
from ...tables.headers import STEP, TIME
from ...tables.table import Table


@dataclass(frozen=True)
class Layout:
    """The place of a table's counts in a panel.

    A long table has one count a row and a wide one several, so `cell` is (rows, count columns). It holds
    flat positions in `shape`. `stratum` gives each row's position in `strata`. If those are `kept`, each has
    cells of its own.
    """

    table: Table
    calendar: Calendar
    outcomes: tuple[str, ...]
    strata: list[tuple[str, ...]]
    shape: tuple[int, int, int]
    cell: NDArray[np.intp]
    stratum: NDArray[np.intp]
    kept: KeptStrata = field(default_factory=dict)

    @property
    def n_summed(self) -> int:
        """How many strata a cell is the sum of."""
        return 1 if self.kept else len(self.strata)

    @property
    def n_kept(self) -> int:
        """How many series of periods an area has."""
        return int(np.prod([len(column.levels or ()) for column in self.kept.values()]))

    @property
    def periods(self) -> tuple[str, ...]:
        return self.calendar.periods

    @property
    def stratum_rank(self) -> NDArray[np.intp]:
        """Each row's stratum by the order of the labels, which does not depend on the order of the rows."""
        return np.argsort(sorted(range(len(self.strata)), key=self.strata.__getitem__))[self.stratum]

    def total(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """Sum values over each cell's strata; NaN in a cell with a NaN or with no row."""
        cells, size = self.cell.ravel(), int(np.prod(self.shape))
        sums = np.bincount(cells, np.broadcast_to(values, self.cell.shape).ravel(), size)
        return np.where(np.bincount(cells, minlength=size) > 0, sums, np.nan).reshape(self.shape)


def lay_out(
    table: Table,
    ids: Sequence[str],
    calendar: Calendar,
    *,
    area: str,
    time: Sequence[str],
    outcome: str | None,
    cases: Sequence[str],
    strata: Sequence[str],
    notes: list[str],
) -> Layout:
    """Place each row by its area among `ids`, its `STEP` and its outcome, refusing duplicates."""
    codes, texts = factorise(table[area])
    i = match(texts, ids)[codes]
    t = table[STEP].to_numpy()
    if outcome is None:
        j, outcomes = np.arange(len(cases))[None, :], list(cases)
        if len(cases) > 1 and not time and all(re.search(r"(19|20)\d\d", name) for name in cases):
            notes.append(
                f"Each of {listed(cases, 3)} is an outcome. If they are periods, name them once in cases, "
                f"with {TIME} for the part that varies."
            )
    else:
        j, outcomes = _labelled(table, outcome)
        j = j[:, None]
        totals = [name for name in outcomes if is_total(name)]
        if totals and len(outcomes) > 1:
            notes.append(f"The outcome {listed(totals)} looks like a total of the others, but was kept.")
    limits.check(len(outcomes), limits.OUTCOMES, "Outcomes", "Is this the outcome column?")
    shape = len(ids), len(calendar.periods), len(outcomes)
    size = "Cells in {:,} areas x {:,} periods x {:,} outcomes".format(*shape)
    limits.check(shape[0] * shape[1] * shape[2], limits.CELLS, size)
    cell = (i * shape[1] + t)[:, None] * shape[2] + j
    stratum, levels = label_strata(table, strata)
    key = cell[:, 0] * len(levels) + stratum
    repeat = pd.Index(key).duplicated()
    if repeat.any():
        first = table.place(int(np.argmax(key == key[repeat.argmax()])))
        unnamed = [
            name for name, given in {"time": time, "outcome": outcome, "strata": strata}.items() if not given
        ]
        unnamed = ["area, with a map", *unnamed] if len(ids) == 1 else unnamed
        name = f"name it as {' or '.join(unnamed)}, or " if unnamed else ""
        hint = f" If another column tells them apart, {name}choose rows with where."
        hint += " If they are parts of one count, sum them with --add-up, or open_table(...).add_up()."
        table.refuse(repeat, f"a duplicate of the cell in {first}.{hint}")
    return Layout(table, calendar, tuple(outcomes), levels, shape, cell, stratum)


def with_strata_kept(layout: Layout, names: Sequence[str]) -> Layout:
    """The layout with a series of periods for each area and each combination of the strata's labels."""
    kept = {}
    for k, name in enumerate(names):
        check_name(name)
        kind = layout.table[name].dtype
        declared = (
            list(map(to_text, kind.categories))
            if isinstance(kind, pd.CategoricalDtype) and kind.ordered
            else []
        )
        kept[name] = in_own_order(list(dict.fromkeys(labels[k] for labels in layout.strata)), declared)
    layout = replace(layout, kept=kept)
    n_areas, n_periods, n_outcomes = layout.shape
    shape = n_areas * layout.n_kept, n_periods, n_outcomes
    size = "Cells in {:,} areas x {:,} strata x {:,} periods x {:,} outcomes".format(
        n_areas, layout.n_kept, *shape[1:]
    )
    limits.check(shape[0] * n_periods * n_outcomes, limits.CELLS, size)

    each: list[Sequence[str]] = [column.levels or () for column in kept.values()]
    every = {labels: k for k, labels in enumerate(product(*each))}
    stratum = np.array([every[labels] for labels in layout.strata])[layout.stratum]
    area, period, outcome = np.unravel_index(layout.cell, layout.shape)
    cell = np.ravel_multi_index((area * layout.n_kept + stratum[:, None], period, outcome), shape)
    return replace(layout, shape=shape, cell=cell)


def label_strata(table: Table, columns: Sequence[str]) -> tuple[NDArray[np.intp], list[tuple[str, ...]]]:
    """Each row's position among the distinct combinations of `columns`, and those combinations."""
    return combinations([_labelled(table, column) for column in columns], len(table))


def _labelled(table: Table, column: str) -> tuple[NDArray[np.intp], list[str]]:
    codes, names = group(table[column])
    table.refuse(np.array([not name for name in names])[codes], "is empty.", column)
    return codes, names
