"""Whitening in dense bases, one small Gaussian for each mode."""

from collections.abc import Callable
from functools import reduce
from operator import add

import numpy as np

from ....models import ops
from ....models.description.parts import Component
from ....models.ops import Array, Values
from ..expansion import ExpansionPoint
from .base import Whitening, log_product

type Triangle = list[list[Array]]
"""The lower triangles of many small symmetric matrices. Each entry is an array over the modes."""
type Entries = Callable[[int, int], Array]


class ModeWhitening(Whitening):
    """Mode by mode: centred where the counts dominate, non-centred where the prior does.

    With V the covariance of a mode's estimates between outcomes, and p its prior precision in each column,

        H = M V^-1 M' + diag(p) = U U'
        x = H^-1 M V^-1 (estimate - shift) + U'^-1 z,      log Jacobian = -sum(log diag(U))

    ``V[i, j] = C[i, j] / sqrt(information[i] information[j])``, where C has the diagonal `inflation`.

    If M has an orthogonal factor T, this is done for ``T'x``, so that the fields stay put as T changes.
    """

    def __init__(self, component: Component, finer: list[Component], expansion: ExpansionPoint) -> None:
        super().__init__(component, finer, expansion)
        interactions = {other.term for other in self.finer if all(other.varies)}
        self.linked = [
            (other, np.sqrt(added))
            for other, added in zip(self.finer, self.added_variances, strict=True)
            if not (other.independent or component.independent)
            and other.term in interactions | {component.term}
        ]
        """Finer components that make the noise correlated between outcomes."""
        self.root = np.sqrt(self.information)
        self.target = self.fitted + self.residual()
        """``information estimate``"""

    def residual(self) -> np.ndarray:
        """At a stationary expansion point it is ``information V score``, so C's other entries add to it."""
        residual = super().residual()
        if self.linked and self.expansion.stationary:
            for i, row in enumerate(self._covariances(self.expansion.values)):
                for j, entry in enumerate(row):
                    residual[i] += entry * self.score[j] * self.root[i] / self.root[j]
                    residual[j] += entry * self.score[i] * self.root[j] / self.root[i]
        return residual

    def _covariances(self, values: Values) -> Triangle:
        """C below its diagonal: ``(M'M)[i, j] sqrt(added[i] added[j])``, summed over those linked."""
        loadings = [(other.loading(values), root) for other, root in self.linked]
        parts = [(loading.T @ loading, root) for loading, root in loadings]

        def entry(i: int, j: int) -> Array:
            return reduce(add, (covariance[i, j] * (root[i] * root[j]) for covariance, root in parts))

        return [[entry(i, j) for j in range(i)] for i in range(len(self.root))]

    def forward(self, z: Array, values: Values, shift: Array) -> tuple[Array, Array]:
        z = z.reshape(self.centre.shape)
        target = self.target - shift * self.information
        loading = self.component.loading(values)
        prior = self._prior_precision(values)

        def diagonal_prior(i: int, j: int) -> Array:
            """`prior` has a row for each column, or one that they share."""
            return prior[i % len(prior)] if i == j else 0

        if self.component.rotation is None:
            return self._conditional(z, values, target, loading, diagonal_prior)
        rotation = self.component.rotation(values)
        # A precision that the columns share is the same after any rotation.
        is_shared = len(prior) == 1
        between = prior if is_shared else self.between_columns(rotation.T, prior)

        def rotated_prior(i: int, j: int) -> Array:
            return diagonal_prior(i, j) if is_shared else between[i, j]

        x, log_jacobian = self._conditional(z, values, target, rotation.T @ loading, rotated_prior)
        return self.mix(rotation, x), log_jacobian

    def _conditional(
        self, z: Array, values: Values, target: Array, loading: Array, prior: Entries
    ) -> tuple[Array, Array]:
        """x and the log Jacobian, for these loadings and entries of the prior precision."""
        if self.linked:
            return draw_modes(*self._through_correlated_noise(values, loading, target), prior, z)
        # V is diagonal, and its inverse is what `deflate` leaves of the information.
        information, target = self.deflate(values, self.information, target)
        target = self.mix(loading, target)
        if self.component.independent:  # and so is H
            sd = 1 / ops.sqrt(self.mix(loading * loading, information) + self._prior_precision(values))
            return sd * (sd * target + z), log_product(sd)
        return draw_modes(self.between_columns(loading, information), target, prior, z)

    def _prior_precision(self, values: Values) -> Array:
        """p, as (column, mode in space, mode in time)."""
        space, time = self.space.diagonal(values), self.time.diagonal(values)
        precision = space.reshape((*space.shape, 1)) * time.reshape((1, 1, -1))
        return precision * 1e-6 if self.component.flat else precision

    def _through_correlated_noise(self, values: Values, loading: Array, target: Array) -> tuple[Array, Array]:
        """``M V^-1 M'`` and ``M V^-1 target / information``, as cross products of rows whitened by C."""
        inflation, shape = self.inflation(values), self.centre.shape
        lower = [[*row, inflation[i]] for i, row in enumerate(self._covariances(values))]
        rows = [
            ops.concatenate(
                [loading[:, j].reshape((-1, 1, 1)) * root, (target[j] / root).reshape((1, *root.shape))]
            )
            for j, root in enumerate(self.root)
        ]
        _eliminate(lower, rows)
        products = reduce(add, (row[:-1].reshape((shape[0], 1, *shape[1:])) * row for row in rows))
        return products, products[:, -1]


def draw_modes(precision: Array, target: Array, prior: Entries, z: Array) -> tuple[Array, Array]:
    """``U'^-1 (U^-1 target + z)`` and its log Jacobian, where ``U U' = precision + prior``."""
    columns = z.shape[0]
    lower = [[precision[i, j] + prior(i, j) for j in range(i + 1)] for i in range(columns)]
    solved = [target[i] for i in range(columns)]
    sds = _eliminate(lower, solved)
    x = []
    for k in range(columns):
        x.append((solved[k] + z[k] - reduce(add, (lower[k][i] * x[i] for i in range(k)), 0.0)) * sds[k])
    return ops.concatenate(x).reshape(z.shape), log_product(ops.concatenate(sds))


def _eliminate(lower: Triangle, right: list[Array]) -> list[Array]:
    """Factorise ``A = U U'`` and replace `right` by ``U^-1 right``, in place. Returns ``1 / diag(U)``.

    U is upper triangular like the loadings, so that well-informed fields do not rotate with them.
    """
    sds = []
    for k in reversed(range(len(right))):
        sds.insert(0, 1 / ops.sqrt(lower[k][k]))
        right[k] = right[k] * sds[0]
        lower[k] = [entry * sds[0] for entry in lower[k][:k]]
        for i in range(k):
            right[i] = right[i] - lower[k][i] * right[k]
            lower[i] = [lower[i][j] - lower[k][i] * lower[k][j] for j in range(i + 1)]
    return sds
