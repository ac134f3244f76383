"""Populations and covariates from tables other than the counts'."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ....messages.errors import InputError, listed
from ...labels import factorise, group, is_total, match, with_nearest
from ...periods.calendar import Calendar
from ...periods.ordering import calendar_of, order_periods
from ...periods.scales import WEEKS
from ...tables.headers import HEADING, PERIOD, STEP, Wanted, is_pattern
from ...tables.numerals import Numbers
from ...tables.sentinels import check_sentinels
from ...tables.sources import Source
from ...tables.table import MissingColumns, Table
from ..arguments.context import DESCRIPTIVE, Reading, is_map
from ..arguments.roles import stem
from .line_lists import tallied
from .lookup import (
    OTHER_TIMES,
    Codes,
    Grid,
    Lookup,
    look_up,
    own_periods,
    refuse_unkeyed,
    time_columns,
    with_absent_cells,
)


@dataclass(frozen=True)
class _OtherTable:
    """A table, and the columns that come from it."""

    table: Table
    exposures: list[str]
    descriptive: list[str]


def join_tables(
    reading: Reading,
    table: Table,
    calendar: Calendar,
    ids: list[str],
    people: Source | Table | None,
    others: Sequence[Source | Table],
) -> tuple[Table, Calendar]:
    """The counts with the other tables' columns, and a row for each cell that has people but no count."""
    found = _open_all(reading, table, ids, people, others)
    roles = reading.roles
    past = calendar.periods[: len(calendar.periods) - reading.forecast]
    if reading.line_list:  # Two spellings of an area are one cell.
        codes, texts = factorise(table[reading.area])
        table = table.with_columns({reading.area: np.array(ids, dtype=object)[match(texts, ids)[codes]]})
        table = tallied(reading, table, past)
    history = max((_history(reading, other, calendar) for other in found), key=len, default=())
    table = table.with_columns({STEP: table[STEP].to_numpy() + len(history)})
    if history:
        longer = calendar_of((*history, *calendar.periods), calendar)
        calendar = replace(longer, unit=calendar.unit, length=calendar.length)
    periods = calendar.periods

    labels = {key: group(table[key])[1] for key in [*roles.outcome, *roles.strata]}
    if people is not None:
        labels |= {key: _strata(reading, found[-1].table, key, labels[key]) for key in roles.strata}
    grid = Grid({reading.area: ids, STEP: list(periods), **labels}, calendar)
    lookups = [
        look_up(
            x.table, x.descriptive, grid, roles, reading.time_options, reading.notes, repeats=not x.exposures
        )
        for x in found
    ]
    n = len(table)
    if people is not None:
        fill = dict.fromkeys(roles.cases, 0.0 if reading.line_list else np.nan)
        table = with_absent_cells(
            table, grid, lookups[-1], range(len(history), len(history) + len(past)), fill
        )
    added = (np.arange(len(table)) >= n).nonzero()[0]
    for other, lookup in zip(found, lookups, strict=True):
        if history and set(other.descriptive) & set(roles.columns):
            table = with_absent_cells(table, grid, lookup, range(len(history)), {})

    codes = {key: grid.codes(table, key) for key in grid.labels}
    for other, lookup in zip(found, lookups, strict=True):
        rows = lookup.rows(codes, len(table))
        if other.exposures or set(other.descriptive) & set(roles.explanatory):
            _refuse_absent(reading, table, other, ids, rows)
        table = _filled(reading, table, other, lookup, rows)
    if len(added) and not reading.line_list:
        table = _without_empty(reading, table, added, found[-1].table.name)
    keys = (reading.area, *([PERIOD] if roles.time else []), *roles.outcome, *roles.strata)
    table = table.with_columns({PERIOD: np.array(periods, dtype=object)[table[STEP].to_numpy()]})
    return replace(table, keys=keys), calendar


def _open_all(
    reading: Reading,
    table: Table,
    ids: list[str],
    people: Source | Table | None,
    others: Sequence[Source | Table],
) -> list[_OtherTable]:
    """A column comes from the first table that has it. That of the populations is the last."""
    roles = reading.roles
    found, seen = [], [table]
    lacking = [name for name in roles.descriptive if name not in table]
    sources = [(source, []) for source in others] + ([] if people is None else [(people, roles.exposures)])
    for source, exposures in sources:
        other = source if isinstance(source, Table) else open_other(reading, source, exposures, lacking)
        own = [stem(name, "covariate") if is_pattern(name) else name for name in lacking if name in other]
        lacking = [name for name in lacking if name not in other]
        other = reading.named(reading.respelt(other, ids), "covariate", *DESCRIPTIVE)
        seen.append(other)
        if exposures and reading.area not in other:
            refuse_unkeyed(other, roles.area)
        if exposures or own:
            found.append(
                _OtherTable(
                    reading.symbols.apply(other, [], [*exposures, *own], reading.notes), exposures, own
                )
            )
        elif not lacking:
            reading.notes.append(
                f"{other.name} was not used: it has no column that is named and still lacking."
            )
    if lacking:
        if reading.line_list:  # A case's own columns describe no cell.
            seen = seen[1:]
        present = list(dict.fromkeys(name for other in seen for name in other.header))
        raise MissingColumns.of(" with ".join(other.name for other in seen), lacking, present)
    return found


def open_other(reading: Reading, source: Source, exposures: list[str], lacking: list[str]) -> Table:
    """A table's `exposures`, and whichever of the counts' keys and the `lacking` columns it has."""
    roles, renamed, map_id = reading.roles, reading.rename, reading.map_options.map_id
    keys = [name for name in [*roles.keys, *OTHER_TIMES] if name != HEADING]
    if is_map(source) and len(map_id) == len(roles.area):
        renamed = dict(zip(map_id, roles.area, strict=True)) | renamed
    name = "The table of populations" if exposures else "The table of covariates"
    return reading.open(source, Wanted(exposures, [*keys, *lacking], renamed, lacking), name)


def _history(reading: Reading, other: _OtherTable, calendar: Calendar) -> tuple[str, ...]:
    """The periods before the counts' first in which a table has `columns`, which serve lags."""
    time, time_options = time_columns(other.table, reading.roles), reading.time_options
    periods = calendar.periods
    unit = calendar.unit if calendar.unit in WEEKS else time_options.unit
    if time and reading.roles.time and set(other.descriptive) & set(reading.roles.columns):
        with suppress(InputError):
            labels = own_periods(other.table, time, time_options, time_options.unit)[2]
            both = order_periods(list(dict.fromkeys([*labels, *periods])), [], unit=unit)[0].periods
            if periods[0] in both:
                start = both.index(periods[0])
                if both[start : start + len(periods)] == periods:
                    return both[:start]
    return ()


def _strata(reading: Reading, people: Table, column: str, own: list[str]) -> list[str]:
    """A stratum without a case still has people. From a table of counts, it was more likely left out."""
    if column not in people:
        refuse_unkeyed(people, [column])
    names = [name for name in group(people.keep(~people.ragged)[column])[1] if name and not is_total(name)]
    more = [name for name, k in zip(names, match(names, own), strict=True) if k < 0]
    if more and not reading.line_list:
        reading.notes.append(
            f"The people in {people.name} whose {column!r} is {listed(more)} were left out, having no counts."
        )
    return own + more if reading.line_list else own


def _refuse_absent(reading: Reading, table: Table, other: _OtherTable, ids: list[str], rows: Codes) -> None:
    """Refuse counts that the other table has no row for. It may lack their area, or only their period."""
    area, cases = reading.area, reading.roles.cases
    if area not in other.table or (rows >= 0).all():
        return
    absent = table.keep(rows < 0)
    numbers = Numbers(absent, cases, reading.decimal, [])
    absent = absent.keep(np.any([~np.isnan(numbers.some_counts(name)[:, 0]) for name in cases], axis=0))
    theirs = [name for name in factorise(other.table[area])[1] if name]
    known = match(theirs, ids)
    lacking = [ids[k] for k in np.setdiff1d(match(factorise(absent[area])[1], ids), known)]
    if lacking:
        unused = [name for name, k in zip(theirs, known, strict=True) if k < 0]
        hint = " The nearest names are among those that match no area of the map." if unused else ""
        raise InputError(
            f"{other.table.name} has no row for {with_nearest(lacking, unused)}, for which there are "
            f"counts.{hint} Correct the names, or link them in a crosswalk."
        )
    if other.exposures:
        absent.refuse(
            np.ones(len(absent), bool),
            f"{listed(other.exposures)} is missing, in a row that has a count. {other.table.name} has no row "
            "for this cell. To fill in people between censuses, use interpolate.",
        )


def _filled(reading: Reading, table: Table, other: _OtherTable, lookup: Lookup, rows: Codes) -> Table:
    """Each table's numbers are read on their own, since it has its own decimal mark and its own lines."""
    used = np.unique(rows[rows >= 0])
    source = lookup.table.keep(used)
    rows = np.where(rows >= 0, np.searchsorted(used, rows), -1)
    roles = reading.roles
    columns = {name: source[name] for name in other.descriptive}
    numeric = [name for name in other.descriptive if name not in roles.categorical]
    numbers = Numbers(source, [*other.exposures, *numeric], reading.decimal, reading.notes)
    for name in numeric:
        coded = isinstance(source[name].dtype, pd.CategoricalDtype)
        if name in roles.explanatory and not coded and numbers.count(name):
            values = numbers.values(name)
            check_sentinels(source, name, values, [])
            columns[name] = pd.Series(values)
    new = {x: f"{stem(x, 'population') if is_pattern(x) else x} in {source.name}" for x in other.exposures}
    for name, label in new.items():
        values = numbers.values(name, "population" if name in roles.population else "real")
        source.refuse(values < 0, "is {}, but it cannot be negative.", name)
        columns[label] = pd.Series(values)
    reading.roles = roles.renamed(new, "population", "expected")
    return table.with_columns({name: x.array.take(rows, allow_fill=True) for name, x in columns.items()})


def _without_empty(reading: Reading, table: Table, added: Codes, name: str) -> Table:
    """Of the rows added without a count, one with nobody in it must not make its cell unobserved."""
    keep = np.ones(len(table), bool)
    keep[added] = np.any([table[x].to_numpy(dtype=float)[added] > 0 for x in reading.roles.exposures], axis=0)
    if keep[added].any():
        reading.notes.append(
            f"{name} has people in {int(keep[added].sum()):,} cells or strata that have no row of counts, "
            "so those cells are unobserved. If no row means no cases, set line_list."
        )
    return table.keep(keep)
