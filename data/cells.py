"""Operations on arrays over a panel's cells, of the shape (areas, periods, outcomes)."""

import numpy as np
from numpy.typing import NDArray

from .panel import Cells


def carry_forward(grid: Cells) -> Cells:
    """Replace each NaN with the last value before it in time, if there is one."""
    last = np.where(np.isnan(grid), 0, np.arange(grid.shape[1])[:, None])
    return np.take_along_axis(grid, np.maximum.accumulate(last, axis=1), axis=1)


def counted_values(grid: Cells, fitted: NDArray[np.bool_]) -> NDArray[np.float64]:
    """The values that go with a count: once for each area and period, unless outcomes differ in them."""
    counted = np.where(fitted, grid, np.nan)
    low, high = np.fmin.reduce(counted, axis=2), np.fmax.reduce(counted, axis=2)
    return grid[fitted] if np.any(low < high) else low[fitted.any(axis=2)]
