"""Choosing a panel's cells by name, and sorting them into the rows of a table.

Arrays are flat over (area, period, outcome), like the panel's.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ....data import InputError, Panel
from ....data.facets import Facet, Where, facet_of, in_words, plain_numbers
from ....data.labels import group, in_order, match, to_text, with_nearest
from ....data.tables.headers import Wanted
from ....data.tables.sources import Source, read_table
from ....data.tables.table import Table
from ....messages.errors import listed
from ....models.description.parts import CELLS

type Names = str | Sequence[str] | None

UNKNOWN = "(unknown)"


class Facets:
    """The `names` that a question uses: of the panel, of the calendar, or of the table of `groups`."""

    def __init__(self, panel: Panel, names: Iterable[str], groups: Source | None = None) -> None:
        self.panel, names = panel, list(dict.fromkeys(names))
        self.grouped, self._keys, self._source = {}, [], ""
        self.own = {name: facet_of(panel, name) for name in panel.axes}
        if groups is not None:
            self._read_groups(groups, [name for name in names if name not in panel.axes])
        self.own |= {
            name: facet_of(panel, name) for name in names if name not in (*self.grouped, *panel.axes)
        }

    def __getitem__(self, name: str) -> Facet:
        return self.grouped.get(name) or self.own[name]

    def select(self, where: Where, among: np.ndarray | None = None) -> np.ndarray:
        """The positions of the cells that meet every condition, of all or of those that are set aside."""
        kept, where = np.ones(self.panel.cases.size, bool) if among is None else among.flatten(), where or {}
        for name in where.keys() - self.grouped:
            kept &= self[name].chosen(where[name])
        for name, facet in self.grouped.items():
            lacking = np.flatnonzero(kept & (facet.codes < 0))
            if len(lacking):
                missing = self.rows(self._keys, lacking)[0].astype(str).agg(", ".join, axis=1)
                raise InputError(
                    f"{self._source} gives no {name} for the {' and '.join(self._keys)} {listed(missing)}. "
                    "Give each a group, or leave it out of the selection."
                )
        for name in where.keys() & self.grouped:
            kept &= self[name].chosen(where[name])
        if not kept.any():
            which = "cell" if among is None else "cell that is set aside"
            raise InputError(f"No {which} matches the selection {in_words(where)}.")
        return np.flatnonzero(kept)

    def rows(self, by: Sequence[str], cells: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
        """The combinations of `by` that the cells have, and each cell's row among them."""
        row = np.zeros(len(cells), int)
        first = row[:1]
        for facet in map(self.__getitem__, by):
            size = len(facet.values) + 1
            _, first, row = np.unique(
                row * size + facet.codes[cells] % size, return_index=True, return_inverse=True
            )
        columns = {name: self[name].codes[cells[first]] for name in by}
        labels = {name: np.array([*self[name].values, UNKNOWN], object)[k] for name, k in columns.items()}
        return pd.DataFrame(labels, pd.RangeIndex(len(first))).infer_objects(), row

    def _read_groups(self, source: Source, names: list[str]) -> None:
        table = read_table(source, Wanted([], ["area", "time", *names]), [], name="The table of groups")
        present, header = [name for name in ("area", "time", *names) if name in table.frame], table.header
        self._keys = keys = [name for name in present if name in CELLS]
        if not keys:
            raise InputError(f"The groups need a column called 'area' or 'time'; they have {listed(header)}.")
        if present == keys:
            raise InputError(f"Name a column of the groups in by or where; they have {listed(header)}.")
        table.refuse_ragged()
        self._source = table.name
        row = self._row_of_each_cell(table)
        for name in present[len(keys) :]:
            codes, values = _levels(table[name])
            self.grouped[name] = Facet(name, values, np.append(codes, -1)[row])

    def _row_of_each_cell(self, table: Table) -> np.ndarray:
        """The row of the table of groups that each cell belongs to, or -1."""
        of_row, of_cell, size = 0, 0, 1
        for key in self._keys:
            facet, texts = self.own[key], [to_text(value) for value in table[key]]
            found = match(texts, facet.values)
            unknown = np.flatnonzero(found < 0)
            if len(unknown):
                named = with_nearest([texts[k] for k in unknown], facet.values)
                raise InputError(f"{self._source}, {table.place(unknown[0])}: the fit has no {key} {named}.")
            n = len(facet.values)
            of_row = of_row * n + found
            of_cell = of_cell * n + facet.codes
            size *= n
        repeated = np.flatnonzero(pd.Index(np.asarray(of_row)).duplicated())
        if len(repeated):
            k = repeated[0]
            named = " and ".join(f"{key} {to_text(table[key].iloc[k])!r}" for key in self._keys)
            raise InputError(f"{self._source}, {table.place(k)}: the {named} is repeated. Give each one row.")
        row = np.full(size, -1)
        row[of_row] = np.arange(len(table))
        return row[of_cell]


def as_names(given: Names) -> list[str]:
    """``by`` as a list without repeats."""
    names = [] if given is None else [given] if isinstance(given, str) else given
    if not isinstance(names, Iterable) or not all(isinstance(name, str) for name in names):
        raise InputError(f"by is a name or a list of names, such as ['area', 'time']; got {given!r}.")
    return list(dict.fromkeys(names))


def _levels(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Each row's group, with -1 for a blank, and the groups in order. Numbers stay numbers."""
    codes, texts = group(column)
    order = in_order(filter(None, texts))
    if isinstance(column.dtype, pd.CategoricalDtype):
        order = [text for text in map(to_text, column.cat.categories) if text in order] + order
    order = list(dict.fromkeys(order))
    values = plain_numbers(np.array(order, float)) if column.dtype.kind in "iuf" else order
    return pd.Index(order).get_indexer(pd.Index(texts))[codes], values
