"""A chain of a changed PyMC model, which can go on for longer than one nutpie sampler has room for.

nutpie reserves about 80 bytes of address space for each coordinate of each draw that it might make. So a
sampler gets room for the first run, and for as much more as `RESERVED` allows. Beyond that another takes
over, after a warm-up of its own. The draws so far are kept, so the chain is a row of segments.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import xarray as xr

from ...messages.errors import EngineError
from ..engine.interface import Run
from .rounds import STATISTICS

PER_COORDINATE = 80
"""The bytes that nutpie reserves for each coordinate of a draw."""
RESERVED = 4e8
"""The bytes that one sampler may reserve, unless the first run needs more."""


def room(run: Run, size: int) -> int:
    """How many steps after warm-up one segment holds, for a model of `size` coordinates."""
    return int(np.clip(RESERVED // (PER_COORDINATE * size), run.draws, run.draws * run.most_thin))


@contextmanager
def own_errors() -> Iterator[None]:
    """Raise nutpie's errors as `EngineError`. They end in a Rust backtrace, and panics are no `Exception`."""
    try:
        yield
    except BaseException as error:
        if type(error) is not RuntimeError and type(error).__name__ != "PanicException":
            raise
        cause = " ".join(str(error).partition("Stack backtrace")[0].split())
        if "initial" in cause.lower():
            cause = "the model's log density or its gradient is not finite at any starting point tried"
        raise EngineError(f"NUTS stopped: {cause.rstrip('.')}.") from None


class _Segment:
    """One nutpie sampler. It is paused a little after the step that is asked for, and later draws wait."""

    def __init__(self, compiled: Any, run: Run, settings: dict[str, Any], last: "_Segment | None") -> None:
        self.compiled = compiled
        self.run = run
        self._settings = settings
        self.steps = 0
        self._made = 0
        """The steps that nutpie has reported, which may be a few more than were asked for."""
        self._earlier: list[xr.Dataset] = [] if last is None else [last.posterior()]
        self._running: Any = None
        self._finished: Any = None

    def _record_progress(self, progress: list[Any]) -> None:
        self._made = max(self._made, progress[0].finished_draws)

    def advance(self, steps: int, stop: threading.Event) -> None:
        import nutpie

        with own_errors():
            if self._running is None:
                own = {"progress_bar": False, "progress_callback": self._record_progress, "progress_rate": 20}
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
        """A group of nutpie's trace, up to the last step that was asked for."""
        with own_errors():
            trace = self._running.inspect() if self._finished is None else self._finished
        return trace[name].to_dataset().isel(draw=slice(max(self.steps - self.run.tune, 0)))

    def posterior(self) -> xr.Dataset:
        """With the draws of earlier segments."""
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


class NutpieChain:
    """A `rounds.Chain` made of nutpie samplers, of which `segment` is the latest."""

    def __init__(self, compiled: Any, run: Run, index: int) -> None:
        self._compiled = compiled
        self._run = run
        self._index = index
        self._room = room(run, compiled.n_dim)
        self._earlier: list[dict[str, np.ndarray]] = []
        self.segment = self._next_segment(None)

    def _next_segment(self, last: _Segment | None) -> _Segment:
        run = self._run
        seeds = np.random.SeedSequence([run.seed, run.refits, self._index, len(self._earlier)])
        # A sampler is paused only once it is past the last step asked for, so it needs two draws to spare.
        sizes = {"chains": 1, "tune": run.tune, "draws": self._room + 2}
        settings = sizes | {"seed": seeds.generate_state(1).item(), "target_accept": run.target_accept}
        return _Segment(self._compiled, run, settings, last)

    @property
    def steps(self) -> int:
        """How many it has made, with one warm-up."""
        before = len(self._earlier) * self._room
        return before + max(self.segment.steps, self._run.tune) if before else self.segment.steps

    def advance(self, steps: int, stop: threading.Event) -> None:
        while True:
            own = steps - len(self._earlier) * self._room
            end = self._run.tune + self._room
            self.segment.advance(min(own, end), stop)
            if own <= end or stop.is_set():
                return
            last = self.segment
            self._earlier.append(last.statistics())
            self.segment = self._next_segment(last)
            last.close()

    def statistics(self) -> dict[str, np.ndarray]:
        segments = self._earlier + (
            [self.segment.statistics()] if self.segment.steps > self._run.tune else []
        )
        return {name: np.concatenate([segment[name] for segment in segments]) for name in STATISTICS}

    def lengthen(self, thin: int) -> None:
        """Every draw is kept."""

    def close(self) -> None:
        self.segment.close()
