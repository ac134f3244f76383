"""NUTS through nutpie, on the transported density.

Each chain is a nutpie sampler of its own, with its own work space. It calls the compiled density by
address, the way nutpie runs PyMC models, so chains never wait for Python's lock.
"""

import ctypes
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from . import kernels
from .draws import Draws, constrained, empty_latent
from .transport import Transport

STATISTICS = ("diverging", "n_steps", "energy", "step_size", "depth")
_DOUBLES = ctypes.POINTER(ctypes.c_double)
_EXPAND = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, ctypes.c_uint64, _DOUBLES, _DOUBLES, ctypes.c_void_p)


@dataclass(frozen=True)
class Run:
    """Settings of one run. Each chain makes ``draws * thin`` steps after warm-up and keeps `draws`."""

    chains: int
    draws: int
    tune: int
    seed: int
    cores: int
    progress: bool
    target_accept: float
    thin: int = 1
    path_length: float | None = None
    """Ends a trajectory before its U-turn. In whitened coordinates a full one lands opposite its start,
    which costs twice as much and explores the tails more slowly."""

    def start(self, compiled: Any, stop: threading.Event | None = None, **options: Any) -> Any:
        """Run nutpie to the end. An interrupted run raises, so that no part passes for the whole."""
        import nutpie

        sampler = nutpie.sample(
            compiled,
            draws=self.draws * self.thin,
            tune=self.tune,
            chains=self.chains,
            cores=self.cores,
            seed=self.seed,
            target_accept=self.target_accept,
            target_integration_time=self.path_length,
            mindepth=1,  # or a step longer than the path would leave the chain stuck
            progress_bar=self.progress,
            save_warmup=False,
            blocking=False,
            **options,
        )
        try:
            while stop is None or not stop.is_set():
                with suppress(TimeoutError):
                    return sampler.wait(timeout=0.2)
            raise KeyboardInterrupt
        except KeyboardInterrupt:
            sampler.cancel()
            raise

    def report(self, stats: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Statistics of the kept draws, and totals over every step after warm-up."""
        details = {
            "divergences": int(stats["diverging"].sum()),
            "steps_per_draw": float(stats["n_steps"].mean()),
            **{name: getattr(self, name) for name in ("chains", "draws", "tune", "thin", "target_accept")},
        }
        kept = {name: values[:, self.thin - 1 :: self.thin] for name, values in stats.items()}
        kept["diverging"] = stats["diverging"].reshape(self.chains, self.draws, self.thin).any(axis=2)
        return kept, details


class _Chain:
    """Writes each kept draw into its final arrays, so nutpie stores none and warm-up takes no memory."""

    def __init__(self, transport: Transport, run: Run, index: int) -> None:
        spec, seed = transport.spec, np.random.SeedSequence([run.seed, index]).generate_state(1).item()
        self.transport, self.run, self.steps = transport, replace(run, chains=1, cores=1, seed=seed, progress=False), 0
        self.kept = empty_latent(spec, run.draws)
        self.kept |= {"u": np.empty((run.draws, spec.n_hypers)), "coefficients": np.empty((run.draws, len(spec.design)))}

    def sample(self, stop: threading.Event) -> dict[str, np.ndarray]:
        run, size = self.run, self.transport.size
        density, point = self.transport.density.clone(), self.transport.point.clone()

        def record(_size: int, _outputs: int, x: Any, _out: Any, _data: Any) -> int:
            self.steps += 1
            draw, skipped = divmod(self.steps - run.tune, run.thin)
            if draw > 0 and not skipped:
                point.run(np.ctypeslib.as_array(x, (size,)))
                for name, target in self.kept.items():
                    target[draw - 1] = point[name]
            return 0

        def start(seed: int) -> np.ndarray:
            return np.random.default_rng(seed).standard_normal(size)

        compiled = _nutpie_model(size, density.memory, _EXPAND(record), start)
        (stats,) = run.start(compiled, stop, return_raw_trace=True).get_arrow_trace()[1]
        assert self.steps == run.tune + run.draws * run.thin
        return {name: stats.column(name).to_numpy()[run.tune :] for name in STATISTICS}


def _nutpie_model(size: int, memory: np.ndarray, record: Any, start: Callable[[int], np.ndarray]) -> Any:
    import nutpie

    lib: Any = nutpie._lib

    class Compiled:
        n_dim = size

        def _make_sampler(self, settings: Any, _mean: Any, cores: int, *reporting: Any) -> Any:
            density = lib.LogpFunc(kernels.c_log_density().address, memory.ctypes.data, memory)
            expand = lib.ExpandFunc(size, 1, ctypes.cast(record, ctypes.c_void_p).value, memory.ctypes.data, record)
            unused = lib.PyVariable.new_variables(["unused"], ["float64"], [(1,)], sizes := {}, {})
            model = lib.PyMcModel(density, expand, unused, size, sizes, {}, start, None)
            return lib.PySampler.from_pymc(settings, cores, model, *reporting)

    return Compiled()


@contextmanager
def _progress_bar(run: Run) -> Iterator[Callable[[int], None]]:
    if not run.progress:
        yield lambda steps: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True)) as bar:
        task = bar.add_task(f"Sampling {run.chains} chains", total=run.chains * (run.tune + run.draws * run.thin))
        yield lambda steps: bar.update(task, completed=steps)


def load() -> None:
    """Import nutpie and load the compiled density."""
    import nutpie  # noqa: F401

    kernels.c_log_density()


def sample(transport: Transport, run: Run) -> Draws:
    chains, stop = [_Chain(transport, run, index) for index in range(run.chains)], threading.Event()
    with ThreadPoolExecutor(run.cores) as pool, _progress_bar(run) as show:
        futures = [pool.submit(chain.sample, stop) for chain in chains]
        try:
            while wait(futures, timeout=0.2).not_done:
                show(sum(chain.steps for chain in chains))
            show(sum(chain.steps for chain in chains))
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
    stats = {name: np.array([future.result()[name] for future in futures]) for name in STATISTICS}
    u, coefficients = (np.array([chain.kept.pop(name) for chain in chains]) for name in ("u", "coefficients"))
    return Draws(constrained(transport.spec, u), coefficients, [chain.kept for chain in chains], *run.report(stats))
