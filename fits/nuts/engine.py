"""NUTS behind the engines' interface: when to go on, and when to start again."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from ...models.spec import spec_of
from ..engine.draws import Draws
from ..engine.interface import Run
from ..engine.resources import factor_bytes
from ..transport.choice import MAX_BORDER, needs_joint
from . import sampler
from .changed import Changed
from .modes import Whereabouts
from .transported import Transported

MAX_REFITS = 3
LONG_DEPTH = 3
STUCK = 0.87
"""With a higher autocorrelation in a reported hyperparameter, a run needs several times its length."""
LEAST_OFFERED = 20
"""The draws that each chain must have for an interrupted run to be worth summarising."""


class Nuts:
    draws = 1000

    def __init__(self, model: Any) -> None:
        self.spec, is_changed = spec_of(model), getattr(model, "is_changed", False)
        self._target = Changed(model) if is_changed else Transported(self.spec)
        self.tune, self.target_accept = self._target.tune, self._target.target_accept
        self._chains: list[Any] = []
        self._run: Run | None = None
        self._whereabouts = Whereabouts(self.spec)
        self._joint_bytes = 0.0
        if needs_joint(self.spec) and not is_changed:
            who = f"a model with over {MAX_BORDER} coefficients in terms that are not over areas and periods"
            self._joint_bytes = factor_bytes(self.spec, who, "smaller terms")

    def work_space(self, run: Run) -> float:
        return self._joint_bytes + 1500 * int(np.prod(self.spec.shape)) * (2 + min(run.cores, run.chains))

    def prepare(self, run: Run) -> None:
        self._target.prepare(run)

    def draw(self, run: Run) -> Draws:
        """Go on to the end of `run`. After each stretch, a run that cannot succeed is started again."""
        while True:
            _unbroken(self._take_up, run)
            with closing(sampler.stretches(self._chains, run)) as stretches:
                remedy = next(filter(None, (self._remedy(self._chains, run, n) for n in stretches)), None)
            drawn = self._target.draws(self._chains, run)
            if remedy is None:
                drawn.problems.extend(self._whereabouts.problems(drawn))
                return drawn
            run.say(remedy[0])
            self._whereabouts.remember(drawn)
            del drawn  # Its arrays must go with the chains, before new ones are made.
            self._target.learn(self._chains, run)
            self.close()
            run = replace(remedy[1], thin=1, refits=run.refits + 1, reruns=run.reruns + 1)

    def _take_up(self, run: Run) -> None:
        for chain in self._chains:
            chain.lengthen(run.thin)
        self._chains, self._run = self._chains or self._target.start(run), run

    def _remedy(self, chains: Sequence[sampler.Chain], run: Run, steps: int) -> tuple[str, Run] | None:
        if run.most_thin == 1 or run.refits == MAX_REFITS:
            return None
        if divergences := sum(int(chain.statistics()["diverging"].sum()) for chain in chains):
            accept = round(1 - (1 - run.target_accept) / 4, 4)
            words = f"{divergences} divergences. Learning from the draws so far, and accepting {accept:g}."
            return words, replace(run, target_accept=accept, tune=max(run.tune, 300))
        is_first_look = steps == sampler.STRETCH and run.depth == Run.depth
        if is_first_look and self._target.autocorrelation(chains, run) > STUCK:
            words = (
                "The hyperparameters move slowly. Learning from the draws so far, and taking longer paths."
            )
            return words, replace(run, depth=LONG_DEPTH)
        return None

    def retry(self, shortfall: float, diverged: bool) -> Run | None:
        run = self._run
        assert run is not None
        factor = min(int(np.clip(np.ceil(1.3 * shortfall), 2, 4)), run.most_thin // run.thin)
        if diverged or shortfall <= 1 or factor < 2:
            return None
        return replace(run, thin=run.thin * factor, reruns=run.reruns + 1)

    def so_far(self) -> Draws | None:
        if (
            not self._chains
            or self._run is None
            or sampler.kept_draws(self._chains, self._run) < LEAST_OFFERED
        ):
            return None
        return self._target.draws(self._chains, self._run)

    def close(self) -> None:
        _unbroken(self._close_chains)

    def _close_chains(self) -> None:
        while self._chains:
            self._chains.pop().close()


def _unbroken(step: Callable[..., None], *arguments: Any) -> None:
    """Finish a step that changes every chain before Ctrl-C takes effect, which only the main thread gets."""
    with ThreadPoolExecutor(1) as pool:
        pool.submit(int).result()  # The pool waits only for a thread that has finished starting.
        pool.submit(step, *arguments).result()
