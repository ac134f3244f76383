"""The entries of ``A'W A`` that link two components of the sparse part.

For a column of each, with the rows a and b of their M, and unit designs U and V,

    entry[r, s] = sum over outcomes j of  a[j] b[j] sum over j's cells of  W U[cell, r] V[cell, s]

The products ``U[cell, r] V[cell, s]`` do not change, so they are tabulated once.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...models.description.parts import Component
from ...numerics.row_products import row_products


@dataclass(frozen=True, eq=False)
class Coupled:
    """Two products of areas and periods. Their entries are (pair of columns, area, pair of time modes)."""

    first: Component
    second: Component
    columns: tuple[np.ndarray, ...]
    products: Any
    """For each period, the products of the two time bases over the pairs of modes."""
    rows: np.ndarray
    others: np.ndarray

    def loadings(self, matrices: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the two components' M, for each pair of columns."""
        return matrices[self.first.name][self.columns[0]], matrices[self.second.name][self.columns[1]]

    def entries(self, matrices: Mapping[str, np.ndarray], weights: np.ndarray) -> np.ndarray:
        """The entries of ``A'W A``, for each component's M and the `weights` as (outcome, area, period)."""
        sums = weights.reshape(-1, weights.shape[2]) @ self.products
        return np.multiply(*self.loadings(matrices)) @ sums.reshape(len(weights), -1)

    def covariances(self, inverse: np.ndarray) -> np.ndarray:
        """Of the two columns' unit fields, as (pair of columns, 1 or outcome, area x period)."""
        cells = inverse.reshape(-1, self.products.shape[1]) @ self.products.T
        return cells.reshape(len(self.columns[0]), 1, -1)


@dataclass(frozen=True, eq=False)
class CoupledByCells(Coupled):
    """At least one has no coefficient for each area. `products` is sparse, as (cell, entry)."""

    n_outcomes: int

    def entries(self, matrices: Mapping[str, np.ndarray], weights: np.ndarray) -> np.ndarray:
        scaled = np.multiply(*self.loadings(matrices))[:, :, None] * weights.reshape(len(weights), -1)
        return scaled.reshape(len(scaled), -1) @ self.products

    def covariances(self, inverse: np.ndarray) -> np.ndarray:
        cells = (self.products @ inverse.reshape(len(self.columns[0]), -1).T).T
        return cells.reshape(len(cells), self.n_outcomes, -1)


def time_basis(component: Component) -> np.ndarray:
    """``B_t`` as a matrix, (period, coefficient)."""
    axis = component.time.axis
    return np.eye(axis.size) if axis.basis is None else axis.basis


def couple(first: Component, second: Component, n_outcomes: int, *positions: np.ndarray) -> Coupled:
    """The table for two components. `positions` are those of each one's coefficients in the latent vector."""
    apart = first.independent and second.independent
    columns = np.nonzero(np.eye(first.columns) if apart else np.ones((first.columns, second.columns)))
    chosen = [places[k] for places, k in zip(positions, columns, strict=True)]
    if not all(c.is_on_grid and c.space.axis.basis is None for c in (first, second)):
        products, pairs = _entries(first.unit_design(n_outcomes), second.unit_design(n_outcomes))
        rows, others = (
            places.reshape(len(places), -1)[:, k] for places, k in zip(chosen, pairs, strict=True)
        )
        return CoupledByCells(first, second, columns, products, rows, others, n_outcomes)
    left, right = time_basis(first), time_basis(second)
    modes = np.nonzero(np.abs(left).T @ np.abs(right))
    rows, others = (places[:, :, k] for places, k in zip(chosen, modes, strict=True))
    return Coupled(first, second, columns, left[:, modes[0]] * right[:, modes[1]], rows, others)


def _entries(left: Any, right: Any) -> tuple[sparse.csr_array, tuple[np.ndarray, np.ndarray]]:
    """Each row's Kronecker product, over the pairs of columns that some row has, and those pairs."""
    every_pair = row_products(left, right)
    found, places = np.unique(every_pair.indices, return_inverse=True)
    products = sparse.csr_array((every_pair.data, places, every_pair.indptr), (left.shape[0], len(found)))
    return products, np.divmod(found, right.shape[1])
