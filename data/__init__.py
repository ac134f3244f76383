"""The panel of counts, its readers and the example data."""

from ..spatial.errors import InputError
from .examples import load_example
from .files import atomic_path, write_csv
from .panel import Panel
from .reader import DataWarning, read_panel

__all__ = ["DataWarning", "InputError", "Panel", "atomic_path", "load_example", "read_panel", "write_csv"]
