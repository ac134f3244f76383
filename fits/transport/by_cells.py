"""Whitening of an interaction in an outbreak: counts so uneven that no one basis suits all areas."""

from functools import reduce
from operator import add

import numpy as np
from scipy import sparse

from ...models import ops
from ...models.ops import Array, Values
from ...models.parts import Component
from ...spatial.cholesky import Cholesky
from ..autodiff.tracing import Triangles, lift
from .anchor import Anchor
from .whitening import Whitening

MAX_ENTRIES = 2e7
MAX_COUPLED = 20_000
"""Limits on the work: entries of the areas' blocks, and coefficients linked across both areas and periods."""


def worth_above(component: Component) -> float:
    """The misfit of the usual maps above which this one repays its cost. Infinite where it cannot serve."""
    axis, (columns, n_areas, n_modes) = component.space.axis, component.shape
    too_large = columns * n_areas * n_modes**2 > MAX_ENTRIES
    if not component.independent or axis.basis is not None or n_modes == 1 or too_large:
        return np.inf
    if axis.is_white or component.time.axis.basis is None:
        return 0.25
    return 1.5 if n_areas * n_modes <= MAX_COUPLED else np.inf


class CellWhitening(Whitening):
    """One sparse Cholesky factor over all areas and periods for each outcome, made at the anchor.

    The field takes one Newton step from the anchor, and each pivot follows the outcome's sigma by the share
    that the prior has in it. Directions that the constraints remove get a standard normal density.
    """

    by_area = True

    def __init__(self, component: Component, finer: list[Component], anchor: Anchor) -> None:
        super().__init__(component, finer, anchor)
        columns, n_areas, n_modes = component.shape
        axis, size = component.space.axis, n_areas * n_modes
        self.sigma = component.loading(anchor.values)
        prior = sparse.kron(
            axis.precision(anchor.penalty_weights(component.space, columns)), np.eye(n_modes), "csr"
        )
        prior.eliminate_zeros()
        sums = sparse.kron(axis.sums, sparse.eye_array(n_modes)).T.toarray()
        factor, values, self.removed = None, [], []
        self.sds, self.from_prior = np.zeros((2, columns, size, 1))
        for c in range(columns):
            counts = self._blocks(anchor.weights[c] * self.sigma[c] ** 2)
            stiffer = Cholesky(sparse.triu(1.01 * prior + counts), like=factor)
            factor = Cholesky(sparse.triu(prior + counts), like=stiffer)
            values.append(factor.values)
            self.sds[c, :, 0] = factor.pivots[factor.rank] ** -0.5
            self.from_prior[c, :, 0] = (100 * (stiffer.pivots / factor.pivots - 1))[factor.rank].clip(0, 1)
            self.removed.append(np.linalg.qr(factor.whiten(sums)[factor.rank])[0] if sums.size else None)
        assert factor is not None
        table = np.concatenate([factor.order, factor.start, factor.order[factor.rows]])
        self.factors = Triangles(table, lift(np.array(values)[:, :, None]))

    def _blocks(self, weights: np.ndarray) -> sparse.csr_array:
        """Each area's information about its modes. The pattern does not depend on the weights."""
        basis = self.time.basis
        if basis is None:
            return sparse.csr_array(sparse.diags_array(weights.ravel() + 1e-6))
        blocks = (basis.T * weights[:, None, :]) @ basis + 1e-6 * np.eye(basis.shape[1])
        places = np.arange(len(blocks) + 1)
        return sparse.csr_array(sparse.bsr_array((np.where(blocks, blocks, 1e-300), places[:-1], places)))

    def overlap(self, coarser: list[Array]) -> Array:
        """The coarser parts, weighted by the counts' information, along this component's modes."""
        return self.contract(reduce(add, coarser) * self.anchor.weights)

    def _constrain(self, z: Array) -> tuple[Array, Array]:
        """The part of whitened `z` that obeys the constraints, and the squared length of the rest."""
        if self.removed[0] is None:
            return z, 0.0
        spare = [q.T @ z[c] for c, q in enumerate(self.removed)]
        removed = ops.concatenate([q @ part for q, part in zip(self.removed, spare, strict=True)])
        return z - removed.reshape(z.shape), reduce(add, ((part * part).sum() for part in spare))

    def forward(self, z: Array, values: Values, shift: Array) -> tuple[Array, Array]:
        """Works in the anchor's units, where the field stays put as sigma moves."""
        ratio, shape = self.sigma / self.component.loading(values), self.sds.shape
        scale = 1 / ops.sqrt(self.mix(ratio * ratio, self.from_prior) + (1 - self.from_prior))
        gradient = self.mix(self.sigma, self.score - shift)
        gradient = gradient - self.mix(ratio * ratio, self.penalised(self.centre, values))
        step = self._constrain(self.factors.solve(gradient.reshape(shape), transposed=False) * self.sds)[0]
        step, spare = self._constrain((step * scale + z.reshape(shape)) * scale)
        step = self.factors.solve(step * self.sds, transposed=True).reshape(self.centre.shape)
        rank = self.component.space.axis.rank * self.component.shape[2]
        log_jacobian = ops.log(scale).sum() + ops.log(ratio).sum() * rank
        return self.mix(ratio, step + self.centre), log_jacobian - 0.5 * spare
