"""Sparse Cholesky factors: QDLDL factorises, and compiled loops solve many right-hand sides at once."""

from typing import Any

import numba
import numpy as np
import qdldl
from scipy import sparse

from .caching import cached


@cached(numba.njit, nogil=True, fastmath=True)
def _forward(start: np.ndarray, rows: np.ndarray, values: np.ndarray, x: np.ndarray) -> None:
    """Overwrite `x`, as (row, vector), with ``(I + L)^-1 x``. L is in compressed columns."""
    for column in range(len(start) - 1):
        source = x[column]
        for entry in range(start[column], start[column + 1]):
            target, value = x[rows[entry]], values[entry]
            for k in range(len(source)):
                target[k] -= value * source[k]


@cached(numba.njit, nogil=True, fastmath=True)
def _backward(start: np.ndarray, rows: np.ndarray, values: np.ndarray, x: np.ndarray) -> None:
    """Overwrite `x` with ``(I + L)'^-1 x``."""
    for column in range(len(start) - 2, -1, -1):
        target = x[column]
        for entry in range(start[column], start[column + 1]):
            source, value = x[rows[entry]], values[entry]
            for k in range(len(target)):
                target[k] -= value * source[k]


@cached(numba.njit, nogil=True, fastmath=True)
def _takahashi(
    start: np.ndarray, rows: np.ndarray, values: np.ndarray, pivots: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The inverse's diagonal, and its entries where L has them."""
    n = len(pivots)
    diagonal, below = np.zeros(n), np.zeros(len(values))
    place = np.full(n, -1)
    for column in range(n - 1, -1, -1):
        first, last = start[column], start[column + 1]
        for entry in range(first, last):
            place[rows[entry]] = entry
        for entry in range(first, last):
            k, value = rows[entry], values[entry]
            total = value * diagonal[k]
            for inner in range(start[k], start[k + 1]):
                other = place[rows[inner]]
                if other >= 0:
                    below[other] -= value * below[inner]
                    total += values[other] * below[inner]
            below[entry] -= total
        diagonal[column] = 1 / pivots[column]
        for entry in range(first, last):
            diagonal[column] -= values[entry] * below[entry]
            place[rows[entry]] = -1
    return diagonal, below


class Cholesky:
    """``A[order][:, order] = (I + L) diag(pivots) (I + L)'`` for a positive definite ``A``."""

    def __init__(self, matrix: Any, *, like: "Cholesky | None" = None) -> None:
        """Factorise the upper triangle of `matrix`.

        With `like`, its ordering is reused. Then `matrix` must be an upper triangle that stores the same
        entries as the one behind `like`, zeros included, which QDLDL does not check.
        """
        upper = sparse.csc_matrix(matrix if like else sparse.triu(matrix))
        self._pattern = like._pattern if like else (upper.indptr, upper.indices)
        if like and not all(map(np.array_equal, self._pattern, (upper.indptr, upper.indices))):
            raise ValueError("the matrix does not have the pattern of the factor whose ordering it reuses")
        try:
            if like is None:
                self._solver = qdldl.Solver(upper, upper=True)
            else:
                self._solver = like._solver
                self._solver.update(upper, upper=True)
        except (RuntimeError, ValueError) as error:
            raise np.linalg.LinAlgError("the matrix is singular") from error
        lower, self.pivots, self.order = self._solver.factors()
        if not np.all(self.pivots > 0):
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        self.start, self.rows, self.values = lower.indptr, lower.indices, lower.data
        self.rank = np.argsort(self.order)

    @property
    def log_det(self) -> float:
        return float(np.log(self.pivots).sum())

    def whiten(self, x: np.ndarray) -> np.ndarray:
        """``R^-1 x`` for a square root ``R R' = A``; `x` is a vector or has a column per vector."""
        work = np.ascontiguousarray(x.reshape(len(x), x.size // len(x))[self.order], dtype=float)
        _forward(self.start, self.rows, self.values, work)
        work /= np.sqrt(self.pivots)[:, None]
        return work.reshape(x.shape)

    def colour(self, z: np.ndarray) -> np.ndarray:
        """``R'^-1 z``, which gives standard normal `z` the covariance ``A^-1``."""
        work = np.ascontiguousarray(z.reshape(len(z), z.size // len(z)) / np.sqrt(self.pivots)[:, None])
        _backward(self.start, self.rows, self.values, work)
        return work[self.rank].reshape(z.shape)

    def solve(self, x: np.ndarray) -> np.ndarray:
        """``A^-1 x``"""
        return self.colour(self.whiten(x))

    def inverse_at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Entries of ``A^-1`` at positions where ``A`` has entries (Takahashi's recursion)."""
        diagonal, below = _takahashi(self.start, self.rows, self.values, self.pivots)
        i, j = self.rank[rows], self.rank[columns]
        n = len(diagonal)
        keys = np.repeat(np.arange(n), np.diff(self.start)) * n + self.rows
        found, off = diagonal[i], i != j
        found[off] = below[np.searchsorted(keys, (np.minimum(i, j) * n + np.maximum(i, j))[off])]
        return found
