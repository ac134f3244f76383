"""NUTS behind the engines' interface: when to go on, and when to start again."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from ...models.in_pymc.detection import composition_of
from ...models.spec import spec_of
from ..engine.draws import Draws
from ..engine.interface import Run
from ..engine.resources import factor_bytes
from ..transport.choice import MAX_BORDER, needs_joint
from ..transport.composed.hessian import Unsuited
from . import rounds
from .by_nutpie import NutpieTarget
from .composed import ComposedTarget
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

    def __init__(self, model: Any, by_nutpie: bool = False) -> None:
        """With `by_nutpie`, nutpie samples the PyMC model, even if that is a factory's own."""
        composition = composition_of(model, even_if_unchanged=by_nutpie)
        self.spec = spec_of(model) if composition is None else composition.predictors[0].spec
        if composition is None:
            self._target: Any = TransportedTarget(self.spec)
        else:
            self._target = NutpieTarget(composition) if by_nutpie else ComposedTarget(composition)
        self._fallback: str | None = None
        """Why nutpie has taken over, if it has."""
        self.tune, self.target_accept = self._target.tune, self._target.target_accept
        self._chains: list[Any] = []
        self._run: Run | None = None
        self._earlier_chains = EarlierChains(self.spec)
        self._joint_bytes = 0.0
        if needs_joint(self.spec) and composition is None:
            who = f"a model with over {MAX_BORDER} coefficients in terms that are not over areas and periods"
            self._joint_bytes = factor_bytes(self.spec, who, "smaller terms")

    def work_space(self, run: Run) -> float:
        return self._joint_bytes + 1500 * int(np.prod(self.spec.shape)) * (2 + min(run.cores, run.chains))

    def prepare(self, run: Run) -> None:
        try:
            self._target.prepare(run)
        except Unsuited as cause:
            self._fall_back(run, cause)

    def _fall_back(self, run: Run, cause: Unsuited) -> None:
        """Hand a user's model over to nutpie. Any chains so far are closed."""
        self.close()
        self._fallback = f"nutpie sampled this model. It does not suit arealis's own sampler, since {cause}."
        run.say(f"Falling back to nutpie. The model does not suit arealis's own sampler, since {cause}.")
        self._target = NutpieTarget(self._target.composition)
        self._target.prepare(self._suited(run))

    def _suited(self, run: Run) -> Run:
        """After a fallback, the run with at least nutpie's usual warm-up and acceptance rate."""
        if self._fallback is None:
            return run
        tune, accept = max(run.tune, NutpieTarget.tune), max(run.target_accept, NutpieTarget.target_accept)
        return replace(run, tune=tune, target_accept=accept)

    def _draws(self, run: Run) -> Draws:
        drawn = self._target.draws(self._chains, run)
        return drawn if self._fallback is None else replace(drawn, notes=[*drawn.notes, self._fallback])

    def draw(self, run: Run) -> Draws:
        """Go on to the end of `run`. After each round, a run that cannot succeed is started again."""
        while True:
            run = self._suited(run)
            _uninterrupted(self._start_or_resume, run)
            remedy = self._sample(run)
            drawn = self._draws(run)
            if remedy is None:
                drawn.problems.extend(self._earlier_chains.problems(drawn))
                return drawn
            message, restarted = remedy
            run.say(message)
            self._earlier_chains.remember(drawn)
            del drawn  # Its arrays must go with the chains, before new ones are made.
            try:
                self._target.refit_to(self._chains, run)
            except Unsuited as cause:
                restarted = replace(restarted, target_accept=run.target_accept)
                self._fall_back(restarted, cause)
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
        """A run two to four times as long, unless it may not grow or more draws would not help.

        A user's model that the longest run would not mend starts again under nutpie.
        """
        run = self._run
        assert run is not None
        if isinstance(self._target, ComposedTarget) and 1 < run.most_thin < shortfall * run.thin:
            self._earlier_chains.remember(self._draws(run))
            self._fall_back(run, Unsuited("its chains moved too slowly"))
            return replace(run, thin=1, reruns=run.reruns + 1)
        factor = min(int(np.clip(np.ceil(1.3 * shortfall), 2, 4)), run.most_thin // run.thin)
        if diverged or shortfall <= 1 or factor < 2:
            return None
        return replace(run, thin=run.thin * factor, reruns=run.reruns + 1)

    def so_far(self) -> Draws | None:
        if not self._chains or self._run is None:
            return None
        if rounds.kept_draws(self._chains, self._run) < LEAST_OFFERED:
            return None
        return self._draws(self._run)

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
