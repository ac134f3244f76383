"""One NUTS transition, in steps of about a quarter turn.

The orbit doubles forwards or backwards until its leading coordinates make a U-turn, or it reaches its
greatest depth, and a point is drawn from it by its probability (Hoffman and Gelman 2014, Betancourt 2017).
A step that does not hold the energy is taken again with twice the gradients, as in WALNUTS (Bou-Rabee,
Carpenter, Kleppe and Liu 2025). So a narrow corner of the posterior costs time only while the chain is in it.
"""

import math
from typing import NamedTuple

import numpy as np

from .integrator import Motion, Point, rule

TIMES = 1.5, 2.0
"""The range of a step's time. A quarter turn is pi / 2; the spread keeps any direction from resonating."""
TOLERANCE, MAX_HALVINGS, DIVERGENCE = 2.0, 5, 1000.0
"""A step diverges if, after the last halving, the energy has still changed by more than `DIVERGENCE`."""


class _Stretch(NamedTuple):
    """Successive points: the nearest to the start, the farthest, and one drawn by the weights."""

    near: Point
    far: Point
    chosen: Point
    log_weight: float


class Orbit:
    """From a point with a fresh momentum. `end` is the next draw, and the rest says how it was reached."""

    def __init__(
        self, motion: Motion, start: Point, rng: np.random.Generator, gradients: int, depth: int, leading: int
    ) -> None:
        self._motion, self._rng, self._gradients, self._leading = motion, rng, gradients, leading
        self.time, self.n_steps, self.depth, self.diverging = rng.uniform(*TIMES), 0, 0, False
        self.acceptances: list[float] = []
        """Of each step, before any halving."""
        self.halvings = 0
        """The most that any step needed."""
        self.end = start
        ends, log_weight = {-1: start, 1: start}, -start.energy
        while self.depth < depth and not (self.depth and self._has_turned(ends[-1], ends[1], 1)):
            sign = 1 if rng.random() < 0.5 else -1
            if (new := self._grow(ends[sign], sign, self.depth)) is None:
                break
            if self._happens(new.log_weight - log_weight):
                self.end = new.chosen
            ends[sign], log_weight = new.far, np.logaddexp(log_weight, new.log_weight)
            self.depth += 1

    def _happens(self, log_probability: float) -> bool:
        return self._rng.random() < math.exp(min(log_probability, 0))

    def _has_turned(self, first: Point, last: Point, sign: int) -> bool:
        n = self._leading
        span = sign * (last.y[:n] - first.y[:n])
        return bool(span @ first.p[:n] <= 0 or span @ last.p[:n] <= 0)

    def _grow(self, point: Point, sign: int, depth: int) -> _Stretch | None:
        """The next ``2^depth`` points, unless they turn back or a step fails."""
        if not depth:
            new = self._step(point, sign * self.time)
            return new and _Stretch(new, new, new, -new.energy)
        first = self._grow(point, sign, depth - 1)
        second = first and self._grow(first.far, sign, depth - 1)
        if first is None or second is None or self._has_turned(first.near, second.far, sign):
            return None
        total = np.logaddexp(first.log_weight, second.log_weight)
        chosen = second.chosen if self._happens(second.log_weight - total) else first.chosen
        return _Stretch(first.near, second.far, chosen, total)

    def _step(self, point: Point, time: float) -> Point | None:
        """With the fewest halvings that hold the energy. It fails if the way back would take fewer."""
        new, error = self._try(point, time, halvings := 0)
        self.acceptances.append(math.exp(min(point.energy - new.energy, 0)))
        while error > TOLERANCE and halvings < MAX_HALVINGS:
            new, error = self._try(point, time, halvings := halvings + 1)
        self.halvings = max(self.halvings, halvings)
        if error > DIVERGENCE:
            self.diverging = True
            return None
        is_reversible = all(self._try(new, -time, fewer)[1] > TOLERANCE for fewer in range(halvings))
        return new if is_reversible else None

    def _try(self, point: Point, time: float, halvings: int) -> tuple[Point, float]:
        self.n_steps += len(rule(self._gradients << halvings)[0])
        new = self._motion.step(point, time, self._gradients << halvings)
        return new, abs(new.energy - point.energy)
