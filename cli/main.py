"""From arguments to an exit status. Nothing heavy is imported until a command needs it."""

import warnings
from collections.abc import Sequence
from importlib import import_module

from .arguments import parse
from .collector import for_good
from .console import Status, complain, show_warning


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    arguments = parse(argv)
    try:
        from ..messages.errors import EngineError, InputError

        try:
            with for_good(is_own_process=argv is None):
                command = import_module(f".{arguments.command}", __package__)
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
