"""Leave-one-out prediction by integrated importance sampling (Vehtari et al. 2016).

Plain importance sampling is optimistic when every cell has an effect of its own. So that effect is first
integrated out of each draw, against its cavity distribution: the distribution of the cell's predictor
given the rest of the draw and every count but its own, which is taken to be ``N(mean, variance)``.

    p   = integral of p(y | eta) N(eta; mean, variance) d eta         for each cell and draw
    CPO = 1 / (the average of 1 / p over draws)

The effect is a step along a `Direction`, on which the prior is exactly normal. The sum-to-zero
constraints move other cells a little too, and their likelihood enters to second order.
"""

import numpy as np
from scipy import special

from ....models.mapped import Mapped
from ....models.ops import Array, Values
from ....models.parts import Component
from ....models.spec import Spec
from ....spatial.constraints import centre
from ...engine.draws import evaluate
from .criteria import pit_ends

NODES, NODE_WEIGHTS = special.roots_hermitenorm(5)


def _by_area(operation: Array, x: np.ndarray) -> np.ndarray:
    """Apply an operation on rows to the area axis of (draw, column, area, period)."""
    moved = np.moveaxis(x, 2, 0)
    return np.moveaxis(operation(moved.reshape(len(moved), -1)).reshape(moved.shape), 0, 2)


class Direction:
    """For each cell, the change in a component that comes closest to moving that cell alone.

    For outcome j, area i and period t, with e a unit vector, it is the outer product

        d = (M'^-1 e_j) x (e_i - share_i 1_group(i)) x (pinv(B_t) e_t)

    `share` is one over the size of the area's sum-to-zero group, or 0 without one. A step ``s d`` moves
    the cell's own predictor by ``s own``.
    """

    def __init__(self, spec: Spec, component: Component) -> None:
        self.component, space, time = component, component.space.axis, component.time.axis
        basis = np.eye(time.size) if time.basis is None else time.basis.copy()
        basis[len(basis) - spec.panel.n_future :] = 0
        self.time = np.linalg.pinv(basis)
        self.time_projection = basis @ self.time
        self.share = space.sums.T @ (1 / space.sums.sum(axis=1))
        self.own = np.outer(1 - self.share, np.diag(self.time_projection))
        self.time_curvature = np.array([(self.time * (p @ self.time)).sum(axis=0) for p in time.penalties])
        pulls = [(p.diagonal(), p @ self.share) for p in space.penalties]
        self.space_curvature = np.array([d - 2 * pull + self.share * self._total(pull) for d, pull in pulls])

    def _total(self, x: np.ndarray) -> np.ndarray:
        sums = self.component.space.axis.sums
        return sums.T @ (sums @ x)

    def ingredients(self, values: Values) -> dict[str, Array]:
        component, ones = self.component, np.ones(self.component.columns)
        found = {"matrix": component.matrix(values)}
        for name, margin in ("space", component.space), ("time", component.time):
            found |= {f"{name}{k}": weight * ones for k, weight in enumerate(margin.weights(values))}
        return found

    def prior(self, found: dict[str, np.ndarray], x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log prior's slope ``-d' P x`` and precision ``d' P d``, as (draw, outcome, area, period)."""
        space, time = self.component.space.axis, self.component.time.axis
        by_space, by_time = (
            np.stack([found[f"{name}{k}"] for k in range(len(axis.penalties))], axis=-1)
            for name, axis in (("space", space), ("time", time))
        )
        if not space.is_white:
            x = np.sum(
                [by_space[..., k, None, None] * _by_area(p.dot, x) for k, p in enumerate(space.penalties)], 0
            )
            x = _by_area(lambda rows: centre(rows, space.groups), x)
        x = x @ np.tensordot(by_time, [p @ self.time for p in time.penalties], 1)
        curvature = (by_space @ self.space_curvature)[..., None] * (by_time @ self.time_curvature)[
            ..., None, :
        ]
        inverse, flat = np.linalg.inv(found["matrix"]), (*x.shape[:2], -1)
        return -(inverse @ x.reshape(flat)).reshape(x.shape), (inverse**2 @ curvature.reshape(flat)).reshape(
            x.shape
        )

    def others(self, score: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slope ``sum(a score)`` and precision ``sum(a^2 weights)`` of the other cells' log likelihood.

        `a` is how far a unit step moves each of them. The sums take all cells, and then drop the own.
        """
        groups, share = self.component.space.axis.groups, self.share[:, None]
        slope, curvature = score @ self.time_projection, weights @ self.time_projection**2
        if share.any():
            slope = _by_area(lambda rows: centre(rows, groups), slope)
            curvature = (1 - 2 * share) * curvature + share**2 * _by_area(self._total, curvature)
        return slope - self.own * score, curvature - self.own**2 * weights


class Cavity:
    """Accumulates each counted cell's CPO and PIT over draws."""

    def __init__(self, spec: Spec, direction: Direction) -> None:
        self.spec, self.direction = spec, direction
        self.cells = np.flatnonzero(spec.observations.informative)

    @classmethod
    def find(cls, spec: Spec, values: dict[str, np.ndarray]) -> "Cavity | None":
        """Use the component that leaves cells the most freedom at these values, if any moves single cells."""
        n_fitted, best, freedom = spec.shape[2] - spec.panel.n_future, None, 0.0
        for component in spec.components:
            if isinstance(component, Mapped):
                continue
            if component.flat or component.space.axis.basis is not None or component.columns < spec.shape[0]:
                continue
            direction = Direction(spec, component)
            if direction.own[:, :n_fitted].mean() > 0.3:
                found = evaluate(spec, direction.ingredients, values, 1)
                curvature = direction.prior(found, np.zeros((1, *component.shape)))[1]
                variance = np.median((direction.own**2 / (curvature + 1e-300))[..., :n_fitted])
                if variance > freedom:
                    best, freedom = cls(spec, direction), variance
        return best

    def sums(
        self,
        eta: np.ndarray,
        latent: np.ndarray,
        values: dict[str, np.ndarray],
        ingredients: dict[str, np.ndarray],
        first: int,
        pit_range: np.ndarray,
    ) -> np.ndarray:
        """For draws `eta` of shape (draw, cell): the sums of ``1 / p``, the PIT's weights, and its two ends.

        `ingredients` are the direction's, for these draws. `first` counts the draws that came before.
        """
        spec, seen, direction, n = self.spec, self.spec.observations, self.direction, len(eta)
        shape, columns = (n, *spec.shape), {name: value.T for name, value in values.items()}
        score, curvature, _ = seen.derivatives(eta, values)
        slope, precision = direction.prior(ingredients, latent)
        pull, weight = direction.others(score.reshape(shape), np.maximum(-curvature, 0).reshape(shape))
        # The cavity: s ~ N((slope + pull) / h, 1 / h) with h = precision + weight, and eta moves by own s.
        reach = direction.own / (precision + weight + 1e-300)
        eta, shift, variance = (
            x.reshape(n, -1).T[self.cells]
            for x in (eta, reach * (slope + pull), reach * direction.own + 1e-12)
        )
        mean = eta + shift
        # p by adaptive Gauss-Hermite quadrature: two Newton steps centre the nodes on the integrand's mode.
        for _ in range(2):
            d1, d2, _ = seen.cell_derivatives(self.cells, eta, columns)
            spread = 1 / (1 / variance - d2)
            eta = eta + np.clip(spread * (d1 - (eta - mean) / variance), -1.5, 1.5)
        # One call takes all the nodes as further draws, so that the likelihood's constants are found once.
        sd, density = np.sqrt(spread), np.zeros_like(eta)
        points = np.concatenate([(eta + sd * node).T for node in NODES]).T
        found = seen.log_probability(
            self.cells, points, {name: np.tile(columns[name], len(NODES)) for name in seen.parameters}
        )
        for k, (node, node_weight) in enumerate(zip(NODES, NODE_WEIGHTS, strict=True)):
            own = slice(k * n, (k + 1) * n)
            log_density = found[:, own] - (points[:, own] - mean) ** 2 / (2 * variance)
            density += node_weight * np.exp(log_density + node**2 / 2)
        weights = np.sqrt(2 * np.pi * variance) / (sd * density + 1e-300)
        # The PIT takes every third draw, at evenly spread quantiles of its conditional distribution.
        third = slice(-first % 3, None, 3)
        quantiles = special.ndtri((0.5 + (first + np.arange(n)[third]) // 3 * (5**0.5 - 1) / 2) % 1)
        point = mean[:, third] + np.sqrt(variance[:, third]) * quantiles
        ends = pit_ends(
            seen, self.cells, pit_range, point, {name: x[:, third] for name, x in columns.items()}
        )
        return np.array(
            [weights.sum(axis=1), weights[:, third].sum(axis=1), *(weights[:, third] * ends).sum(axis=2)]
        )
