"""A chain of a changed PyMC model, which can go on for longer than one nutpie sampler has room for.

nutpie reserves about 80 bytes of address space for each coordinate of each draw that it might make. So a
sampler gets room for the first run, and for as much more as `RESERVED` allows. Beyond that another takes
over, after a warm-up of its own. The draws so far are kept.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import xarray as xr

from ...messages.errors import EngineError
from ..engine.interface import Run
from .sampler import STATISTICS

PER_COORDINATE, RESERVED = 80, 4e8


def room(run: Run, size: int) -> int:
    """The steps after warm-up in one leg."""
    return int(np.clip(RESERVED // (PER_COORDINATE * size), run.draws, run.draws * run.most_thin))


@contextmanager
def own_errors() -> Iterator[None]:
    """nutpie's errors end in a Rust backtrace, and its panics are not `Exception`s."""
    try:
        yield
    except BaseException as error:
        if type(error) is not RuntimeError and type(error).__name__ != "PanicException":
            raise
        cause = " ".join(str(error).partition("Stack backtrace")[0].split())
        if "initial" in cause.lower():
            cause = "the model's log density or its gradient is not finite at any starting point tried"
        raise EngineError(f"NUTS stopped: {cause.rstrip('.')}.") from None


class _Leg:
    """nutpie keeps its draws. It is paused a little after the step that is asked for, and the rest wait."""

    def __init__(self, compiled: Any, run: Run, settings: dict[str, Any], last: "_Leg | None") -> None:
        self.compiled, self.run, self._settings, self.steps, self._made = compiled, run, settings, 0, 0
        self._earlier: list[xr.Dataset] = [] if last is None else [last.posterior()]
        self._running: Any = None
        self._finished: Any = None

    def _note(self, progress: list[Any]) -> None:
        self._made = max(self._made, progress[0].finished_draws)

    def advance(self, steps: int, stop: threading.Event) -> None:
        import nutpie

        with own_errors():
            if self._running is None:
                own = {"progress_bar": False, "progress_callback": self._note, "progress_rate": 20}
                self._running = nutpie.sample(
                    self.compiled,
                    cores=1,
                    save_warmup=False,
                    blocking=False,
                    **own,
                    **self._settings,
                )
            elif self._finished is None:
                self._running.resume()
            while self._finished is None and self._made <= steps and not stop.is_set():
                self.steps = max(self._made - 1, self.steps)
                with suppress(TimeoutError):
                    self._finished = self._running.wait(timeout=0.02)
            if self._finished is None:
                self._running.pause()
        self.steps = steps if self._finished is not None else max(min(self._made - 1, steps), self.steps)

    def group(self, name: str) -> xr.Dataset:
        with own_errors():
            trace = self._running.inspect() if self._finished is None else self._finished
        return trace[name].to_dataset().isel(draw=slice(max(self.steps - self.run.tune, 0)))

    def posterior(self) -> xr.Dataset:
        """With the draws of earlier legs."""
        own = [self.group("posterior")] if self.steps > self.run.tune else []
        return xr.concat(self._earlier + own, "draw")

    def statistics(self) -> dict[str, np.ndarray]:
        stats = self.group("sample_stats")
        return {name: stats[name].to_numpy()[0] for name in STATISTICS}

    def close(self) -> None:
        if self._running is not None and self._finished is None:
            with suppress(EngineError, ValueError), own_errors():
                self._running.cancel()
        self._running = self._finished = None


class Relay:
    def __init__(self, compiled: Any, run: Run, index: int) -> None:
        self._compiled, self._run, self._index, self._room = compiled, run, index, room(run, compiled.n_dim)
        self._earlier: list[dict[str, np.ndarray]] = []
        self.leg = self._next(None)

    def _next(self, last: _Leg | None) -> _Leg:
        run = self._run
        seeds = np.random.SeedSequence([run.seed, run.refits, self._index, len(self._earlier)])
        sizes = {"chains": 1, "tune": run.tune, "draws": self._room + 2}  # It is held in the draw after.
        settings = sizes | {"seed": seeds.generate_state(1).item(), "target_accept": run.target_accept}
        return _Leg(self._compiled, run, settings, last)

    @property
    def steps(self) -> int:
        """How many it has made, with one warm-up."""
        before = len(self._earlier) * self._room
        return before + max(self.leg.steps, self._run.tune) if before else self.leg.steps

    def advance(self, steps: int, stop: threading.Event) -> None:
        while True:
            own, end = steps - len(self._earlier) * self._room, self._run.tune + self._room
            self.leg.advance(min(own, end), stop)
            if own <= end or stop.is_set():
                return
            self._earlier.append((last := self.leg).statistics())
            self.leg = self._next(last)
            last.close()

    def statistics(self) -> dict[str, np.ndarray]:
        legs = self._earlier + ([self.leg.statistics()] if self.leg.steps > self._run.tune else [])
        return {name: np.concatenate([leg[name] for leg in legs]) for name in STATISTICS}

    def lengthen(self, thin: int) -> None:
        """Every draw is kept."""

    def close(self) -> None:
        self.leg.close()
