"""Two ways to hand nutpie a density: as a C function, which is quicker, or through its public interface."""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import machinery, util
from typing import Any, Protocol

import numpy as np

from ...spatial.errors import EngineError
from ..autodiff import kernels
from ..autodiff.program import Program
from ..autodiff.tracing import variable

type Record = Callable[[np.ndarray], None]
"""Called with each draw, warm-up included. It must not raise."""
type Start = Callable[[int], np.ndarray]

_DOUBLES = ctypes.POINTER(ctypes.c_double)
_EXPAND = ctypes.CFUNCTYPE(
    ctypes.c_int64, ctypes.c_uint64, ctypes.c_uint64, _DOUBLES, _DOUBLES, ctypes.c_void_p
)


class Running(Protocol):
    """One chain, which nutpie runs in a thread of its own."""

    def inspect(self) -> Any: ...

    def wait(self, *, timeout: float) -> Any: ...

    def cancel(self) -> None: ...


type Route = Callable[[Program, Record, Start, dict[str, Any]], Running]


def public(density: Program, record: Record, start: Start, settings: dict[str, Any]) -> Running:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    def expand(x: np.ndarray) -> dict[str, np.ndarray]:
        record(x)
        return {"unused": np.zeros(1)}

    functions = lambda: density.value_and_gradient, lambda *_: expand
    model = from_pyfunc(
        density.size, *functions, [np.dtype(float)], [(1,)], ["unused"], make_initial_point_fn=start
    )
    return nutpie.sample(
        model, cores=1, progress_bar=False, blocking=False, return_raw_trace=True, **settings
    )


@cache
def _extension() -> Any:
    """nutpie's compiled core alone. The package also imports ArviZ, which takes longer than a small fit."""
    package = util.find_spec("nutpie")
    found = package and machinery.PathFinder.find_spec("nutpie._lib", package.submodule_search_locations)
    if not (found and found.loader):
        raise ImportError("nutpie has no module _lib")
    found.loader.exec_module(module := util.module_from_spec(found))
    return module


class Private:
    """The way that nutpie runs PyMC models. A gradient never waits for Python's lock."""

    def __init__(self, density: Program, record: Record, start: Start, settings: dict[str, Any]) -> None:
        lib, size, memory = _extension(), density.size, density.memory

        @_EXPAND
        def expand(_size: int, _outputs: int, x: Any, _out: Any, _data: Any) -> int:
            record(np.frombuffer((ctypes.c_double * size).from_address(ctypes.addressof(x.contents))))
            return 0

        functions = (
            lib.LogpFunc(kernels.c_log_density().address, memory.ctypes.data, memory),
            lib.ExpandFunc(size, 1, ctypes.cast(expand, ctypes.c_void_p).value, memory.ctypes.data, expand),
        )
        unused = lib.PyVariable.new_variables(["unused"], ["float64"], [(1,)], sizes := {}, {})
        model = lib.PyMcModel(*functions, unused, size, sizes, {}, start, None)
        options = lib.PyNutsSettings.Diag(settings["seed"])
        own = {"num_" * (name in ("tune", "draws", "chains")) + name: x for name, x in settings.items()}
        options.update({name: x for name, x in own.items() if name != "seed"})
        reporting = lib.ProgressType.none(), None, 100, lib.PyStorage.arrow()
        self._sampler = lib.PySampler.from_pymc(options, 1, model, *reporting)

    def inspect(self) -> Any:
        return self._sampler.inspect()

    def wait(self, *, timeout: float) -> Any:
        self._sampler.wait(timeout)
        return self._sampler.take_results()

    def cancel(self) -> None:
        self._sampler.abort()


def statistics(trace: Any) -> Any:
    """The Arrow table of a chain's statistics."""
    return trace.get_arrow_trace()[1][0]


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


@cache
def route() -> Route:
    """`Private` if it samples a toy model in this version of nutpie, else `public`."""
    x, drawn = variable(2), []
    toy, settings = Program(x, {"density": -(x * x).sum()}), {"seed": 1, "chains": 1, "tune": 2, "draws": 2}
    try:
        with own_errors():
            running = Private(toy, lambda x: drawn.append(x.copy()), lambda seed: np.ones(2), settings)
            running.inspect()
            if len(statistics(running.wait(timeout=600)).column("diverging")) == len(drawn) == 4:
                return Private
    except (ImportError, AttributeError, TypeError, ValueError, LookupError, EngineError):
        pass
    return public
