"""Several files as one table, whose every row still knows its own file and line."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from ....messages.errors import InputError, listed
from ...account import Account
from ...labels import factorise, to_text
from ...tables.headers import NOTES
from ...tables.numerals import Kind, Numbers, is_missing
from ...tables.sources import Source
from ...tables.table import MissingColumns, Table
from ..arguments.context import Reading
from ..cleaning.tallies import spelt_like
from .rows import Rows, codes_of, combined, first_rows, has_figures, present


@dataclass(frozen=True)
class TracedTable(Table):
    """A table that is indexed by where each row came from, as "line 12 of crimes_2013.csv"."""

    def place(self, row: int) -> str:
        return to_text(self.frame.index[row]) or "a cell with no row"


def as_list(sources: Any) -> list[Any]:
    """No table, one or several, as a list."""
    given = sources if isinstance(sources, list | tuple) else [sources]
    return [source for source in given if source is not None]


def stack(reading: Reading, sources: Sequence[Source], open_one: Callable[[Source], Table]) -> Table:
    """The rows of each source under those of the one before. A cell that two of them have is refused.

    `open_one` reads a source, and may change `reading.roles` as it renames columns.
    """
    if not sources:
        raise InputError("Give at least one table.")
    roles, tables, account = reading.roles, [], Account({})
    for source in sources:
        reading.roles = roles
        tables.append(open_one(with_unique_index(source)))
        account = account.plus(spelt_like(reading, reading.account, account.in_files))
    reading.account = account
    if len(tables) > 1:
        tables = [replace(x, name=name) for x, name in zip(tables, names_of(sources), strict=True)]
    _refuse_uneven(tables)
    frames = [
        _with_numbers(reading, table).frame.set_axis(places(table, named=len(tables) > 1)) for table in tables
    ]
    first = {field.name: getattr(tables[0], field.name) for field in fields(Table)}
    stacked = replace(
        TracedTable(**first),
        frame=pd.concat(frames),
        ragged=np.concatenate([table.ragged for table in tables]),
    )
    if len(tables) == 1:
        return stacked
    names = [table.name for table in tables]
    stacked = replace(stacked, name=" + ".join(names if len(names) < 4 else [names[0], "...", names[-1]]))
    if reading.area in stacked:
        _refuse_overlap(reading, stacked, np.repeat(np.arange(len(tables)), [len(table) for table in tables]))
    reading.notes.append(f"{len(tables)} tables were stacked: {listed(names, 30)}.")
    return stacked


def with_unique_index(source: Source) -> Source:
    """A DataFrame whose rows cannot be told apart by their index is numbered from 0."""
    if isinstance(source, pd.DataFrame) and not source.index.is_unique:
        return source.reset_index(drop=not any(source.index.names))
    return source


def places(table: Table, *, named: bool) -> pd.Index:
    """Where the user finds each row. It is `named` with its file if there are several."""
    word, suffix = "line" if table.delimiter else "row", f" of {table.name}" if named else ""
    return pd.Index([f"{word} {number}{suffix}" for number in table.frame.index.tolist()], dtype=object)


def names_of(sources: Sequence[Source]) -> list[str]:
    """A name for each source that no other has: its file's, else its path, else its number."""
    paths = [
        os.fspath(x) if isinstance(x, str | os.PathLike) else f"table {k}" for k, x in enumerate(sources, 1)
    ]
    twice = [path for path in paths if paths.count(path) > 1]
    if twice:
        raise InputError(f"{twice[0]} is given twice, so its rows would be counted twice.")
    names = [os.path.basename(path) for path in paths]
    return names if len(set(names)) == len(names) else paths


def _refuse_uneven(tables: Sequence[Table]) -> None:
    """A column that only some tables have would leave the rows of the others blank, or unfiltered."""
    columns = dict.fromkeys(name for table in tables for name in table.frame if name != NOTES)
    for table in tables:
        missing = [name for name in columns if name not in table]
        if missing:
            advice = " Another of the tables has it. Give it one heading in all."
            raise MissingColumns.of(table.name, missing, table.header, advice)


def _with_numbers(reading: Reading, table: Table) -> Table:
    """Read each file's numbers on their own, since it has its own decimal mark. Other text stays."""
    roles = reading.roles
    continuous = [name for name in roles.explanatory if name not in [*roles.categorical, *roles.keys]]
    kinds: dict[str, Kind] = dict.fromkeys([*continuous, *roles.expected], "real")
    kinds.update((name, "population") for name in roles.population)
    kinds.update((name, "count") for name in roles.cases)
    columns = [x for x in present(table, kinds) if not isinstance(table[x].dtype, pd.CategoricalDtype)]
    numbers = Numbers(table, columns, reading.decimal, reading.notes)
    read = {}
    for name in columns:
        values = numbers.some_values(name, kinds[name])
        blank = np.isnan(values)
        if all(is_missing(text) for text in factorise(table[name].iloc[blank])[1]) and not blank.all():
            read[name] = values
        else:
            read[name] = np.where(blank, table[name].to_numpy(dtype=object), values)
    return table.with_columns(read)


def _refuse_overlap(reading: Reading, table: Table, source: np.ndarray) -> None:
    """Refuse a cell that has figures in two files. Dates that `time_unit` gathers count as they are."""
    rows = Rows.of(reading, table)
    rows = rows.keep(has_figures(reading, rows.table))
    when = codes_of(rows.table, reading.roles.time) if reading.time_options.unit else rows.step
    cell, source = combined(rows.area, when, rows.kind), source[rows.position]
    first = first_rows(cell)[cell]
    again = source != source[first]
    if again.any():
        rows.table.refuse(
            again,
            f"the tables overlap, since {rows.table.place(int(first[again.argmax()]))} has this cell too. "
            "Take those rows out of one of the files.",
        )
