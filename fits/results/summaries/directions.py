"""For each cell, the change in a component that comes closest to moving that cell alone.

`leave_one_out` integrates along these directions. For a component on the grid, and the cell of outcome j,
area i and period t, with e a unit vector, the direction is the outer product

    d = (M'^-1 e_j) x (e_i - share_i 1_group(i)) x (pinv(B_t) e_t)

`share` is one over the size of the area's sum-to-zero group, or 0 without one. Off the grid, i is the one
coefficient that reaches the cell.

An interaction that sums to zero over time cannot move one cell without moving the area's others the opposite
way. Large counts there resist the step, so that little is integrated out and the log score stays optimistic.
A `Combination` therefore moves the area's level and trend too, in the components that hold those.

Arrays over cells are (draw, outcome, area, period).
"""

from typing import Any

import numpy as np
from scipy import sparse

from ....models.description.mapped import Mapped
from ....models.description.parts import Component
from ....models.ops import Array, Values
from ....models.spec import Spec
from ....spatial.constraints import centre, indicator


def _by_area(operation: Array, x: np.ndarray) -> np.ndarray:
    """Apply an operation on rows to the area axis of (draw, column, area, period)."""
    moved = np.moveaxis(x, 2, 0)
    return np.moveaxis(operation(moved.reshape(len(moved), -1)).reshape(moved.shape), 0, 2)


class Direction:
    """The directions of a component on the grid.

    A step ``s d`` moves the cell's own predictor by ``s own``.
    """

    def __init__(self, spec: Spec, component: Component, is_past: np.ndarray) -> None:
        self.component, space, time = component, component.space.axis, component.time.axis
        basis = np.eye(time.size) if time.basis is None else time.basis.copy()
        basis[~is_past] = 0
        self.time = np.linalg.pinv(basis)
        self.time_projection = basis @ self.time
        self.share = space.sums.T @ (1 / space.sums.sum(axis=1))
        self.own = np.outer(1 - self.share, np.diag(self.time_projection))
        self.isolation = float(self.own[:, is_past].mean())
        """A typical cell's share of all that its step moves within the outcome."""
        self.reaches = np.ones(spec.shape, bool)
        """The cells that have a direction."""
        self.time_curvature = np.array([(self.time * (p @ self.time)).sum(axis=0) for p in time.penalties])
        pulls = [(p.diagonal(), p @ self.share) for p in space.penalties]
        self.space_curvature = np.array([d - 2 * pull + self.share * self._total(pull) for d, pull in pulls])

    def _total(self, x: np.ndarray) -> np.ndarray:
        sums = self.component.space.axis.sums
        return sums.T @ (sums @ x)

    def _collect(self, cells: np.ndarray, power: int) -> np.ndarray:
        """Add up the cells that have one direction, each times a power of its weight in the design."""
        return cells.sum(axis=1, keepdims=True) if self.component.shared else cells

    def _spread(self, x: np.ndarray) -> np.ndarray:
        """Give each cell the value of its direction, or leave that to broadcasting."""
        return x

    def ingredients(self, values: Values) -> dict[str, Array]:
        """What `prior` needs of the hyperparameters: M, and the penalties' weights."""
        component, ones = self.component, np.ones(self.component.columns)
        found = {f"{component.name} M": component.matrix(values)[:, : component.columns]}
        for name, margin in ("space", component.space), ("time", component.time):
            found |= {
                f"{component.name} {name} {k}": weight * ones
                for k, weight in enumerate(margin.weights(values))
            }
        return found

    def prior(self, found: dict[str, np.ndarray], x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log prior's slope ``-d' P x`` and precision ``d' P d`` in each cell, for draws of the
        coefficients.
        """
        name, space, time = self.component.name, self.component.space.axis, self.component.time.axis
        space_weights = np.stack([found[f"{name} space {k}"] for k in range(len(space.penalties))], axis=-1)
        time_weights = np.stack([found[f"{name} time {k}"] for k in range(len(time.penalties))], axis=-1)
        if not space.is_white:
            x = sum(
                space_weights[..., k, None, None] * _by_area(p.dot, x) for k, p in enumerate(space.penalties)
            )  # pyright: ignore[reportAssignmentType]
            x = _by_area(lambda rows: centre(rows, space.groups), x)
        x = x @ np.tensordot(time_weights, [p @ self.time for p in time.penalties], 1)
        in_space, in_time = space_weights @ self.space_curvature, time_weights @ self.time_curvature
        curvature = in_space[..., None] * in_time[..., None, :]

        inverse, by_column = np.linalg.inv(found[f"{name} M"]), (*x.shape[:2], -1)
        slope = -(inverse @ x.reshape(by_column)).reshape(x.shape)
        precision = (inverse**2 @ curvature.reshape(by_column)).reshape(x.shape)
        return self._spread(slope), self._spread(precision)

    def slope(self, score: np.ndarray) -> np.ndarray:
        """``sum(a score)`` over all cells, where a is how far a unit step moves each."""
        slope = self._collect(score, 1) @ self.time_projection
        if self.share.any():
            slope = _by_area(lambda rows: centre(rows, self.component.space.axis.groups), slope)
        return self._spread(slope)

    def curvature(self, other: "Direction", weights: np.ndarray) -> np.ndarray:
        """``sum(a b weights)`` over all cells, where b is how far a unit step in the `other` moves each.

        Over areas, ``(e - s 1_G)(e - r 1_H) = (1 - s - r) e + s r 1_(G and H)``.
        """
        along_time = self._collect(weights, 2) @ (self.time_projection * other.time_projection)
        total = (1 - self.share - other.share)[:, None] * along_time
        both = self.share * other.share
        if both.any():
            pairs = np.column_stack([direction.component.space.axis.groups for direction in (self, other)])
            sums = indicator(np.unique(pairs, axis=0, return_inverse=True)[1].ravel())
            total = total + both[:, None] * _by_area(lambda rows: sums.T @ (sums @ rows), along_time)
        return self._spread(total)

    def complements(self, other: "Direction") -> bool:
        """Whether the two move different courses over time, such as an area's level and its departures from
        it.
        """
        are_alike = all(
            d.component.is_on_grid and d.component.shared == self.component.shared for d in (self, other)
        )
        return are_alike and bool(np.abs(self.time_projection @ other.time_projection).max() < 1e-8)


class MappedDirection(Direction):
    """Off the grid, a cell's direction is that of its coefficient, if it has just one."""

    def __init__(self, spec: Spec, component: Mapped) -> None:
        super().__init__(spec, component, np.ones(1, bool))
        design: Any = component.design
        self._design, self._shape = sparse.csr_array(design), spec.shape
        single = np.diff(design.indptr) == 1
        entry, weight = design.indptr[:-1][single], np.zeros(len(single))
        self._coefficient = np.zeros(len(single), int)
        self._coefficient[single], weight[single] = design.indices[entry], design.data[entry]
        self.own = (weight * (1 - self.share[self._coefficient])).reshape(spec.shape)
        self.reaches = self.own != 0

        counted = single & spec.observations.informative
        outcome = np.repeat(np.arange(spec.shape[0]), len(single) // spec.shape[0])
        together = (self._coefficient * spec.shape[0] + outcome)[counted]
        shares = (1 - self.share[self._coefficient[counted]]) / np.bincount(together)[together]
        self.isolation = float(shares.mean()) if counted.any() else 0.0

    def _collect(self, cells: np.ndarray, power: int) -> np.ndarray:
        sums = self._design.power(power).T @ cells.reshape(len(cells), -1).T
        return sums.T[:, None, :, None]

    def _spread(self, x: np.ndarray) -> np.ndarray:
        return x[:, 0, self._coefficient, 0].reshape(len(x), *self._shape)


class Combination:
    """A step along a main direction, and at once a fraction of a step along each that complements it.

    With p a complement's prior precision and w the counts' along it, the fraction ``w / (w + p)`` leaves the
    cell the most room. It is fixed at typical values, and any other would be as valid.
    """

    def __init__(
        self,
        main: Direction,
        every: list[Direction],
        precisions: dict[Direction, np.ndarray],
        weights: np.ndarray,
    ) -> None:
        """`precisions` are each direction's typical prior precisions, and `weights` the counts', for one
        draw.
        """
        self.steps: list[tuple[Direction, Any]] = [(main, 1.0)]
        for other in sorted(every, key=lambda direction: -freedom(direction, precisions[direction])):
            if all(other.complements(direction) for direction, _ in self.steps):
                counts = other.curvature(other, weights).mean(axis=3, keepdims=True)
                prior = precisions[other].mean(axis=3, keepdims=True)
                self.steps.append((other, counts / (counts + prior + 1e-300)))
        self.own = sum(fraction * direction.own for direction, fraction in self.steps)
        """A step s moves the cell's own predictor by ``s own``."""

    def ingredients(self, values: Values) -> dict[str, Array]:
        """What `conditional` needs of the hyperparameters."""
        each = (direction.ingredients(values) for direction, _ in self.steps)
        return {name: x for found in each for name, x in found.items()}

    def conditional(
        self,
        found: dict[str, np.ndarray],
        latent: dict[str, np.ndarray],
        score: np.ndarray,
        weights: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The slope and the precision of a step's log density, from the prior and all the other cells'
        counts.
        """
        slope, precision = -self.own * score, -(self.own**2) * weights
        for k, (direction, fraction) in enumerate(self.steps):
            prior_slope, prior_precision = direction.prior(found, latent[direction.component.name])
            slope = slope + fraction * (prior_slope + direction.slope(score))
            precision = precision + fraction**2 * (prior_precision + direction.curvature(direction, weights))
            for other, other_fraction in self.steps[:k]:
                precision = precision + 2 * fraction * other_fraction * direction.curvature(other, weights)
        return slope, precision


def freedom(direction: Direction, precision: np.ndarray) -> float:
    """The median prior variance of a cell's predictor along its direction, where it has one."""
    variance = np.broadcast_to(direction.own**2 / (precision[0] + 1e-300), direction.reaches.shape)
    return float(np.median(variance[variance > 0]))


def directions(spec: Spec) -> list[Direction]:
    """Those of each component that has a coefficient for each area, or for each of its levels."""
    found: list[Direction] = []
    for component in spec.components:
        if isinstance(component, Mapped):
            found.append(MappedDirection(spec, component))
        elif component.space.axis.basis is None and (component.shared or component.columns == spec.shape[0]):
            found.append(Direction(spec, component, spec.is_past))
    return [direction for direction in found if direction.isolation > 0 and not direction.component.flat]
