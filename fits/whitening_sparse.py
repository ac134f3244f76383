"""Whitening on large maps, by sparse Cholesky factors."""

import numpy as np
from scipy import linalg, sparse

from ..models import ops
from ..models.ops import Array, Values
from ..models.parts import Component
from ..spatial.cholesky import Cholesky
from .tracing import Triangles, lift
from .whitening import Anchor, Whitening


class SparseWhitening(Whitening):
    """For large maps: a sparse Cholesky factor for each column and time mode, fixed at the anchor.

    The mean takes one Newton step from the anchor, which follows the hyperparameters to first order.
    Constraints hold by kriging, and the directions that it removes get a standard normal density.
    """

    def __init__(self, component: Component, finer: list[Component], anchor: Anchor) -> None:
        super().__init__(component, finer, anchor)
        columns, n_areas, n_modes = component.shape
        axis, loading = component.space.axis, component.matrix(anchor.values)
        self.turn = np.ones(columns)
        if not component.independent:
            self.turn = linalg.eigh((loading * self.information.mean(axis=(1, 2))) @ loading.T)[1]
            loading = self.turn.T @ loading
        information = self.mix(loading**2, self.information) + 1e-6
        prior = axis.precision(anchor.penalty_weights(component.space, columns)) * (
            1e-6 if component.flat else 1
        )
        constrained = 1.0 * (axis.groups >= 0)
        self.sds, self.direction, self.spare = np.zeros((3, *component.shape))
        factor, values = None, []
        for c, mode in np.ndindex(columns, n_modes):
            factor = Cholesky(sparse.triu(prior + sparse.diags_array(information[c, :, mode])), like=factor)
            values.append(factor.values)
            direction = factor.solve(constrained)
            variance = axis.sums.T @ (axis.sums @ direction) + 1 - constrained
            self.sds[c, :, mode] = factor.pivots[factor.rank] ** -0.5
            self.direction[c, :, mode] = direction / variance
            self.spare[c, :, mode] = factor.whiten(constrained)[factor.rank] / np.sqrt(variance)
        assert factor is not None
        table = np.concatenate([factor.order, factor.start, factor.order[factor.rows]])
        self.factors = Triangles(table, lift(np.reshape(values, (columns, n_modes, -1)).transpose(0, 2, 1)))
        self.target = self.fitted + self.score

    def forward(self, z: Array, values: Values, shift: Array) -> tuple[Array, Array]:
        loading, sums = self.component.loading(values), self.component.space.axis.sums
        residual = self.target - (shift + self.mix(loading.T, self.centre)) * self.information
        gradient = self.mix(loading, residual) - self.penalised(self.centre, values)
        z, sds = z.reshape(self.centre.shape), lift(self.sds)
        step = self.factors.solve(self.mix(self.turn.T, gradient), transposed=False) * sds
        step = self.factors.solve((step + z) * sds, transposed=True)
        step = step - ops.sparse_dot(sums.T, ops.sparse_dot(sums, step)) * self.direction
        spare = ops.sparse_dot(sums, z * self.spare)
        return self.mix(self.turn, step) + self.centre, -0.5 * (spare * spare).sum()
