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

from ...data.ranges import Ranges
from ...models.mapped import Mapped
from ...models.parts import Component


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
        sums = weights.reshape(-1, weights.shape[2]) @ self.products
        return np.multiply(*self.loadings(matrices)) @ sums.reshape(len(weights), -1)

    def covariances(self, inverse: np.ndarray) -> np.ndarray:
        """Of the two columns' unit fields, as (pair of columns, 1 or outcome, area x period)."""
        cells = inverse.reshape(-1, self.products.shape[1]) @ self.products.T
        return cells.reshape(len(self.columns[0]), 1, -1)


class CoupledByCells(Coupled):
    """At least one has a design of its own. `products` is sparse, as (cell, entry)."""

    def entries(self, matrices: Mapping[str, np.ndarray], weights: np.ndarray) -> np.ndarray:
        scaled = np.multiply(*self.loadings(matrices))[:, :, None] * weights.reshape(len(weights), -1)
        return scaled.reshape(len(scaled), -1) @ self.products

    def covariances(self, inverse: np.ndarray) -> np.ndarray:
        cells = (self.products @ inverse.reshape(len(self.columns[0]), -1).T).T
        return cells.reshape(len(cells), self.mapped.cells[0], -1)

    @property
    def mapped(self) -> Mapped:
        return next(c for c in (self.first, self.second) if isinstance(c, Mapped))


def time_basis(component: Component) -> np.ndarray:
    axis = component.time.axis
    return np.eye(axis.size) if axis.basis is None else axis.basis


def couple(first: Component, second: Component, *positions: np.ndarray) -> Coupled:
    """`positions` are those of each component's coefficients in the latent vector."""
    apart = first.independent and second.independent
    columns = np.nonzero(np.eye(first.columns) if apart else np.ones((first.columns, second.columns)))
    chosen = [places[k] for places, k in zip(positions, columns, strict=True)]
    if mapped := [c for c in (first, second) if isinstance(c, Mapped)]:
        products, pairs = _row_products(*(c.unit_design(mapped[0].cells[0]) for c in (first, second)))
        rows, others = (
            places.reshape(len(places), -1)[:, k] for places, k in zip(chosen, pairs, strict=True)
        )
        return CoupledByCells(first, second, columns, products, rows, others)
    left, right = time_basis(first), time_basis(second)
    modes = np.nonzero(np.abs(left).T @ np.abs(right))
    rows, others = (places[:, :, k] for places, k in zip(chosen, modes, strict=True))
    return Coupled(first, second, columns, left[:, modes[0]] * right[:, modes[1]], rows, others)


def _row_products(left: Any, right: Any) -> tuple[sparse.csr_array, tuple[np.ndarray, np.ndarray]]:
    """Each row's Kronecker product, over the pairs of columns that some row has, and those pairs."""
    widths = np.diff(right.indptr)
    counts = np.diff(left.indptr) * widths
    each = Ranges.between(0 * counts, counts - 1)
    a, b = np.divmod(each.counts, widths[each.owner])
    a, b = a + left.indptr[each.owner], b + right.indptr[each.owner]
    keys, places = np.unique(
        left.indices[a].astype(np.int64) * right.shape[1] + right.indices[b], return_inverse=True
    )
    table = left.data[a] * right.data[b], places, np.append(0, np.cumsum(counts))
    return sparse.csr_array(table, (len(counts), len(keys))), np.divmod(keys, right.shape[1])
