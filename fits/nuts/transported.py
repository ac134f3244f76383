"""NUTS on a factory's own model, in the coordinates of a transport."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...models.spec import Spec
from ..engine.draws import Draws, constrained, evaluate
from ..engine.interface import Run
from ..transport.base import BaseTransport, Transport
from ..transport.modes.mixture import identified
from ..transport.pilot import fit_pilot, refit
from ..transport.variational import normalise_hypers
from . import rounds
from .chain import TransportedChain
from .integrator import MIN_GRADIENTS, Hamiltonian
from .modes import disagree, search_modes


class TransportedTarget:
    """What `Nuts` samples for a factory's own model: it fits the transport, and makes the chains."""

    tune, target_accept = 100, 0.8

    def __init__(self, spec: Spec) -> None:
        self.spec = spec

    def prepare(self, run: Run) -> None:
        """Make the pilot fit, search for other modes, and build the densities."""
        pilot = fit_pilot(self.spec)
        self._modes = search_modes(pilot, run.cores)
        self._build(pilot)
        compile_integrator(self.transport)

    def _build(self, transport: BaseTransport) -> None:
        """Move the transport to the heaviest mode, and fit the hyperparameters' map for each mode's part."""
        heaviest, mixture = self._modes.heaviest, self._modes.mixture
        if heaviest is not None:
            # Points with the mode's mean and covariance stand in for draws.
            offsets = np.sqrt(len(heaviest.u)) * np.linalg.cholesky(heaviest.covariance).T
            transport = refit(transport, heaviest.u + np.concatenate([offsets, -offsets]))
        if mixture is None:
            self._parts = [normalise_hypers(transport)]
        else:
            modes = range(len(mixture.peaks))
            self._parts = [normalise_hypers(mixture.part(k, transport), rotate=False) for k in modes]
        self.transport = self._parts[0]

    def start(self, run: Run) -> list[rounds.Chain]:
        """New chains. Those that share a core share its copies of the densities."""
        programs = [[part.density for part in self._parts]]
        programs += [[first.clone() for first in programs[0]] for _ in range(1, min(run.cores, run.chains))]
        return [
            TransportedChain(self.transport, programs[k % run.cores], self._modes.first_mode(k), run, k)
            for k in range(run.chains)
        ]

    def _stacked(self, chains: Sequence[Any], run: Run, name: str) -> np.ndarray:
        """The kept draws of one variable, as (chain, draw, ...)."""
        return np.array([chain.kept[name][: rounds.kept_draws(chains, run)] for chain in chains])

    def autocorrelation(self, chains: Sequence[Any], run: Run) -> float:
        """The largest at lag one, of the reported hyperparameters' ranks among all chains."""
        return rank_autocorrelation(reported_hypers(self.spec, self._stacked(chains, run, "u")), run.chains)

    def refit_to(self, chains: Sequence[Any], run: Run) -> None:
        """Refit the transport to the draws. Chains that disagree may each have found a mode, to be kept."""
        if not self.spec.n_hypers:
            return
        u, known = self._stacked(chains, run, "u"), self._modes
        if known.mixture is None and disagree(u)[identified(self.spec)].any():
            self._modes = search_modes(self.transport, run.cores, list(np.median(u, axis=1)))
        elif known.mixture is None:
            self._modes = replace(known, heaviest=None)  # The draws know better where it is.
        if self._modes.heaviest is None:
            self._build(refit(self.transport, np.concatenate(u), switch=True))
        else:
            self._build(self.transport)

    def draws(self, chains: Sequence[Any], run: Run) -> Draws:
        """The draws so far, with the sampler's statistics and what is known of the modes."""
        n = rounds.kept_draws(chains, run)
        latent = [{c.name: chain.kept[c.name][:n] for c in self.spec.components} for chain in chains]
        coefficients = self._stacked(chains, run, "coefficients")
        statistics, details, divergences = rounds.report(chains, run)
        shares, problems, notes = self._modes.judge(statistics["mode"])
        details["mode_shares"] = shares
        values = constrained(self.spec, self._stacked(chains, run, "u"))
        return Draws(values, coefficients, latent, statistics, details, divergences, problems, notes=notes)


def compile_integrator(transport: Transport) -> None:
    """Take one step, so that Numba compiles in the main thread, where Ctrl-C can reach it."""
    hamiltonian = Hamiltonian.unscaled(transport.density)
    hamiltonian.step(hamiltonian.state_at(hamiltonian.centre), 0.0, MIN_GRADIENTS)


def reported_hypers(spec: Spec, u: np.ndarray) -> list[np.ndarray]:
    """Each reported hyperparameter's draws, chain after chain, from `u` as (chain, draw, hyperparameter)."""
    reported = evaluate(spec, spec.reported, constrained(spec, u), u.shape[0] * u.shape[1])
    return list(spec.name_elements(reported).values())


def rank_autocorrelation(series: list[np.ndarray], chains: int) -> float:
    """The largest autocorrelation of ranks at lag one. Each series holds the chains in turn."""
    largest = 0.0
    for x in series:
        if np.ptp(x) > 1e-9:
            ranks = (x.argsort().argsort() - (len(x) - 1) / 2).reshape(chains, -1)
            largest = max(largest, np.mean(ranks[:, 1:] * ranks[:, :-1]) / np.mean(ranks**2))
    return largest
