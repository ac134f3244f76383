"""The panel of counts, its readers and the example data."""

from ..messages.errors import InputError
from .examples.catalogue import load_example
from .files import atomic_path, write_csv
from .panel import Panel
from .privacy.hiding import PrivacyWarning, hide_counts
from .reading.read_panel import DataWarning, read_panel

__all__ = [
    "DataWarning",
    "InputError",
    "Panel",
    "PrivacyWarning",
    "atomic_path",
    "hide_counts",
    "load_example",
    "read_panel",
    "write_csv",
]
