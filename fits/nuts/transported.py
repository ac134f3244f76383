"""NUTS on a factory's own model, in the coordinates of a transport."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...models.spec import Spec
from ..engine.draws import Draws, constrained, evaluate
from ..engine.interface import Run
from ..transport.pilot import refit, settle, straighten
from . import sampler
from .chain import TransportedChain
from .integrator import FEWEST, Motion


class Transported:
    tune, target_accept = 100, 0.8

    def __init__(self, spec: Spec) -> None:
        self.spec = spec

    def prepare(self, run: Run) -> None:
        self.transport = straighten(settle(self.spec))
        motion = Motion.unscaled(self.transport.density)
        motion.step(motion.at_rest(motion.centre), 0.0, FEWEST)  # Compiles here, where Ctrl-C can reach it.

    def start(self, run: Run) -> list[sampler.Chain]:
        first = self.transport.density
        programs = [first, *(first.clone() for _ in range(1, min(run.cores, run.chains)))]
        return [TransportedChain(self.transport, programs[k % run.cores], run, k) for k in range(run.chains)]

    def _stacked(self, chains: Sequence[Any], run: Run, name: str) -> np.ndarray:
        return np.array([chain.kept[name][: sampler.kept_draws(chains, run)] for chain in chains])

    def _hypers(self, chains: Sequence[Any], run: Run) -> dict[str, np.ndarray]:
        return constrained(self.spec, self._stacked(chains, run, "u"))

    def autocorrelation(self, chains: Sequence[Any], run: Run) -> float:
        """The largest at lag one, of the reported hyperparameters' ranks among all chains."""
        values, n, found = self._hypers(chains, run), run.chains * sampler.kept_draws(chains, run), [0.0]
        for x in self.spec.name_elements(evaluate(self.spec, self.spec.reported, values, n)).values():
            ranks = (x.argsort().argsort() - (n - 1) / 2).reshape(run.chains, -1)
            found.append(np.mean(ranks[:, 1:] * ranks[:, :-1]) / np.mean(ranks**2) * (np.ptp(x) > 1e-9))
        return max(found)

    def learn(self, chains: Sequence[Any], run: Run) -> None:
        if self.spec.n_hypers:
            self.transport = straighten(
                refit(self.transport, np.concatenate(self._stacked(chains, run, "u")))
            )

    def draws(self, chains: Sequence[Any], run: Run) -> Draws:
        n = sampler.kept_draws(chains, run)
        latent = [{c.name: chain.kept[c.name][:n] for c in self.spec.components} for chain in chains]
        coefficients = self._stacked(chains, run, "coefficients")
        return Draws(self._hypers(chains, run), coefficients, latent, *sampler.report(chains, run))
