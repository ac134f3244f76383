"""Small upper triangular factors of covariance matrices, a row at a time, so that they can be traced.

An M-model's factor U has the unconstrained coordinates: n log sds, and then the logits of the partial
correlations z. These functions work on whole rows and on the log scale, which the Jacobians need.
"""

from functools import reduce
from operator import add

import numpy as np

from ....models import ops
from ....models.ops import Array


def cholesky_rows(matrix: Array) -> list[Array]:
    """The rows of the upper triangular R with ``R'R = matrix``."""
    n, rows = matrix.shape[0], []
    for k in range(n):
        from_diagonal = np.where(np.arange(n) >= k, 1.0, 0.0)
        rows.append(matrix[k] * from_diagonal / ops.sqrt(matrix[k, k : k + 1]))
        matrix = matrix - rows[k].reshape((-1, 1)) * rows[k]
    return rows


def back_substitute(rows: list[Array], right: Array) -> Array:
    """``R^-1 right``, for the upper triangular R with these `rows` and a square matrix `right`."""
    n, solved = len(rows), {}
    for k in reversed(range(n)):
        known = reduce(add, (rows[k][j : j + 1] * row for j, row in solved.items()), 0.0)
        solved[k] = (right[k] - known) / rows[k][k : k + 1]
    return ops.concatenate([solved[k] for k in range(n)]).reshape((n, n))


def log_cosine(logits: Array) -> Array:
    """``log sqrt(1 - z^2)``, for ``z = 2 sigmoid(logits) - 1``."""
    return logits / 2 + np.log(2) - ops.softplus(logits)


def to_logits(z: Array) -> Array:
    """The inverse of ``z = 2 sigmoid(logits) - 1``."""
    return ops.log((1 + z) / (1 - z))


def factor_at(u: Array, n: int) -> tuple[Array, Array]:
    """U from n log sds and the logits of the partial correlations z, and that map's log Jacobian.

    U[i, j] = sd[j] z[i, j] prod over l < i of c[l, j],     c = sqrt(1 - z^2),  z[j, j] = 1
    Jacobian = prod of sd[j]^(j + 1) c[i, j]^(j - i), up to a constant
    """
    (i, j), logits = np.triu_indices(n, 1), u[n:]
    scatter = np.eye(n * n)[:, i * n + j]
    log_c = log_cosine(logits)
    z = (scatter @ (2 * ops.sigmoid(logits) - 1)).reshape((n, n)) + np.eye(n)
    lengths = ops.exp(np.tri(n, k=-1) @ (scatter @ log_c).reshape((n, n)) + u[:n])
    return z * lengths, (u[:n] * np.arange(1, n + 1)).sum() + (log_c * (j - i)).sum()


def factor_coordinates(triangle: Array) -> Array:
    """The inverse of `factor_at`. ``tails[i, j]`` is the length of column j from row i down."""
    n = triangle.shape[0]
    (i, j), tails = np.triu_indices(n, 1), np.tri(n).T @ (triangle * triangle)
    return ops.concatenate([ops.log(tails[0]) / 2, to_logits(triangle[i, j] / ops.sqrt(tails[i, j]))])
