"""`fit`: from a model to a result, by either engine."""

import secrets
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from ..data import InputError
from ..models.setting import check_choice, check_count
from ..models.spec import CELLS, Spec, spec_of
from .autodiff import kernels
from .engine.draws import Draws
from .engine.psis import PARETO_LIMIT
from .engine.resources import available_cores, check_memory
from .nuts import changed
from .nuts import sampler as nuts
from .nuts.sampler import Run
from .results.posterior import SAMPLE, expand, named_parameters
from .results.predictor import Predictor
from .results.result import Result
from .results.summaries import summarise
from .results.verdict import MAX_R_HAT, MIN_ESS, ReliabilityWarning, worst
from .transport.pilot import settle

ENGINES = ("nuts", "laplace")
MAX_RERUNS = 3
MAX_THIN = 16
"""A run that falls short is repeated up to `MAX_RERUNS` times, at up to `MAX_THIN` times the length."""


def fit(
    model: Any,
    *,
    engine: str = "nuts",
    chains: int = 4,
    draws: int | None = None,
    tune: int | None = None,
    seed: int | None = None,
    cores: int | None = None,
    progress: bool = True,
    target_accept: float | None = None,
) -> Result:
    """Fit a factory's model. The same seed gives the same fit, on any number of cores.

    engine : "nuts", or "laplace" for the nested Laplace approximation
    draws : kept from each chain. By default 1,000, and a run that has not converged is extended;
        a number given here is final. Laplace makes ``chains * draws`` independent draws, 2,000 by default.
    tune : warm-up steps of each chain
    target_accept : NUTS's target acceptance rate

    A result that cannot be trusted is still returned, with a `ReliabilityWarning`.
    """
    spec, is_changed = spec_of(model), getattr(model, "is_changed", False)
    check_choice("engine", engine, ENGINES)
    check_count("chains", chains, 1, 256)
    limits = {
        "draws": (draws, 10, 10**8),
        "tune": (tune, 1, 10**8),
        "seed": (seed, 0, 2**63 - 1),
        "cores": (cores, 1, 4096),
    }
    for name, (value, least, most) in limits.items():
        check_count(name, least if value is None else value, least, most)
    if target_accept is not None and not 0 < target_accept < 1:
        raise InputError(f"target_accept must lie between 0 and 1; got {target_accept}.")
    if not spec.panel.observed.any():
        raise InputError("The panel has no exact count to fit.")
    if is_changed and engine == "laplace":
        raise InputError(
            "This PyMC model was changed after its factory made it, and the Laplace engine cannot see "
            "the change. Use engine='nuts'."
        )
    run = Run(
        chains=chains,
        draws=draws or (1000 if engine == "nuts" else 500),
        tune=tune or (1000 if is_changed else 200),
        seed=secrets.randbits(32) if seed is None else int(seed),
        cores=cores or available_cores(),
        progress=progress,
        target_accept=target_accept or 0.9,
    )
    job = _Job(spec, engine, run)
    with threadpool_limits(1, "blas"):
        result = (
            job.laplace() if engine == "laplace" else job.nuts(model if is_changed else None, draws is None)
        )
    if not result.converged:
        verdict = "has not converged" if engine == "nuts" else "is unreliable"
        warnings.warn(f"This fit {verdict}. {' '.join(result.problems)}", ReliabilityWarning, stacklevel=2)
    return result


@cache
def _versions() -> dict[str, str]:
    names = "arealis", "pymc", "nutpie", "arviz", "numba", "numpy", "scipy"
    return {"python": sys.version.split()[0]} | {name: version(name) for name in names}


class _Job:
    def __init__(self, spec: Spec, engine: str, run: Run) -> None:
        self.spec, self.engine, self.run = spec, engine, run
        self.started, self.seconds = time.perf_counter(), {"compile": 0.0, "sample": 0.0}

    def say(self, message: str) -> None:
        if self.run.progress:
            print(message, file=sys.stderr, flush=True)

    def timed[T](self, stage: str, function: Callable[..., T], *arguments: Any) -> T:
        start = time.perf_counter()
        found = function(*arguments)
        self.seconds[stage] += time.perf_counter() - start
        return found

    def prepare(self, work: float) -> None:
        check_memory(self.spec, self.run.chains, self.run.draws, work)
        if not kernels.are_cached():
            self.say("Compiling the numerical kernels. This happens once, and takes under a minute.")

    def laplace(self) -> Result:
        from .laplace import approximation as laplace

        self.prepare(laplace.check(self.spec))
        problem = self.timed("compile", laplace.Marginal, self.spec)
        return self.finish(self.timed("sample", laplace.approximate, problem, self.run), integrate=True)

    def nuts(self, changed_model: Any, extend: bool) -> Result:
        spec, run = self.spec, self.run
        self.prepare(1500 * int(np.prod(spec.shape)) * (2 + min(run.cores, run.chains)))
        if changed_model is None:
            sampler = partial(nuts.sample, self.timed("compile", settle, spec))
            self.timed("compile", nuts.load)
        else:
            self.say("Compiling the changed PyMC model.")
            compiled = self.timed("compile", changed.compile_model, changed_model)
            sampler = partial(changed.sample, changed_model, compiled)
        for reruns in range(MAX_RERUNS + 1):
            result = self.finish(
                self.timed("sample", sampler, run), integrate=changed_model is None, reruns=reruns
            )
            longer = _longer(run, result.summary())
            if result.converged or not extend or reruns == MAX_RERUNS or longer == run:
                return result
            run = replace(longer, tune=max(run.tune, 500), seed=run.seed + 1)
            self.say(
                f"{result.problems[0]} Running again, {run.thin}x as long, accepting {run.target_accept:g}."
            )
            del result
        raise AssertionError

    def finish(self, draws: Draws, integrate: bool, **details: int) -> Result:
        spec, run = self.spec, self.run
        posterior = expand(spec, draws, run.cores, integrate)
        constants, design = xr.Dataset(), None
        for effect in spec.term.effects:
            if effect.name == "beta":
                design = effect.design.transpose(0, 2, 3, 1)
                constants["design"] = ("beta_dim", *CELLS), design
        chains = run.chains if self.engine == "nuts" else None
        tables = summarise(
            Predictor(posterior.dataset, design, spec.observations), posterior, chains, run.cores, run.seed
        )
        prior = spec.name_elements(
            named_parameters(spec, spec.draw_values(np.random.default_rng(run.seed), 1000), 1000)
        )
        tables["prior"] = xr.Dataset(
            {"draws": (("parameter", "draw"), list(prior.values()))}, {"parameter": list(prior)}
        )
        groups = {"posterior": posterior.dataset, "constant_data": constants}
        if draws.sample_stats:
            stats = {name: (SAMPLE, values) for name, values in draws.sample_stats.items()}
            groups["sample_stats"] = xr.Dataset(stats, {dim: posterior.dataset[dim] for dim in SAMPLE})

        checks: dict[str, Any] = dict.fromkeys(("max_r_hat", "min_ess_bulk", "min_ess_tail", "divergences"))
        problems: list[str] = []
        if chains:
            checks, problems = worst(tables)
            if divergences := draws.details["divergences"]:
                problems.insert(0, f"There were {divergences} divergent transitions; there should be none.")
        problems += draws.problems
        if not np.isfinite(tables["risk"]["sd"]).all():
            problems.append("Some risks are not finite; the priors may be too vague for these counts.")
        model = {"family": spec.family, **spec.options, "reporting_level": spec.observations.reporting_level}
        words = spec.term.words + ["The PyMC model has the user's own additions."] * (draws.user is not None)
        summary = {
            **checks,
            **draws.details,
            **details,
            "converged": not problems,
            "problems": problems,
            "notes": _notes(spec, tables["pointwise"], posterior.leave_one_out is not None),
            "engine": self.engine,
            "seconds": self.seconds | {"total": time.perf_counter() - self.started},
            "model": model | {"description": words},
            "priors": spec.priors,
            "seed": run.seed,
            "versions": _versions(),
        }
        return Result(
            spec.panel, groups | {f"summaries/{name}": table for name, table in tables.items()}, summary
        )


def _longer(run: Run, summary: dict[str, Any]) -> Run:
    """The run that should reach convergence, judging by how far this one fell short."""
    ess = min(summary["min_ess_bulk"] or 1, summary["min_ess_tail"] or 1)
    shortfall = max(MIN_ESS / ess, ((summary["max_r_hat"] or 2) - 1) / (MAX_R_HAT - 1))
    if shortfall > 1:
        run = replace(run, thin=min(run.thin * int(np.clip(np.ceil(1.5 * shortfall), 2, 4)), MAX_THIN))
    if summary["divergences"]:
        run = replace(run, target_accept=round(1 - (1 - run.target_accept) / 4, 4))
    return run


def _notes(spec: Spec, pointwise: xr.Dataset, integrated: bool) -> list[str]:
    notes = []
    if high := int((pointwise["pareto_k"] > PARETO_LIMIT).sum()):
        cells = f"Pareto k is above {PARETO_LIMIT} for {high} of {spec.panel.observed.sum()} cells"
        advice = "is optimistic; prefer the log score" if integrated else "and the log score are optimistic"
        notes.append(f"{cells}, so elpd_loo {advice}.")
    if (level := spec.observations.reporting_level) is not None:
        notes.append(
            f"Risks are of all events, reported or not. Their overall level comes from the prior on the "
            f"reporting rate (mean {level:.2f}), not from the counts."
        )
    if any(hyper.exchangeable and hyper.size > 1 for hyper in spec.term.hypers):
        notes.append(
            "Mixing parameters belong to latent fields, not to outcomes, and are listed in increasing order."
        )
    return notes
