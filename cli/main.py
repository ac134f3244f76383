"""From arguments to an exit status. Nothing heavy is imported until a command needs it."""

import warnings
from collections.abc import Sequence
from importlib import import_module

from .collector import frozen_imports
from .console import Status, complain, show_warning
from .options.parser import parse


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments after ``arealis``. By default they are those of this process.

    Returns
    -------
    int
        The exit status: 0 done, 1 failed, 2 bad input, 3 saved but not converged, 130 interrupted.
    """
    arguments = parse(argv)
    try:
        from ..messages.errors import EngineError, InputError

        try:
            with frozen_imports(is_own_process=argv is None):
                command = import_module(f".commands.{arguments.command}", __package__)
            with warnings.catch_warnings():
                warnings.showwarning = show_warning
                return int(command.run(arguments))
        except InputError as error:
            complain(f"error: {error}")
            return Status.BAD_INPUT
        except EngineError as error:
            complain(f"error: {error}")
            return Status.FAILED
    except (OSError, MemoryError) as error:
        complain(f"error: {str(error) or 'out of memory'}")
        return Status.FAILED
    except KeyboardInterrupt:
        resume = " Finished jobs are kept: run the same command to resume."
        complain("Interrupted." + (resume if arguments.command in ("study", "validate") else ""))
        return Status.INTERRUPTED
