"""NUTS through nutpie, on the transported density.

Each chain is a nutpie sampler of its own, with its own work space. It calls the compiled density by
address, the way nutpie runs PyMC models, so chains never wait for Python's lock.
"""

import ctypes
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from ..autodiff import kernels
from ..engine.draws import Draws, constrained, empty_latent
from ..engine.interface import Run
from ..transport.base import BaseTransport

STATISTICS = ("diverging", "n_steps", "energy", "step_size", "depth")
WHITENED = {
    # The standard normal part of the motion is solved exactly, so steps stay long in any dimension.
    "exact_normal_trajectory": True,
    # A full U-turn lands opposite its start, which costs more and explores the tails more slowly.
    "target_integration_time": 2.5,
    "mindepth": 2,
    "maxdepth": 8,
    "max_step_size": 0.6,
}
_DOUBLES = ctypes.POINTER(ctypes.c_double)
_EXPAND = ctypes.CFUNCTYPE(
    ctypes.c_int64, ctypes.c_uint64, ctypes.c_uint64, _DOUBLES, _DOUBLES, ctypes.c_void_p
)


def run_nutpie(run: Run, compiled: Any, stop: threading.Event | None = None, **options: Any) -> Any:
    """Run nutpie to the end. An interrupted run raises, so that no part passes for the whole."""
    import nutpie

    sampler = nutpie.sample(
        compiled,
        draws=run.draws * run.thin,
        tune=run.tune,
        chains=run.chains,
        cores=run.cores,
        seed=run.seed,
        target_accept=run.target_accept,
        progress_bar=run.progress,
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


def report(run: Run, stats: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], dict[str, Any], int]:
    """Statistics of the kept draws, the run's settings, and the divergences in every step after warm-up."""
    settings = "chains", "draws", "tune", "thin", "target_accept", "reruns"
    details = {
        "steps_per_draw": float(stats["n_steps"].mean()),
        **{name: getattr(run, name) for name in settings},
    }
    kept = {name: values[:, run.thin - 1 :: run.thin] for name, values in stats.items()}
    kept["diverging"] = stats["diverging"].reshape(run.chains, run.draws, run.thin).any(axis=2)
    return kept, details, int(stats["diverging"].sum())


class _Chain:
    """Writes each kept draw into its final arrays, so nutpie stores none and warm-up takes no memory."""

    def __init__(self, transport: BaseTransport, run: Run, index: int) -> None:
        spec, seed = transport.spec, np.random.SeedSequence([run.seed, index]).generate_state(1).item()
        self.transport, self.run, self.steps = (
            transport,
            replace(run, chains=1, cores=1, seed=seed, progress=False),
            0,
        )
        self.kept = empty_latent(spec, run.draws)
        self.kept |= {
            "u": np.empty((run.draws, spec.n_hypers)),
            "coefficients": np.empty((run.draws, len(spec.design))),
        }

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
            # nutpie's first scales come from the first gradient, and are right where that is 1.
            return np.random.default_rng(seed).choice([-1.0, 1.0], size)

        compiled = _nutpie_model(size, density.memory, _EXPAND(record), start)
        (stats,) = run_nutpie(run, compiled, stop, return_raw_trace=True, **WHITENED).get_arrow_trace()[1]
        assert self.steps == run.tune + run.draws * run.thin
        return {name: stats.column(name).to_numpy()[run.tune :] for name in STATISTICS}


def _nutpie_model(size: int, memory: np.ndarray, record: Any, start: Callable[[int], np.ndarray]) -> Any:
    import nutpie

    lib: Any = nutpie._lib

    class Compiled:
        n_dim = size

        def _make_sampler(self, settings: Any, _mean: Any, cores: int, *reporting: Any) -> Any:
            density = lib.LogpFunc(kernels.c_log_density().address, memory.ctypes.data, memory)
            expand = lib.ExpandFunc(
                size, 1, ctypes.cast(record, ctypes.c_void_p).value, memory.ctypes.data, record
            )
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

    # rich's Jupyter display needs ipywidgets; a notebook's output understands a terminal's carriage returns.
    console = Console(stderr=True, force_jupyter=False, force_terminal="ipykernel" in sys.modules or None)
    with Progress(console=console, redirect_stdout=False, redirect_stderr=False) as bar:
        task = bar.add_task(
            f"Sampling {run.chains} chains", total=run.chains * (run.tune + run.draws * run.thin)
        )
        yield lambda steps: bar.update(task, completed=steps)


def load() -> None:
    """Import nutpie and load the compiled density.

    nutpie imports ArviZ, which takes longer than sampling a small model and is not needed for that.
    It gets a stand-in that imports ArviZ when first used.
    """
    if not {"arviz", "nutpie"} & sys.modules.keys():
        sys.modules["arviz"] = stand_in = ModuleType("arviz")
        try:
            import_module("nutpie")
        finally:
            del sys.modules["arviz"]
            stand_in.__dict__["__getattr__"] = lambda name: getattr(import_module("arviz"), name)
    kernels.c_log_density()


def sample(transport: BaseTransport, run: Run) -> Draws:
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
    return Draws(
        constrained(transport.spec, u), coefficients, [chain.kept for chain in chains], *report(run, stats)
    )
