"""Keeps small counts, which can identify a person, out of tables."""

import json
from pathlib import Path

import pandas as pd

from ....data import InputError
from ..record import Record
from .staging import SUMMARY

_REVEALING = ["expected", "rate", "crude"]
"""With public populations these give the total of all cases, and so the sum of the hidden ones."""


def threshold(hide_below: float | None) -> int | None:
    if hide_below is not None and not (hide_below >= 2 and float(hide_below).is_integer()):
        raise InputError(
            f"The threshold for hiding counts must be a whole number from 2 up, not {hide_below}."
        )
    return None if hide_below is None else int(hide_below)


def left_showing(folder: Path, record: Record) -> list[str]:
    """The page and the GeoPackage of the earlier fit in a folder, if it hid fewer counts than this one."""
    try:
        earlier = Record.from_dict(json.loads((folder / SUMMARY).read_text(encoding="utf-8")))
    except (OSError, ValueError, KeyError, TypeError):
        return []
    thresholds = {
        "report.html": (earlier.hide_below, record.hide_below),
        "risks.gpkg": (earlier.table_threshold, record.table_threshold),
    }
    return [
        name
        for name, (old, new) in thresholds.items()
        if (old or 0) < (new or 0) and (folder / name).exists()
    ]


def without_small_counts(
    table: pd.DataFrame, hide_below: int | None, *, totals: bool = False
) -> pd.DataFrame:
    """A table with blanks for whatever gives away a count under `hide_below`, if that is not None.

    Those are the small `cases`, and every row's `expected`, `rate` and `crude`. A column `hidden` tells such
    a blank from a missing count. If the cases are `totals` over cells they all go: a total less the cells
    that are shown elsewhere is the sum of the hidden ones.
    """
    if hide_below is None:
        return table
    blanks = {name: float("nan") for name in _REVEALING if name in table}
    if "cases" not in table:
        return table.assign(**blanks)
    cases = table["cases"]
    gone = cases.notna() & (totals | (cases < hide_below).fillna(False))
    reason = pd.Series("total" if totals else f"<{hide_below}", table.index).where(gone)
    return table.assign(**blanks, cases=cases.convert_dtypes().mask(gone), hidden=reason)
