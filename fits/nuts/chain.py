"""One chain on a transported density. It stops after any draw, and goes on as if it never had."""

import math
import threading
from collections.abc import Iterator

import numpy as np

from ...messages.errors import EngineError
from ...numerics.autodiff.program import Program
from ..engine import spill
from ..engine.draws import empty_latent
from ..engine.interface import Run
from ..transport.base import BaseTransport
from .adaptation import WarmUp
from .integrator import Motion, Point
from .sampler import STATISTICS
from .trajectory import Orbit

BATCH = 60_000
"""Momenta are made and draws kept this many numbers at a time, since each NumPy call queues for the GIL."""


def _momenta(rng: np.random.Generator, size: int) -> Iterator[tuple[np.ndarray, float]]:
    """With their kinetic energies."""
    while True:
        momenta = rng.standard_normal((max(BATCH // size, 1), size))
        yield from zip(momenta, (np.vecdot(momenta, momenta) / 2).tolist(), strict=True)


class TransportedChain:
    """Writes each kept draw into its final arrays. Chains that never run at once may share a `density`."""

    def __init__(self, transport: BaseTransport, density: Program, run: Run, index: int) -> None:
        spec, self._shapes = transport.spec, transport.shapes
        self.steps, self._run, self._thin = 0, run, run.thin
        self.kept = empty_latent(spec, run.draws) | {
            "u": np.empty((run.draws, spec.n_hypers)),
            "coefficients": np.empty((run.draws, len(spec.design))),
        }
        self._rng = np.random.Generator(np.random.SFC64([run.seed, run.refits, index]))
        self._leading, self._statistics = spec.n_hypers, []
        motion = Motion.unscaled(density)
        self._warm_up = WarmUp(motion, run.tune, run.target_accept, self._leading)
        self._point, self._momenta = self._start(motion), _momenta(self._rng, density.size)

    def _start(self, motion: Motion) -> Point:
        """A draw of its own from the transport's approximation, or nearer its middle if that overflows."""
        normal = self._rng.standard_normal(len(motion.centre))
        for scale in 1, 0.3, 0.01:
            with np.errstate(all="ignore"):
                point = motion.at_rest(scale * normal)
            if np.isfinite(point.energy) and np.isfinite(point.pull).all():
                return point
        raise EngineError(
            "NUTS cannot start: the model's log density or its gradient is not finite where the pilot fit "
            "ended. Look for extreme counts, expected counts or covariates, and for very vague priors."
        )

    def advance(self, steps: int, stop: threading.Event) -> None:
        run, learnt, waiting = self._run, self._warm_up, []
        while self.steps < steps and not stop.is_set():
            p, kinetic = next(self._momenta)
            start = self._point._replace(p=p, energy=kinetic - self._point.log_density)
            orbit = Orbit(learnt.motion, start, self._rng, learnt.gradients, run.depth, self._leading)
            self.steps += 1
            if self.steps <= run.tune:
                self._point = learnt.learn(orbit.end, sum(orbit.acceptances) / len(orbit.acceptances))
                continue
            self._point, step_size = orbit.end, orbit.time / learnt.gradients
            self._statistics.append(
                (orbit.diverging, orbit.n_steps, orbit.end.energy, step_size, orbit.depth)
            )
            if len(self._statistics) % self._thin == 0:
                waiting.append(orbit.end.sequel)
            if len(waiting) * len(p) >= BATCH:
                self._keep(waiting)
        self._keep(waiting)

    def _keep(self, waiting: list[np.ndarray]) -> None:
        """Move the latest draws from this list to `kept`."""
        if not waiting:
            return
        rows, start, end = np.array(waiting), 0, len(self._statistics) // self._thin
        for name, shape in self._shapes.items():
            part = rows[:, start : (start := start + math.prod(shape))]
            self.kept[name][end - len(rows) : end] = part.reshape(len(rows), *shape)
            spill.release(self.kept[name])
        waiting.clear()

    def statistics(self) -> dict[str, np.ndarray]:
        table = np.array(self._statistics, list(STATISTICS.items()))
        return {name: table[name] for name in STATISTICS}

    def lengthen(self, thin: int) -> None:
        factor, self._thin = thin // self._thin, thin
        for draws in self.kept.values() if factor > 1 else ():
            for k in range(len(draws) // factor):
                draws[k] = draws[(k + 1) * factor - 1]
                spill.release(draws)

    def close(self) -> None:
        """It holds nothing but arrays."""
