"""The threshold under which counts are hidden, and which files show them all the same."""

import re
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path

from ..data import InputError
from ..fits import Result
from ..fits.results.store.staging import SUMMARY
from .console import complain

_WITH_COUNTS = ("risks.csv", "predictions.csv", "unreported.csv", ".gpkg")


def check_flags(arguments: Namespace) -> None:
    if arguments.hide_in_tables and arguments.hide_below is None:
        raise InputError("--hide-in-tables needs the threshold, such as --hide-below 5.")


def as_asked(result: Result, arguments: Namespace, page: Path) -> Result:
    """A stored fit with the flag's threshold, or else the higher of its own and that of the page it replaces.

    Earlier releases kept the threshold in the page alone.
    """
    text = page.read_text(encoding="utf-8", errors="replace") if page.is_file() else ""
    found = map(int, re.findall(r'"hideBelow": ?(\d+)', text))
    before = max([result.record.hide_below or 0, *found]) or None
    if arguments.hide_below is not None and arguments.hide_below < (before or 0):
        complain(
            f"warning: --hide-below {arguments.hide_below} shows counts that were hidden below {before}."
        )
    tables = arguments.hide_in_tables or result.record.hide_in_tables
    return result.hiding(arguments.hide_below or before, tables=tables)


def warn_of_raw_counts(result: Result, files: Mapping[str, bool]) -> None:
    """Name the files that give away the counts meant to be hidden. Each comes with its `hide_in_tables`."""
    if result.record.hide_below is None:
        return
    tables = [name for name, hides in files.items() if name.endswith(_WITH_COUNTS) and not hides]
    raw = [name for name in files if name in tables or name.endswith((".nc", SUMMARY))]
    offer = " --hide-in-tables keeps them out of the tables and GeoPackage that a run writes." * bool(tables)
    complain(
        f"warning: counts below {result.record.hide_below} can still be read from {', '.join(raw)}.{offer}"
    )
