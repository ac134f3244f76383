"""Finding the row of another table that goes with each cell."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from math import prod
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....messages.errors import InputError, listed
from ... import limits
from ...labels import factorise, is_total, loose, match
from ...periods.calendar import Calendar
from ...periods.ordering import scale_of
from ...tables.headers import HEADING, STEP
from ...tables.numerals import is_missing
from ...tables.table import Table
from ..arguments.choices import TimeOptions
from ..arguments.roles import Roles
from ..cleaning.time_columns import period_labels

type Codes = NDArray[np.intp]

OTHER_TIMES = ("year", "time", "period", "date", "TIME_PERIOD")
"""What another table's column of periods may be called, if it has none of the counts'."""


@dataclass(frozen=True)
class Grid:
    """The labels along each key: the area, `STEP`, and any outcome and strata; and the calendar."""

    labels: dict[str, list[str]]
    calendar: Calendar

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.labels.values()))

    def codes(self, table: Table, key: str) -> Codes:
        """Each row's position along a key, or -1."""
        if key == STEP:
            return table[STEP].to_numpy()
        codes, texts = factorise(table[key])
        return match(texts, self.labels[key])[codes]


@dataclass(frozen=True)
class Lookup:
    """Another table, whose rows are found by those of the counts' keys that it has.

    `along` maps positions in the grid to the table's own, which differ where its periods are longer.
    """

    table: Table
    along: dict[str, Codes]
    index: pd.Index

    def rows(self, codes: dict[str, Codes], size: int) -> Codes:
        """The row for each of some cells, or -1."""
        flat, known = np.zeros(size, dtype=np.int64), np.ones(size, bool)
        for key, own in self.along.items():
            position = own[codes[key]]
            flat = flat * len(own) + position
            known &= (codes[key] >= 0) & (position >= 0)
        return np.where(known, self.index.get_indexer(pd.Index(flat)), -1)


def look_up(
    other: Table,
    values: Sequence[str],
    grid: Grid,
    roles: Roles,
    time_options: TimeOptions,
    notes: list[str],
    *,
    repeats: bool,
) -> Lookup:
    """Index a table by its keys. With `repeats`, a row may be there several times over."""
    keys = [key for key in grid.labels if key != STEP and key in other]
    other = replace(other, keys=tuple([*keys, *time_columns(other, roles)]))
    for key in keys:
        known = grid.codes(other, key) >= 0
        if not known.any():
            theirs = listed(factorise(other[key])[1], 4)
            raise InputError(
                f"{other.name} has {theirs} in {key!r}, but the counts have {listed(grid.labels[key], 4)}."
            )
        other = other.keep(known)
    other.refuse_ragged()
    along = {key: np.arange(len(grid.labels[key])) for key in keys}
    time = time_columns(other, roles) if roles.time else []
    if time:
        other, along[STEP] = _align_periods(other, time, grid.calendar, roles, time_options, notes)
    elif len(grid.labels[STEP]) > 1:
        notes.append(f"{other.name} has no column of periods, so its values hold for all of them.")
    if along and next(iter(grid.labels)) not in along:
        notes.append(f"{other.name} has no column {listed(roles.area)}, so its values hold for all areas.")
    if not along:
        refuse_unkeyed(other, roles.area)
    flat = np.zeros(len(other), dtype=np.int64)
    for key, own in along.items():
        flat = flat * len(own) + grid.codes(other, key)
    if repeats:
        single = ~other.frame[list(values)].assign(**{STEP: flat}).duplicated().to_numpy()
        other, flat = other.keep(single), flat[single]
    again = pd.Index(flat).duplicated()
    if again.any():
        first = other.place(int(np.argmax(flat == flat[again.argmax()])))
        other.refuse(
            again,
            f"a second row for the cell in {first}. If another column tells them apart, choose rows with "
            "where, or give it the counts' name for it with rename.",
        )
    return Lookup(other, along, pd.Index(flat))


def refuse_unkeyed(other: Table, columns: Sequence[str]) -> NoReturn:
    """Refuse a table that lacks the `columns` by which its rows would be matched."""
    raise InputError(
        f"{other.name} has no column {listed(columns)} to match its rows by. Its columns are "
        f"{listed(other.header, 30)}. Say which it is with rename, as in --rename 'code={columns[0]}'."
    )


def time_columns(other: Table, roles: Roles) -> list[str]:
    """Another table's columns of periods: those named like the counts', else one with a usual name."""
    own = [name for name in dict.fromkeys([*roles.time, HEADING]) if name in other]
    return own or [name for name in OTHER_TIMES if name in other and name not in roles.keys][:1]


def own_periods(
    other: Table, time: list[str], time_options: TimeOptions, unit: str | None
) -> tuple[Table, Codes, list[str]]:
    """A table's rows that have a period, and those periods as results spell them."""
    for column in time:
        codes, texts = factorise(other[column])
        other = other.keep(np.array([not (is_missing(x) or is_total(x)) for x in texts], bool)[codes])
    if not len(other):
        raise InputError(f"{other.name} has no periods in {listed(time)}.")
    codes, texts = period_labels(other, time, time_options.unit)
    try:
        scale = scale_of(texts, [], time_options.date_order, unit)
    except InputError as error:
        raise InputError(f"{other.name}, column {listed(time)}: {error}") from None
    return other, codes, [scale.label(tick) for tick in scale.ticks]


def _align_periods(
    other: Table,
    time: list[str],
    calendar: Calendar,
    roles: Roles,
    time_options: TimeOptions,
    notes: list[str],
) -> tuple[Table, Codes]:
    """The table with a `STEP`, the first of the counts' periods in each of its own; and each period's."""
    periods = calendar.periods
    codes, texts = factorise(other[time[0]])
    readings = [(other, codes, texts)] if len(time) == 1 else []
    failure = None
    yearly = len(time) == 1 and all(len(text) == 4 for text in texts)
    for unit in dict.fromkeys((None, None if yearly else time_options.unit)):
        try:
            readings.insert(0, own_periods(other, time, time_options, unit))
        except InputError as error:
            failure = failure or error
    found = [(*reading, *_containing(calendar, reading[2])) for reading in readings]
    if not any(np.any(x[3] >= 0) for x in found):
        raise failure or InputError(
            f"{other.name} has the periods {listed(texts, 4)}, but the counts have {listed(periods, 4)}."
        )
    # The reading that covers the most of the counts' periods wins, and then the finest.
    other, codes, labels, holder, merged = max(found, key=lambda x: (np.sum(x[3] >= 0), len(set(x[3]))))
    steps = np.full(len(labels) + 1, -1)
    steps[holder[::-1]] = np.arange(len(periods))[::-1]
    steps[-1] = -1
    if len(set(holder[holder >= 0])) < np.sum(holder >= 0):
        if set(roles.expected) & set(other.frame):
            raise InputError(f"{other.name} has expected counts for periods longer than those of the counts.")
        notes.append(
            f"The periods of {other.name} are longer than the counts', so each value holds for several."
        )
    own = steps[merged[codes]]
    return other.with_columns({STEP: own}).keep(own >= 0), steps[holder]


def _containing(calendar: Calendar, labels: list[str]) -> tuple[Codes, Codes]:
    """The label that is each period or holds it, or -1; and for each label, the first that means the same."""
    periods, own = calendar.periods, [_key(label) for label in labels]
    dated = all(len(key) == 3 and isinstance(key[2], int) for key in own)
    if dated and not set(map(_key, periods)) <= set(own):  # One date in each year, or month, stands for it.
        length = next((n for n in (1, 2) if len({key[:n] for key in own}) == len(set(own))), 3)
        own = [key[:length] for key in own]
    position = {key: k for k, key in reversed(list(enumerate(own)))}
    parts, found = calendar.parts, []
    for t, period in enumerate(periods):
        wider: list[tuple[Any, ...]] = [_key(period)]
        if "month" in parts:
            wider.append((parts["year"][t], parts["month"][t]))
        if "quarter" in parts:
            wider.append((parts["year"][t], f"q{parts['quarter'][t]}"))
        if parts:
            wider.append((parts["year"][t],))
        elif re.search(r" Q\d$", period):  # A quarter of a financial year.
            wider.append(_key(period)[:2])
        found.append(next((position[key] for key in wider if key in position), -1))
    return np.array(found, dtype=np.intp), np.array([position[key] for key in own], dtype=np.intp)


def _key(label: str) -> tuple[Any, ...]:
    """What 2001-02 and 2001/2002 share."""
    with suppress(ValueError):
        if len(label) == 10:
            return date.fromisoformat(label).timetuple()[:3]
    found = re.fullmatch(r"(?:FY ?)?(\d{4})(?:(?:[-/_]| to )(?:\d\d)?(\d\d))?(?:[- ]([QHW]\d+))?", label)
    if found is None:
        return (loose(label),)
    year, end, part = found.groups()
    key: list[Any] = [int(year)]
    if end:
        key.append(int(end))
    if part:
        key.append(part.lower())
    return tuple(key)


def with_absent_cells(table: Table, grid: Grid, known: Lookup, steps: range, fill: dict[str, Any]) -> Table:
    """Add a row for each cell of some periods that has none, and that another table has."""
    limits.check(prod(grid.shape), limits.ROWS, "Areas x periods x outcomes x strata")
    own = np.array([grid.codes(table, key) for key in grid.labels])
    absent = np.zeros(grid.shape, bool)
    absent[:, steps.start : steps.stop] = True
    absent[tuple(own[:, (own >= 0).all(axis=0)])] = False
    codes = dict(zip(grid.labels, np.nonzero(absent), strict=True))
    found = known.rows(codes, len(codes[STEP])) >= 0
    if not found.any():
        return table
    added = {key: np.array(labels, dtype=object)[codes[key][found]] for key, labels in grid.labels.items()}
    added |= {STEP: codes[STEP][found], **fill}
    more = pd.DataFrame(added, index=pd.Index([None] * int(found.sum()), dtype=object))
    kept = {
        name: table[name].dtype
        for name in table.frame
        if name not in added and isinstance(table[name].dtype, pd.CategoricalDtype)
    }
    frame = pd.concat([table.frame.set_axis(table.frame.index.astype(object)), more]).astype(kept)
    return replace(table, frame=frame, ragged=np.zeros(len(frame), bool))
