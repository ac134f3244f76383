"""A table as it was found, which can say where each of its rows came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...messages.errors import InputError, listed
from .labels import to_text, with_nearest


class MissingColumns(InputError):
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
        frame = self.frame.copy(deep=False)
        for name, values in columns.items():
            frame[name] = values
        return replace(self, frame=frame)

    def keep(self, rows: NDArray[Any]) -> Self:
        return replace(self, frame=self.frame.iloc[rows], ragged=self.ragged[rows])

    def place(self, row: int) -> str:
        number = self.frame.index[row]
        if not (number := to_text(number)):
            return "a cell with no row"
        return f"{'line' if self.delimiter else 'row'} {number}"

    def refuse(self, rows: NDArray[np.bool_], problem: str, column: str | None = None) -> None:
        """Raise for the first marked row, if any. `{}` in `problem` stands for its cell in `column`."""
        if not rows.any():
            return
        row, others = int(rows.argmax()), int(rows.sum()) - 1
        cell = ", ".join(text[:60] for key in self.keys if (text := to_text(self[key].iloc[row])))
        if column is not None:
            problem = f"{column!r} " + problem.replace("{}", listed([to_text(self[column].iloc[row])]))
        more = f" The same holds for {others:,} more row{'s' * (others > 1)}." if others else ""
        raise InputError(f"{self.name}, {self.place(row)}{f' ({cell})' if cell else ''}: {problem}{more}")

    def refuse_ragged(self) -> None:
        self.refuse(
            self.ragged,
            "the row does not have as many cells as the header. "
            f"Is it cut short, or does a value hold {self.delimiter!r} without quotes round it?"
            + " Row names need a heading too, which may be blank."
            * bool(self.ragged.all()),
        )
