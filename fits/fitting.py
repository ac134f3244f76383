"""`fit`: from a model to a result, by either engine."""

import time
from collections.abc import Callable
from contextlib import closing
from functools import cached_property, partial
from typing import Any

from threadpoolctl import threadpool_limits

from ..data import InputError
from ..models.setting import check_choice
from ..models.spec import spec_of
from ..numerics.caching import announcing
from .engine.draws import Draws
from .engine.interface import Engine, plan
from .engine.resources import check_memory
from .results.assembly import assemble
from .results.checks.verdict import Verdict, judge
from .results.posterior.latent import keep
from .results.result import Result
from .results.summaries.estimates import Summaries, summarise

ENGINES = ("nuts", "laplace")
CHAINS = 4


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during NUTS. `result` is made from the draws so far on request, and is marked unconverged."""

    def __init__(self, draws: int, summarise: Callable[[], Result]) -> None:
        super().__init__(f"{draws:,} draws a chain were made. In a notebook, sys.last_value.result has them.")
        self.draws, self._summarise = draws, summarise

    def __reduce__(self) -> Any:
        return KeyboardInterrupt, ()

    @cached_property
    def result(self) -> Result:
        return self._summarise()


def fit(
    model: Any,
    *,
    engine: str = "nuts",
    chains: int = CHAINS,
    draws: int | None = None,
    tune: int | None = None,
    seed: int | None = None,
    cores: int | None = None,
    progress: bool = True,
    target_accept: float | None = None,
) -> Result:
    """Fit a factory's model. The same seed gives the same fit, on any number of cores.

    A result that cannot be trusted is still returned, with a `ReliabilityWarning`. One whose model misses
    the counts comes with a `MisfitWarning`. Ctrl-C raises `Interrupted` if there are draws to offer.

    Parameters
    ----------
    model
        From a factory or its ``describe``. Only NUTS fits one that has been changed with PyMC.
    engine
        "nuts", or "laplace" for the nested Laplace approximation.
    chains
        How many independent chains NUTS runs.
    draws
        Kept from each chain. By default 1,000, and a run that has not converged is extended; a number
        given here is final. Laplace makes ``chains * draws`` independent draws, 2,000 by default.
    tune
        Warm-up steps of each chain.
    seed
        By default a random one, which the summary records.
    cores
        By default all that the process may use.
    progress
        Whether to show a bar, and to say when a run goes on or starts again.
    target_accept
        NUTS's target acceptance rate.
    """
    spec, method, clock = spec_of(model), open_engine(engine, model), _Clock()
    first = run = plan(method, chains, draws, tune, seed, cores, progress, target_accept)
    if not spec.observations.informative.any():
        raise InputError("The panel has no count to fit.")
    check_memory(spec, run.chains, run.draws, method.work_space(run))

    def finish(drawn: Draws, summaries: Summaries, verdict: Verdict) -> Result:
        return assemble(spec, engine, first, drawn, summaries, keep(spec, drawn), verdict, clock.seconds)

    def partial_result(drawn: Draws) -> Result:
        with threadpool_limits(1, "blas"):
            summaries = summarise(spec, drawn, first)
            return finish(drawn, summaries, judge(summaries.groups, drawn))

    with threadpool_limits(1, "blas"), announcing(run.say), closing(method):
        clock.timed("compile", method.prepare, run)
        last = None
        try:
            while True:
                drawn = clock.timed("sample", method.draw, run)
                summaries = summarise(spec, drawn, first)
                verdict = judge(summaries.groups, drawn)
                if verdict.converged or not (
                    run := method.retry(verdict.shortfall, bool(verdict.divergences))
                ):
                    break
                run.say(f"{verdict.problems[0]} Going on to {run.thin} times the length.")
                del summaries
            last = drawn if drawn.is_markov else None
            method.close()
            result = finish(drawn, summaries, verdict)
        except KeyboardInterrupt:
            if (drawn := last or method.so_far()) is None:
                raise
            drawn.problems.append(f"The run was interrupted after {drawn.shape[1]:,} draws a chain.")
            raise Interrupted(drawn.shape[1], partial(partial_result, drawn)) from None
    result.record.warn(stacklevel=2)
    return result


def open_engine(name: str, model: Any) -> Engine:
    """The engine for a model that it can fit. Only the engine that is used is imported."""
    check_choice("engine", name, ENGINES)
    if name == "laplace":
        from .laplace import Laplace

        return Laplace(model)
    from .nuts import Nuts

    return Nuts(model)


class _Clock:
    def __init__(self) -> None:
        self._started, self._stages = time.perf_counter(), {"compile": 0.0, "sample": 0.0}

    def timed[T](self, stage: str, function: Callable[..., T], *arguments: Any) -> T:
        start = time.perf_counter()
        found = function(*arguments)
        self._stages[stage] += time.perf_counter() - start
        return found

    def seconds(self) -> dict[str, float]:
        return self._stages | {"total": time.perf_counter() - self._started}
