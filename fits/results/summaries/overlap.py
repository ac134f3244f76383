"""How two components' leave-one-out `directions` overlap, where one of them is off the grid.

With a and b how far a unit step in each of a cell's two directions moves every cell, and w the counts'
weights, the overlap is ``sum(a b w)``. It is the part of the steps' joint precision that ties them.
"""

from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from ....numerics.row_products import row_products

type Moves = tuple[Any, np.ndarray]
"""A sparse matrix with a row for each cell, and the column of it that each cell's step takes."""
type Footprint = list[tuple[Moves, Any]]
"""A cell's step moves the cells by the sum of these parts, each times its factor in that cell."""


class Overlap:
    """Called with weights as (draw, outcome, area, period), it gives ``sum(a b w)`` in the same shape."""

    def __init__(self, first: Footprint, second: Footprint) -> None:
        self._parts = [
            (_products(a, b), a_factor * b_factor) for (a, a_factor), (b, b_factor) in product(first, second)
        ]

    def __call__(self, weights: np.ndarray) -> np.ndarray:
        flat = weights.reshape(len(weights), -1)
        total = sum(factor * (flat @ moves)[:, column] for (moves, column), factor in self._parts)
        return np.reshape(total, weights.shape)


def _products(first: Moves, second: Moves) -> Moves:
    """The product of two columns, for each pair of them that some cell takes."""
    (a, a_column), (b, b_column) = first, second
    pairs, pair_of_cell = np.unique(a_column.astype(np.int64) * b.shape[1] + b_column, return_inverse=True)
    every = row_products(sparse.csr_array(a), sparse.csr_array(b)).tocoo()
    place = np.searchsorted(pairs, every.col).clip(max=len(pairs) - 1)
    is_taken = pairs[place] == every.col
    entries = every.data[is_taken], (every.row[is_taken], place[is_taken])
    return sparse.csr_array(entries, (a.shape[0], len(pairs))), pair_of_cell
