"""A Python function with a gradient of its own, as one step of a traced program.

The interpreter calls it through a C pointer, so a sampler's compiled loop need not return to Python.
"""

import ctypes
import threading
from collections.abc import Callable

import numpy as np

from . import kernels
from .tracing import Array, Traced, lift

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)


class Function:
    """A scalar function of `size` numbers. It must outlive every program that calls it.

    `value_and_gradient` returns one vector: the value, and then the gradient. Where it raises an error the
    function is NaN, which a sampler or an optimiser backs away from. Threads call it one at a time.
    """

    def __init__(self, value_and_gradient: Callable[[np.ndarray], np.ndarray], size: int) -> None:
        self.size = size
        self._value_and_gradient = value_and_gradient
        self._lock = threading.Lock()
        self._views: dict[tuple[int, int], tuple[np.ndarray, np.ndarray]] = {}
        self._is_interrupted = False
        self._callback = _SIGNATURE(self._from_interpreter)
        self._address = np.array([ctypes.cast(self._callback, ctypes.c_void_p).value], np.int64)

    def __call__(self, x: Array) -> Traced:
        """The function's value at a traced vector."""
        x = lift(x)
        if x.shape != (self.size,):
            raise ValueError(f"this function takes {self.size} numbers, not shape {x.shape}")
        return Traced(kernels.CALL, (self.size + 1,), (x,), data=self._address)[0]

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        """The value and then the gradient, at a vector of numbers."""
        with self._lock:
            try:
                return self._value_and_gradient(x)
            except (ArithmeticError, AssertionError, ValueError):
                return np.full(self.size + 1, np.nan)

    def raise_if_interrupted(self) -> None:
        """Ctrl-C cannot pass through the interpreter. It makes the function NaN until it is raised here."""
        if self._is_interrupted:
            self._is_interrupted = False
            raise KeyboardInterrupt

    def _from_interpreter(self, source: int, target: int) -> None:
        x, out = self._views.get((source, target)) or self._view(source, target)
        out[0] = np.nan  # It stays so after any error, since ctypes only prints those.
        try:
            if not self._is_interrupted:
                out[:] = self.evaluate(x)
        except KeyboardInterrupt:
            self._is_interrupted = True

    def _view(self, source: int, target: int) -> tuple[np.ndarray, np.ndarray]:
        """A program's numbers at two addresses, as arrays. Making them takes as long as a small gradient."""
        x = np.ctypeslib.as_array((ctypes.c_double * self.size).from_address(source))
        out = np.ctypeslib.as_array((ctypes.c_double * (self.size + 1)).from_address(target))
        self._views[source, target] = x, out
        return x, out
