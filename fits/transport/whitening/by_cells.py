"""Whitening of an interaction in an outbreak: counts so uneven that no one basis suits all areas."""

from functools import reduce
from operator import add

import numpy as np
from scipy import sparse

from ....models import ops
from ....models.description.parts import Component
from ....models.ops import Array, Values
from ....numerics.autodiff.tracing import Triangles
from ....numerics.cholesky import Cholesky
from ..expansion import ExpansionPoint
from .base import Whitening

MAX_BLOCK_ENTRIES = 2e7
"""The most entries in the areas' blocks of information, over all outcomes."""
MAX_FACTOR_ROWS = 20_000
"""The most rows in one outcome's factor, if the prior links both areas and periods."""


def worth_above(component: Component) -> float:
    """The misfit of the usual maps above which this one repays its cost. Infinite where it cannot serve."""
    axis, (columns, n_areas, n_modes) = component.space.axis, component.shape
    too_large = columns * n_areas * n_modes**2 > MAX_BLOCK_ENTRIES
    if not component.independent or axis.basis is not None or n_modes == 1 or too_large:
        return np.inf
    if axis.is_white or component.time.axis.basis is None:
        return 0.25
    return 1.5 if n_areas * n_modes <= MAX_FACTOR_ROWS else np.inf


class CellWhitening(Whitening):
    """One sparse Cholesky factor over all areas and periods for each outcome, made at the expansion point.

    With B the time modes, W the expansion point's weights, and ``r = sigma0 / sigma`` its sigma over the
    present one, the map works on ``x / r``. That has the prior precision ``r^2 P``, and a field that stays
    put as sigma moves.

        H = P + sigma0^2 B'W B = L D L' = R R'            at the expansion point
        g = sigma0 (B'score - shift) - r^2 P x0           the log posterior's gradient at x0
        S = diag(r^2 f + 1 - f)^-1/2                      f is the prior's share of each pivot in D
        x = r (x0 + R'^-1 C S (S C R^-1 g + z))           log Jacobian = log det(S) + rank log(r)

    So the mean is one Newton step from the expansion point. ``C = I - Q Q'`` imposes the constraints ``A x =
    0``, where Q is an orthonormal basis of ``R^-1 A'``. The part that it removes gets a standard normal
    density.
    """

    by_area = True

    def __init__(self, component: Component, finer: list[Component], expansion: ExpansionPoint) -> None:
        super().__init__(component, finer, expansion)
        columns, n_areas, n_modes = component.shape
        self.sigma = component.loading(expansion.values)
        prior = self._prior_precision()
        sums = sparse.kron(component.space.axis.sums, sparse.eye_array(n_modes)).T.toarray()
        self.removed = []
        """Q for each column, or None without constraints."""
        factor, values = None, []
        self.sds, self.from_prior = np.zeros((2, columns, n_areas * n_modes, 1))
        for c in range(columns):
            counts = self._blocks(expansion.weights[c] * self.sigma[c] ** 2)
            factor, self.from_prior[c, :, 0] = _factorise(prior, counts, factor)
            values.append(factor.values)
            self.sds[c, :, 0] = factor.pivots[factor.rank] ** -0.5
            self.removed.append(np.linalg.qr(factor.whiten(sums)[factor.rank])[0] if sums.size else None)
        assert factor is not None
        self.factors = Triangles(factor.order, factor.start, factor.rows, np.array(values)[:, :, None])

    def _prior_precision(self) -> sparse.csr_array:
        """``P = P_s x I`` at the expansion point, where the time modes have unit precision."""
        space, (columns, _, n_modes) = self.component.space, self.component.shape
        across = space.axis.precision(self.expansion.penalty_weights(space, columns))
        prior = sparse.csr_array(sparse.kron(across, np.eye(n_modes), "csr"))
        prior.eliminate_zeros()
        return prior

    def _blocks(self, weights: np.ndarray) -> sparse.csr_array:
        """``B'W B``, a block for each area. The pattern does not depend on the weights."""
        basis = self.time.basis
        if basis is None:
            return sparse.csr_array(sparse.diags_array(weights.ravel() + 1e-6))
        blocks = (basis.T * weights[:, None, :]) @ basis + 1e-6 * np.eye(basis.shape[1])
        places = np.arange(len(blocks) + 1)
        return sparse.csr_array(sparse.bsr_array((np.where(blocks, blocks, 1e-300), places[:-1], places)))

    def overlap(self, coarser: list[Array]) -> Array:
        """The coarser parts, weighted by the counts' information, along this component's modes."""
        return self.contract(reduce(add, coarser) * self.expansion.weights)

    def _constrain(self, z: Array) -> tuple[Array, Array]:
        """``C z``, which obeys the constraints, and the squared length of the rest, ``|Q'z|^2``."""
        if self.removed[0] is None:
            return z, 0.0
        spare = [q.T @ z[c] for c, q in enumerate(self.removed)]
        removed = ops.concatenate([q @ part for q, part in zip(self.removed, spare, strict=True)])
        return z - removed.reshape(z.shape), reduce(add, ((part * part).sum() for part in spare))

    def forward(self, z: Array, values: Values, shift: Array) -> tuple[Array, Array]:
        ratio = self.sigma / self.component.loading(values)
        scale = 1 / ops.sqrt(self.mix(ratio * ratio, self.from_prior) + (1 - self.from_prior))
        step, spare = self._draw(self._gradient(values, shift, ratio), scale, z)
        rank = self.component.space.axis.rank * self.component.shape[2]
        log_jacobian = ops.log(scale).sum() + ops.log(ratio).sum() * rank
        return self.mix(ratio, step + self.centre), log_jacobian - 0.5 * spare

    def _gradient(self, values: Values, shift: Array, ratio: Array) -> Array:
        """``g = sigma0 (B'score - shift) - r^2 P x0``"""
        counts = self.mix(self.sigma, self.score - shift)
        return counts - self.mix(ratio * ratio, self.penalised(self.centre, values))

    def _draw(self, gradient: Array, scale: Array, z: Array) -> tuple[Array, Array]:
        """``R'^-1 C S (S C R^-1 g + z)``, and the squared length of what the outer C removes."""
        shape = self.sds.shape
        mean = self._constrain(self.factors.solve(gradient.reshape(shape), transposed=False) * self.sds)[0]
        white, spare = self._constrain((mean * scale + z.reshape(shape)) * scale)
        return self.factors.solve(white * self.sds, transposed=True).reshape(self.centre.shape), spare


def _factorise(
    prior: sparse.csr_array, counts: sparse.csr_array, like: Cholesky | None
) -> tuple[Cholesky, np.ndarray]:
    """The factor of ``t prior + counts`` at t = 1, and ``f = d log(D) / d log(t)`` by a step of 1%."""
    stiffer = Cholesky(sparse.triu(1.01 * prior + counts), like=like)
    factor = Cholesky(sparse.triu(prior + counts), like=stiffer)
    return factor, (100 * (stiffer.pivots / factor.pivots - 1))[factor.rank].clip(0, 1)
