"""NUTS on a user's PyMC model, in the coordinates of a composed transport."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..engine.composed import Composed, at_each_draw, users_variables
from ..engine.draws import Draws, constrained
from ..engine.interface import Run
from ..transport.composed.expansion import own_variables
from ..transport.composed.hessian import Unsuited
from ..transport.composed.layout import Layout
from ..transport.composed.modes import other_mode
from ..transport.composed.pilot import fit_composed_pilot
from ..transport.composed.transport import ComposedTransport
from ..transport.variational import normalise_hypers, reexpand
from . import rounds
from .chain import TransportedChain
from .transported import compile_integrator, rank_autocorrelation, reported_hypers

if TYPE_CHECKING:
    from ...models.in_pymc.composition import Composition

MAX_REFITS = 2
"""If the chains must start again more often than this, nutpie is the better sampler."""


class ComposedTarget:
    """What `Nuts` samples for a model with the user's own PyMC code. It has `TransportedTarget`'s methods.

    `prepare` and `refit_to` raise `Unsuited` if the transport cannot serve the model.
    """

    tune, target_accept = 100, 0.8

    def __init__(self, composition: "Composition") -> None:
        self.composition = composition

    def prepare(self, run: Run) -> None:
        """Compile the user's part of the model, make the pilot fit, and search for other modes."""
        from ...models.in_pymc.remainder import Entangled, Remainder

        try:
            self.remainder = Remainder(self.composition)
        except Entangled as cause:
            raise Unsuited(str(cause)) from None
        self.remainder.check()
        run.say("Compiling your part of the model.")
        self.layout = Layout(self.remainder)
        try:
            pilot = fit_composed_pilot(self.layout)
            self._problem = other_mode(pilot)
            self.transport = normalise_hypers(pilot)
            compile_integrator(self.transport)
        except np.linalg.LinAlgError:
            raise Unsuited("its pilot fit failed") from None
        finally:
            self.layout.function.raise_if_interrupted()

    def start(self, run: Run) -> list[rounds.Chain]:
        """New chains. Those that share a core share its copy of the density."""
        programs = [self.transport.density.clone() for _ in range(min(run.cores, run.chains))]
        return [
            TransportedChain(self.transport, [programs[k % run.cores]], 0, run, k) for k in range(run.chains)
        ]

    def _kept(self, chains: Sequence[Any], run: Run) -> list[dict[str, np.ndarray]]:
        """Each chain's draws so far."""
        n = rounds.kept_draws(chains, run)
        return [{name: draws[:n] for name, draws in chain.kept.items()} for chain in chains]

    def _hypers(self, chains: Sequence[Any], run: Run) -> list[np.ndarray]:
        """Each predictor's unconstrained hyperparameters and then the user's, as (chain, draw, element)."""
        kept = self._kept(chains, run)
        ours = [np.array([draws[f"{k}/u"] for draws in kept]) for k in range(len(self.layout.specs))]
        return [*ours, np.array([draws["vector"][:, self.layout.hypers] for draws in kept])]

    def autocorrelation(self, chains: Sequence[Any], run: Run) -> float:
        """The largest at lag one, of the reported hyperparameters and the user's parameters."""
        series = []
        for spec, u in zip(self.layout.specs, self._hypers(chains, run), strict=False):
            series += reported_hypers(spec, u)
        users = np.append(self.layout.hypers, self.layout.effects)
        series += list(np.concatenate([draws["vector"][:, users] for draws in self._kept(chains, run)]).T)
        return rank_autocorrelation(series, run.chains)

    def refit_to(self, chains: Sequence[Any], run: Run) -> None:
        """Refit the transport to the draws."""
        if run.refits >= MAX_REFITS:
            raise Unsuited("its chains kept diverging or moved too slowly")
        old, u = self.transport, np.concatenate(np.concatenate(self._hypers(chains, run), axis=2))
        if u.shape[1]:
            build = partial(ComposedTransport, self.layout, old.builders, old.uneven)
            self.transport = normalise_hypers(
                reexpand(build, build(old.expansion, old.hyper_scale, old.effect_scale), u)
            )

    def draws(self, chains: Sequence[Any], run: Run) -> Draws:
        """The draws so far, with the sampler's statistics and the user's own variables."""
        kept, each = self._kept(chains, run), []
        for k, spec in enumerate(self.layout.specs):
            own = [own_variables(draws, k) for draws in kept]
            u, coefficients = (np.array([draws.pop(name) for draws in own]) for name in ("u", "coefficients"))
            each.append(Draws(constrained(spec, u), coefficients, own))
        vectors = [draws["vector"] for draws in kept]
        reported = _at_each_vector(self._reported, vectors) if self.composition.reported else []
        statistics, details, divergences = rounds.report(chains, run)
        return replace(
            each[0],
            sample_stats=statistics,
            details=details,
            divergences=divergences,
            problems=[self._problem] if self._problem else [],
            user=users_variables(self.composition, reported),
            composed=Composed(self.composition, each[1:], partial(self._evaluate, vectors)),
        )

    @cached_property
    def _reported(self) -> Any:
        return self.remainder.function_of(self.composition.reported)

    def _evaluate(self, vectors: list[np.ndarray], expressions: list[Any]) -> list[np.ndarray]:
        return _at_each_vector(self.remainder.function_of(expressions), vectors)


def _at_each_vector(function: Any, vectors: list[np.ndarray]) -> list[np.ndarray]:
    """A function's outputs as (chain, draw, ...), from each chain's draws of the remainder's vector."""
    inputs = ([vector] for chain in vectors for vector in chain)
    return at_each_draw(function, inputs, (len(vectors), len(vectors[0])))
