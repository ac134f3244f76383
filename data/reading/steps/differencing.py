"""From running totals to the new cases of each period.

With a total between least[t] and most[t], the new cases of period t lie between

    max(least[t] - most[t - 1], 0)  and  most[t] - least[t - 1],

and the total before the table's first period is 0. No count depends on a later period, so a correction is
never carried back, and a forecast that is tested on later periods has not seen them.
"""

from dataclasses import replace
from itertools import zip_longest

import numpy as np

from ....messages.errors import InputError, listed
from ...tables.headers import PARTS, each
from ...tables.table import Table
from ..arguments.context import Reading
from ..cleaning.tallies import RUNNING, record
from .rows import Mask, Rows, combined
from .sums import Values, as_cells, read_bounds

_MOST_NAMED = 10


def difference(reading: Reading, table: Table) -> Table:
    """The table with new cases in place of running totals. Where they cannot be known, a count is blank."""
    roles = reading.roles
    if not roles.time or not roles.cases or reading.line_list:
        raise InputError(
            "Running totals need a column of cases and one of periods, and cannot be a line list."
        )
    rows = Rows.of(reading, table)
    rows.refuse_repeats(
        "Running totals need one row for each period: choose the rows with where, or set add_up if they are "
        "parts of one total."
    )
    series = combined(rows.area, rows.kind)
    order = np.lexsort((rows.step, series))
    rows, series = rows.keep(order), series[order]
    follows = np.append(False, (np.diff(series) == 0) & (np.diff(rows.step) == 1))

    columns = {}
    for column in roles.cases:
        totals = read_bounds(reading, rows.table, column)
        is_known = ~np.isnan(totals[:, 0])
        start = rows.step[is_known].min(initial=len(rows.calendar.periods) - 1)
        before = np.where(follows[:, None], np.roll(totals, 1, axis=0), np.nan)
        before[rows.step == start] = 0
        least, most = np.maximum(totals[:, 0] - before[:, 1], 0), totals[:, 1] - before[:, 0]
        falls = most < 0
        columns[column] = as_cells(np.where(falls, np.nan, least), np.where(falls, np.nan, most))

        reading.notes.append(
            f"The running totals in {column!r} were turned into each period's new cases. The totals of "
            f"{rows.calendar.periods[start]} count as new, so leave that period out if they hold earlier "
            "cases."
        )
        _note_corrections(reading, rows, column, falls, most)
        _note_falling_parts(
            reading, rows, column, totals, is_known & ~np.isnan(before[:, 0]) & follows & ~falls
        )
        lacks_start = is_known & np.isnan(before[:, 0])
        if lacks_start.any():
            reading.notes.append(
                f"{int(lacks_start.sum()):,} totals of {column!r} have none in the period before, from "
                f"{rows.table.place(int(lacks_start.argmax()))} on. Their new cases are unobserved."
            )
    differenced = rows.put_back(table, rows.table.with_columns(columns), rows.position)
    stale = [each(PARTS, column) for column in roles.cases]  # They are parts of the totals.
    differenced = replace(differenced, frame=differenced.frame.drop(columns=stale, errors="ignore"))
    return record(reading, RUNNING, differenced)


def _note_falling_parts(reading: Reading, rows: Rows, column: str, totals: Values, is_new: Mask) -> None:
    """Name the sums that rise although one of their parts goes down, or has lost its row.

    If no part falls, then the k-th largest does not either, for any k.
    """
    if each(PARTS, column) not in rows.table:
        return
    summed = rows.table[each(PARTS, column)].tolist()
    parts = [x if isinstance(x, tuple) else (own,) for x, own in zip(summed, totals.tolist(), strict=True)]
    named = []
    for k in np.flatnonzero(is_new):
        before = sorted((least for least, _ in parts[k - 1]), reverse=True)
        after = sorted((most for _, most in parts[k]), reverse=True)
        if any(now < then for then, now in zip_longest(before, after, fillvalue=0)):
            named.append(f"{rows.areas[rows.area[k]]} in {rows.calendar.periods[rows.step[k]]}")
    if named:
        reading.notes.append(
            f"A part of the running total of {column!r} goes down or has no row, although the sum does not "
            f"fall: {listed(named, _MOST_NAMED)}. Unless its cases passed to another part, the new cases are "
            "too low there, and too high where it comes back. Blank its count to make them unobserved."
        )


def _note_corrections(reading: Reading, rows: Rows, column: str, falls: Mask, change: Values) -> None:
    """Name the totals that go down, the largest fall first."""
    if not falls.any():
        return
    largest = np.flatnonzero(falls)[np.argsort(change[falls], kind="stable")]
    named = [
        f"{rows.areas[rows.area[k]]} in {rows.calendar.periods[rows.step[k]]} by {-change[k]:,.0f} "
        f"({rows.table.place(k)})"
        for k in largest[:_MOST_NAMED]
    ]
    more = f"; and {len(largest) - _MOST_NAMED:,} more" if len(largest) > _MOST_NAMED else ""
    reading.notes.append(
        f"The running total of {column!r} goes down: {'; '.join(named)}{more}. Those periods are unobserved, "
        "and the next ones count from the corrected total. Earlier periods stay as they were reported."
    )
    years = rows.calendar.parts.get("year")
    if years is not None and len(set(years)) < len(years):
        opens_a_year = np.append(False, np.diff(years) > 0)[rows.step]
        if opens_a_year.any() and falls[opens_a_year].mean() > 0.5:
            reading.notes.append(
                f"The totals of {column!r} seem to start again each year. If so, the first period of each "
                "year is lost, or too low where the total does not fall. Take the differences within each "
                "year."
            )
