"""NUTS on a PyMC model that the user has changed, compiled from its own graph."""

from typing import Any

import numpy as np

from ...data import InputError
from ...models.spec import Spec
from ...models.summands import variable_name
from ..engine.draws import Draws
from ..engine.interface import Run
from .sampler import STATISTICS, report, run_nutpie


def compile_model(model: Any) -> Any:
    import nutpie

    if discrete := [variable.name for variable in model.discrete_value_vars]:
        raise InputError(f"NUTS cannot sample the discrete variables {', '.join(discrete)}.")
    if (extra := variable_name("extra")) in model and not model.has_extra:
        raise InputError(f"The name {extra} is kept for what a factory's extra= adds. Rename that variable.")
    names = {variable.name for variable in (*model.free_RVs, *model.deterministics)}
    fields = {"risk", *(summand.variable for summand in model.spec.fields)}
    return nutpie.compile_pymc_model(model, var_names=sorted(names - fields))


def sample(model: Any, compiled: Any, run: Run) -> Draws:
    spec: Spec = model.spec
    trace = run_nutpie(run, compiled)
    posterior = trace["posterior"].to_dataset().isel(draw=slice(run.thin - 1, None, run.thin))

    def vector(name: str) -> np.ndarray:
        return posterior[name].to_numpy().reshape(run.chains, run.draws, -1)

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
        *report(run, {name: trace["sample_stats"][name].to_numpy() for name in STATISTICS}),
        user=posterior[own]
        .assign_coords(draw=np.arange(run.draws))
        .assign_attrs(priors=priors, altering=altering),
    )
