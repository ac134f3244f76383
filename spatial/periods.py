"""Structures over periods.

Constraints and scaling refer to the fitted periods alone. Future periods continue the process with
innovations of their own, so adding them changes nothing in the past.
"""

import numpy as np
from scipy import linalg

from .axis import Axis


def differences(length: int, order: int) -> np.ndarray:
    """The structure matrix ``K`` of a random walk; order 0 is the identity."""
    steps = np.diff(np.eye(length), order, axis=0)
    return steps.T @ steps


def modes(length: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and eigenvectors of ``K``. The first `order` are the constant and the linear trend."""
    values, vectors = linalg.eigh(differences(length, order))
    values[:order] = 0
    vectors[:, :order] = np.linalg.qr(np.vander(np.arange(length), order, increasing=True))[0]
    return values, vectors


def walk_basis(length: int, order: int, n_more: int) -> np.ndarray:
    """``B`` with ``B B' = K^+`` on the first `length` rows, and `n_more` further steps of the walk."""
    if order == 0:
        past = linalg.helmert(length).T
    else:
        values, vectors = modes(length, order)
        past = vectors[:, order:] / np.sqrt(values[order:])
    basis = np.asarray(linalg.block_diag(past, np.eye(n_more)))
    recursion = np.diff(np.eye(order + 1), order, axis=0)[0, :-1]
    for row in range(length, length + n_more):
        basis[row] -= recursion @ basis[row - order : row]
    return basis


def typical_sd(basis: np.ndarray) -> float:
    """The geometric mean of the sds of ``basis @ z``. Dividing by it scales a structure."""
    return float(np.exp(np.log(np.square(basis).sum(axis=1)).mean() / 2))


def random_walk(n_fitted: int, n_future: int, order: int, scale: bool) -> Axis:
    """The penalised part of a random walk; order 0 gives independent values that sum to zero."""
    basis = walk_basis(n_fitted, order, n_future)
    return Axis.from_basis(basis / typical_sd(basis[:n_fitted]) if scale and order else basis)


def trend(n_fitted: int, n_future: int) -> np.ndarray:
    """Time, standardised over the fitted periods."""
    past = np.arange(n_fitted)
    return (np.arange(n_fitted + n_future) - past.mean()) / past.std(ddof=1)


def autoregression(n_fitted: int, n_future: int, *, stationary: bool, centred: bool) -> Axis:
    """An AR(1) process with unit innovations, whose penalties take the weights ``1, rho, rho^2``."""
    length = n_fitted + n_future
    inner = np.ones(length)
    inner[[0, -1] if stationary else [-1]] = 0
    penalties = np.eye(length), -np.eye(length, k=1) - np.eye(length, k=-1), np.diag(inner)
    basis = walk_basis(n_fitted, 0, n_future) if centred else np.eye(length)
    return Axis.from_basis(basis, [basis.T @ penalty @ basis for penalty in penalties])
