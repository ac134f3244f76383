"""The panel of counts, its readers and the example data."""

from ..messages.errors import InputError
from .examples.catalogue import load_example
from .files import atomic_path, write_csv
from .matching.draft import draft_crosswalk
from .panel import Panel
from .privacy.hiding import PrivacyWarning, hide_counts
from .reading.read_panel import DataWarning, read_panel
from .reading.steps.data_table import DataTable, open_table

__all__ = [
    "DataTable",
    "DataWarning",
    "InputError",
    "Panel",
    "PrivacyWarning",
    "atomic_path",
    "draft_crosswalk",
    "hide_counts",
    "load_example",
    "open_table",
    "read_panel",
    "write_csv",
]
