"""`fit`: from a model to a result, by any engine."""

import time
from collections.abc import Callable
from contextlib import closing
from functools import cached_property, partial
from typing import Any

from threadpoolctl import threadpool_limits

from ..data import InputError
from ..models.description.setting import check_choice
from ..numerics.caching import announcing
from .engine.draws import Draws
from .engine.interface import Engine, plan
from .engine.resources import check_memory
from .results.assembly import assemble
from .results.checks.verdict import Verdict, judge
from .results.composed.summary import summarise_composed
from .results.result import Result
from .results.summaries.estimates import Summaries, summarise

ENGINES = ("nuts", "laplace", "nutpie")
CHAINS = 4


class Interrupted(KeyboardInterrupt):
    """Raised by `fit` after Ctrl-C during NUTS, if there are draws to offer.

    Parameters
    ----------
    draws
        How many draws each chain has made. It is kept as the attribute ``draws``.
    summarise
        Makes the `result`, when that is first asked for.
    """

    def __init__(self, draws: int, summarise: Callable[[], Result]) -> None:
        super().__init__(f"{draws:,} draws a chain were made. In a notebook, sys.last_value.result has them.")
        self.draws, self._summarise = draws, summarise

    def __reduce__(self) -> Any:
        return KeyboardInterrupt, ()

    @cached_property
    def result(self) -> Result:
        """The `Result` of the draws so far, which is marked unconverged."""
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
    """Fit a model. The same seed gives the same fit, on any number of cores.

    A result that cannot be trusted is still returned, with a `ReliabilityWarning`. One whose model misses
    the counts comes with a `MisfitWarning`. Ctrl-C raises `Interrupted` if there are draws to offer.

    Parameters
    ----------
    model
        From a factory or its ``describe``, or a PyMC model of your own that has a factory's ``predictor`` or
        a `field`. Laplace fits none that has PyMC code of yours.
    engine
        "nuts" for arealis's own sampler, "laplace" for the nested Laplace approximation, or "nutpie" for a
        second opinion: nutpie's NUTS on the PyMC model, which is slower.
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

    Returns
    -------
    Result
        The posterior's summaries and draws. Its ``converged`` and ``problems`` say whether to trust it.

    Raises
    ------
    InputError
        If a setting is out of range, the engine cannot fit this model, or the fit would not fit in memory.
    Interrupted
        After Ctrl-C, once every chain has 20 draws.
    """
    method = open_engine(engine, model)
    spec = method.spec
    clock = _Clock()
    first = run = plan(method, chains, draws, tune, seed, cores, progress, target_accept)
    if spec is getattr(model, "spec", model) and not spec.observations.informative.any():
        raise InputError("The panel has no count to fit.")
    check_memory(spec, run.chains, run.draws, method.work_space(run))

    def summaries_of(drawn: Draws) -> Summaries:
        return summarise(spec, drawn, first) if drawn.composed is None else summarise_composed(drawn, first)

    def finish(drawn: Draws, summaries: Summaries, verdict: Verdict) -> Result:
        return assemble(engine, first, drawn, summaries, verdict, clock.seconds)

    def partial_result(drawn: Draws) -> Result:
        with threadpool_limits(1, "blas"):
            summaries = summaries_of(drawn)
            return finish(drawn, summaries, judge(summaries.groups, drawn))

    with threadpool_limits(1, "blas"), announcing(run.say), closing(method):
        clock.timed("compile", method.prepare, run)
        last = None
        try:
            while True:
                drawn = clock.timed("sample", method.draw, run)
                summaries = summaries_of(drawn)
                verdict = judge(summaries.groups, drawn)
                if verdict.converged:
                    break
                run = method.retry(verdict.shortfall, bool(verdict.divergences))
                if run is None:
                    break
                if run.thin > 1:
                    run.say(f"{verdict.problems[0]} Going on to {run.thin} times the length.")
                del summaries  # They should not be in memory beside the next ones.
            last = drawn if drawn.is_markov else None
            method.close()
            result = finish(drawn, summaries, verdict)
        except KeyboardInterrupt:
            drawn = last or method.so_far()
            if drawn is None:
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

    return Nuts(model, by_nutpie=name == "nutpie")


class _Clock:
    """Adds up the seconds that each stage of a fit takes."""

    def __init__(self) -> None:
        self._started, self._stages = time.perf_counter(), {"compile": 0.0, "sample": 0.0}

    def timed[T](self, stage: str, function: Callable[..., T], *arguments: Any) -> T:
        start = time.perf_counter()
        found = function(*arguments)
        self._stages[stage] += time.perf_counter() - start
        return found

    def seconds(self) -> dict[str, float]:
        return self._stages | {"total": time.perf_counter() - self._started}
