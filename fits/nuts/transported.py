"""NUTS on a factory's own model, in the coordinates of a transport."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ...models.spec import Spec
from ..engine.draws import Draws, constrained
from ..engine.interface import Run
from ..transport.pilot import refit, settle, straighten
from . import routes, sampler
from .leg import TransportedLeg
from .relay import Chain


class Transported:
    tune, target_accept = 120, 0.8

    def __init__(self, spec: Spec) -> None:
        self.spec = spec

    def prepare(self, run: Run) -> None:
        self.transport = straighten(settle(self.spec))
        self.size = self.transport.size
        routes.route()

    def start(self, run: Run) -> list[Chain]:
        density, point = self.transport.density, self.transport.point
        programs = [(density, point)]
        programs += [(density.clone(), point.clone()) for _ in range(1, min(run.cores, run.chains))]
        legs = [partial(TransportedLeg, self.spec, *pair, run) for pair in programs]
        return [Chain(legs[k % run.cores], run, k, density.size) for k in range(run.chains)]

    def _stacked(self, chains: Sequence[Any], run: Run, name: str) -> np.ndarray:
        return np.array([chain.leg.kept[name][: sampler.kept_draws(chains, run)] for chain in chains])

    def hypers(self, chains: Sequence[Any], run: Run) -> dict[str, np.ndarray]:
        return constrained(self.spec, self._stacked(chains, run, "u"))

    def learn(self, chains: Sequence[Any], run: Run) -> None:
        if self.spec.n_hypers:
            self.transport = straighten(
                refit(self.transport, np.concatenate(self._stacked(chains, run, "u")))
            )

    def draws(self, chains: Sequence[Any], run: Run) -> Draws:
        n = sampler.kept_draws(chains, run)
        latent = [{c.name: chain.leg.kept[c.name][:n] for c in self.spec.components} for chain in chains]
        coefficients = self._stacked(chains, run, "coefficients")
        return Draws(self.hypers(chains, run), coefficients, latent, *sampler.report(chains, run))
