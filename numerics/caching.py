"""Numba's cache on disk: going without where there is nowhere to write, and saying when it does not serve."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

_uncached: list[str] = []


def cached(decorator: Callable[..., Any], *arguments: Any, **options: Any) -> Callable[[Any], Any]:
    """One of Numba's decorators, with ``cache=True`` unless Numba finds no folder that it can write to."""

    def decorate(function: Any) -> Any:
        try:
            return decorator(*arguments, cache=True, **options)(function)
        except RuntimeError as error:
            if "cannot cache" not in str(error):
                raise
        _uncached.append(function.__name__)
        return decorator(*arguments, **options)(function)

    return decorate


class _FirstCompilation(event.Listener):
    def __init__(self, say: Callable[[str], None]) -> None:
        self._say, self._is_said = say, False

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__ or ""
        if self._is_said or module.partition(".")[0] != __name__.partition(".")[0]:
            return
        self._is_said = True
        if _uncached:
            warnings.warn(
                "Numba has no folder to write to, so every run compiles the numerical kernels again, for "
                "up to a minute. Set NUMBA_CACHE_DIR to a folder of your own to keep them.",
                stacklevel=1,
            )
        else:
            self._say("Compiling the numerical kernels. This happens once, and takes under a minute.")

    def on_end(self, event: Any) -> None:
        """Nothing more needs saying."""


@contextmanager
def announcing(say: Callable[[str], None]) -> Iterator[None]:
    """Say so if a kernel has to be compiled meanwhile, as after an install or an upgrade."""
    with event.install_listener("numba:compile", _FirstCompilation(say)):
        yield
