"""Whitening on large maps, by sparse Cholesky factors that follow the hyperparameters."""

from functools import reduce
from operator import add
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ....models import ops
from ....models.description.parts import Component
from ....models.ops import Array, Values
from ....models.terms.loadings import givens
from ....numerics.autodiff.program import Program
from ....numerics.autodiff.tracing import Triangles, lift, variable
from ....numerics.cholesky import Cholesky
from ..expansion import ExpansionPoint
from .base import Whitening, log_product
from .by_modes import Entries, draw_modes

REACH = 4.0
"""Interpolation levels off this far from the expansion point in s."""
NEGLIGIBLE = 0.003
"""Entries of the factor below this, relative to their row's diagonal, are left out."""


class SparseWhitening(Whitening):
    """A sparse Cholesky factor for each column and time mode.

    The columns are first rotated by an orthogonal T that makes their mean information diagonal. For one of
    them, its prior's penalties that link areas are ``alpha K``. Any others, and the counts' information,
    are the diagonal ``alpha e``:

        H = alpha (K + diag(e)) = R R',       R = L (alpha D)^1/2
        x = x0 + T R'^-1 C (R^-1 g + z)       log Jacobian = -log det(R) - log |q|

    g is the log posterior's gradient at x0, so the mean is one Newton step from the expansion point.
    ``C = I - q q' / |q|^2``, with ``q = R^-1 A'``, imposes each constraint ``A x = 0``. The part of z that it
    removes gets a standard normal density.

    Nothing is factorised while sampling. L and ``log(D - e)`` are polynomials in s, the log of e's mean
    relative to the expansion point's, through exact factors at a few multiples of the expansion point's e.
    Whatever their error, R is triangular, so the Jacobian is exact. With several time modes, L stays the
    expansion point's.
    """

    def __init__(
        self, component: Component, finer: list[Component], expansion: ExpansionPoint, nearby: list[Values]
    ) -> None:
        """The interpolation covers the hyperparameters `nearby`."""
        super().__init__(component, finer, expansion)
        self.target = self.fitted + self.residual()
        """``information estimate``"""
        axis, (columns, n_areas, n_modes) = component.space.axis, component.shape
        self.links = [bool(sparse.triu(penalty, 1).count_nonzero()) for penalty in axis.penalties]
        self.weight = expansion.penalty_weights(component.space, columns) * (1e-6 if component.flat else 1)
        self.linking = axis.precision(self.weight * self.links)
        self.pivot_weights = np.ones(component.shape)
        """The weights of e's mean."""
        self._principal_axes()
        self.e0 = self._alpha_and_e(expansion.values)[1]
        factors, nodes = self._factorise(0), np.arange(n_areas)
        self.pivot_weights = self._by_mode([f.inverse_at(nodes, nodes) for f in factors])
        self.pivot_weights /= (self.pivot_weights * self.e0).sum(axis=1, keepdims=True)
        self.moves = n_modes == 1 and any(self.links)
        """Whether L follows the hyperparameters."""
        self._sparsify(factors)
        self.constrained = (axis.groups >= 0)[:, None] * np.ones(component.shape)
        if not self.moves:  # so neither does L^-1 A'
            solved = {"solved": self.factors.solve(self.constrained, transposed=False)}
            self.constrained = Program(variable(0), solved).run(np.zeros(0))["solved"].copy()
        self._interpolate(factors, max(np.abs(self._s(self._alpha_and_e(v)[1])).max() for v in nearby))

    def _by_mode(self, rows: list[np.ndarray]) -> np.ndarray:
        """From a row for each column and mode to (column, element, mode)."""
        columns, _, n_modes = self.component.shape
        return np.reshape(rows, (columns, n_modes, -1)).transpose(0, 2, 1)

    def _sparsify(self, factors: list[Cholesky]) -> None:
        """Set L at the expansion point, and the entries `kept` in it: those that matter in some column or
        mode.
        """
        first, size = factors[0], 0
        owner = np.repeat(np.arange(len(first.order)), np.diff(first.start))
        for factor in factors:
            size = np.maximum(size, factor.values**2 * factor.pivots[owner] / factor.pivots[first.rows])
        kept = np.flatnonzero(size > NEGLIGIBLE**2)
        entries = self._by_mode([factor.values[kept] for factor in factors])
        self.factors = Triangles(first.order, np.searchsorted(kept, first.start), first.rows[kept], entries)
        self.kept = kept[self.factors.sequence]

    def _principal_axes(self) -> None:
        """Set T at the expansion point, and the rates at which it rotates with the information between its
        columns.
        """
        self.axes: Any = None
        if self.component.independent:
            return
        information = self.information / self.inflation(self.expansion.values)
        # An area matters until its counts outweigh its prior.
        prior = self.component.space.axis.precision(self.weight).diagonal()[:, None]
        shares = 1 / (prior + self.expansion.variance(self.component) @ information.swapaxes(0, 1))
        self.mean_information = (information * shares).sum(axis=(1, 2))
        sizes, self.axes = linalg.eigh(self._between(self.expansion.values)[0])
        i, j = np.triu_indices(len(sizes), 1)
        gaps = sizes[i] - sizes[j]
        self.rates = gaps / (gaps**2 + (0.1 * (sizes[i] + sizes[j])) ** 2 + 1e-300)

    def _between(self, values: Values) -> tuple[Array, Array]:
        """``M diag(mean information) M'`` without M's orthogonal factor, and that factor."""
        rotation_at = self.component.rotation
        loading = self.component.loading(values)
        rotation = rotation_at(values) if rotation_at else np.eye(self.component.columns)
        loading = rotation.T @ loading if rotation_at else loading
        return (loading * self.mean_information) @ loading.T, rotation

    def _rotation(self, values: Values) -> Array:
        """T, by one sweep of Jacobi's rotations from the expansion point's. It is a diagonal if M is."""
        if self.axes is None or self.component.columns == 1:
            return np.ones(self.component.columns)
        between, rotation = self._between(values)
        tangents = (self.axes.T @ between @ self.axes)[np.triu_indices(len(self.axes), 1)] * self.rates
        return rotation @ self.axes @ givens(tangents / ops.sqrt(1 + tangents * tangents), len(self.axes)).T

    def _alpha_and_e(
        self, values: Values, rotation: Array = None, information: Array = None
    ) -> tuple[Array, Array]:
        """alpha and e."""
        component = self.component
        if rotation is None:
            rotation = self._rotation(values)
        information = self.information / self.inflation(values) if information is None else information
        loading = component.loading(values)
        loading = loading if rotation.ndim == 1 else rotation.T @ loading
        alpha, weights = np.ones(component.columns), []
        for weight in component.space.weights(values):
            weight = weight * np.full(component.columns, 1e-6 if component.flat else 1)
            weights.append(
                weight if rotation.ndim == 1 or component.space.is_fixed else weight @ (rotation * rotation)
            )
        if any(self.links) and not component.space.is_fixed:
            first = self.links.index(True)
            alpha = weights[first] / self.weight[first]
        scale = (1 / alpha).reshape((-1, 1) if loading.ndim > 1 else (-1,))
        parts = [self.mix(loading * loading * scale, information)]
        for weight, penalty, links in zip(weights, component.space.axis.penalties, self.links, strict=True):
            if not links:
                parts.append((weight / alpha).reshape((-1, 1, 1)) * penalty.diagonal()[:, None])
        return alpha, reduce(add, parts)

    def _s(self, e: Array) -> Array:
        """s, the log of the weighted mean of e, for each column and time mode."""
        return ops.log((e * self.pivot_weights).sum(axis=1)).reshape((e.shape[0], 1, -1))

    def _factorise(self, s: float, like: Any = None) -> list[Cholesky]:
        """Of ``K + exp(s) diag(e)`` at the expansion point, for each column and mode."""
        upper: Any = sparse.csc_array(sparse.triu(self.linking + sparse.eye_array(self.e0.shape[1])))
        upper.sort_indices()
        factors, base = [], self.linking.diagonal()
        for e in self.e0.transpose(0, 2, 1).reshape(-1, len(base)):
            upper.data[upper.indptr[1:] - 1] = base + 1e-9 * base + np.exp(s) * e
            like = Cholesky(upper, like=like)
            factors.append(like)
        return factors

    def _interpolate(self, central: list[Cholesky], reach: float) -> None:
        """Set the polynomials' coefficients, as (power, ...). Their degree grows with the `reach` in s."""
        if not any(self.links):
            steps = [0]
        elif reach < 0.3:
            steps = [0, 0.2]
        elif reach < 1:
            steps = [0, -0.6, 0.6]
        else:
            steps = [0, -3, -1, 1, 3]
        rests, entries = [], []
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
        log_rest = self.rests[0]
        for power, coefficient in zip(powers, self.rests[1:], strict=True):
            log_rest = log_rest + power * coefficient
        pivots = ops.exp(log_rest) + e
        if not self.moves:
            return self.factors, pivots
        powers = ops.concatenate([np.ones(t.shape), *powers]).reshape((len(self.rests), -1)).T
        entries = [powers[c] @ self.entries[:, c] for c in range(len(powers))]
        return self.factors.with_values(entries[0] if len(entries) == 1 else ops.concatenate(entries)), pivots

    def forward(self, z: Array, values: Values, shift: Array) -> tuple[Array, Array]:
        z = z.reshape(self.centre.shape)
        sums: Any = self.component.space.axis.sums
        loading = self.component.loading(values)
        centre = self._centre(values, shift)
        rotation = self._rotation(values)
        # g = T' (M (estimate - shift - M'x0) information / inflation - P x0)
        residual = self.target - (shift + self.mix(loading.T, centre)) * self.information
        residual, information = self.deflate(values, residual, self.information)
        gradient = self.mix(rotation.T, self.mix(loading, residual) - self.penalised(centre, values))
        alpha, e = self._alpha_and_e(values, rotation, information)
        factors, pivots = self._root(e)
        sds = lift(1 / ops.sqrt(self.mix(alpha, pivots)))
        white = factors.solve(gradient, transposed=False) * sds + z
        log_jacobian = log_product(sds)
        if sums.shape[0]:
            q = sds * (factors.solve(self.constrained, transposed=False) if self.moves else self.constrained)
            length, along, spare = (ops.sparse_dot(sums, q * x) for x in (q, white, z))
            white = white - q * ops.sparse_dot(sums.T, along / length)
            log_jacobian = log_jacobian - 0.5 * (ops.log(length) + spare * spare / length).sum()
        return self.mix(rotation, factors.solve(white * sds, transposed=True)) + centre, log_jacobian

    def _centre(self, values: Values, shift: Array) -> Array:
        """x0 follows M, so that the fields stay where they are and the Newton step is short.

        R follows M's orthogonal factor. With a typical area's information W and prior precision p,

            x0 = (R + (M W M' + p I)^-1 M W (M0' - M' R)) x0 at the expansion point
        """
        component, at_expansion = self.component, self.expansion.values
        if component.independent or component.columns == 1:
            return self.centre
        if not any(self.links) and component.shape[2] == 1:
            return self._area_by_area(values, shift)
        rotation_at = component.rotation
        loading = component.loading(values)
        zeros = np.zeros((component.columns, component.columns))
        rotation = (
            rotation_at(values) @ rotation_at(at_expansion).T if rotation_at else np.eye(component.columns)
        )
        weighted = loading * np.median(self.information / self.inflation(at_expansion), axis=(1, 2))
        prior = np.median(component.space.axis.precision(self.weight).diagonal())
        precision = (weighted @ loading.T).reshape((*zeros.shape, 1))
        target = weighted @ (component.loading(at_expansion).T - loading.T @ rotation)
        change = draw_modes(precision, target, _times_identity(prior), zeros)[0]
        return self.mix(rotation + change, self.centre)

    def _area_by_area(self, values: Values, shift: Array) -> Array:
        """Independent areas' exact means, centred. A coarser field can move them by many of their sds."""
        loading, axis = self.component.loading(values), self.component.space.axis
        information, target = self.deflate(values, self.information, self.target - shift * self.information)
        prior, zeros = axis.precision(self.weight).diagonal()[:, None], np.zeros(self.centre.shape)
        precision = self.between_columns(loading, information)
        x = draw_modes(precision, self.mix(loading, target), _times_identity(prior), zeros)[0]
        return _centred(x, axis.sums)


def _centred(x: Array, sums: Any) -> Array:
    """`x` less its mean in each sum-to-zero group: `constraints.centre`, for a traced stack of matrices."""
    if not sums.shape[0]:
        return x
    means = sparse.diags_array(1 / sums.sum(axis=1)) @ sums
    return x - ops.sparse_dot(sums.T, ops.sparse_dot(means, x))


def _times_identity(value: Array) -> Entries:
    return lambda i, j: value if i == j else 0


def _levelled(s: Array) -> Array:
    """``tanh(s / REACH)``"""
    return 2 * ops.sigmoid(s * (2 / REACH)) - 1
