"""The error that every part of arealis raises for input it cannot use."""


class InputError(ValueError):
    """Bad input. The message names the cause and is fit to show without a traceback."""
