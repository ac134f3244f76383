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

    The mean takes one Newton step from the anchor, which follows the hyperparameters to first order.
    Constraints hold by kriging, and the directions that it removes get a standard normal density.
    """

    def __init__(self, component: Component, finer: list[Component], anchor: Anchor) -> None:
        super().__init__(component, finer, anchor)
        columns, n_areas, n_modes = component.shape
        axis, inflation = component.space.axis, self.inflation(anchor.values)
        loading, information = component.matrix(anchor.values), self.information / inflation
        self.target = self.fitted + self.score * (inflation if anchor.stationary else 1)
        self.turn = np.ones(columns)
        if not component.independent:
            self.turn = linalg.eigh((loading * information.mean(axis=(1, 2))) @ loading.T)[1]
        diagonal = self._by_column(component.loading(anchor.values), self.turn, information) + 1e-6
        prior = axis.precision(anchor.penalty_weights(component.space, columns))
        prior, nodes = prior * (1e-6 if component.flat else 1), np.arange(n_areas)
        constrained = 1.0 * (axis.groups >= 0)
        self.sds, self.direction, self.spare, share = np.zeros((4, *component.shape))
        factor, values = None, []
        for c, mode in np.ndindex(columns, n_modes):
            factor = Cholesky(sparse.triu(prior + sparse.diags_array(diagonal[c, :, mode])), like=factor)
            values.append(factor.values)
            direction = factor.solve(constrained)
            variance = axis.sums.T @ (axis.sums @ direction) + 1 - constrained
            self.sds[c, :, mode] = factor.pivots[factor.rank] ** -0.5
            self.direction[c, :, mode] = direction / variance
            self.spare[c, :, mode] = factor.whiten(constrained)[factor.rank] / np.sqrt(variance)
            share[c, :, mode] = factor.inverse_at(nodes, nodes) * diagonal[c, :, mode]
        assert factor is not None
        table = np.concatenate([factor.order, factor.start, factor.order[factor.rows]])
        self.factors = Triangles(table, lift(np.reshape(values, (columns, n_modes, -1)).transpose(0, 2, 1)))
        share = share.mean(axis=1, keepdims=True).clip(0, 1 - 1e-9)
        self.from_prior, self.from_counts = 1 - share, share / diagonal.sum(axis=1, keepdims=True)
        """The shares of the posterior precision at the anchor, the second for each unit of information."""

    def _by_column(self, loading: Array, turn: Array, information: Array) -> Array:
        loading = loading if self.component.independent else turn.T @ loading
        return self.mix(loading * loading, information)

    def forward(self, z: Array, values: Values, shift: Array) -> tuple[Array, Array]:
        component, z, sds = self.component, z.reshape(self.centre.shape), lift(self.sds)
        loading, sums, information = component.loading(values), component.space.axis.sums, self.information
        centre, turn = self.centre, self.turn
        if component.rotation:  # the columns turn with M, so that the fields stay where they are
            change = component.rotation(values) @ component.rotation(self.anchor.values).T
            centre, turn = self.mix(change, centre), change @ turn
        residual = self.target - (shift + self.mix(loading.T, centre)) * information
        if self.finer:
            kept = 1 / self.inflation(values)
            residual, information = kept * residual, kept * information
        totals = information.sum(axis=1).reshape((information.shape[0], 1, -1))
        scale = 1 / ops.sqrt(self._by_column(loading, turn, totals) * self.from_counts + self.from_prior)
        gradient = self.mix(turn.T, self.mix(loading, residual) - self.penalised(centre, values))
        sds = sds * scale
        step = self.factors.solve(gradient, transposed=False) * sds
        step = self.factors.solve((step + z) * sds, transposed=True)
        step = step - ops.sparse_dot(sums.T, ops.sparse_dot(sums, step)) * self.direction
        spare = ops.sparse_dot(sums, z * self.spare)
        log_jacobian = ops.log(scale).sum() * component.space.axis.rank
        return self.mix(turn, step) + centre, log_jacobian - 0.5 * (spare * spare).sum()
