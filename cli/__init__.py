"""The `arealis` command.

`main` parses the arguments (`options`) and runs one of the `commands`, which prints and saves its results
through `output`.
"""

from .main import main

__all__ = ["main"]
