"""Runs chains in turns, a round of draws at a time, so that they keep abreast and can be looked at."""

import sys
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from ..engine.interface import Run

ROUND_LENGTH = 250
"""The draws that each chain keeps between two looks at them."""
STATISTICS = {
    "diverging": bool,
    "n_steps": np.uint64,
    "energy": float,
    "step_size": float,
    "depth": np.uint64,
}
"""What every chain records of each step."""


class Chain(Protocol):
    """A Markov chain that can be paused: ours, or nutpie's. A step here is one transition."""

    @property
    def steps(self) -> int:
        """How many it has made, warm-up included."""
        ...

    def advance(self, steps: int, stop: threading.Event) -> None:
        """Go on to `steps`, or until `stop` is set, and wait there."""
        ...

    def statistics(self) -> dict[str, np.ndarray]:
        """Of each step since warm-up."""
        ...

    def lengthen(self, thin: int) -> None:
        """From now on keep one draw in `thin`, a multiple of the last."""
        ...

    def close(self) -> None: ...


def advance_in_rounds(chains: Sequence[Chain], run: Run) -> Generator[int, None, None]:
    """Advance to the end of `run`, and after each round yield the steps made since warm-up.

    Chains k, k + cores and so on take turns on one core. A round does not depend on the cores or the clock.
    """
    done = chains[0].steps
    total = run.tune + run.draws * run.thin
    stop = threading.Event()
    step = ROUND_LENGTH * run.thin
    ends = [end for end in (*range(run.tune + step, total, step), total) if end > done]

    def take_turns(first: int, end: int) -> None:
        for chain in chains[first :: run.cores]:
            if not stop.is_set():
                chain.advance(end, stop)

    with ThreadPoolExecutor(run.cores) as pool, _progress_bar(run, total - done) as show:
        try:
            for end in ends:
                waiting = [pool.submit(take_turns, k, end) for k in range(min(run.cores, len(chains)))]
                while waiting:
                    finished, waiting = wait(waiting, 0.2, "FIRST_EXCEPTION")
                    for future in finished:
                        future.result()
                    show(sum(chain.steps - done for chain in chains))
                yield end - run.tune
        finally:
            stop.set()


def kept_draws(chains: Sequence[Chain], run: Run) -> int:
    """How many draws every chain has kept so far."""
    return max(min(chain.steps for chain in chains) - run.tune, 0) // run.thin


def report(chains: Sequence[Chain], run: Run) -> tuple[dict[str, np.ndarray], dict[str, Any], int]:
    """Statistics of the kept draws, the run's settings, and the divergences in every step after warm-up."""
    draws = kept_draws(chains, run)
    each = [chain.statistics() for chain in chains]
    stats = {name: np.array([own[name][: draws * run.thin] for own in each]) for name in each[0]}
    settings = "chains", "draws", "tune", "thin", "target_accept", "reruns", "refits"
    details = {"steps_per_draw": float(stats["n_steps"].mean())}
    details |= {name: getattr(run, name) for name in settings}
    kept = {name: values[:, run.thin - 1 :: run.thin] for name, values in stats.items()}
    kept["diverging"] = stats["diverging"].reshape(run.chains, draws, run.thin).any(axis=2)
    return kept, details | {"draws": draws}, int(stats["diverging"].sum())


@contextmanager
def _progress_bar(run: Run, steps: int) -> Iterator[Callable[[int], None]]:
    """Gives a function that shows how many steps all the chains have made, of `steps` each."""
    if not run.progress:
        yield lambda steps: None
        return
    from rich.console import Console
    from rich.progress import Progress

    # rich's Jupyter display needs ipywidgets; a notebook's output understands a terminal's carriage returns.
    console = Console(stderr=True, force_jupyter=False, force_terminal="ipykernel" in sys.modules or None)
    # rich would end the process when nobody reads, as after Ctrl-C has ended `tee`.
    console.on_broken_pipe = lambda: setattr(console, "quiet", True)
    columns = *Progress.get_default_columns(), "left"
    with Progress(*columns, console=console, redirect_stdout=False, redirect_stderr=False) as bar:
        task = bar.add_task(f"Sampling {run.chains} chains", total=run.chains * steps)
        yield lambda steps: bar.update(task, completed=steps)
