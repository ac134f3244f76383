"""A Gaussian prior along one axis, areas or periods. Every random effect is a product of two.

An axis has `size` coefficients and `length` values. Its penalties are sparse (size, size) structure
matrices, its basis is (length, size), and `groups` gives each coefficient's sum-to-zero constraint, or -1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..numerics.cholesky import Cholesky
from .constraints import centre, indicator, pins, subspace
from .spectrum import Spectrum, is_large, spectrum

type Weights = Sequence[float] | np.ndarray


@dataclass(frozen=True, eq=False)
class Axis:
    """Values ``basis @ x``, where ``x`` has precision ``sum(weights * penalties)`` and obeys `groups`.

    Without a basis, ``x`` is the values themselves. `intrinsic` says that the penalties leave
    the level of each group free.
    """

    penalties: tuple[sparse.csr_array, ...]
    groups: np.ndarray
    basis: np.ndarray | None = None
    intrinsic: bool = False

    @classmethod
    def from_basis(cls, basis: np.ndarray, penalties: Sequence[np.ndarray] = ()) -> "Axis":
        """An axis of unconstrained coefficients, standard normal unless `penalties` are given."""
        size = basis.shape[1]
        matrices = tuple(map(sparse.csr_array, penalties)) or (sparse.eye_array(size, format="csr"),)
        return cls(matrices, np.full(size, -1), basis)  # pyright: ignore[reportArgumentType]

    @classmethod
    def white(cls, size: int) -> "Axis":
        """Independent standard normal values."""
        return independent(np.full(size, -1))

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return len(self.groups)

    @property
    def length(self) -> int:
        """The number of areas or periods."""
        return self.size if self.basis is None else len(self.basis)

    @property
    def rank(self) -> int:
        """The number of coefficients less the number of constraints."""
        return self.size - int(self.groups.max()) - 1

    @cached_property
    def is_white(self) -> bool:
        """Whether the coefficients are independent and standard normal."""
        identity = sparse.eye_array(self.size)
        return self.rank == self.size and all(not (p - identity).count_nonzero() for p in self.penalties)

    @property
    def links(self) -> bool:
        """Whether a penalty ties some positions to others."""
        return self.basis is None and any(sparse.triu(p, 1).count_nonzero() for p in self.penalties)

    @cached_property
    def sets(self) -> np.ndarray | None:
        """If this is an axis of contrasts between sets of positions, their indicators as columns."""
        if self.basis is None or not self.is_white:
            return None
        rows, codes = np.unique(self.basis, axis=0, return_inverse=True)
        return np.eye(len(rows))[codes] if 1 < len(rows) <= self.size + 2 else None

    @property
    def is_sparse(self) -> bool:
        """Whether this axis is too long for dense bases."""
        return self.basis is None and is_large(self.size) and not self.is_white

    @cached_property
    def subspace(self) -> np.ndarray:
        """An orthonormal (size, rank) basis of the coefficients that obey the constraints."""
        return subspace(self.groups)

    @cached_property
    def spectrum(self) -> Spectrum:
        """The eigenvalues that give the log determinant of any weighted sum of two penalties."""
        first, second = self.penalties
        return spectrum(first, second, self.groups)

    @cached_property
    def sums(self) -> sparse.csr_array:
        """The (constraints, size) matrix whose product with the coefficients is zero."""
        return indicator(self.groups)

    def precision(self, weights: Weights) -> sparse.csr_array:
        """The sum of the penalties, each times its weight."""
        first, *others = (w * p for w, p in zip(weights, self.penalties, strict=True))
        return sparse.csr_array(sum(others, first))

    def expand(self, x: np.ndarray) -> np.ndarray:
        """Values from coefficients, by rows."""
        return x if self.basis is None else self.basis @ x

    def covariance(self, weights: Weights, x: np.ndarray) -> np.ndarray:
        """The covariance matrix of the values, times `x`."""
        x = x if self.basis is None else self.basis.T @ x
        if self.is_white:
            return self.expand(x)
        factor, direction = self._factor(weights)
        return self.expand(centre(factor.solve(centre(x, self.groups)), self.groups, direction))

    def colour(self, weights: Weights, z: np.ndarray) -> np.ndarray:
        """Turn columns of standard normal numbers into draws of the coefficients."""
        if self.is_white:
            return z
        factor, direction = self._factor(weights)
        return centre(factor.colour(z), self.groups, direction)

    def _factor(self, weights: Weights) -> tuple[Cholesky, np.ndarray | None]:
        """The precision's Cholesky factor, and the direction in which `centre` imposes the constraints.

        For a proper precision Q that is ``Q^-1 1``, which is conditioning by kriging. An intrinsic one is
        pinned, and centred evenly.
        """
        if self.intrinsic:
            return Cholesky(self.precision(weights) + pins(self.groups)), None
        factor = Cholesky(self.precision(weights))
        return factor, factor.solve((self.groups >= 0).astype(float))


def constant(length: int, n_future: int = 0) -> Axis:
    """One value for all positions, and zero for the last `n_future` of them."""
    is_fitted = np.arange(length) < length - n_future
    return Axis.from_basis(is_fitted.astype(float)[:, None])


def independent(groups: np.ndarray) -> Axis:
    """Independent values that sum to zero within `groups`."""
    return Axis((sparse.csr_array(sparse.eye_array(len(groups))),), groups)
