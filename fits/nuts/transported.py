"""NUTS on a factory's own model, in the coordinates of a transport."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...models.spec import Spec
from ..engine.draws import Draws, constrained, evaluate
from ..engine.interface import Run
from ..transport.base import BaseTransport
from ..transport.mixture import identified
from ..transport.pilot import refit, settle, straighten
from . import sampler
from .chain import TransportedChain
from .integrator import FEWEST, Motion
from .modes import disagree, survey


class Transported:
    tune, target_accept = 100, 0.8

    def __init__(self, spec: Spec) -> None:
        self.spec = spec

    def prepare(self, run: Run) -> None:
        pilot = settle(self.spec)
        self._survey = survey(pilot, run.cores)
        self._build(pilot)
        motion = Motion.unscaled(self._parts[0].density)
        motion.step(motion.at_rest(motion.centre), 0.0, FEWEST)  # Compiles here, where Ctrl-C can reach it.

    def _build(self, transport: BaseTransport) -> None:
        """Straighten the transport, or its part for each mode. It is first moved to the heaviest mode."""
        heaviest, mixture = self._survey.heaviest, self._survey.mixture
        if heaviest is not None:
            offsets = np.sqrt(len(heaviest.u)) * np.linalg.cholesky(heaviest.covariance).T
            transport = refit(transport, heaviest.u + np.concatenate([offsets, -offsets]))
        if mixture is None:
            self._parts = [straighten(transport)]
        else:
            modes = range(len(mixture.peaks))
            self._parts = [straighten(mixture.part(k, transport), turn=False) for k in modes]
        self.transport = self._parts[0]

    def start(self, run: Run) -> list[sampler.Chain]:
        programs = [[part.density for part in self._parts]]
        programs += [[first.clone() for first in programs[0]] for _ in range(1, min(run.cores, run.chains))]
        return [
            TransportedChain(self.transport, programs[k % run.cores], self._survey.first_mode(k), run, k)
            for k in range(run.chains)
        ]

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
        """Refit the transport to the draws. Chains that disagree may each have found a mode, to be kept."""
        if not self.spec.n_hypers:
            return
        u, known = self._stacked(chains, run, "u"), self._survey
        if known.mixture is None and disagree(u)[identified(self.spec)].any():
            self._survey = survey(self.transport, run.cores, list(np.median(u, axis=1)))
        elif known.mixture is None:
            self._survey = replace(known, heaviest=None)  # The draws know better where it is.
        self._build(
            self.transport if self._survey.heaviest else refit(self.transport, np.concatenate(u), switch=True)
        )

    def draws(self, chains: Sequence[Any], run: Run) -> Draws:
        n = sampler.kept_draws(chains, run)
        latent = [{c.name: chain.kept[c.name][:n] for c in self.spec.components} for chain in chains]
        coefficients = self._stacked(chains, run, "coefficients")
        statistics, details, divergences = sampler.report(chains, run)
        shares, problems, notes = self._survey.judge(statistics["mode"])
        details["mode_shares"] = shares
        values = self._hypers(chains, run)
        return Draws(values, coefficients, latent, statistics, details, divergences, problems, notes=notes)
