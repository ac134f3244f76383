"""A table as it was found, which can say where each of its rows came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...messages.errors import InputError, listed
from ..labels import to_text, with_nearest


class MissingColumns(InputError):
    """A table lacks the columns `missing`, and has those that are `present`."""

    missing: list[str]
    present: list[str]

    @classmethod
    def of(cls, name: str, missing: list[str], present: Sequence[str], advice: str = "") -> Self:
        error = cls(
            f"{name} has no column {with_nearest(missing, present)}. "
            f"Its columns are {listed(present, 30)}.{advice}"
        )
        error.missing, error.present = missing, list(present)
        return error


@dataclass(frozen=True)
class Table:
    """The wanted columns with their cells as found, and where each row came from.

    `frame` is indexed by line or row number, or by None for a row that was added. `ragged` marks the rows
    with too many or too few cells, and `header` has the headings of the unwanted columns too.
    `real` has the numbers that the user says are no codes for a missing value.
    """

    name: str
    frame: pd.DataFrame
    ragged: NDArray[np.bool_]
    delimiter: str | None = None
    keys: tuple[str, ...] = ()
    header: tuple[str, ...] = ()
    real: frozenset[str] = frozenset()

    def __getitem__(self, column: str) -> pd.Series:
        return pd.Series(self.frame[column])

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, column: object) -> bool:
        return column in self.frame.columns

    def with_columns(self, columns: Mapping[str, Any]) -> Self:
        """A copy with columns added or replaced."""
        frame = self.frame.copy(deep=False)
        for name, values in columns.items():
            frame[name] = values
        return replace(self, frame=frame)

    def keep(self, rows: NDArray[Any]) -> Self:
        """The table of some rows, given as a mask or as positions."""
        return replace(self, frame=self.frame.iloc[rows], ragged=self.ragged[rows])

    def place(self, row: int) -> str:
        """Where the user finds the row at a position, as "line 12"."""
        number = self.frame.index[row]
        number = to_text(number)
        if not number:
            return "a cell with no row"
        return f"{'line' if self.delimiter else 'row'} {number}"

    def refuse(self, rows: NDArray[np.bool_], problem: str, column: str | None = None) -> None:
        """Raise for the first marked row, if any. `{}` in `problem` stands for its cell in `column`."""
        if not rows.any():
            return
        row, others = int(rows.argmax()), int(rows.sum()) - 1
        labels = [to_text(self[key].iloc[row]) for key in self.keys]
        cell = ", ".join(label[:60] for label in labels if label)
        if column is not None:
            problem = f"{column!r} " + problem.replace("{}", listed([to_text(self[column].iloc[row])]))
        noun = "rows" if others > 1 else "row"
        more = f" The same holds for {others:,} more {noun}." if others else ""
        place = f"{self.place(row)} ({cell})" if cell else self.place(row)
        raise InputError(f"{self.name}, {place}: {problem}{more}")

    def refuse_ragged(self) -> None:
        """Raise for the first row with too many or too few cells, if any."""
        problem = (
            "the row does not have as many cells as the header. "
            f"Is it cut short, or does a value hold {self.delimiter!r} without quotes round it?"
        )
        if self.ragged.all():
            problem += " Row names need a heading too, which may be blank."
        self.refuse(self.ragged, problem)
