"""Whitening on large maps, by sparse Cholesky factors."""

import numpy as np
from scipy import linalg, sparse

from ...models import ops
from ...models.ops import Array, Values
from ...models.parts import Component
from ...spatial.cholesky import Cholesky
from ..autodiff.tracing import Triangles, lift
from .anchor import Anchor
from .whitening import Whitening


class SparseWhitening(Whitening):
    """A sparse Cholesky factor for each column and time mode, made at the anchor and rescaled from there.

    The columns are first turned by an orthogonal T that makes their mean information diagonal. For one
    of them, with P its prior precision over the areas and a the counts' information about it,

        H = P + diag(a) = L D L' = R R'                   at the anchor
        x = x0 + T krige(s R'^-1 (s R^-1 g + z))          log Jacobian = rank log(s)

    ``H / s^2`` stands for the precision at other hyperparameters, and g is the log posterior's gradient
    at x0. So the mean is one Newton step from the anchor, which follows the hyperparameters to first order.

    The constraints ``A x = 0`` hold by kriging (Rue and Held 2005, section 2.3.3). It ignores the part of
    z along ``R^-1 A'``, which is given a standard normal density.
    """

    def __init__(self, component: Component, finer: list[Component], anchor: Anchor) -> None:
        super().__init__(component, finer, anchor)
        self.target = self.fitted + self.residual()
        """``information estimate``"""
        information = self.information / self.inflation(anchor.values)
        self.turn = self._principal_axes(information)
        counts = self._by_column(component.loading(anchor.values), self.turn, information) + 1e-6
        share = self._factorise(counts).mean(axis=1, keepdims=True).clip(0, 1 - 1e-9)
        self.from_prior, self.from_counts = 1 - share, share / counts.sum(axis=1, keepdims=True)
        """The shares of the posterior precision at the anchor, the second for each unit of information."""

    def _principal_axes(self, information: np.ndarray) -> np.ndarray:
        """T, the eigenvectors of ``M diag(mean information) M'``, or its diagonal if M is diagonal."""
        if self.component.independent:
            return np.ones(self.component.columns)
        loading = self.component.matrix(self.anchor.values)
        return linalg.eigh((loading * information.mean(axis=(1, 2))) @ loading.T)[1]

    def _by_column(self, loading: Array, turn: Array, information: Array) -> Array:
        """a, the diagonal of ``T'M diag(information) M'T``."""
        loading = loading if self.component.independent else turn.T @ loading
        return self.mix(loading * loading, information)

    def _factorise(self, counts: np.ndarray) -> np.ndarray:
        """Set L as `factors` and ``D^-1/2`` as `sds`. Returns ``diag(H^-1) a``, the counts' share of H."""
        component, (columns, n_areas, n_modes) = self.component, self.component.shape
        prior = component.space.axis.precision(self.anchor.penalty_weights(component.space, columns))
        prior, nodes = prior * (1e-6 if component.flat else 1), np.arange(n_areas)
        self.sds, self.direction, self.spare, share = np.zeros((4, *component.shape))
        factor, values = None, []
        for c, mode in np.ndindex(columns, n_modes):
            at = np.s_[c, :, mode]
            factor = Cholesky(sparse.triu(prior + sparse.diags_array(counts[at])), like=factor)
            values.append(factor.values)
            self.sds[at] = factor.pivots[factor.rank] ** -0.5
            self.direction[at], self.spare[at] = self._kriging(factor)
            share[at] = factor.inverse_at(nodes, nodes) * counts[at]
        assert factor is not None
        entries = np.reshape(values, (columns, n_modes, -1)).transpose(0, 2, 1)
        self.factors = Triangles(factor.order, factor.start, factor.rows, entries)
        return share

    def _kriging(self, factor: Cholesky) -> tuple[np.ndarray, np.ndarray]:
        """``H^-1 A' (A H^-1 A')^-1``, and ``R^-1 A'`` with columns of unit length.

        H does not link the constraints' groups, so one vector holds all the columns of each.
        """
        axis = self.component.space.axis
        constrained = 1.0 * (axis.groups >= 0)
        direction = factor.solve(constrained)
        variance = axis.sums.T @ (axis.sums @ direction) + 1 - constrained
        return direction / variance, factor.whiten(constrained)[factor.rank] / np.sqrt(variance)

    def forward(self, z: Array, values: Values, shift: Array) -> tuple[Array, Array]:
        axis, z = self.component.space.axis, z.reshape(self.centre.shape)
        loading = self.component.loading(values)
        centre, turn = self._turned(values)
        # g = T' (M (estimate - shift - M'x0) information / inflation - P x0)
        residual = self.target - (shift + self.mix(loading.T, centre)) * self.information
        residual, information = self.deflate(values, residual, self.information)
        scale = self._scale(loading, turn, information)
        gradient = self.mix(turn.T, self.mix(loading, residual) - self.penalised(centre, values))
        step = self._krige(self._draw(gradient, scale, z))
        spare = ops.sparse_dot(axis.sums, z * self.spare)
        log_jacobian = ops.log(scale).sum() * axis.rank
        return self.mix(turn, step) + centre, log_jacobian - 0.5 * (spare * spare).sum()

    def _turned(self, values: Values) -> tuple[Array, Array]:
        """x0 and T. They turn with M's orthogonal factor, so that the fields stay where they are."""
        if not (rotation := self.component.rotation):
            return self.centre, self.turn
        change = rotation(values) @ rotation(self.anchor.values).T
        return self.mix(change, self.centre), change @ self.turn

    def _scale(self, loading: Array, turn: Array, information: Array) -> Array:
        """s, from ``1 / s^2 = share sum(a) / sum(a at the anchor) + 1 - share``."""
        totals = information.sum(axis=1).reshape((information.shape[0], 1, -1))
        return 1 / ops.sqrt(self._by_column(loading, turn, totals) * self.from_counts + self.from_prior)

    def _draw(self, gradient: Array, scale: Array, z: Array) -> Array:
        """``s R'^-1 (s R^-1 g + z)``"""
        sds = lift(self.sds) * scale
        mean = self.factors.solve(gradient, transposed=False) * sds
        return self.factors.solve((mean + z) * sds, transposed=True)

    def _krige(self, x: Array) -> Array:
        """``x - H^-1 A' (A H^-1 A')^-1 A x``"""
        sums = self.component.space.axis.sums
        return x - ops.sparse_dot(sums.T, ops.sparse_dot(sums, x)) * self.direction
