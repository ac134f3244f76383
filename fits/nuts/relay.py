"""A chain that can go on for longer than one nutpie sampler has room for.

nutpie reserves about 80 bytes of address space for each coordinate of each draw that it might make. So a
sampler gets room for the first run, and for as much more as `RESERVED` allows. Beyond that another takes
over, after a warm-up of its own. The draws so far are kept.
"""

import threading
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ..engine.interface import Run

STATISTICS = ("diverging", "n_steps", "energy", "step_size", "depth")
PER_COORDINATE, RESERVED = 80, 4e8


class Leg(Protocol):
    """One nutpie sampler, which can be held after any step."""

    steps: int
    """How many it has made, warm-up included."""

    def advance(self, steps: int, stop: threading.Event) -> None:
        """Go on to `steps`, or until `stop` is set, and wait there."""
        ...

    def statistics(self) -> dict[str, np.ndarray]:
        """Of each step since warm-up."""
        ...

    def lengthen(self, thin: int) -> None:
        """From now on keep one draw in `thin`, a multiple of the last."""
        ...

    def close(self) -> None: ...


def room(run: Run, size: int) -> int:
    """The steps after warm-up in one leg."""
    return int(np.clip(RESERVED // (PER_COORDINATE * size), run.draws, run.draws * run.most_thin))


class Chain:
    """`make` is given nutpie's settings, and the leg before if there is one."""

    def __init__(self, make: Callable[[dict[str, Any], Any], Leg], run: Run, index: int, size: int) -> None:
        self._make, self._run, self._index, self._room = make, run, index, room(run, size)
        self._earlier: list[dict[str, np.ndarray]] = []
        self.leg: Any = self._next(None)

    def _next(self, last: Leg | None) -> Leg:
        run = self._run
        seed = np.random.SeedSequence([run.seed, run.refits, self._index, len(self._earlier)]).generate_state(
            1
        )
        sizes = {"chains": 1, "tune": run.tune, "draws": self._room + 2}  # It is held in the draw after.
        return self._make(sizes | {"seed": seed.item(), "target_accept": run.target_accept}, last)

    @property
    def steps(self) -> int:
        """How many it has made, with one warm-up."""
        before = len(self._earlier) * self._room
        return before + max(self.leg.steps, self._run.tune) if before else self.leg.steps

    def advance(self, steps: int, stop: threading.Event) -> None:
        while True:
            own, end = steps - len(self._earlier) * self._room, self._run.tune + self._room
            self.leg.advance(min(own, end), stop)
            if own <= end or stop.is_set():
                return
            self._earlier.append((last := self.leg).statistics())
            self.leg = self._next(last)
            last.close()

    def statistics(self) -> dict[str, np.ndarray]:
        legs = self._earlier + ([self.leg.statistics()] if self.leg.steps > self._run.tune else [])
        return {name: np.concatenate([leg[name] for leg in legs]) for name in STATISTICS}

    def lengthen(self, thin: int) -> None:
        self.leg.lengthen(thin)

    def close(self) -> None:
        self.leg.close()
