"""Columns kept as the table has them, for terms to use."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Column:
    """Values over (area, period, outcome), NaN where unknown.

    The first `history` periods come before the panel's own, and serve lags. Text, and codes that would lose
    something as numbers, are held as positions in `levels`. These have an order if they are
    `ordered`, or if all have `numbers`.

    A column that repeats the table's counts has them in `counts`, over (area, period, outcome, stratum,
    figure) and without the history. The figures are the lower bound, the upper bound, and 1 if anybody is at
    risk. There is one outcome, unless each has its own counts in the column.
    """

    values: NDArray[np.float64]
    history: int = 0
    levels: tuple[str, ...] | None = None
    ordered: bool = False
    numbers: tuple[float | None, ...] | None = None
    counts: NDArray[np.float64] | None = None

    @property
    def positions(self) -> NDArray[np.float64] | None:
        """The levels' numbers, if all have one."""
        return None if self.numbers is None or None in self.numbers else np.array(self.numbers, float)

    def numeric(self) -> "Column | None":
        """The column as numbers, unless it has text."""
        if self.levels is None:
            return self
        if self.positions is None:
            return None
        return Column(self.as_numbers(), self.history)

    def as_numbers(self) -> NDArray[np.float64]:
        """The values as numbers, with NaN for text such as ``<5``."""
        if self.levels is None:
            return self.values
        each = np.array([*(self.numbers or [None] * len(self.levels)), None], float)
        return each[np.nan_to_num(self.values, nan=-1).astype(int)]

    def lagged(self, lag: int = 0) -> NDArray[np.float64]:
        """The value `lag` periods before each of the panel's cells."""
        padded = np.pad(self.values, ((0, 0), (lag, 0), (0, 0)), constant_values=np.nan)
        return padded[:, self.history : self.values.shape[1]]

    def take(self, outcomes: list[int]) -> Self:
        """The column for the outcomes at some positions."""
        counts = self.counts
        if counts is not None and counts.shape[2] > 1:
            counts = counts.take(outcomes, axis=2)
        return replace(self, values=self.values.take(outcomes, axis=2), counts=counts)
