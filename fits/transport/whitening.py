"""Maps from standard normal coordinates to one component's coefficients, for given hyperparameters.

Each approximates the component's posterior given the coarser ones, with the finer ones marginalised out
(`blur`) and the likelihood expanded at the `anchor`. If that Gaussian has mean m and precision ``R R'``,

    x = m + R'^-1 z

This is partial non-centring (Papaspiliopoulos, Roberts and Sköld 2003): non-centred where the prior
dominates, and centred where the counts do. The approximation decides only how fast NUTS mixes: the
density sampled is exact.
"""

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
from scipy import linalg, sparse

from ...models import ops
from ...models.ops import Array, Values
from ...models.parts import Component, Margin, sandwich, transposed, unless_constant
from .collapsed import Blur, hides_in
from .expansion import Anchor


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
    reference: np.ndarray | None = None
    """The weights with which the `penalties` add up to the identity."""

    @classmethod
    def of(
        cls,
        margin: Margin,
        reference: np.ndarray,
        information: np.ndarray,
        keep: bool = False,
        joint: np.ndarray | None = None,
    ) -> "Modes":
        """The basis in which the prior at `reference` and the `information` are both diagonal.

        With `keep`, and on large maps, it is the axis's own. `joint` is the information as a matrix.
        """
        axis = margin.axis
        if keep or axis.is_sparse or (axis.is_white and (axis.basis is None or axis.size == 1)):
            return cls(margin, None, None, axis.basis, [], information)
        inside = axis.subspace
        penalties = [inside.T @ (penalty @ inside) for penalty in axis.penalties]
        precision, basis = np.tensordot(reference, penalties, 1), axis.expand(inside)
        # The second summand settles directions without information by diagonalising the prior there.
        weighted = basis.T * information if joint is None else basis.T @ joint
        vectors = linalg.eigh(weighted @ basis + 1e-6 * information.mean() * penalties[0], precision)[1]
        working = [] if margin.is_fixed else [vectors.T @ penalty @ vectors for penalty in penalties]
        inverse = vectors.T @ precision @ inside.T
        return cls(margin, inside @ vectors, inverse, basis @ vectors, working, information, reference)

    def products(self, x: Array) -> list[Array]:
        """Each penalty times the rows of `x`. The heaviest follows from the others, which saves a product."""
        assert self.reference is not None
        heaviest = np.argmax([w * np.trace(p) for w, p in zip(self.reference, self.penalties, strict=True)])
        found = {k: sandwich(x, p, None) for k, p in enumerate(self.penalties) if k != heaviest}
        rest = reduce(add, (product * -self.reference[k] for k, product in found.items()), x)
        return [found[k] if k in found else rest / self.reference[k] for k in range(len(self.penalties))]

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
    """What the maps share: working bases, the counts' information in them, and the prior.

    A mode b is the product of a working basis vector in space and one in time. Each outcome's working
    response gives a weighted least-squares estimate of its field along b, and the modes are treated as
    independent. With x a mode's coefficients in all columns, and M the loadings,

        estimate ~ N(M'x + shift, inflation / information),      information = sum(weights b^2)
    """

    size: int
    by_area = False
    """Whether the coefficients stay those of the areas."""

    def __init__(self, component: Component, finer: list[Component], anchor: Anchor) -> None:
        self.component, self.anchor = component, anchor
        self.finer = [other for other in finer if not other.flat]
        blur = Blur(self.finer, anchor)
        discount = self._choose_modes(blur)
        self.information = self.contract(self.weights, 2) + 1e-12
        self.centre = sandwich(anchor.latent[component.name], self.space.inverse, self.time.inverse)
        """The anchor's coefficients x0, in the working bases."""
        self.size = self.centre.size
        self.fitted = self.information * self.mix(component.loading(anchor.values).T, self.centre)
        """``information M'x0``"""
        self.score = self.contract(anchor.score * (1 if anchor.stationary else blur.evening * discount))
        self.noise, self.leaks = self._variance_parts(blur)

    def _choose_modes(self, blur: Blur) -> np.ndarray:
        """Set the basis in time, then the cells' `weights`, then the basis in space. Returns the discount."""
        component, anchor, columns = self.component, self.anchor, self.component.columns
        self.time = Modes.of(
            component.time, anchor.penalty_weights(component.time, columns), blur.weights.sum(axis=(0, 1))
        )
        joint = None
        if smooth := [other for other in self.finer if hides_in(component, other)]:
            discount, joint = blur.beside(smooth[0], component.space.axis.subspace)
        elif (sets := component.space.axis.sets) is None:
            discount = blur.discount(self.time.basis)[:, :, None]
        else:
            discount = blur.discount_in_sets(self.time.basis, sets)[:, :, None]
        self.weights = blur.weights * discount
        self.space = Modes.of(
            component.space,
            anchor.penalty_weights(component.space, columns),
            self.weights.sum(axis=(0, 2)),
            self.by_area,
            joint,
        )
        return discount

    def _variance_parts(self, blur: Blur) -> tuple[np.ndarray, list[np.ndarray]]:
        """The parts of `inflation`: the working response's own, and one for each finer field f.

        noise = sum(weights^2 b^2 / anchor.weights) / information
        leak  = Var(sum(weights b f)) / information,   with f at unit scale
        """
        noise = self.contract(self.weights**2 / (self.anchor.weights + 1e-300), 2) + 1e-12
        leaks = (blur.leak(other, self.weights, self.space.basis, self.time.basis) for other in self.finer)
        return noise / self.information, [np.maximum(leak, 0) / self.information for leak in leaks]

    def contract(self, cells: Array, power: int = 1) -> Array:
        """``sum(cells b^power)`` for each mode b."""
        return sandwich(cells, transposed(self.space.basis, power), transposed(self.time.basis, power))

    def inflation(self, values: Values) -> Array:
        """``noise + sum(variance leak)``: how the finer components inflate an estimate's variance."""
        total = self.noise
        for other, leak in zip(self.finer, self.leaks, strict=True):
            loading = other.loading(values)
            variance = loading * loading if other.independent else (loading * loading).sum(axis=0)
            total = total + variance.reshape((-1, 1, 1)) * leak
        return total

    def deflate(self, values: Values, first: Array, second: Array) -> tuple[Array, Array]:
        """Both, divided by `inflation`."""
        if not self.finer:
            return first, second
        kept = 1 / self.inflation(values)
        return kept * first, kept * second

    def residual(self) -> np.ndarray:
        """``information (estimate - M'x0)`` at the anchor.

        At a stationary anchor the finer components have taken up their part of the score, and multiplying
        by `inflation` gives it back.
        """
        return self.score * (self.inflation(self.anchor.values) if self.anchor.stationary else 1)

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

    def between_columns(self, loading: Array, information: Array) -> Array:
        """``M diag(information) M'`` for each mode."""
        columns = self.component.columns
        pairs = loading.reshape((columns, 1, -1)) * loading.reshape((1, columns, -1))
        products = self.mix(pairs.reshape((columns * columns, -1)), information)
        return products.reshape((columns, columns, *information.shape[1:]))

    def latent(self, x: Array) -> Array:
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
        return 0.5 * (self.component.log_det(values) - (x * self.penalised(x, values)).sum())

    def forward(self, z: Array, values: Values, shift: Array) -> tuple[Array, Array]:
        """Working coordinates from `z`, and the log Jacobian up to a constant.

        `shift` is the `overlap` of the coarser parts, less its value at the anchor. Where constraints leave
        some directions of `z` spare, the second result includes their log density.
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
