"""The panel of counts, its readers and the example data."""

from ..spatial.errors import InputError
from .files import atomic_path, write_csv
from .panel import Panel

__all__ = ["InputError", "Panel", "atomic_path", "write_csv"]
