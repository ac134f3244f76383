"""Factorisations that can be differentiated: sparse Cholesky, and small eigenproblems."""

import numpy as np

from . import kernels
from .tracing import Traced, Triangles


def eigen(upper: Traced, n: int) -> tuple[Traced, Traced]:
    """The decreasing eigenvalues, and the eigenvectors as rows, of a matrix given by its upper triangle."""
    if upper.shape != (n * (n + 1) // 2,):
        raise ValueError(f"a triangle of {n} rows does not have shape {upper.shape}")
    places = np.zeros((n, n), int)
    places[np.triu_indices(n)] = np.arange(upper.size)
    both = Traced(kernels.EIGEN, (2 * n, n), (upper[np.maximum(places, places.T)],), (n * n, n))
    return both[np.arange(n), np.arange(n)], both[n:]


class Factorisation:
    """``A = L D L'`` for matrices with one filled pattern, which is given as for `Triangles`.

    A matrix is a vector of `size` entries: the diagonal in elimination order, then the lower triangle.
    """

    def __init__(self, order: np.ndarray, start: np.ndarray, rows: np.ndarray) -> None:
        self._triangles = Triangles(order, start, rows, np.zeros((1, len(rows), 1)))
        self.n = len(order)
        self.size = len(order) + len(rows)
        self._rank = np.argsort(order)
        columns = np.repeat(np.arange(self.n), np.diff(start))
        self._keys = columns * self.n + rows
        if np.any(np.diff(self._keys) <= 0):
            raise ValueError("the rows of each column must be in increasing order")
        # Eliminating a column updates one entry for each pair p >= q of the column's own.
        counts = np.arange(len(rows)) - start[columns] + 1
        p = np.repeat(np.arange(len(rows)), counts)
        q = start[columns][p] + np.arange(len(p)) - np.repeat(np.cumsum(counts) - counts, counts)
        self._table = np.concatenate([start, self.place(order[rows[p]], order[rows[q]])])

    @staticmethod
    def work(start: np.ndarray) -> int:
        """The multiplications in one factorisation."""
        lengths = np.diff(start).astype(np.int64)
        return int(lengths @ (lengths + 1) // 2)

    def place(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Where ``A[i, j]`` is among the entries."""
        low, high = np.sort([self._rank[i], self._rank[j]], axis=0)
        keys = low * self.n + high
        found = np.searchsorted(self._keys, keys)
        if np.any((np.append(self._keys, -1)[found] != keys) & (low < high)):
            raise ValueError("an entry lies outside the filled pattern")
        return np.where(low == high, low, self.n + found)

    def __call__(self, entries: Traced) -> tuple[Traced, Triangles]:
        """D by node, and L."""
        if entries.shape != (self.size,):
            raise ValueError(f"this pattern has {self.size} entries, not shape {entries.shape}")
        sizes = self.size, self.n, len(self._table) - self.n - 1
        both = Traced(kernels.FACTOR, entries.shape, (entries,), sizes, self._table)
        return both[self._rank], self._triangles.with_values(both[self.n + self._triangles.sequence])
