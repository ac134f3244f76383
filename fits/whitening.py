"""Maps from standard normal coordinates to one component's coefficients, for given hyperparameters.

Each approximates the component's posterior given the coarser ones, with the finer ones averaged
out. The approximation decides only how fast NUTS mixes: the density sampled is exact.
"""

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
from scipy import linalg, sparse

from ..models import ops
from ..models.ops import Array, Values
from ..models.parts import Component, Margin, sandwich, transposed, unless_constant
from ..spatial.cholesky import Cholesky
from .tracing import Triangles, lift


@dataclass(frozen=True, eq=False)
class Anchor:
    """A point near the posterior mean, with the likelihood's score and curvature in each cell."""

    u: np.ndarray
    values: dict[str, np.ndarray]
    coefficients: np.ndarray
    latent: dict[str, np.ndarray]
    score: np.ndarray
    weights: np.ndarray
    stationary: bool = True
    """Whether the coefficients are at their optimum for these hyperparameters."""

    def penalty_weights(self, margin: Margin, columns: int) -> np.ndarray:
        return margin.weight_table(self.values, columns).mean(axis=0)

    def variance(self, component: Component) -> np.ndarray:
        return np.square(component.matrix(self.values)).sum(axis=0)


@dataclass(frozen=True, eq=False)
class Modes:
    """A working basis of one axis. None stands for the identity."""

    margin: Margin
    coefficients: np.ndarray | None
    """From working coordinates to the axis's coefficients."""
    inverse: np.ndarray | None
    basis: np.ndarray | None
    """From working coordinates to areas or periods."""
    penalties: list[np.ndarray]
    information: np.ndarray

    @classmethod
    def of(cls, margin: Margin, reference: np.ndarray, information: np.ndarray) -> "Modes":
        """The basis in which the prior at `reference` and the `information` are both diagonal."""
        axis = margin.axis
        if axis.is_sparse or (axis.is_white and (axis.basis is None or axis.size == 1)):
            return cls(margin, None, None, axis.basis, [], information)
        inside = axis.subspace
        penalties = [inside.T @ (penalty @ inside) for penalty in axis.penalties]
        precision, basis = np.tensordot(reference, penalties, 1), axis.expand(inside)
        # The second summand settles directions without information by diagonalising the prior there.
        vectors = linalg.eigh((basis.T * information) @ basis + 1e-6 * information.mean() * penalties[0], precision)[1]
        working = [] if margin.is_fixed else [vectors.T @ penalty @ vectors for penalty in penalties]
        return cls(margin, inside @ vectors, vectors.T @ precision @ inside.T, basis @ vectors, working, information)

    def regress(self, length: int) -> np.ndarray | None:
        """The weighted left inverse of `basis`, for values that are constant if `length` is 1."""
        if self.basis is None:
            return None
        weighted = self.basis.T * self.information
        inverse = weighted / ((weighted * self.basis.T).sum(axis=1, keepdims=True) + 1e-9 * self.information.mean())
        return inverse.sum(axis=1, keepdims=True) if length == 1 else inverse

    def diagonal(self, values: Values) -> Array:
        """The diagonal of the prior precision, as (column, mode)."""
        if not self.penalties:
            return np.ones((1, 1))
        pairs = zip(self.margin.weights(values), self.penalties, strict=True)
        return reduce(add, (weight.reshape((-1, 1)) * np.diag(penalty) for weight, penalty in pairs))


class Whitening:
    """What the two maps share: working bases, the counts' information in them, and the prior."""

    size: int

    def __init__(self, component: Component, finer: list[Component], anchor: Anchor) -> None:
        self.component, self.anchor = component, anchor
        self.finer = [other for other in finer if not other.flat]
        columns, weights = component.columns, anchor.weights
        self.time = Modes.of(component.time, anchor.penalty_weights(component.time, columns), weights.sum(axis=(0, 1)))
        discount = self._discount()[:, :, None]
        self.weights = weights * discount
        self.space = Modes.of(component.space, anchor.penalty_weights(component.space, columns), self.weights.sum(axis=(0, 2)))
        self.information = self.contract(self.weights, 2) + 1e-12
        self.centre = sandwich(anchor.latent[component.name], self.space.inverse, self.time.inverse)
        self.size = self.centre.size
        self.fitted = self.information * self.mix(component.loading(anchor.values).T, self.centre)
        self.score = self.contract(anchor.score * (1 if anchor.stationary else discount))

    def contract(self, cells: Array, power: int = 1) -> Array:
        return sandwich(cells, transposed(self.space.basis, power), transposed(self.time.basis, power))

    def _time_overlap(self, other: Component) -> tuple[np.ndarray, np.ndarray]:
        """For each outcome and time mode: its share of an area's weight, and its prior variance under `other`."""
        profile = self.anchor.weights.sum(axis=1)
        profile = profile / (profile.sum(axis=1, keepdims=True) + 1e-300)
        basis = np.eye(profile.shape[1]) if self.time.basis is None else self.time.basis
        return profile @ basis**2, self._spread(other.time, other.columns, profile, basis)

    def _spread(self, margin: Margin, columns: int, weights: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """The prior variance, under `margin`, of each outcome's weighted sum along each column of `basis`."""
        sums = (weights.T[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
        covariance = margin.axis.covariance(self.anchor.penalty_weights(margin, columns), sums)
        return (sums * covariance).sum(axis=0).reshape(len(weights), -1)

    def _local_variance(self, other: Component) -> np.ndarray:
        """Each area's prior variance under `other`, given its neighbours."""
        axis = other.space.axis
        if axis.basis is not None:
            return np.zeros(axis.length)
        return 1 / axis.precision(self.anchor.penalty_weights(other.space, other.columns)).diagonal()

    def _discount(self) -> np.ndarray:
        """How much of each area's information survives the finer components, as (outcome, area)."""
        totals = self.anchor.weights.sum(axis=2)
        noise = np.zeros_like(totals)
        for other in self.finer:
            share, variance = self._time_overlap(other)
            scale = self.anchor.variance(other) * (variance / (share + 1e-300)).mean(axis=1)
            noise += scale[:, None] * self._local_variance(other)
        return 1 / (1 + totals * noise)

    def overlap(self, coarser: list[Array]) -> Array:
        """The least-squares coefficients, on this component's modes, of the coarser parts of the predictor."""
        return reduce(add, (sandwich(part, self.space.regress(part.shape[1]), self.time.regress(part.shape[2])) for part in coarser))

    def field(self, x: Array, values: Values) -> Array:
        """The component's part of the predictor. Axes along which it is constant have length one."""
        return sandwich(self.mix(self.component.loading(values).T, x), unless_constant(self.space.basis), unless_constant(self.time.basis))

    def mix(self, matrix: Array, x: Array) -> Array:
        """`matrix`, or the diagonal matrix that it stands for, times the first axis of `x`."""
        if matrix.ndim == 1:
            return x * matrix.reshape((-1, 1, 1))
        return (matrix @ x.reshape((x.shape[0], -1))).reshape((-1, *x.shape[1:]))

    def latent(self, x: Array) -> Array:
        return sandwich(x, self.space.coefficients, self.time.coefficients)

    def penalised(self, x: Array, values: Values) -> Array:
        """The prior precision times `x`."""
        if self.component.flat:
            return x * 0.0
        space = self.space.margin
        if space.axis.is_sparse:
            x = _weighted(space.weights(values), [_sparse_times(p, x) for p in space.axis.penalties])
        elif self.space.penalties:
            x = _weighted(space.weights(values), [sandwich(x, penalty, None) for penalty in self.space.penalties])
        if self.time.penalties:
            x = _weighted(self.time.margin.weights(values), [x @ penalty for penalty in self.time.penalties])
        return x

    def log_prior(self, x: Array, values: Values) -> Array:
        return 0.5 * (self.component.log_det(values) - (x * self.penalised(x, values)).sum())

    def forward(self, z: Array, values: Values, shift: Array) -> tuple[Array, Array]:
        """Working coordinates from `z`, and the log Jacobian up to a constant.

        `shift` is the `overlap` of the coarser parts, less its value at the anchor.
        """
        raise NotImplementedError


def _sparse_times(matrix: sparse.csr_array, x: Array) -> Array:
    return np.stack([matrix @ layer for layer in x]) if isinstance(x, np.ndarray) else ops.sparse_dot(matrix, x)


def _weighted(weights: list[Array], parts: list[Array]) -> Array:
    return reduce(add, (part * weight.reshape((-1, 1, 1)) for weight, part in zip(weights, parts, strict=True)))


class ModeWhitening(Whitening):
    """Mode by mode: centred where the counts dominate, non-centred where the prior does."""

    def __init__(self, component: Component, finer: list[Component], anchor: Anchor) -> None:
        super().__init__(component, finer, anchor)
        # The weighted mean along a mode has variance (noise + sum of finer variances x leaks) / information.
        self.noise = (self.contract(self.weights**2 / (anchor.weights + 1e-300), 2) + 1e-12) / self.information
        self.leaks = [self._leak(other) / self.information for other in self.finer]
        self.target = self.fitted + self.score * (self._inflation(anchor.values) if anchor.stationary else 1)

    def _leak(self, other: Component) -> np.ndarray:
        totals = self.weights.sum(axis=2)
        if self.space.basis is None:
            space = totals**2 * self._local_variance(other)
        else:
            space = self._spread(other.space, other.columns, totals, self.space.basis)
        return space[:, :, None] * self._time_overlap(other)[1][:, None, :]

    def _inflation(self, values: Values) -> Array:
        total = self.noise
        for other, leak in zip(self.finer, self.leaks, strict=True):
            loading = other.loading(values)
            variance = loading * loading if other.independent else (loading * loading).sum(axis=0)
            total = total + variance.reshape((-1, 1, 1)) * leak
        return total

    def forward(self, z: Array, values: Values, shift: Array) -> tuple[Array, Array]:
        component, (columns, n_space, n_time) = self.component, self.centre.shape
        information, target, loading = self.information, self.target - shift * self.information, component.loading(values)
        if self.finer:
            kept = 1 / self._inflation(values)
            information, target = kept * information, kept * target
        space, time = self.space.diagonal(values), self.time.diagonal(values)
        prior = space.reshape((*space.shape, 1)) * time.reshape((1, 1, -1)) * (1e-6 if component.flat else 1)
        target, z = self.mix(loading, target), z.reshape(self.centre.shape)
        if component.independent:
            sd = 1 / ops.sqrt(self.mix(loading * loading, information) + prior)
            return sd * (sd * target + z), _log_product(sd)
        pairs = loading.reshape((columns, 1, -1)) * loading.reshape((1, columns, -1))
        precision = self.mix(pairs.reshape((columns * columns, -1)), information).reshape((columns, columns, n_space, n_time))
        entries = [[precision[i, j] for j in range(i + 1)] for i in range(columns)]
        for i in range(columns):
            entries[i][i] = entries[i][i] + prior[i % prior.shape[0]]
        return _gaussian(entries, [target[i] for i in range(columns)], z)


def _log_product(x: Array) -> Array:
    """``sum(log(x))``. Multiplying eight at a time first saves most of the logarithms."""
    x = x.reshape((-1,))
    n = x.size // 8
    if n < 16:
        return ops.log(x).sum()
    rest, x = x[8 * n :], x[: 8 * n]
    for half in 4 * n, 2 * n, n:
        x = x[:half] * x[half:]
    return ops.log(ops.concatenate([x, rest])).sum()


def _gaussian(lower: list[list[Array]], target: list[Array], z: Array) -> tuple[Array, Array]:
    """``A^-1 target + U'^-1 z`` with ``A = U U'``, for many small A at once, and its log Jacobian.

    U is upper triangular like the loadings, so that well-informed fields do not turn with them.
    """
    n, sds = len(target), []
    for k in reversed(range(n)):
        sds.insert(0, 1 / ops.sqrt(lower[k][k]))
        target[k] = target[k] * sds[0]
        lower[k] = [entry * sds[0] for entry in lower[k][:k]]
        for i in range(k):
            target[i] = target[i] - lower[k][i] * target[k]
            lower[i] = [lower[i][j] - lower[k][i] * lower[k][j] for j in range(i + 1)]
    x: list[Array] = []
    for k in range(n):
        x.append((target[k] + z[k] - reduce(add, (lower[k][i] * x[i] for i in range(k)), 0.0)) * sds[k])
    return ops.concatenate(x).reshape(z.shape), _log_product(ops.concatenate(sds))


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
        prior = axis.precision(anchor.penalty_weights(component.space, columns)) * (1e-6 if component.flat else 1)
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
