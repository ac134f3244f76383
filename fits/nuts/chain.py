"""One chain on a transported density. It stops after any draw, and goes on as if it never had."""

import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...messages.errors import EngineError
from ...numerics.autodiff.program import Program
from ..engine import spill
from ..engine.interface import Run
from ..transport.base import Transport
from .adaptation import WindowAdaptation
from .integrator import Hamiltonian, State
from .kernel import transition
from .rounds import STATISTICS

BATCH = 60_000
"""Momenta are made and draws kept this many numbers at a time, since each NumPy call queues for the GIL."""
RECORDED = STATISTICS | {"halvings": np.uint8, "rejected": bool, "mode": np.uint8}
"""Besides: how often the step was halved, whether the chain stayed where it was, and the mode it was in."""


def _momenta(rng: np.random.Generator, size: int) -> Iterator[tuple[np.ndarray, float]]:
    """An endless supply of standard normal momenta, each with its kinetic energy."""
    while True:
        momenta = rng.standard_normal((max(BATCH // size, 1), size))
        yield from zip(momenta, (np.vecdot(momenta, momenta) / 2).tolist(), strict=True)


def _is_finite(state: State) -> bool:
    return bool(np.isfinite(state.energy) and np.isfinite(state.force).all())


class TransportedChain:
    """Writes each kept draw into its final arrays. Chains that never run at once may share `densities`.

    There is a density for each mode's part of the posterior, and the chain starts in that of `mode`.
    """

    def __init__(
        self, transport: Transport, densities: Sequence[Program], mode: int, run: Run, index: int
    ) -> None:
        density = densities[mode]
        self._densities = densities
        self._mode = mode
        self._shapes = transport.shapes
        self._run = run
        self._thin = run.thin
        self.steps = 0
        self.kept = transport.empty_draws(run.draws)
        self._rng = np.random.Generator(np.random.SFC64([run.seed, run.refits, index]))
        self._n_leading = len(transport.hyper_scale)
        self._statistics: list[tuple] = []
        hamiltonian = Hamiltonian.unscaled(density)
        self._adaptation = WindowAdaptation(hamiltonian, run.tune, run.target_accept, self._n_leading)
        self._state = self._initial_state(hamiltonian)
        self._momenta = _momenta(self._rng, density.size)

    def _initial_state(self, hamiltonian: Hamiltonian) -> State:
        """A draw of its own from the transport's approximation, or nearer its middle if that overflows."""
        normal = self._rng.standard_normal(len(hamiltonian.centre))
        for scale in 1, 0.3, 0.01:
            with np.errstate(all="ignore"):
                state = hamiltonian.state_at(scale * normal)
            if _is_finite(state):
                return state
        raise EngineError(
            "NUTS cannot start: the model's log density or its gradient is not finite where the pilot fit "
            "ended. Look for extreme counts, expected counts or covariates, and for very vague priors."
        )

    def advance(self, steps: int, stop: threading.Event) -> None:
        """Go on until `steps` transitions have been made, warm-up included, or until `stop` is set."""
        run, adaptation = self._run, self._adaptation
        waiting: list[np.ndarray] = []
        while self.steps < steps and not stop.is_set():
            if len(self._densities) > 1:
                self._choose_mode()
            p, kinetic = next(self._momenta)
            start = self._state._replace(p=p, energy=kinetic - self._state.log_density)
            state, info = transition(
                adaptation.hamiltonian, start, self._rng, adaptation.gradients, run.depth, self._n_leading
            )
            self.steps += 1
            if self.steps <= run.tune:
                self._state = adaptation.update(state, info.acceptance)
                continue
            self._state = state
            is_rejected = state is start
            usual = info.diverging, info.n_steps, state.energy, info.step_size, info.depth
            self._statistics.append((*usual, info.halvings, is_rejected, self._mode))
            if len(self._statistics) % self._thin == 0:
                waiting.append(state.generated)
            if len(waiting) * len(p) >= BATCH:
                self._keep(waiting)
        self._keep(waiting)

    def _choose_mode(self) -> None:
        """A Gibbs step: the same coordinates stand for a point in each mode, and one is drawn by its density.

        Every part is nearly standard normal in them, so each mode comes up about as often as its share.
        """
        hamiltonians = [replace(self._adaptation.hamiltonian, density=density) for density in self._densities]
        with np.errstate(all="ignore"):
            states = [hamiltonian.state_at(self._state.x) for hamiltonian in hamiltonians]
        log_densities = np.array([state.log_density if _is_finite(state) else -np.inf for state in states])
        # The Gumbel-max trick draws an index in proportion to the densities.
        self._mode = int(np.argmax(log_densities + self._rng.gumbel(size=len(states))))
        self._adaptation.hamiltonian = hamiltonians[self._mode]
        self._state = states[self._mode]

    def _keep(self, waiting: list[np.ndarray]) -> None:
        """Move the latest draws from this list to `kept`."""
        if not waiting:
            return
        rows = np.array(waiting)
        end = len(self._statistics) // self._thin
        start = 0
        for name, shape in self._shapes.items():
            size = math.prod(shape)
            part = rows[:, start : start + size]
            start += size
            self.kept[name][end - len(rows) : end] = part.reshape(len(rows), *shape)
            spill.release(self.kept[name])
        waiting.clear()

    def statistics(self) -> dict[str, np.ndarray]:
        """An array for each name in `RECORDED`, with an entry for each transition since warm-up."""
        table = np.array(self._statistics, list(RECORDED.items()))
        return {name: table[name] for name in RECORDED}

    def lengthen(self, thin: int) -> None:
        """From now on keep one draw in `thin`, and thin those already kept to match."""
        factor = thin // self._thin
        self._thin = thin
        if factor <= 1:
            return
        for draws in self.kept.values():
            for k in range(len(draws) // factor):
                draws[k] = draws[(k + 1) * factor - 1]
                spill.release(draws)

    def close(self) -> None:
        """It holds nothing but arrays."""
