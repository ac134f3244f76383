"""A table's figures and cells, as the searches for totals use them."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....messages.errors import InputError
from ...labels import factorise, group
from ..numerals import Kind, Numbers
from ..table import Table


@dataclass(frozen=True)
class Figures:
    """The columns that add up."""

    cases: Sequence[str]
    population: Sequence[str]
    expected: Sequence[str]
    decimal: str | None

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.cases, *self.population, *self.expected]))

    def of(self, table: Table) -> NDArray[np.float64]:
        """Each row's least and greatest count and its exposure, summed over the outcomes' columns."""
        numbers = Numbers(table, [column for column in self.columns if column in table], self.decimal, [])
        kind: Kind = "population" if self.population else "real"
        figures = np.zeros((len(table), 3))
        figures[:, :2] = sum(numbers.some_counts(column) for column in self.cases)
        try:
            exposure = [
                numbers.some_values(x, kind) for x in set(self.population or self.expected) if x in table
            ]
        except InputError:  # The other columns may yet settle its decimal mark.
            exposure = []
        figures[:, 2] = sum(exposure) if exposure else np.nan
        return np.where((figures >= 0) & (figures < 1e18), figures, np.nan)


def cells_of(table: Table, summed_over: Collection[str]) -> NDArray[np.intp]:
    """A number for each row, shared by the rows that differ in no key but those `summed_over`."""
    cell = np.zeros(len(table), dtype=np.intp)
    for key in table.keys:
        if key not in summed_over:
            own, names = group(table[key])
            cell = pd.factorize(cell * len(names) + own)[0]
    return cell


def rows_where(table: Table, column: str, holds: Callable[[str], bool]) -> NDArray[np.bool_]:
    """The rows of whose text in a column something `holds`."""
    codes, texts = factorise(table[column])
    return np.array([holds(text) for text in texts], dtype=bool)[codes]
