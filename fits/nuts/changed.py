"""nutpie's NUTS on a PyMC model that the user has changed, compiled from its own graph."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ...data import InputError
from ...models.description.summands import variable_name
from ...models.spec import Spec
from ..engine.draws import Draws
from ..engine.interface import Run
from ..engine.limits import address_room
from . import rounds
from .nutpie_chain import PER_COORDINATE, NutpieChain, room


class ChangedTarget:
    """What `Nuts` samples for a changed PyMC model. It has the methods of `TransportedTarget`."""

    tune, target_accept = 1000, 0.9

    def __init__(self, model: Any) -> None:
        self.model = model

    def prepare(self, run: Run) -> None:
        """Compile the model, or refuse one that nutpie cannot sample."""
        import nutpie

        model = self.model
        discrete = [variable.name for variable in model.discrete_value_vars]
        if discrete:
            raise InputError(f"NUTS cannot sample the discrete variables {', '.join(discrete)}.")
        extra = variable_name("extra")
        if extra in model and not model.has_extra:
            raise InputError(
                f"The name {extra} is kept for what a factory's extra= adds. Rename that variable."
            )
        names = {variable.name for variable in (*model.free_RVs, *model.deterministics)}
        fields = {"risk", *(summand.variable for summand in model.spec.fields)}
        run.say("Compiling the changed PyMC model.")
        self.compiled = nutpie.compile_pymc_model(model, var_names=sorted(names - fields))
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
        model = self.model
        n = rounds.kept_draws(chains, run)
        spec: Spec = model.spec
        kept = slice(run.thin - 1, n * run.thin, run.thin)
        posterior = xr.concat(
            [chain.segment.posterior().isel(draw=kept).drop_vars("draw") for chain in chains], "chain"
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
            *rounds.report(chains, run),
            user=posterior[own].assign_attrs(priors=priors, altering=altering),
        )
