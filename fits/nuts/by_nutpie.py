"""nutpie's NUTS on a PyMC model, compiled from the model's own graph. None of our transports is used."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ...data import InputError
from ..engine.composed import Composed, at_each_draw, users_variables
from ..engine.draws import Draws
from ..engine.interface import Run
from ..engine.limits import address_room
from . import rounds
from .nutpie_chain import PER_COORDINATE, NutpieChain, room

if TYPE_CHECKING:
    from ...models.in_pymc.composition import Composition
    from ...models.in_pymc.predictor import Predictor


class NutpieTarget:
    """A model for nutpie to sample. It has the methods of `TransportedTarget`."""

    tune, target_accept = 1000, 0.9

    def __init__(self, composition: "Composition") -> None:
        self.composition = composition

    def prepare(self, run: Run) -> None:
        """Compile the model, or refuse one that nutpie cannot sample."""
        import nutpie

        from ...models.in_pymc.observed import check_shapes
        from ...models.in_pymc.remainder import Entangled, Remainder

        composition, model = self.composition, self.composition.model
        if composition.imputed:
            raise InputError(
                f"nutpie cannot sample {composition.imputed[0].name}, which PyMC made for missing counts. "
                "Leave those cells out of the likelihood, as with eta[panel.observed]."
            )
        if composition.has_users_code:
            try:
                Remainder(composition).check()
            except Entangled:
                check_shapes(composition)
        names = {variable.name for variable in (*model.free_RVs, *composition.reported)}
        for predictor in composition.predictors:
            term = predictor.spec.term
            names |= {predictor.names[part.name] for part in (*term.hypers, *term.effects)}
            names |= {predictor.names[f"{component.name}_coefficients"] for component in term.components}
        run.say("Compiling the PyMC model for nutpie.")
        self.compiled = nutpie.compile_pymc_model(model, var_names=sorted(names))
        size = self.compiled.n_dim
        reserved = PER_COORDINATE * size * run.chains * (run.tune + room(run, size))
        if reserved > address_room():
            raise InputError(
                f"NUTS reserves {reserved / 1e9:.1f} GB of address space for this model, and ulimit -v "
                f"leaves {address_room() / 1e9:.1f} GB. Raise that limit, or use fewer chains or draws."
            )

    def start(self, run: Run) -> list[rounds.Chain]:
        return [NutpieChain(self.compiled, run, index) for index in range(run.chains)]

    def autocorrelation(self, chains: Sequence[Any], run: Run) -> float:
        """nutpie's trajectories already go on to a U-turn."""
        return 0.0

    def refit_to(self, chains: Sequence[Any], run: Run) -> None:
        """There is no transport to refit."""

    def draws(self, chains: Sequence[Any], run: Run) -> Draws:
        """The draws so far, with the user's own variables."""
        composition, n = self.composition, rounds.kept_draws(chains, run)
        kept = slice(run.thin - 1, n * run.thin, run.thin)
        posterior: Any = xr.concat(
            [chain.segment.posterior().isel(draw=kept).drop_vars("draw") for chain in chains], "chain"
        )
        first, *others = (_draws_of(predictor, posterior) for predictor in composition.predictors)
        statistics, details, divergences = rounds.report(chains, run)
        details |= {"sampler": "nutpie"}
        first = replace(first, sample_stats=statistics, details=details, divergences=divergences)
        if not composition.has_users_code:
            return first
        return replace(
            first,
            user=users_variables(composition, [posterior[x.name].to_numpy() for x in composition.reported]),
            composed=Composed(composition, others, partial(_evaluate, composition.model, posterior)),
        )


def _draws_of(predictor: "Predictor", posterior: xr.Dataset) -> Draws:
    """One predictor's variables, from the model's."""
    spec, shape = predictor.spec, (posterior.sizes["chain"], posterior.sizes["draw"])

    def vector(name: str) -> np.ndarray:
        return posterior[predictor.names[name]].to_numpy().reshape(*shape, -1)

    arrays = {c.name: vector(f"{c.name}_coefficients").reshape(*shape, *c.shape) for c in spec.components}
    effects = spec.from_units({effect.name: vector(effect.name) for effect in spec.term.effects})
    return Draws(
        {hyper.name: vector(hyper.name) for hyper in spec.term.hypers},
        np.concatenate([np.zeros((*shape, 0)), *effects.values()], axis=2),
        [{name: x[chain] for name, x in arrays.items()} for chain in range(shape[0])],
    )


def _evaluate(model: Any, posterior: xr.Dataset, expressions: list[Any]) -> list[np.ndarray]:
    """`Composed.evaluate`, from the draws of the model's free variables."""
    import pymc as pm
    from pytensor.graph.replace import graph_replace

    inputs = [rv.type() for rv in model.free_RVs]
    replacements = dict(zip(model.free_RVs, inputs, strict=True))
    replacements |= {rv: rv.type.filter_variable(model.rvs_to_values[rv]) for rv in model.observed_RVs}
    outputs = graph_replace([x.copy() for x in expressions], replacements, strict=False)
    function: Any = pm.compile(inputs, outputs, on_unused_input="ignore", random_seed=0)
    arrays = [posterior[rv.name].to_numpy() for rv in model.free_RVs]
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    return at_each_draw(function, ([x[place] for x in arrays] for place in np.ndindex(shape)), shape)
