"""The tables among an R file's objects: data frames, the data of maps, and arrays with names."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ....messages.errors import InputError, listed
from ... import limits
from ..headers import ROW_NAMES, Wanted
from ..table import MissingColumns
from .detection import parsing
from .r_columns import to_column
from .r_objects import KIND, RValue, called, inventory, read_objects

type Column = tuple[str, Callable[[list[str]], Any]]
"""A heading, and a function that makes the values and adds to the notes that it is given."""


@dataclass(frozen=True)
class RTable:
    """A table at `path` in a file. Its `columns` are made only when they are wanted."""

    path: str
    columns: list[Column]

    @property
    def header(self) -> list[str]:
        return [heading for heading, _ in self.columns]

    def to_frame(self, notes: list[str], positions: list[int] | None = None) -> pd.DataFrame:
        """The table, with values in all its columns, or only in those at `positions`."""
        used = range(len(self.columns)) if positions is None else positions
        frame = pd.DataFrame({k: self.columns[k][1](notes) for k in used})
        return frame.reindex(columns=range(len(self.columns))).set_axis(self.header, axis=1)


def read_r(
    name: str, content: bytes, wanted: Wanted, sheet: str | None, encoding: str | None, notes: list[str]
) -> tuple[str, pd.DataFrame]:
    """The table of an .rds or .RData file that is called `sheet`, or else that has the `wanted` columns.

    Returns what messages should call it, and the table. Only the wanted columns have their values.
    """
    objects = read_objects(name, content, encoding)
    with parsing(name, KIND):
        tables = _tables(name, objects)
        if not tables:
            raise InputError(f"{name} holds no data frame, and no array with names. {inventory(objects)}")
        if sheet is not None:
            paths = called(name, [table.path for table in tables], sheet, "table")
            tables = [table for table in tables if table.path in paths]
        fitting = _with_most(_with_most(tables, wanted.columns, wanted), wanted.sought, wanted)
        best = _with_most(fitting, wanted.optional, wanted)
        title = f"{name}, object {best[0].path!r}" if best[0].path and len(objects) > 1 else name
        try:
            frame = best[0].to_frame(notes, _positions(title, best[0], wanted))
        except MissingColumns as error:
            if len(objects) > 1:
                error.args = (f"{error} No object of the file has all the columns. {inventory(objects)}",)
            raise
        if not _all_agree(title, best, wanted):
            raise InputError(
                f"In {name} the objects {listed(table.path for table in best)} all have the columns, with "
                "different values. Choose the counts' with sheet (--sheet); give any other table a file "
                "of its own."
            )
    if len(best) < len(fitting) and (wanted.columns or wanted.sought):
        notes.append(
            f"Of the objects {listed(table.path for table in fitting)} in {name}, {best[0].path!r} was read, "
            "since it has the most of the columns that were named."
        )
    return title, frame


def _with_most(tables: list[RTable], columns: Sequence[str], wanted: Wanted) -> list[RTable]:
    """The tables that have the most of some of the wanted `columns`."""
    counts = [Wanted(columns, renamed=wanted.renamed).named_in(table.header) for table in tables]
    most = max(counts)
    return [table for table, count in zip(tables, counts, strict=True) if count == most]


def _positions(title: str, table: RTable, wanted: Wanted) -> list[int]:
    found = wanted.locate(title, table.header)
    return sorted({*found.values(), *wanted.unread(table.header, found).values()})


def _all_agree(title: str, tables: list[RTable], wanted: Wanted) -> bool:
    """Whether the tables have the same values in the wanted columns, so that any of them will do."""

    def wanted_part(table: RTable) -> pd.DataFrame:
        positions = _positions(title, table, wanted)
        return table.to_frame([], positions).iloc[:, positions].astype(object)

    if len(tables) == 1:
        return True
    first = wanted_part(tables[0])
    return all(first.equals(wanted_part(table)) for table in tables[1:])


def _tables(name: str, objects: dict[str, RValue]) -> list[RTable]:
    """Every table among the objects. The arrays of one list that are labelled alike make one together."""
    tables = []
    alike: dict[Any, dict[str, RValue]] = defaultdict(dict)
    for path, value in objects.items():
        frame = value.attributes.get("data", value) if value.type == "S4" else value  # As sp keeps it.
        if "data.frame" in frame.classes:
            tables.append(RTable(path, frame_columns(frame)))
        elif value.is_atomic and any(value.dimension_labels()):
            labels = tuple(map(tuple, value.dimension_labels()))
            alike[path.rpartition("$")[0], value.shape, labels][path] = value
            if len(labels) == 2 and labels[1]:
                tables.append(RTable(path, _matrix_columns(value)))
    for (parent, _, _), arrays in alike.items():
        path = parent if parent and len(arrays) > 1 else next(iter(arrays))
        tables.append(RTable(path, _array_columns(name, arrays)))
    return tables


def frame_columns(frame: RValue) -> list[Column]:
    """The columns of a data frame, and its row names. Those that are lists, such as shapes, are left out."""
    columns = [column for heading, value in frame.named_elements() for column in _flattened(heading, value)]
    if ROW_NAMES not in dict(columns):
        columns.append((ROW_NAMES, lambda _: _row_names(frame)))
    return columns


def _row_names(frame: RValue) -> Any:
    names = frame.attributes["row.names"]
    if names.type != "STR" and names.shape == (2,) and np.isnan(names.numbers()[0]):
        rows = abs(int(names.numbers()[1]))  # R stores the names 1 to n as NA and -n.
        limits.check(rows, limits.ROWS, "Rows in a data frame")
        return np.arange(1, rows + 1)
    return to_column(names, ROW_NAMES, [])


def _flattened(heading: str, value: RValue) -> list[Column]:
    """A column as one or more plain ones.

    A matrix of one column, as `scale` makes, keeps its heading. The columns of a wider one, or of a data
    frame, are called as R prints them: "deaths.male" and "deaths.female".
    """
    if "data.frame" in value.classes:
        inner = value.named_elements()
        return [column for name, element in inner for column in _flattened(f"{heading}.{name}", element)]
    if not value.is_atomic or len(value.shape) > 2:
        return []
    if value.shape[1:] in ((), (1,)):
        return [(heading, partial(to_column, value, heading))]
    names = value.dimension_labels()[1] or range(1, list(value.shape)[1] + 1)
    return [_matrix_column(value, k, f"{heading}.{name}") for k, name in enumerate(names)]


def _matrix_column(matrix: RValue, position: int, heading: str) -> Column:
    rows = slice(position * matrix.shape[0], (position + 1) * matrix.shape[0])
    return heading, lambda notes: to_column(matrix, heading, notes)[rows]


def _matrix_columns(matrix: RValue) -> list[Column]:
    """A matrix as it is printed, with a column for each of its own."""
    row_names, headings = matrix.dimension_labels()
    columns = [_matrix_column(matrix, k, heading) for k, heading in enumerate(headings)]
    return [*columns, (ROW_NAMES, lambda _: row_names or np.arange(1, matrix.shape[0] + 1))]


def _array_columns(name: str, arrays: dict[str, RValue]) -> list[Column]:
    """Arrays with the same labels as one long table: a column for each dimension, and one for each array.

    What has no name is called as by R's `as.data.frame.table`: "Var1", "Var2" and "Freq".
    """
    first = next(iter(arrays.values()))
    shape = first.shape

    def along(axis: int, _: list[str]) -> Any:
        limits.check(math.prod(shape), limits.ROWS, f"Cells of an array in {name}")
        labels = first.dimension_labels()[axis] or range(1, shape[axis] + 1)
        # The first dimension varies fastest.
        run = np.repeat(np.array(labels, dtype=object), math.prod(shape[:axis]))
        return np.tile(run, math.prod(shape[axis + 1 :]))

    columns: list[Column] = [(_dimension_name(first, k), partial(along, k)) for k in range(len(shape))]
    for path, array in arrays.items():
        heading = path.rpartition("$")[2] or "Freq"
        columns.append((heading, partial(to_column, array, heading)))
    return columns


def _dimension_name(array: RValue, axis: int) -> str:
    for attribute in ("dimnames", "dim"):
        names = array.attributes[attribute].labels("names") if attribute in array.attributes else []
        if names and names[axis]:
            return names[axis]
    return f"Var{axis + 1}"
