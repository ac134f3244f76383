"""For each cell, the change in a component that comes closest to moving that cell alone.

`leave_one_out` integrates along these directions. For a component on the grid, and the cell of outcome j,
area i and period t, with e a unit vector, the direction is the outer product

    d = (M'^-1 e_j) x (e_i - share_i 1_group(i)) x (pinv(B_t) e_t)

`share` is one over the size of the area's sum-to-zero group, or 0 without one. Off the grid, i is the one
coefficient that reaches the cell.

Arrays over cells are (draw, outcome, area, period).
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ....models.description.mapped import Mapped
from ....models.description.parts import Component, Margin
from ....models.ops import Array, Values
from ....models.spec import Spec
from ....spatial.axis import constant
from ....spatial.constraints import centre, indicator
from .overlap import Footprint

MAX_FOOTPRINT = 2e6
"""The most entries in the footprint of a direction on the grid."""
FLAT_SD = 30.0
"""What stands for the sd of a flat intercept, which matters only to an outcome with a single count."""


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

    def prior(self, found: dict[str, np.ndarray], x: Any) -> tuple[np.ndarray, np.ndarray]:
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
        if isinstance(other, CommonDirection):
            return other.curvature(self, weights)
        collected = self._collect(weights, 2) if other.component.shared else weights
        along_time = collected @ (self.time_projection * other.time_projection)
        total = (1 - self.share - other.share)[:, None] * along_time
        both = self.share * other.share
        if both.any():
            pairs = np.column_stack([direction.component.space.axis.groups for direction in (self, other)])
            sums = indicator(np.unique(pairs, axis=0, return_inverse=True)[1].ravel())
            total = total + both[:, None] * _by_area(lambda rows: sums.T @ (sums @ rows), along_time)
        return self._spread(total)

    @cached_property
    def footprint(self) -> Footprint | None:
        """How far each cell's step moves every cell, unless that is too large to hold."""
        n_outcomes, n_areas, _ = self.reaches.shape
        courses, course_of_period = np.unique(self.time_projection.round(12), axis=1, return_inverse=True)
        n_courses = courses.shape[1]
        if n_outcomes * n_areas * np.count_nonzero(courses) > MAX_FOOTPRINT:
            return None
        outcomes = np.ones((n_outcomes, 1)) if self.component.shared else np.eye(n_outcomes)
        outcome, area, period = np.indices(self.reaches.shape).reshape(3, -1)
        field = outcomes.argmax(axis=1)[outcome]

        def part(sets: Any, set_of_area: np.ndarray) -> tuple[Any, np.ndarray]:
            moves = sparse.kron(sparse.kron(sparse.csr_array(outcomes), sets), courses, "csr")
            return moves, (field * sets.shape[1] + set_of_area[area]) * n_courses + course_of_period[period]

        axis = self.component.space.axis
        if not self.share.any():
            return [(part(*self._sets()), 1.0)]
        return [(part(*self._sets()), 1.0), (part(axis.sums.T, axis.groups), -self.share[area])]

    def _sets(self) -> tuple[Any, np.ndarray]:
        """The indicators of the sets of areas that a step moves together, and each area's set."""
        return sparse.eye_array(len(self.share)), np.arange(len(self.share))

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

    @cached_property
    def footprint(self) -> Footprint | None:
        axis, own = self.component.space.axis, self._coefficient
        alone, summed = (self._design, own), (self._design @ axis.sums.T, axis.groups[own])
        return [(alone, 1.0), (summed, -self.share[own])] if self.share.any() else [(alone, 1.0)]

    def _collect(self, cells: np.ndarray, power: int) -> np.ndarray:
        sums = self._design.power(power).T @ cells.reshape(len(cells), -1).T
        return sums.T[:, None, :, None]

    def _spread(self, x: np.ndarray) -> np.ndarray:
        return x[:, 0, self._coefficient, 0].reshape(len(x), *self._shape)


class CommonDirection(Direction):
    """The directions of a component over time alone, whose steps move all areas together."""

    def _collect(self, cells: np.ndarray, power: int) -> np.ndarray:
        return super()._collect(cells, power).sum(axis=2, keepdims=True)

    def curvature(self, other: Direction, weights: np.ndarray) -> np.ndarray:
        if self.component.shared and other.component.shared:
            weights = weights.sum(axis=1, keepdims=True)
        along_time = weights @ (self.time_projection * other.time_projection)
        if isinstance(other, CommonDirection):
            return along_time.sum(axis=2, keepdims=True)
        return _by_area(lambda rows: centre(rows, other.component.space.axis.groups), along_time)

    def _sets(self) -> tuple[Any, np.ndarray]:
        n_areas = self.reaches.shape[1]
        return np.ones((n_areas, 1)), np.zeros(n_areas, int)


class InterceptDirection(CommonDirection):
    """An outcome's intercept. Its steps are so short that the slope of a wide prior is left out."""

    def __init__(self, spec: Spec, sd: float) -> None:
        n_outcomes, n_areas, n_periods = spec.shape
        margins = Margin(constant(n_areas)), Margin(constant(n_periods))
        level = Component("intercept", "intercept", *margins, n_outcomes, lambda _: np.ones(n_outcomes), True)
        super().__init__(spec, level, spec.is_past)
        self._precision = np.full((1, 1, 1, 1), (self.own.max() / sd) ** 2)

    def prior(self, found: dict[str, np.ndarray], x: Any) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros((1, 1, 1, 1)), self._precision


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


def common_directions(spec: Spec) -> list[Direction]:
    """Those that move all areas together: the components over time alone, and a free intercept."""
    found: list[Direction] = [
        CommonDirection(spec, component, spec.is_past)
        for component in spec.components
        if component.varies == (False, True)
        and (component.shared or component.columns == spec.shape[0])
        and not component.flat
    ]
    sd = next(effect.law.sd for effect in spec.term.effects if effect.name == "intercept") or FLAT_SD
    return [*found, InterceptDirection(spec, sd)] if sd >= 1 else found
