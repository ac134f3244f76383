"""For each cell, the change in a component that comes closest to moving that cell alone.

`leave_one_out` integrates along these directions. For a component on the grid, and the cell of outcome j, area
i and period t, with e a unit vector, the direction is the outer product

    d = (M'^-1 e_j) x (e_i - share_i 1_group(i)) x (pinv(B_t) e_t)

`share` is one over the size of the area's sum-to-zero group, or 0 without one. Off the grid, i is the one
coefficient that reaches the cell. Arrays over cells are (draw, outcome, area, period).
"""

from typing import Any

import numpy as np
from scipy import sparse

from ....models.mapped import Mapped
from ....models.ops import Array, Values
from ....models.parts import Component
from ....models.spec import Spec
from ....spatial.constraints import centre

LEAST_ISOLATION = 0.3
"""A component serves if a step gives a typical cell this share of all that it moves within the outcome."""


def _by_area(operation: Array, x: np.ndarray) -> np.ndarray:
    """Apply an operation on rows to the area axis of (draw, column, area, period)."""
    moved = np.moveaxis(x, 2, 0)
    return np.moveaxis(operation(moved.reshape(len(moved), -1)).reshape(moved.shape), 0, 2)


class Direction:
    """The directions of a component on the grid. A step ``s d`` moves the cell's own predictor by ``s own``."""

    def __init__(self, spec: Spec, component: Component, n_future: int) -> None:
        self.component, space, time = component, component.space.axis, component.time.axis
        basis = np.eye(time.size) if time.basis is None else time.basis.copy()
        basis[len(basis) - n_future :] = 0
        self.time = np.linalg.pinv(basis)
        self.time_projection = basis @ self.time
        self.share = space.sums.T @ (1 / space.sums.sum(axis=1))
        self.own = np.outer(1 - self.share, np.diag(self.time_projection))
        self.isolation = float(self.own[:, : len(basis) - n_future].mean())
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
        found = {"matrix": component.matrix(values)[:, : component.columns]}
        for name, margin in ("space", component.space), ("time", component.time):
            found |= {f"{name}{k}": weight * ones for k, weight in enumerate(margin.weights(values))}
        return found

    def prior(self, found: dict[str, np.ndarray], x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log prior's slope ``-d' P x`` and precision ``d' P d`` in each cell, for draws of the coefficients."""
        space, time = self.component.space.axis, self.component.time.axis
        space_weights = np.stack([found[f"space{k}"] for k in range(len(space.penalties))], axis=-1)
        time_weights = np.stack([found[f"time{k}"] for k in range(len(time.penalties))], axis=-1)
        if not space.is_white:
            x = sum(
                space_weights[..., k, None, None] * _by_area(p.dot, x) for k, p in enumerate(space.penalties)
            )  # pyright: ignore[reportAssignmentType]
            x = _by_area(lambda rows: centre(rows, space.groups), x)
        x = x @ np.tensordot(time_weights, [p @ self.time for p in time.penalties], 1)
        in_space, in_time = space_weights @ self.space_curvature, time_weights @ self.time_curvature
        curvature = in_space[..., None] * in_time[..., None, :]

        inverse, by_column = np.linalg.inv(found["matrix"]), (*x.shape[:2], -1)
        slope = -(inverse @ x.reshape(by_column)).reshape(x.shape)
        precision = (inverse**2 @ curvature.reshape(by_column)).reshape(x.shape)
        return self._spread(slope), self._spread(precision)

    def others(self, score: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slope ``sum(a score)`` and precision ``sum(a^2 weights)`` of the other cells' log likelihood.

        `a` is how far a unit step moves each of them. The sums take all cells, and then drop the own.
        """
        groups, share = self.component.space.axis.groups, self.share[:, None]
        slope = self._collect(score, 1) @ self.time_projection
        curvature = self._collect(weights, 2) @ self.time_projection**2
        if share.any():
            slope = _by_area(lambda rows: centre(rows, groups), slope)
            curvature = (1 - 2 * share) * curvature + share**2 * _by_area(self._total, curvature)
        return self._spread(slope) - self.own * score, self._spread(curvature) - self.own**2 * weights


class MappedDirection(Direction):
    """Off the grid, a cell's direction is that of its coefficient, if it has just one."""

    def __init__(self, spec: Spec, component: Mapped) -> None:
        super().__init__(spec, component, n_future=0)
        design: Any = component.design
        self._design, self._shape = sparse.csr_array(design), spec.shape
        single = np.diff(design.indptr) == 1
        first_entry = np.minimum(design.indptr[:-1], max(design.nnz - 1, 0))
        self._coefficient = np.where(single, design.indices[first_entry], 0)
        weight = np.where(single, design.data[first_entry], 0)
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


def directions(spec: Spec) -> list[Direction]:
    """Those of each component that can move single cells."""
    found: list[Direction] = []
    for component in (component for component in spec.components if not component.flat):
        if isinstance(component, Mapped):
            if component.design.nnz:
                found.append(MappedDirection(spec, component))
        elif component.space.axis.basis is None and (component.shared or component.columns == spec.shape[0]):
            found.append(Direction(spec, component, spec.panel.n_future))
    return [direction for direction in found if direction.isolation > LEAST_ISOLATION]
