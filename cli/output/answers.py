"""What `arealis pool` and `arealis contrast` share: a saved fit, a question, and a table."""

import warnings
from argparse import Namespace
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from ...data import InputError, write_csv
from ...fits import ReliabilityWarning, Result, load
from ...messages.digits import significant
from ..console import Status, say
from .places import check_replaceable, check_writable
from .privacy import refitted, warn_of_exact_files
from .verdict import show_verdict

_SHOWN = 20


def selection(conditions: Iterable[tuple[str, str]]) -> dict[str, str]:
    """The COL=VALUES conditions as the ``where`` of `Result.pool`."""
    found: dict[str, str] = {}
    for name, values in conditions:
        if name in found:
            raise InputError(f"{name} is selected twice. List its values once, as in {name}=A,B.")
        found[name] = values
    return found


def answer(arguments: Namespace, ask: Callable[[Result, dict[str, Any]], pd.DataFrame]) -> Status:
    """Load the fit, write and print the table that `ask` makes of it, and return the exit status.

    `ask` is given the fit and the options that both commands have.
    """
    if arguments.out.suffix.lower() in (".xlsx", ".xls", ".ods", ".parquet", ".tsv", ".json", ".gz", ".zip"):
        raise InputError(
            f"The table is written as CSV, so name it {arguments.out.with_suffix('.csv').name!r}."
        )
    inputs = filter(None, [arguments.fit, arguments.groups, arguments.standard and Path(arguments.standard)])
    check_writable(arguments.out.parent)
    check_replaceable([arguments.out], inputs, overwrite=arguments.overwrite)
    with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):  # The verdict says it.
        result = load(arguments.fit)
    if result.record.hide_in_tables:
        result = refitted(result)
    table = ask(
        result, {name: getattr(arguments, name) for name in ("by", "groups", "measure", "standard", "per")}
    )
    table = result._blanked(table, totals=True)
    if not result._is_hidden:
        warn_of_exact_files(result.record.hide_below, [str(arguments.out)])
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
    is_unprotected = result.record.hide_in_tables and not result._is_hidden
    return Status.FAILED if is_unprotected else Status.DONE
