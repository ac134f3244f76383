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
from . import rounds
from .changed import ChangedTarget
from .modes import EarlierChains
from .transported import TransportedTarget

MAX_REFITS = 3
LONG_DEPTH = 3
"""The greatest tree depth, once the hyperparameters have been seen to move slowly."""
STUCK = 0.87
"""With a higher autocorrelation in a reported hyperparameter, a run needs several times its length."""
LEAST_OFFERED = 20
"""The draws that each chain must have for an interrupted run to be worth summarising."""


class Nuts:
    """The `Engine` that samples the exact posterior."""

    draws = 1000

    def __init__(self, model: Any) -> None:
        self.spec = spec_of(model)
        is_changed = getattr(model, "is_changed", False)
        self._target = ChangedTarget(model) if is_changed else TransportedTarget(self.spec)
        self.tune, self.target_accept = self._target.tune, self._target.target_accept
        self._chains: list[Any] = []
        self._run: Run | None = None
        self._earlier_chains = EarlierChains(self.spec)
        self._joint_bytes = 0.0
        if needs_joint(self.spec) and not is_changed:
            who = f"a model with over {MAX_BORDER} coefficients in terms that are not over areas and periods"
            self._joint_bytes = factor_bytes(self.spec, who, "smaller terms")

    def work_space(self, run: Run) -> float:
        return self._joint_bytes + 1500 * int(np.prod(self.spec.shape)) * (2 + min(run.cores, run.chains))

    def prepare(self, run: Run) -> None:
        self._target.prepare(run)

    def draw(self, run: Run) -> Draws:
        """Go on to the end of `run`. After each round, a run that cannot succeed is started again."""
        while True:
            _uninterrupted(self._start_or_resume, run)
            remedy = self._sample(run)
            drawn = self._target.draws(self._chains, run)
            if remedy is None:
                drawn.problems.extend(self._earlier_chains.problems(drawn))
                return drawn
            message, restarted = remedy
            run.say(message)
            self._earlier_chains.remember(drawn)
            del drawn  # Its arrays must go with the chains, before new ones are made.
            self._target.refit_to(self._chains, run)
            self.close()
            run = replace(restarted, thin=1, refits=run.refits + 1, reruns=run.reruns + 1)

    def _sample(self, run: Run) -> tuple[str, Run] | None:
        """Advance the chains to the end of `run`, or to the first round that calls for a `_remedy`."""
        with closing(rounds.advance_in_rounds(self._chains, run)) as progress:
            for steps in progress:
                remedy = self._remedy(self._chains, run, steps)
                if remedy is not None:
                    return remedy
        return None

    def _start_or_resume(self, run: Run) -> None:
        for chain in self._chains:
            chain.lengthen(run.thin)
        if not self._chains:
            self._chains = self._target.start(run)
        self._run = run

    def _remedy(self, chains: Sequence[rounds.Chain], run: Run, steps: int) -> tuple[str, Run] | None:
        """If the chains should start again after these `steps`: a message, and the new settings."""
        if run.most_thin == 1 or run.refits == MAX_REFITS:
            return None
        divergences = sum(int(chain.statistics()["diverging"].sum()) for chain in chains)
        if divergences:
            accept = round(1 - (1 - run.target_accept) / 4, 4)
            message = f"{divergences} divergences. Learning from the draws so far, and accepting {accept:g}."
            return message, replace(run, target_accept=accept, tune=max(run.tune, 300))
        is_first_look = steps == rounds.ROUND_LENGTH and run.depth == Run.depth
        if is_first_look and self._target.autocorrelation(chains, run) > STUCK:
            message = (
                "The hyperparameters move slowly. Learning from the draws so far, and taking longer paths."
            )
            return message, replace(run, depth=LONG_DEPTH)
        return None

    def retry(self, shortfall: float, diverged: bool) -> Run | None:
        """A run two to four times as long, unless it may not grow or more draws would not help."""
        run = self._run
        assert run is not None
        factor = min(int(np.clip(np.ceil(1.3 * shortfall), 2, 4)), run.most_thin // run.thin)
        if diverged or shortfall <= 1 or factor < 2:
            return None
        return replace(run, thin=run.thin * factor, reruns=run.reruns + 1)

    def so_far(self) -> Draws | None:
        if not self._chains or self._run is None:
            return None
        if rounds.kept_draws(self._chains, self._run) < LEAST_OFFERED:
            return None
        return self._target.draws(self._chains, self._run)

    def close(self) -> None:
        _uninterrupted(self._close_chains)

    def _close_chains(self) -> None:
        while self._chains:
            self._chains.pop().close()


def _uninterrupted(step: Callable[..., None], *arguments: Any) -> None:
    """Finish a step that changes every chain before Ctrl-C takes effect, which only the main thread gets."""
    with ThreadPoolExecutor(1) as pool:
        pool.submit(int).result()  # The pool waits only for a thread that has finished starting.
        pool.submit(step, *arguments).result()
