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
        vectors = linalg.eigh(
            (basis.T * information) @ basis + 1e-6 * information.mean() * penalties[0], precision
        )[1]
        working = [] if margin.is_fixed else [vectors.T @ penalty @ vectors for penalty in penalties]
        return cls(
            margin, inside @ vectors, vectors.T @ precision @ inside.T, basis @ vectors, working, information
        )

    def regress(self, length: int) -> np.ndarray | None:
        """The weighted left inverse of `basis`, for values that are constant if `length` is 1."""
        if self.basis is None:
            return None
        weighted = self.basis.T * self.information
        inverse = weighted / (
            (weighted * self.basis.T).sum(axis=1, keepdims=True) + 1e-9 * self.information.mean()
        )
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
        self.time = Modes.of(
            component.time, anchor.penalty_weights(component.time, columns), weights.sum(axis=(0, 1))
        )
        discount = self._discount()[:, :, None]
        self.weights = weights * discount
        self.space = Modes.of(
            component.space, anchor.penalty_weights(component.space, columns), self.weights.sum(axis=(0, 2))
        )
        self.information = self.contract(self.weights, 2) + 1e-12
        self.centre = sandwich(anchor.latent[component.name], self.space.inverse, self.time.inverse)
        self.size = self.centre.size
        self.fitted = self.information * self.mix(component.loading(anchor.values).T, self.centre)
        self.score = self.contract(anchor.score * (1 if anchor.stationary else discount))
        # The weighted mean along a mode has variance (noise + sum of finer variances x leaks) / information.
        self.noise = (
            self.contract(self.weights**2 / (anchor.weights + 1e-300), 2) + 1e-12
        ) / self.information
        self.leaks = [np.maximum(self._leak(other), 0) / self.information for other in self.finer]

    def contract(self, cells: Array, power: int = 1) -> Array:
        return sandwich(cells, transposed(self.space.basis, power), transposed(self.time.basis, power))

    def _time_overlap(self, other: Component) -> tuple[np.ndarray, np.ndarray]:
        """Each outcome's and time mode's share of an area's weight, and its variance under `other`."""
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

    def _leak(self, other: Component) -> np.ndarray:
        totals = self.weights.sum(axis=2)
        if self.space.basis is None:
            space = totals**2 * self._local_variance(other)
        else:
            space = self._spread(other.space, other.columns, totals, self.space.basis)
        return space[:, :, None] * self._time_overlap(other)[1][:, None, :]

    def inflation(self, values: Values) -> Array:
        """By how much the finer components inflate the variance of each mode's estimate."""
        total = self.noise
        for other, leak in zip(self.finer, self.leaks, strict=True):
            loading = other.loading(values)
            variance = loading * loading if other.independent else (loading * loading).sum(axis=0)
            total = total + variance.reshape((-1, 1, 1)) * leak
        return total

    def overlap(self, coarser: list[Array]) -> Array:
        """The least-squares coefficients of the predictor's coarser parts on this component's modes."""
        return reduce(
            add,
            (
                sandwich(part, self.space.regress(part.shape[1]), self.time.regress(part.shape[2]))
                for part in coarser
            ),
        )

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
            x = _weighted(
                space.weights(values), [sandwich(x, penalty, None) for penalty in self.space.penalties]
            )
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
    return (
        np.stack([matrix @ layer for layer in x]) if isinstance(x, np.ndarray) else ops.sparse_dot(matrix, x)
    )


def _weighted(weights: list[Array], parts: list[Array]) -> Array:
    return reduce(
        add, (part * weight.reshape((-1, 1, 1)) for weight, part in zip(weights, parts, strict=True))
    )
