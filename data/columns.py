"""Columns kept as the table has them, for terms to use."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Column:
    """Values over (area, period, outcome), NaN where unknown.

    The first `history` periods come before the panel's own, and serve lags. Text is held as positions in
    `levels`, whose order means something only if they are `ordered`.
    """

    values: NDArray[np.float64]
    history: int = 0
    levels: tuple[str, ...] | None = None
    ordered: bool = False

    def lagged(self, lag: int = 0) -> NDArray[np.float64]:
        """The value `lag` periods before each of the panel's cells."""
        padded = np.pad(self.values, ((0, 0), (lag, 0), (0, 0)), constant_values=np.nan)
        return padded[:, self.history : self.values.shape[1]]

    def take(self, outcomes: list[int]) -> Self:
        return replace(self, values=self.values.take(outcomes, axis=2))
