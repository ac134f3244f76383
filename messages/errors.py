"""The errors that arealis raises for input it cannot use, and for a fit that cannot go on."""

from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the cause and is fit to show without a traceback."""


def listed(names: Iterable[object], limit: int = 8) -> str:
    """Quote the first few names for a message, and count the rest."""
    texts = [str(name) for name in names]
    shown = ", ".join(repr(text if len(text) <= 60 else text[:57] + "...") for text in texts[:limit])
    return shown if len(texts) <= limit else f"{shown} and {len(texts) - limit:,} more"


class EngineError(RuntimeError):
    """An engine could not go on. The message names the cause and is fit to show without a traceback."""
