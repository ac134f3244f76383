"""Keeps Python's garbage collector from searching the libraries, which costs a small fit half a second."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def frozen_imports(is_own_process: bool) -> Iterator[None]:
    """What is made meanwhile lasts as long as the process, so it is never searched, and nothing is at exit.

    Called from a user's program, the command leaves the collector alone.
    """
    if not (is_own_process and gc.isenabled()):
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
        atexit.register(gc.freeze)
