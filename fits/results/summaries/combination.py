"""A step along several `directions` at once, which together move one cell nearly alone.

A component that sums to zero cannot move one cell without moving others the opposite way. Large counts there
resist the step, so that little is integrated out and the log score stays optimistic. So whatever holds the
sums moves too: the area's level and trend, the period's effect, the intercept.

Let H be the precision of the steps along some directions without the cell's own count, and o how far each
moves the cell. The steps ``H^-1 o`` give the cell's predictor its greatest variance, ``o' H^-1 o``. They are
fixed at typical values, and any others would be as valid.

Arrays over cells are (draw, outcome, area, period).
"""

from collections.abc import Callable
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ....models.ops import Array, Values
from .directions import CommonDirection, Direction, freedom
from .overlap import Overlap

LEAST_GAIN = 0.05
"""A further direction is worth its cost if it adds this to the mean log variance of a cell's predictor."""
TRIED_CELLS = 2000
"""That gain is measured on about this many cells."""


class Combination:
    """A main direction and its partners.

    `precisions` are each direction's typical prior precisions, and `weights` the counts', for one draw.
    """

    def __init__(self, main: Direction, precisions: dict[Direction, np.ndarray], weights: np.ndarray) -> None:
        self._curvatures: dict[frozenset[Direction], Callable[[np.ndarray], np.ndarray]] = {}
        self._precisions, self._weights = precisions, weights
        self._entries: dict[frozenset[Direction], np.ndarray] = {}
        self.steps = self._with_complements(main)
        chosen = self._with_partners([direction for direction, _ in self.steps])
        if len(chosen) > len(self.steps):
            steps, _ = self._best_steps(chosen, slice(None))
            self.steps = list(zip(chosen, steps.T.reshape(-1, *weights.shape), strict=True))
        self.own = sum(fraction * direction.own for direction, fraction in self.steps)
        """A step s moves the cell's own predictor by ``s own``."""

    def _with_complements(self, main: Direction) -> list[tuple[Direction, Any]]:
        """A unit step, and a fraction of one along each other course of the area over time.

        With p such a course's prior precision and w the counts' along it, the fraction is ``w / (w + p)``.
        """
        steps: list[tuple[Direction, Any]] = [(main, 1.0)]
        by_area = [direction for direction in self._precisions if not isinstance(direction, CommonDirection)]
        for other in sorted(by_area, key=lambda direction: -freedom(direction, self._precisions[direction])):
            if all(other.complements(direction) for direction, _ in steps):
                counts = other.curvature(other, self._weights).mean(axis=3, keepdims=True)
                prior = self._precisions[other].mean(axis=3, keepdims=True)
                steps.append((other, counts / (counts + prior + 1e-300)))
        return steps

    def _with_partners(self, chosen: list[Direction]) -> list[Direction]:
        """Add the direction that gains the most, for as long as one gains enough."""
        cells = np.flatnonzero(chosen[0].reaches & (self._weights[0] > 0))
        cells = np.random.default_rng(0).permutation(cells)[:TRIED_CELLS]

        def room(directions: list[Direction]) -> float:
            return float(np.log(self._best_steps(directions, cells)[1].clip(min=1e-300)).mean())

        while len(cells):
            others = [d for d in self._precisions if d not in chosen and all(_can_pair(d, c) for c in chosen)]
            rooms = [room([*chosen, other]) for other in others]
            if not rooms or not max(rooms) - room(chosen) > LEAST_GAIN:
                break
            chosen = [*chosen, others[np.argmax(rooms)]]
        return chosen

    def _best_steps(self, directions: list[Direction], cells: Any) -> tuple[np.ndarray, np.ndarray]:
        """``H^-1 o`` as (cell, direction), and ``o' H^-1 o``, for some flat positions."""
        own = np.column_stack(
            [np.broadcast_to(d.own, self._weights.shape).ravel()[cells] for d in directions]
        )
        own[np.abs(own) < 1e-12] = 0
        precision = np.empty((*own.shape, len(directions)))
        for j, k in combinations_with_replacement(range(len(directions)), 2):
            entry = self._entry(directions[j], directions[k])[cells]
            # A direction that does not reach a cell takes no step there.
            entry = np.where(own[:, j] * own[:, k] != 0, entry * (1 + 1e-9 * (j == k)), j == k)
            precision[:, j, k] = precision[:, k, j] = entry
        steps = np.linalg.solve(precision, own[..., None])[..., 0]
        return steps, (steps * own).sum(axis=1)

    def _entry(self, first: Direction, second: Direction) -> np.ndarray:
        """An entry of H in every cell, flat."""
        pair = frozenset((first, second))
        if pair not in self._entries:
            entry = self._curvature(first, second)(self._weights) - first.own * second.own * self._weights
            if first is second:
                entry = entry.clip(min=0) + self._precisions[first] + 1e-300
            self._entries[pair] = entry.ravel()
        return self._entries[pair]

    def _curvature(self, first: Direction, second: Direction) -> Callable[[np.ndarray], np.ndarray]:
        """From the weights to ``sum(a b weights)``, as in `Direction.curvature`."""
        if first is second or (first.component.is_on_grid and second.component.is_on_grid):
            return partial(first.curvature, second)
        pair = frozenset((first, second))
        if pair not in self._curvatures:
            assert first.footprint is not None and second.footprint is not None
            self._curvatures[pair] = Overlap(first.footprint, second.footprint)
        return self._curvatures[pair]

    def ingredients(self, values: Values) -> dict[str, Array]:
        """What `conditional` needs of the hyperparameters."""
        each = (direction.ingredients(values) for direction, _ in self.steps)
        return {name: x for found in each for name, x in found.items()}

    def conditional(
        self, found: dict[str, np.ndarray], latent: dict[str, Any], score: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The slope and the precision of a step's log density, from the prior and the other cells' counts."""
        slope, precision = -self.own * score, -(self.own**2) * weights
        for k, (direction, fraction) in enumerate(self.steps):
            prior_slope, prior_precision = direction.prior(found, latent.get(direction.component.name))
            slope = slope + fraction * (prior_slope + direction.slope(score))
            precision = precision + fraction**2 * (prior_precision + direction.curvature(direction, weights))
            for other, other_fraction in self.steps[:k]:
                both = self._curvature(direction, other)(weights)
                precision = precision + 2 * fraction * other_fraction * both
        return slope, precision


def _can_pair(first: Direction, second: Direction) -> bool:
    """Whether their overlap can be worked out."""
    if first.component.is_on_grid and second.component.is_on_grid:
        return True
    return first.footprint is not None and second.footprint is not None
