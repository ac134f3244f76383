"""NUTS on a PyMC model that the user has changed, compiled from its own graph."""

import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ...data import InputError
from ...models.spec import Spec
from ...models.summands import variable_name
from ...spatial.errors import EngineError
from ..engine.draws import Draws
from ..engine.interface import Run
from . import sampler
from .relay import STATISTICS, Chain
from .routes import own_errors


class CompiledLeg:
    """nutpie keeps its draws. It is paused a little after the step that is asked for, and the rest wait."""

    def __init__(self, compiled: Any, run: Run, settings: dict[str, Any], last: Any) -> None:
        self.compiled, self.run, self._settings, self.steps, self._made = compiled, run, settings, 0, 0
        self._earlier: list[xr.Dataset] = [] if last is None else [last.posterior()]
        self._running: Any = None
        self._finished: Any = None

    def _note(self, progress: list[Any]) -> None:
        self._made = max(self._made, progress[0].finished_draws)

    def advance(self, steps: int, stop: threading.Event) -> None:
        import nutpie

        with own_errors():
            if self._running is None:
                own = {"progress_bar": False, "progress_callback": self._note, "progress_rate": 20}
                self._running = nutpie.sample(
                    self.compiled,
                    cores=1,
                    save_warmup=False,
                    blocking=False,
                    **own,
                    **self._settings,
                )
            elif self._finished is None:
                self._running.resume()
            while self._finished is None and self._made <= steps and not stop.is_set():
                self.steps = max(self._made - 1, self.steps)
                with suppress(TimeoutError):
                    self._finished = self._running.wait(timeout=0.02)
            if self._finished is None:
                self._running.pause()
        self.steps = steps if self._finished is not None else max(min(self._made - 1, steps), self.steps)

    def group(self, name: str) -> xr.Dataset:
        with own_errors():
            trace = self._running.inspect() if self._finished is None else self._finished
        return trace[name].to_dataset().isel(draw=slice(max(self.steps - self.run.tune, 0)))

    def posterior(self) -> xr.Dataset:
        """With the draws of earlier legs."""
        own = [self.group("posterior")] if self.steps > self.run.tune else []
        return xr.concat(self._earlier + own, "draw")

    def statistics(self) -> dict[str, np.ndarray]:
        stats = self.group("sample_stats")
        return {name: stats[name].to_numpy()[0] for name in STATISTICS}

    def lengthen(self, thin: int) -> None:
        """Every draw is kept."""

    def close(self) -> None:
        if self._running is not None and self._finished is None:
            with suppress(EngineError, ValueError), own_errors():
                self._running.cancel()
        self._running = self._finished = None


class Changed:
    tune, target_accept = 1000, 0.9

    def __init__(self, model: Any) -> None:
        self.model = model

    def prepare(self, run: Run) -> None:
        import nutpie

        model = self.model
        if discrete := [variable.name for variable in model.discrete_value_vars]:
            raise InputError(f"NUTS cannot sample the discrete variables {', '.join(discrete)}.")
        if (extra := variable_name("extra")) in model and not model.has_extra:
            raise InputError(
                f"The name {extra} is kept for what a factory's extra= adds. Rename that variable."
            )
        names = {variable.name for variable in (*model.free_RVs, *model.deterministics)}
        fields = {"risk", *(summand.variable for summand in model.spec.fields)}
        run.say("Compiling the changed PyMC model.")
        self.compiled = nutpie.compile_pymc_model(model, var_names=sorted(names - fields))
        self.size = self.compiled.n_dim

    def start(self, run: Run) -> list[Chain]:
        return [
            Chain(partial(CompiledLeg, self.compiled, run), run, index, self.size)
            for index in range(run.chains)
        ]

    def learn(self, chains: Sequence[Any], run: Run) -> None:
        """There is no transport to refit."""

    def draws(self, chains: Sequence[Any], run: Run) -> Draws:
        model, n = self.model, sampler.kept_draws(chains, run)
        spec: Spec = model.spec
        kept = slice(run.thin - 1, n * run.thin, run.thin)
        posterior = xr.concat(
            [chain.leg.posterior().isel(draw=kept).drop_vars("draw") for chain in chains], "chain"
        )
        posterior = posterior.assign_coords(chain=np.arange(run.chains), draw=np.arange(n))

        def vector(name: str) -> np.ndarray:
            return posterior[name].to_numpy().reshape(run.chains, n, -1)

        latent = [
            {c.name: posterior[f"{c.name}_coefficients"].to_numpy()[chain] for c in spec.components}
            for chain in range(run.chains)
        ]
        effects = spec.from_units({effect.name: vector(effect.name) for effect in spec.term.effects})
        own = [v.name for v in (*model.free_RVs, *model.deterministics) if v.name not in model.own_names]
        priors, altering = model.additions()
        return Draws(
            {hyper.name: vector(hyper.name) for hyper in spec.term.hypers},
            np.concatenate(list(effects.values()), axis=2),
            latent,
            *sampler.report(chains, run),
            user=posterior[own].assign_attrs(priors=priors, altering=altering),
        )
