"""Choosing a panel's cells by name, and sorting them into the rows of a table.

Arrays are flat over (area, period, outcome), like the panel's.
"""

import csv
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ....data import InputError, Panel
from ....data.labels import group, in_order, match, to_text, with_nearest
from ....data.tables.headers import Wanted
from ....data.tables.sources import Source, read_table
from ....data.tables.table import Table
from ....messages.errors import listed
from ....models.description.parts import CELLS

type Where = Mapping[str, Any] | None
"""From names to a value, a list, or an inclusive range such as ``"2010:2014"``.

Text that is no label may list several with commas.
"""
type Names = str | Sequence[str] | None

UNKNOWN = "(unknown)"


@dataclass(frozen=True, eq=False)
class Facet:
    """One way of telling cells apart. A code of -1 is unknown."""

    name: str
    values: Sequence[Any]
    codes: np.ndarray
    is_sequence: bool = False
    """Whether the values are in order, so that a range runs from one of them to another."""

    def chosen(self, wanted: Any) -> np.ndarray:
        """Marks the cells that have the `wanted` value, or one in a list or a range."""
        texts = [to_text(value) for value in self.values]
        kept = np.zeros(len(self.values) + 1, bool)  # The last is for the code -1, which is never chosen.
        if isinstance(wanted, str) and match([wanted], texts)[0] < 0:
            wanted = next(csv.reader([" ".join(wanted.split())], skipinitialspace=True), [])
        is_list = isinstance(wanted, Iterable) and not isinstance(wanted, str)
        asked = [to_text(value) for value in (wanted if is_list else [wanted])]
        if not asked:
            raise InputError(f"The selection lists no {self.name}.")
        for text, k in zip(asked, match(asked, texts), strict=True):
            if k < 0 and text.count(":") == 1:
                kept[:-1] |= self._between(text, texts)
            else:
                kept[self._place(text, texts) if k < 0 else k] = True
        return kept[self.codes]

    def _place(self, text: str, texts: list[str]) -> int:
        k = int(match([text], texts)[0])
        if k < 0:
            known = f"from {texts[0]!r} to {texts[-1]!r}" if self.is_sequence else listed(texts, 5)
            raise InputError(
                f"No cell has the {self.name} {with_nearest([text], texts)}. The fit has {known}."
            )
        return k

    def _between(self, text: str, texts: list[str]) -> np.ndarray:
        ends = [end.strip() for end in text.split(":")]
        if self.is_sequence:
            places, ends = np.arange(len(texts)), [self._place(end, texts) for end in ends]
        else:
            try:
                places, ends = np.array(texts, float), np.array(ends, float)
            except ValueError:
                raise InputError(f"{self.name}={text} is no range of numbers. List the values.") from None
        if ends[0] > ends[1]:
            raise InputError(
                f"The range {self.name}={text} runs backwards. Turn it round, or list the values."
            )
        kept = (places >= ends[0]) & (places <= ends[1])
        if not kept.any():
            raise InputError(f"No cell has a {self.name} in the range {text}.")
        return kept


class Facets:
    """The `names` that a question uses: of the panel, of the calendar, or of the table of `groups`."""

    def __init__(self, panel: Panel, names: Iterable[str], groups: Source | None = None) -> None:
        self.panel, names = panel, list(dict.fromkeys(names))
        self.grouped, self._keys, self._source = {}, [], ""
        self.own = {name: _own(panel, name) for name in CELLS}
        if groups is not None:
            self._read_groups(groups, [name for name in names if name not in CELLS])
        self.own |= {name: _own(panel, name) for name in names if name not in (*self.grouped, *CELLS)}

    def __getitem__(self, name: str) -> Facet:
        return self.grouped.get(name) or self.own[name]

    def select(self, where: Where) -> np.ndarray:
        """The positions of the cells that meet every condition."""
        kept, where = np.ones(self.panel.cases.size, bool), where or {}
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
            raise InputError(f"No cell matches the selection {in_words(where)}.")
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


def names_in(where: Where) -> list[str]:
    """The names that a selection uses. Anything but a dict of names is refused."""
    if where is not None and not (isinstance(where, Mapping) and all(isinstance(key, str) for key in where)):
        raise InputError(f"A selection is a dict such as {{'time': '2010:2014'}}; got {where!r}.")
    return list(where or ())


def in_words(where: Where) -> str:
    """A selection as a message quotes it."""
    return (
        " and ".join(f"{name}={str(value)[:60]}" for name, value in (where or {}).items()) or "of all cells"
    )


def _levels(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Each row's group, with -1 for a blank, and the groups in order. Numbers stay numbers."""
    codes, texts = group(column)
    order = in_order(filter(None, texts))
    if isinstance(column.dtype, pd.CategoricalDtype):
        order = [text for text in map(to_text, column.cat.categories) if text in order] + order
    order = list(dict.fromkeys(order))
    values = _numbers(np.array(order, float)) if column.dtype.kind in "iuf" else order
    return pd.Index(order).get_indexer(pd.Index(texts))[codes], values


def _numbers(values: np.ndarray) -> list[Any]:
    return (values.astype(int) if (values % 1 == 0).all() else values).tolist()


def _own(panel: Panel, name: str) -> Facet:
    """The facet of a dimension, a part of the calendar or a column of the panel."""

    def flat(grid: np.ndarray) -> np.ndarray:
        return np.broadcast_to(grid, panel.shape).ravel()

    parts, column = panel.calendar.parts, panel.columns.get(name)
    if name in CELLS:
        axis = CELLS.index(name)
        labels = (panel.areas, panel.periods, panel.outcomes)[axis]
        return Facet(name, labels, flat(np.indices(panel.shape, sparse=True)[axis]), name == "time")
    if column is None and name not in parts:
        known = list(dict.fromkeys([*CELLS, *parts, *panel.columns]))
        raise InputError(
            f"The fit has no column {with_nearest([name], known)}; it has {listed(known, 20)}. "
            "A table of groups can add others."
        )
    grid = parts[name][:, None] if column is None else column.lagged()
    if column is not None and name in parts and np.all((grid == parts[name][:, None]) | np.isnan(grid)):
        grid, column = parts[name][:, None], None  # The calendar also knows the cells without a row.
    if column is not None and column.levels is not None:
        return Facet(name, column.levels, flat(np.nan_to_num(grid, nan=-1).astype(int)), column.ordered)
    values = np.unique(grid[np.isfinite(grid)])
    codes = np.where(np.isfinite(grid), np.searchsorted(values, grid), -1)
    return Facet(name, _numbers(values), flat(codes), column is None)
