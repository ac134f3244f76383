"""Maps from standard normal coordinates to one component's coefficients, for given hyperparameters.

Each approximates the component's posterior given the coarser ones, with the finer ones marginalised out
(`collapsed`) and the likelihood taken to be Gaussian (`expansion`). If that Gaussian has mean m and precision
``R R'``,

    x = m + R'^-1 z

This is partial non-centring (Papaspiliopoulos, Roberts and Sköld 2003): non-centred where the prior
dominates, and centred where the counts do. The approximation decides only how fast NUTS mixes: the
density sampled is exact. Coefficients are (column, mode in space, mode in time).
"""

from functools import reduce
from operator import add

import numpy as np
from scipy import sparse

from ....models import ops
from ....models.description.parts import Component, sandwich, transposed, unless_constant
from ....models.ops import Array, Values
from ..expansion import ExpansionPoint
from .collapsed import Collapsed, is_confounded_with
from .working_basis import WorkingBasis


class Whitening:
    """What the maps share: working bases, the counts' information in them, and the prior.

    A mode b is the product of a working basis vector in space and one in time. Each outcome's working
    response gives a weighted least-squares estimate of its field along b, and the modes are treated as
    independent. With x a mode's coefficients in all columns, and M the loadings,

        estimate ~ N(M'x + shift, inflation / information),      information = sum(weights b^2)
    """

    size: int
    by_area = False
    """Whether the coefficients stay those of the areas."""

    def __init__(self, component: Component, finer: list[Component], expansion: ExpansionPoint) -> None:
        self.component, self.expansion = component, expansion
        self.finer = [other for other in finer if not other.flat]
        collapsed = Collapsed(self.finer, expansion, is_level=component.varies == (True, False))
        discount = self._choose_modes(collapsed)
        self.information = self.contract(self.weights, 2) + 1e-12
        self.centre = sandwich(expansion.latent[component.name], self.space.inverse, self.time.inverse)
        """The expansion point's coefficients x0, in the working bases."""
        self.size = self.centre.size
        self.fitted = self.information * self.mix(component.loading(expansion.values).T, self.centre)
        """``information M'x0``"""
        score = (
            expansion.score
            if expansion.stationary
            else expansion.score * (collapsed.cell_discount * discount)
        )
        self.score = self.contract(score)
        self.noise, self.added_variances = self._variance_parts(collapsed)

    def _choose_modes(self, collapsed: Collapsed) -> np.ndarray:
        """Set the basis in time, then the cells' `weights`, then the basis in space. Returns the discount."""
        component, expansion, columns = self.component, self.expansion, self.component.columns
        self.time = WorkingBasis.of(
            component.time,
            expansion.penalty_weights(component.time, columns),
            collapsed.weights.sum(axis=(0, 1)),
        )
        joint = None
        smooth = [other for other in self.finer if is_confounded_with(component, other)]
        sets = component.space.axis.sets
        if smooth:
            discount, joint = collapsed.beside(smooth[0], component.space.axis.subspace)
        elif sets is None:
            discount = collapsed.discount(self.time.basis)[:, :, None]
        else:
            discount = collapsed.discount_in_sets(self.time.basis, sets)[:, :, None]
        self.weights = collapsed.weights * discount
        self.space = WorkingBasis.of(
            component.space,
            expansion.penalty_weights(component.space, columns),
            self.weights.sum(axis=(0, 2)),
            self.by_area,
            joint,
        )
        return discount

    def _variance_parts(self, collapsed: Collapsed) -> tuple[np.ndarray, list[np.ndarray]]:
        """The parts of `inflation`: the working response's own, and one for each finer field f.

        noise = sum(weights^2 b^2 / expansion.weights) / information
        added = Var(sum(weights b f)) / information,   with f at unit scale
        """
        noise = self.contract(self.weights**2 / (self.expansion.weights + 1e-300), 2) + 1e-12
        added_variances = (
            collapsed.added_variance(other, self.weights, self.space.basis, self.time.basis)
            for other in self.finer
        )
        return noise / self.information, [
            np.maximum(added, 0) / self.information for added in added_variances
        ]

    def contract(self, cells: Array, power: int = 1) -> Array:
        """``sum(cells b^power)`` for each mode b."""
        return sandwich(cells, transposed(self.space.basis, power), transposed(self.time.basis, power))

    def inflation(self, values: Values) -> Array:
        """``noise + sum(variance added)``: how the finer components inflate an estimate's variance."""
        total = self.noise
        for other, added in zip(self.finer, self.added_variances, strict=True):
            loading = other.loading(values)
            variance = loading * loading if other.independent else (loading * loading).sum(axis=0)
            total = total + variance.reshape((-1, 1, 1)) * added
        return total

    def deflate(self, values: Values, first: Array, second: Array) -> tuple[Array, Array]:
        """Both, divided by `inflation`."""
        if not self.finer:
            return first, second
        kept = 1 / self.inflation(values)
        return kept * first, kept * second

    def residual(self) -> np.ndarray:
        """``information (estimate - M'x0)`` at the expansion point.

        At a stationary expansion point the finer components have taken up their part of the score, and
        multiplying by `inflation` gives it back.
        """
        return self.score * (self.inflation(self.expansion.values) if self.expansion.stationary else 1)

    def overlap(self, coarser: list[Array]) -> Array:
        """The least-squares coefficients of the predictor's coarser parts on this component's modes."""
        each = (
            sandwich(part, self.space.regress(part.shape[1]), self.time.regress(part.shape[2]))
            for part in coarser
        )
        return reduce(add, each)

    def field(self, x: Array, values: Values) -> Array:
        """The component's part of the predictor. Axes along which it is constant have length one."""
        return sandwich(
            self.mix(self.component.loading(values).T, x),
            unless_constant(self.space.basis),
            unless_constant(self.time.basis),
        )

    def mix(self, matrix: Array, x: Array) -> Array:
        """`matrix`, or the diagonal matrix that it stands for, times the first axis of `x`."""
        if matrix.ndim == 1:
            return x * matrix.reshape((-1, 1, 1))
        return (matrix @ x.reshape((x.shape[0], -1))).reshape((-1, *x.shape[1:]))

    def between_columns(self, loading: Array, information: Array) -> Array:
        """``M diag(information) M'`` for each mode."""
        columns = self.component.columns
        pairs = loading.reshape((columns, 1, -1)) * loading.reshape((1, columns, -1))
        products = self.mix(pairs.reshape((columns * columns, -1)), information)
        return products.reshape((columns, columns, *information.shape[1:]))

    def latent(self, x: Array) -> Array:
        """The component's own coefficients, from those in the working bases."""
        return sandwich(x, self.space.coefficients, self.time.coefficients)

    def penalised(self, x: Array, values: Values) -> Array:
        """The prior precision times `x`."""
        if self.component.flat:
            return x * 0.0
        space = self.space.margin
        if space.axis.is_sparse or (self.by_area and not space.axis.is_white):
            x = _weighted(space.weights(values), [_sparse_times(p, x) for p in space.axis.penalties])
        elif self.space.penalties:
            x = _weighted(space.weights(values), self.space.products(x))
        if self.time.penalties:
            x = _weighted(self.time.margin.weights(values), [x @ penalty for penalty in self.time.penalties])
        return x

    def log_prior(self, x: Array, values: Values) -> Array:
        """``(log det P - x'P x) / 2``"""
        return 0.5 * (self.component.log_det(values) - (x * self.penalised(x, values)).sum())

    def forward(self, z: Array, values: Values, shift: Array) -> tuple[Array, Array]:
        """Working coordinates from `z`, and the log Jacobian up to a constant.

        `shift` is the `overlap` of the coarser parts, less its value at the expansion point. Where
        constraints leave some directions of `z` spare, the second result includes their log density.
        """
        raise NotImplementedError


def _sparse_times(matrix: sparse.csr_array, x: Array) -> Array:
    if isinstance(x, np.ndarray):
        return np.stack([matrix @ layer for layer in x])
    return ops.sparse_dot(matrix, x)


def _weighted(weights: list[Array], parts: list[Array]) -> Array:
    return reduce(
        add, (part * weight.reshape((-1, 1, 1)) for weight, part in zip(weights, parts, strict=True))
    )


def log_product(x: Array) -> Array:
    """``sum(log(x))``. Multiplying eight at a time first saves most of the logarithms."""
    x = x.reshape((-1,))
    n = x.size // 8
    if n < 16:
        return ops.log(x).sum()
    rest, x = x[8 * n :], x[: 8 * n]
    for half in 4 * n, 2 * n, n:
        x = x[:half] * x[half:]
    return ops.log(ops.concatenate([x, rest])).sum()
