"""Whitening on large maps, by sparse Cholesky factors that follow the hyperparameters."""

from functools import reduce
from operator import add
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ...models import ops
from ...models.ops import Array, Values
from ...models.parts import Component
from ...models.terms.loadings import givens
from ...numerics.autodiff.program import Program
from ...numerics.autodiff.tracing import Triangles, lift, variable
from ...numerics.cholesky import Cholesky
from .by_modes import draw_modes
from .expansion import Anchor
from .whitening import Whitening, log_product

REACH = 4.0
"""Interpolation levels off this far from the anchor in s."""
NEGLIGIBLE = 0.003
"""Entries of the factor below this, relative to their row's diagonal, are left out."""


class SparseWhitening(Whitening):
    """A sparse Cholesky factor for each column and time mode.

    The columns are first turned by an orthogonal T that makes their mean information diagonal. For one of
    them, its prior's penalties that link areas are ``alpha K``. Any others, and the counts' information,
    are the diagonal ``alpha e``:

        H = alpha (K + diag(e)) = R R',       R = L (alpha D)^1/2
        x = x0 + T R'^-1 C (R^-1 g + z)       log Jacobian = -log det(R) - log |q|

    g is the log posterior's gradient at x0, so the mean is one Newton step from the anchor.
    ``C = I - q q' / |q|^2``, with ``q = R^-1 A'``, imposes each constraint ``A x = 0``. The part of z that it
    removes gets a standard normal density.

    Nothing is factorised while sampling. L and ``log(D - e)`` are polynomials in s, the log of e's mean
    relative to the anchor's, through exact factors at a few multiples of the anchor's e. Whatever their
    error, R is triangular, so the Jacobian is exact. With several time modes, L stays the anchor's.
    """

    def __init__(
        self, component: Component, finer: list[Component], anchor: Anchor, nearby: list[Values]
    ) -> None:
        """The interpolation covers the hyperparameters `nearby`."""
        super().__init__(component, finer, anchor)
        self.target = self.fitted + self.residual()
        """``information estimate``"""
        axis, (columns, n_areas, n_modes) = component.space.axis, component.shape
        self.links = [bool(sparse.triu(penalty, 1).count_nonzero()) for penalty in axis.penalties]
        self.weight = anchor.penalty_weights(component.space, columns) * (1e-6 if component.flat else 1)
        self.linking = axis.precision(self.weight * self.links)
        self.pivot_weights = np.ones(component.shape)
        """The weights of e's mean."""
        self._principal_axes()
        self.e0 = self._ingredients(anchor.values)[1]
        factors, nodes = self._factorise(0), np.arange(n_areas)
        self.pivot_weights = self._by_mode([f.inverse_at(nodes, nodes) for f in factors])
        self.pivot_weights /= (self.pivot_weights * self.e0).sum(axis=1, keepdims=True)
        self.moves = n_modes == 1 and any(self.links)
        self._thin(factors)
        self.constrained = (axis.groups >= 0)[:, None] * np.ones(component.shape)
        if not self.moves:  # so neither does L^-1 A'
            solved = {"solved": self.factors.solve(self.constrained, transposed=False)}
            self.constrained = Program(variable(0), solved).run(np.zeros(0))["solved"].copy()
        self._interpolate(factors, max(np.abs(self._s(self._ingredients(v)[1])).max() for v in nearby))

    def _by_mode(self, rows: list[np.ndarray]) -> np.ndarray:
        """From a row for each column and mode to (column, element, mode)."""
        columns, _, n_modes = self.component.shape
        return np.reshape(rows, (columns, n_modes, -1)).transpose(0, 2, 1)

    def _thin(self, factors: list[Cholesky]) -> None:
        """Set L at the anchor, and the entries `kept` in it: those that matter in some column or mode."""
        first, size = factors[0], 0
        owner = np.repeat(np.arange(len(first.order)), np.diff(first.start))
        for factor in factors:
            size = np.maximum(size, factor.values**2 * factor.pivots[owner] / factor.pivots[first.rows])
        kept = np.flatnonzero(size > NEGLIGIBLE**2)
        entries = self._by_mode([factor.values[kept] for factor in factors])
        self.factors = Triangles(first.order, np.searchsorted(kept, first.start), first.rows[kept], entries)
        self.kept = kept[self.factors.sequence]

    def _principal_axes(self) -> None:
        """Set T at the anchor, and the rates at which it turns with the information between its columns."""
        self.axes: Any = None
        if self.component.independent:
            return
        information = self.information / self.inflation(self.anchor.values)
        # An area matters until its counts outweigh its prior.
        prior = self.component.space.axis.precision(self.weight).diagonal()[:, None]
        shares = 1 / (prior + self.anchor.variance(self.component) @ information.swapaxes(0, 1))
        self.mean_information = (information * shares).sum(axis=(1, 2))
        sizes, self.axes = linalg.eigh(self._between(self.anchor.values)[0])
        i, j = np.triu_indices(len(sizes), 1)
        gaps = sizes[i] - sizes[j]
        self.rates = gaps / (gaps**2 + (0.1 * (sizes[i] + sizes[j])) ** 2 + 1e-300)

    def _between(self, values: Values) -> tuple[Array, Array]:
        """``M diag(mean information) M'`` without M's orthogonal factor, and that factor."""
        rotation, loading = self.component.rotation, self.component.loading(values)
        turn = rotation(values) if rotation else np.eye(self.component.columns)
        loading = turn.T @ loading if rotation else loading
        return (loading * self.mean_information) @ loading.T, turn

    def _turn(self, values: Values) -> Array:
        """T, by one sweep of Jacobi's rotations from the anchor's. It is a diagonal if M is."""
        if self.axes is None or self.component.columns == 1:
            return np.ones(self.component.columns)
        between, turn = self._between(values)
        tangents = (self.axes.T @ between @ self.axes)[np.triu_indices(len(self.axes), 1)] * self.rates
        return turn @ self.axes @ givens(tangents / ops.sqrt(1 + tangents * tangents), len(self.axes)).T

    def _ingredients(
        self, values: Values, turn: Array = None, information: Array = None
    ) -> tuple[Array, Array]:
        """alpha and e."""
        component, turn = self.component, self._turn(values) if turn is None else turn
        information = self.information / self.inflation(values) if information is None else information
        loading = component.loading(values)
        loading = loading if turn.ndim == 1 else turn.T @ loading
        alpha, weights = np.ones(component.columns), []
        for weight in component.space.weights(values):
            weight = weight * np.full(component.columns, 1e-6 if component.flat else 1)
            weights.append(weight if turn.ndim == 1 or component.space.is_fixed else weight @ (turn * turn))
        if any(self.links) and not component.space.is_fixed:
            alpha = weights[first := self.links.index(True)] / self.weight[first]
        scale = (1 / alpha).reshape((-1, 1) if loading.ndim > 1 else (-1,))
        parts = [self.mix(loading * loading * scale, information)]
        for weight, penalty, links in zip(weights, component.space.axis.penalties, self.links, strict=True):
            if not links:
                parts.append((weight / alpha).reshape((-1, 1, 1)) * penalty.diagonal()[:, None])
        return alpha, reduce(add, parts)

    def _s(self, e: Array) -> Array:
        return ops.log((e * self.pivot_weights).sum(axis=1)).reshape((e.shape[0], 1, -1))

    def _factorise(self, s: float, like: Any = None) -> list[Cholesky]:
        """Of ``K + exp(s) diag(e)`` at the anchor, for each column and mode."""
        upper: Any = sparse.csc_array(sparse.triu(self.linking + sparse.eye_array(self.e0.shape[1])))
        upper.sort_indices()
        factors, base = [], self.linking.diagonal()
        for e in self.e0.transpose(0, 2, 1).reshape(-1, len(base)):
            upper.data[upper.indptr[1:] - 1] = base + 1e-9 * base + np.exp(s) * e
            factors.append(like := Cholesky(upper, like=like))
        return factors

    def _interpolate(self, central: list[Cholesky], reach: float) -> None:
        """Set the polynomials' coefficients, as (power, ...). Their degree grows with the `reach` in s."""
        steps = [0.2] if reach < 0.3 else [-0.6, 0.6] if reach < 1 else [-3, -1, 1, 3]
        rests, entries, steps = [], [], [0, *steps * any(self.links)]
        for s in steps:
            factors = self._factorise(s, central[0]) if s else central
            pivots = self._by_mode([factor.pivots[factor.rank] for factor in factors])
            rests.append(np.log(np.maximum(pivots - np.exp(s) * self.e0, 1e-9 * pivots)))
            entries.append([factor.values[self.kept] for factor in factors if self.moves])
        inverse = np.linalg.inv(np.vander(_levelled(np.array(steps)), increasing=True))
        self.rests, self.entries = np.tensordot(inverse, rests, 1), np.tensordot(inverse, entries, 1)

    def _root(self, e: Array) -> tuple[Triangles, Array]:
        """L and D."""
        if not any(self.links):
            return self.factors, e
        t = _levelled(self._s(e))
        powers = [t]
        while len(powers) < len(self.rests) - 1:
            powers.append(powers[-1] * t)
        pivots = ops.exp(reduce(add, map(lambda x, c: x * c, powers, self.rests[1:]), self.rests[0])) + e
        if not self.moves:
            return self.factors, pivots
        powers = ops.concatenate([np.ones(t.shape), *powers]).reshape((len(self.rests), -1)).T
        entries = [powers[c] @ self.entries[:, c] for c in range(len(powers))]
        return self.factors.with_values(entries[0] if len(entries) == 1 else ops.concatenate(entries)), pivots

    def forward(self, z: Array, values: Values, shift: Array) -> tuple[Array, Array]:
        z = z.reshape(self.centre.shape)
        sums: Any = self.component.space.axis.sums
        loading, centre, turn = (
            self.component.loading(values),
            self._centre(values, shift),
            self._turn(values),
        )
        # g = T' (M (estimate - shift - M'x0) information / inflation - P x0)
        residual = self.target - (shift + self.mix(loading.T, centre)) * self.information
        residual, information = self.deflate(values, residual, self.information)
        gradient = self.mix(turn.T, self.mix(loading, residual) - self.penalised(centre, values))
        alpha, e = self._ingredients(values, turn, information)
        factors, pivots = self._root(e)
        sds = lift(1 / ops.sqrt(self.mix(alpha, pivots)))
        white, log_jacobian = factors.solve(gradient, transposed=False) * sds + z, log_product(sds)
        if sums.shape[0]:
            q = sds * (factors.solve(self.constrained, transposed=False) if self.moves else self.constrained)
            length, along, spare = (ops.sparse_dot(sums, q * x) for x in (q, white, z))
            white = white - q * ops.sparse_dot(sums.T, along / length)
            log_jacobian = log_jacobian - 0.5 * (ops.log(length) + spare * spare / length).sum()
        return self.mix(turn, factors.solve(white * sds, transposed=True)) + centre, log_jacobian

    def _centre(self, values: Values, shift: Array) -> Array:
        """x0 follows M, so that the fields stay where they are and the Newton step is short.

        R turns with M's orthogonal factor. With a typical area's information W and prior precision p,

            x0 = (R + (M W M' + p I)^-1 M W (M0' - M' R)) x0 at the anchor
        """
        component, anchored = self.component, self.anchor.values
        if component.independent or component.columns == 1:
            return self.centre
        if not any(self.links) and component.shape[2] == 1:
            return self._area_by_area(values, shift)
        rotation, loading = component.rotation, component.loading(values)
        zeros = np.zeros((component.columns, component.columns))
        turn = rotation(values) @ rotation(anchored).T if rotation else np.eye(component.columns)
        weighted = loading * np.median(self.information / self.inflation(anchored), axis=(1, 2))
        prior = np.median(component.space.axis.precision(self.weight).diagonal())
        precision = (weighted @ loading.T).reshape((*zeros.shape, 1))
        target = weighted @ (component.loading(anchored).T - loading.T @ turn)
        change = draw_modes(precision, target, lambda i, j: prior * (i == j), zeros)[0]
        return self.mix(turn + change, self.centre)

    def _area_by_area(self, values: Values, shift: Array) -> Array:
        """Independent areas' exact means, centred. A coarser field can move them by many of their sds."""
        loading, axis = self.component.loading(values), self.component.space.axis
        information, target = self.deflate(values, self.information, self.target - shift * self.information)
        prior, zeros = axis.precision(self.weight).diagonal()[:, None], np.zeros(self.centre.shape)
        precision = self.between_columns(loading, information)
        x = draw_modes(precision, self.mix(loading, target), lambda i, j: prior * (i == j), zeros)[0]
        sums: Any = axis.sums
        means = sparse.diags_array(1 / sums.sum(axis=1)) @ sums
        return x - ops.sparse_dot(sums.T, ops.sparse_dot(means, x)) if sums.shape[0] else x


def _levelled(s: Array) -> Array:
    """``tanh(s / REACH)``"""
    return 2 * ops.sigmoid(s * (2 / REACH)) - 1
