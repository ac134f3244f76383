"""What the command prints and returns."""

import os
import sys
from enum import IntEnum
from typing import Any, TextIO


class Status(IntEnum):
    """The command's exit statuses."""

    DONE = 0
    FAILED = 1
    BAD_INPUT = 2
    NOT_CONVERGED = 3
    INTERRUPTED = 130


def say(text: object = "") -> None:
    """Print a line of results to standard output."""
    _write("", sys.stderr, end="")  # Progress left unsent on a closed pipe would change the exit status.
    _write(text, sys.stdout)


def complain(text: object) -> None:
    """Print a warning or an error to standard error."""
    _write(text, sys.stderr)


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Stands in for `warnings.showwarning`, without the file and line that a user has no use for."""
    complain(f"warning: {message}")


def _write(text: object, stream: TextIO, end: str = "\n") -> None:
    """Print a line. Neither a name that the terminal cannot spell nor a closed pipe may cost a fit."""
    encoding = stream.encoding or "utf-8"
    try:
        line = str(text).encode(encoding, "backslashreplace").decode(encoding)
        print(line, end=end, file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
