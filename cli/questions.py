"""What `arealis pool` and `arealis contrast` share: a saved fit, a question, and a table."""

import warnings
from argparse import Namespace
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

from ..data import InputError, write_csv
from ..fits import ReliabilityWarning, Result, load
from ..fits.results.record import Record
from ..fits.results.store.hiding import without_small_counts
from ..messages.digits import significant
from .console import Status, complain, say
from .outputs import check_replaceable, check_writable
from .verdict import show_verdict

_SHOWN = 20


def selection(conditions: Iterable[tuple[str, str]]) -> dict[str, str]:
    found: dict[str, str] = {}
    for name, values in conditions:
        if name in found:
            raise InputError(f"{name} is selected twice. List its values once, as in {name}=A,B.")
        found[name] = values
    return found


def answer(arguments: Namespace, ask: Callable[[Result, dict[str, Any]], pd.DataFrame]) -> Status:
    """`ask` is given the options that both commands have."""
    if arguments.out.suffix.lower() in (".xlsx", ".xls", ".ods", ".parquet", ".tsv", ".json", ".gz", ".zip"):
        raise InputError(
            f"The table is written as CSV, so name it {arguments.out.with_suffix('.csv').name!r}."
        )
    inputs = filter(None, [arguments.fit, arguments.groups, arguments.standard])
    check_writable(arguments.out.parent)
    check_replaceable([arguments.out], inputs, overwrite=arguments.overwrite)
    with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):  # The verdict says it.
        result = load(arguments.fit)
    shared = ("by", "groups", "measure", "standard", "per")
    table = ask(result, {name: getattr(arguments, name) for name in shared})
    table = _protected(table, result.record, arguments)
    arguments.out.parent.mkdir(parents=True, exist_ok=True)
    write_csv(table, arguments.out)
    shown = table.drop(columns=["note", "warning"], errors="ignore").head(_SHOWN)
    say(shown.to_string(index=False, float_format=significant))
    if len(table) > _SHOWN:
        say(f"... and {len(table) - _SHOWN:,} more rows")
    if "note" in table:
        notes = [note for note in table["note"] if note]
        say(f"A note is on {len(notes):,} of {len(table):,} rows. The first: {notes[0]}")
    show_verdict(result)
    say(f"Wrote {arguments.out}")
    return Status.DONE


def _protected(table: pd.DataFrame, record: Record, arguments: Namespace) -> pd.DataFrame:
    """The table as the fit's threshold allows it, with a warning for what it still gives away."""
    reveals = arguments.measure != "risk" or ("cases" in table and not record.hide_in_tables)
    if record.hide_below is not None and reveals:
        complain(
            f"warning: counts below {record.hide_below} are hidden, but {arguments.out} can give them away."
        )
    return without_small_counts(table, record.table_threshold, totals=True)
