"""Structure matrices of random walks over ordered levels, which may be unevenly spaced or form a cycle.

A walk u over n levels has the density ``exp(-u'K u / 2)``, with K of the shape (n, n). A walk of order 1
leaves its level free, and one of order 2 its linear trend too (Rue and Held 2005, chapter 3).
"""

import numpy as np
from scipy import linalg, sparse

from .axis import Axis


def structure(positions: np.ndarray, order: int) -> np.ndarray:
    """K, for the gaps h and the slopes d between levels (Lindgren and Rue 2008). ``u'K u`` is

    sum (u[j+1] - u[j])^2 / h[j]                    for order 1
    sum 2 (d[j] - d[j-1])^2 / (h[j] + h[j-1])       for order 2
    """
    gaps = np.diff(positions)
    steps = np.diff(np.eye(len(positions)), axis=0) / gaps[:, None]
    if order == 2:
        steps, gaps = np.diff(steps, axis=0), 2 / (gaps[1:] + gaps[:-1])
    return (steps.T * gaps) @ steps


def differences(length: int, order: int) -> np.ndarray:
    """K for levels at equal steps."""
    return structure(np.arange(float(length)), order)


def cyclic_structure(length: int, order: int) -> np.ndarray:
    """K for equal steps around a cycle, where the last level is followed by the first."""
    steps = np.linalg.matrix_power(np.roll(np.eye(length), 1, axis=1) - np.eye(length), order)
    return steps.T @ steps


def root(matrix: np.ndarray, null: int) -> np.ndarray:
    """B with ``B B' = matrix^+``, for a structure that leaves `null` directions free."""
    values, vectors = linalg.eigh(matrix)
    return vectors[:, null:] / np.sqrt(values[null:])


def typical_sd(basis: np.ndarray) -> float:
    """The geometric mean of the sds of ``basis @ z``. Dividing by it scales a structure."""
    return float(np.exp(np.log(np.square(basis).sum(axis=1)).mean() / 2))


def scaling(matrix: np.ndarray, null: int, scale: bool) -> float:
    """The factor that gives a structure a typical variance of 1, if it is to be scaled."""
    return typical_sd(root(matrix, null)) ** 2 if scale else 1.0


def extension(matrix: np.ndarray, fitted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All levels from the `fitted` ones f and new standard normal numbers z, as ``u = F f + G z``.

    The others follow the structure `matrix` given f, with mean ``-K_nn^-1 K_nf f`` and precision ``K_nn``.
    """
    new, identity = ~fitted, np.eye(len(fitted))
    follow, fresh = identity[:, fitted], identity[:, new]
    if new.any():
        inner = matrix[np.ix_(new, new)]
        follow[new] = -np.linalg.solve(inner, matrix[np.ix_(new, fitted)])
        fresh[new] = np.linalg.cholesky(np.linalg.inv(inner))
    return np.where(np.abs(follow) < 1e-12, 0, follow), fresh


def intrinsic(matrix: np.ndarray) -> Axis:
    """The axis of a structure that leaves only the level free, which then sums to zero."""
    return Axis((sparse.csr_array(matrix),), np.zeros(len(matrix), int), intrinsic=True)
