"""One nutpie sampler on the transported density. It can be held after any draw, and then go on."""

import threading
from contextlib import suppress
from typing import Any

import numpy as np

from ...models.spec import Spec
from ...spatial.errors import EngineError
from ..autodiff.program import Program
from ..engine import spill
from ..engine.draws import empty_latent
from ..engine.interface import Run
from . import routes
from .relay import STATISTICS


class TransportedLeg:
    """Writes each kept draw into its final arrays, so nutpie stores none.

    nutpie reports each draw by a callback, and the chain is held by not returning from that. Chains that are
    never advanced at the same time may share their programs.
    """

    def __init__(
        self, spec: Spec, density: Program, point: Program, run: Run, settings: dict[str, Any], last: Any
    ) -> None:
        self.density, self.point, self.run, self.steps = density, point, run, 0
        if last is None:
            self.kept, self._thin, self._before, self._hypers = (
                empty_latent(spec, run.draws),
                run.thin,
                0,
                np.zeros(0),
            )
            self.kept |= {
                "u": np.empty((run.draws, spec.n_hypers)),
                "coefficients": np.empty((run.draws, len(spec.design))),
            }
        else:
            self.kept, self._thin, self._hypers = last.kept, last._thin, last._hypers
            self._before = last._before + last.steps - run.tune
        self._settings = settings | {
            # The standard normal part of the motion is solved exactly, so steps stay long in any dimension.
            "exact_normal_trajectory": True,
            # A full U-turn lands opposite its start, which costs more and explores the tails more slowly.
            "target_integration_time": run.path,
            "mindepth": 2,
            "maxdepth": 8,
            # Longer steps make successive draws opposite, which slows the mixing of their spread.
            "max_step_size": 0.48,
        }
        self._running: routes.Running | None = None
        self._held, self._go, self._stop = threading.Event(), threading.Semaphore(0), threading.Event()
        self._allowed, self._is_closed = 0, False
        self._error: BaseException | None = None

    def _start(self) -> np.ndarray:
        # nutpie's first scales come from the first gradient, and are right where that is 1.
        signs = np.random.default_rng(self._settings["seed"]).choice([-1.0, 1.0], self.density.size)
        signs[: len(self._hypers)] = (
            self._hypers
        )  # They may move slowly, so a later leg starts from the last.
        for scale in 1, 0.3, 0.01:
            value, gradient = self.density.value_and_gradient(scale * signs)
            if np.isfinite(value) and np.isfinite(gradient).all():
                return scale * signs
        raise EngineError(
            "NUTS cannot start: the model's log density or its gradient is not finite where the pilot fit "
            "ended. Look for extreme counts, expected counts or covariates, and for very vague priors."
        )

    def _record(self, x: np.ndarray) -> None:
        while not self._is_closed and (self.steps >= self._allowed or self._stop.is_set() or self._error):
            self._held.set()
            self._go.acquire()
        try:
            draw, skipped = divmod(self._before + self.steps + 1 - self.run.tune, self._thin)
            self._hypers = x[: self.kept["u"].shape[1]].copy()
            if self.steps >= self.run.tune and not skipped and not self._is_closed:
                self.point.run(x)
                for name, target in self.kept.items():
                    target[draw - 1] = self.point[name]
                    spill.release(target)
            self.steps += not self._is_closed
        except BaseException as error:  # It would be lost on its way through nutpie.
            self._error = error

    def advance(self, steps: int, stop: threading.Event) -> None:
        self._allowed, self._stop = steps, stop
        self._held.clear()
        with routes.own_errors():
            if self._running is None:
                start = self._start()
                self._running = routes.route()(self.density, self._record, lambda seed: start, self._settings)
            else:
                self._go.release()
            while not self._held.wait(0.5):
                with suppress(TimeoutError):
                    self._running.wait(timeout=0.001)
                    raise EngineError("NUTS stopped before it had made its draws.")
        if self._error is not None:
            raise EngineError(f"NUTS could not keep a draw: {self._error!r}.") from self._error

    def statistics(self) -> dict[str, np.ndarray]:
        assert self._running is not None
        with routes.own_errors():
            table = routes.statistics(self._running.inspect())
        return {name: table.column(name).to_numpy()[self.run.tune : self.steps] for name in STATISTICS}

    def lengthen(self, thin: int) -> None:
        factor, self._thin = thin // self._thin, thin
        for draws in self.kept.values():
            for k in range(len(draws) // factor):
                draws[k] = draws[(k + 1) * factor - 1]
                spill.release(draws)

    def close(self) -> None:
        self._is_closed = True
        self._go.release()
        if self._running is not None:
            with suppress(EngineError, ValueError), routes.own_errors():
                self._running.cancel()
        self._running = None
