"""One chain on a transported density. It stops after any draw, and goes on as if it never had."""

import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import replace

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
RECORDED = STATISTICS | {"halvings": np.uint8, "rejected": bool, "mode": np.uint8}
"""Besides: how often the step was halved, whether the chain stayed where it was, and the mode it was in."""


def _momenta(rng: np.random.Generator, size: int) -> Iterator[tuple[np.ndarray, float]]:
    """With their kinetic energies."""
    while True:
        momenta = rng.standard_normal((max(BATCH // size, 1), size))
        yield from zip(momenta, (np.vecdot(momenta, momenta) / 2).tolist(), strict=True)


def _is_finite(point: Point) -> bool:
    return bool(np.isfinite(point.energy) and np.isfinite(point.pull).all())


class TransportedChain:
    """Writes each kept draw into its final arrays. Chains that never run at once may share `densities`.

    There is a density for each mode's part of the posterior, and the chain starts in that of `mode`.
    """

    def __init__(
        self, transport: BaseTransport, densities: Sequence[Program], mode: int, run: Run, index: int
    ) -> None:
        self._densities, self._mode, density = densities, mode, densities[mode]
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
            if _is_finite(point):
                return point
        raise EngineError(
            "NUTS cannot start: the model's log density or its gradient is not finite where the pilot fit "
            "ended. Look for extreme counts, expected counts or covariates, and for very vague priors."
        )

    def advance(self, steps: int, stop: threading.Event) -> None:
        run, learnt, waiting = self._run, self._warm_up, []
        while self.steps < steps and not stop.is_set():
            if len(self._densities) > 1:
                self._choose_mode()
            p, kinetic = next(self._momenta)
            start = self._point._replace(p=p, energy=kinetic - self._point.log_density)
            orbit = Orbit(learnt.motion, start, self._rng, learnt.gradients, run.depth, self._leading)
            self.steps += 1
            if self.steps <= run.tune:
                self._point = learnt.learn(orbit.end, sum(orbit.acceptances) / len(orbit.acceptances))
                continue
            self._point, step_size = orbit.end, orbit.time / learnt.gradients
            usual = orbit.diverging, orbit.n_steps, orbit.end.energy, step_size, orbit.depth
            self._statistics.append((*usual, orbit.halvings, orbit.end is start, self._mode))
            if len(self._statistics) % self._thin == 0:
                waiting.append(orbit.end.sequel)
            if len(waiting) * len(p) >= BATCH:
                self._keep(waiting)
        self._keep(waiting)

    def _choose_mode(self) -> None:
        """A Gibbs step: the same coordinates stand for a point in each mode, and one is drawn by its density.

        Every part is nearly standard normal in them, so each mode comes up about as often as its share.
        """
        motions = [replace(self._warm_up.motion, density=density) for density in self._densities]
        with np.errstate(all="ignore"):
            points = [motion.at_rest(self._point.x) for motion in motions]
        heights = np.array([point.log_density if _is_finite(point) else -np.inf for point in points])
        self._mode = int(np.argmax(heights + self._rng.gumbel(size=len(points))))
        self._warm_up.motion, self._point = motions[self._mode], points[self._mode]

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
        table = np.array(self._statistics, list(RECORDED.items()))
        return {name: table[name] for name in RECORDED}

    def lengthen(self, thin: int) -> None:
        factor, self._thin = thin // self._thin, thin
        for draws in self.kept.values() if factor > 1 else ():
            for k in range(len(draws) // factor):
                draws[k] = draws[(k + 1) * factor - 1]
                spill.release(draws)

    def close(self) -> None:
        """It holds nothing but arrays."""
