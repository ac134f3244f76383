"""How `read_panel` goes on from tables that have been through the steps."""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ....messages.errors import InputError, listed
from ...account import Account
from ...labels import group, in_order, loose
from ...tables.sources import Source
from ...tables.table import MissingColumns, Table
from ..arguments.choices import Filter, Rules
from ..arguments.context import DESCRIPTIVE, Reading
from ..cleaning.area_rows import one_each
from ..cleaning.tallies import NOT_CHOSEN, tally
from ..joining.lookup import refuse_unkeyed, time_columns
from ..joining.other_tables import open_other
from .data_table import DataTable
from .rows import present
from .stacking import as_list, stack

_ADVICE = " Name it in open_table if the file has it, or else give the table that does."


def with_roles_of(reading: Reading, tables: Sequence[Any]) -> Reading:
    """The reading with the columns that some opened tables name. People come from the first that has any."""
    roles = reading.roles
    for theirs in [table._reading.roles for table in tables if isinstance(table, DataTable)]:
        if not roles.exposures:
            roles = replace(roles, population=theirs.population, expected=theirs.expected)
        for role in DESCRIPTIVE:
            both = dict.fromkeys([*getattr(roles, role), *getattr(theirs, role)])
            roles = replace(roles, **{role: list(both)})
    return replace(reading, roles=roles)


def resume(counts: DataTable, asked: Reading) -> Reading:
    """The reading of an opened table, with what `read_panel` was `asked` beyond that."""
    opened = counts._reading.branch()
    settled = {
        role: (getattr(asked.roles, role), getattr(opened.roles, role))
        for role in ("area", "time", "outcome", "strata", "cases")
    }
    settled |= {
        "where": (asked.where.rules, opened.where.rules),
        "suppressed": (asked.symbols.meanings, opened.symbols.meanings),
        "line_list": (asked.line_list, opened.line_list),
        "time_unit": (asked.time_options.unit, opened.time_options.unit),
        "date_order": (asked.time_options.date_order, opened.time_options.date_order),
        "decimal": (asked.decimal, opened.decimal),
        "sheet": (asked.sheet, opened.sheet),
    }
    for argument, (now, before) in settled.items():
        if now and now != before:
            raise InputError(f"The table of counts is open already, so give {argument} to open_table.")
    keys = {role: getattr(opened.roles, role) for role in ("area", "time", "outcome", "strata", "cases")}
    encoding = asked.map_options.encoding or opened.map_options.encoding
    return replace(
        opened,
        roles=replace(asked.roles, **keys),
        map_options=replace(
            asked.map_options, area=opened.roles.area, encoding=encoding, mergers=counts._crosswalks
        ),
        rename=opened.rename | asked.rename,
        forecast=asked.forecast,
    )


def counts_of(
    reading: Reading, counts: DataTable, has_population_table: bool, has_covariate_tables: bool
) -> Table:
    """What `open_counts` gives for a file."""
    table, roles = counts._table, reading.roles
    if reading.line_list and not has_population_table:
        raise InputError("A line list has no row for an area without cases, so it needs a population_table.")
    if reading.forecast and not roles.time:
        raise InputError("A forecast needs a time column.")
    needed = [] if has_population_table else roles.exposures
    if not (has_population_table or has_covariate_tables):
        needed = [*needed, *roles.descriptive]
    missing = [name for name in needed if name not in table]
    if missing:
        raise MissingColumns.of(table.name, missing, list(counts.to_frame()), _ADVICE)
    if not roles.cases:
        reading.roles = replace(roles, cases=["rows" if "cases" in table else "cases"])
        table = table.with_columns({reading.roles.cases[0]: one_each(table)})
    return table


def map_of(counts: DataTable) -> Source:
    """The file whose shapes serve if no map is given."""
    return counts._sources[0]


def open_beside(counts: Reading, sources: Any, exposures: list[str], lacking: list[str]) -> DataTable:
    """A table of people or covariates, or a stack of them, opened by the names of the `counts`' columns."""
    reading = replace(counts, notes=[], account=Account({}))

    def open_one(source: Source) -> Table:
        roles = counts.roles
        table = open_other(replace(reading, roles=roles), source, exposures, lacking)
        reading.roles = replace(
            roles,
            time=time_columns(table, roles) if roles.time else [],
            outcome=present(table, roles.outcome),
            strata=present(table, roles.strata),
            cases=[],
            population=roles.population if exposures else [],
            expected=roles.expected if exposures else [],
        )
        if exposures and reading.area not in table:
            refuse_unkeyed(table, roles.area)
        keys = present(table, [reading.area, *reading.roles.keys[len(roles.area) :]])
        figures = present(table, [*exposures, *lacking])
        return reading.symbols.apply(replace(table, keys=tuple(keys)), [], figures, reading.notes)

    return DataTable(reading, stack(reading, as_list(sources), open_one), tuple(as_list(sources)))


def open_people(counts: DataTable, sources: Any, where: Rules | None) -> DataTable:
    """The table of populations that goes with a table of counts. `where` overrules the counts' own."""
    reading, own = counts._reading, Filter.parse(where)
    lacking = [name for name in reading.roles.descriptive if name not in counts._table]
    chosen = reading.where.overruled(own)
    people = open_beside(replace(reading, where=chosen), sources, reading.roles.exposures, lacking)
    replace(chosen, rules=own.rules).check()
    return people


def other_tables(
    reading: Reading, counts: Any, table: Table, censuses: Sequence[Any], covariates: Sequence[Any]
) -> tuple[Source | Table | None, list[Source | Table]]:
    """The tables of people and covariates for `join_tables`, with the crosswalks of the `counts` applied.

    A file that no step concerns is passed on unopened.
    """
    is_merged = isinstance(counts, DataTable) and bool(counts._crosswalks)
    lacking = [name for name in reading.roles.descriptive if name not in table]
    people = censuses[0] if censuses else None
    if len(censuses) > 1 or (censuses and is_merged and not isinstance(people, DataTable)):
        people = open_beside(reading, censuses, reading.roles.exposures, lacking)
    weights = people if isinstance(people, DataTable) else counts

    def handed_over(source: Any, exposures: list[str]) -> Source | Table:
        if is_merged and not isinstance(source, DataTable):
            source = open_beside(reading, source, [], lacking)
        if not isinstance(source, DataTable):
            return source
        if exposures and _are_rows_of(counts, reading, source):
            source = _told_from_cases(reading, source)
        if is_merged:
            source = source._merged_like(counts, weights)
        reading.notes += source.notes
        if is_merged:
            _note_lacking_units(reading, counts, source, has_people=bool(exposures))
        if is_merged and exposures:
            _note_uncounted_units(reading, counts, source)
        missing = [name for name in exposures if name not in source._table]
        if missing:
            raise MissingColumns.of(source._table.name, missing, list(source.to_frame()), _ADVICE)
        lacking[:] = [name for name in lacking if name not in source._table]
        return _with_counts_keys(reading, source)

    others = [handed_over(source, []) for source in covariates]
    return None if people is None else handed_over(people, reading.roles.exposures), others


def _are_rows_of(counts: Any, reading: Reading, people: DataTable) -> bool:
    """Whether the people are in the files of the counts, and in the same columns."""
    files = counts._sources if isinstance(counts, DataTable) else [counts]
    paths = {os.path.realpath(x) for x in people._sources if isinstance(x, str | os.PathLike)}
    are_shared = all(
        os.path.realpath(x) in paths
        if isinstance(x, str | os.PathLike)
        else any(x is y for y in people._sources)
        for x in files
    )
    return are_shared and bool(set(reading.given_roles.cases) & set(people._reading.given_roles.exposures))


def _told_from_cases(reading: Reading, people: DataTable) -> DataTable:
    """Take the rows of people out of the account. If the outcomes' column marks them, they serve all."""
    own = Filter([rule for rule in people._reading.where.rules if rule not in reading.where.rules])
    for rows in reading.unchosen:
        if any(column in rows for column in own.columns):
            figures = tally(reading, rows.keep(own.chooses(rows)))
            reading.account = reading.account.never_cases(NOT_CHOSEN, figures)
    table, roles = people._table, people._reading.roles
    if not roles.outcome or roles.outcome[0] not in own.columns or len(group(table[roles.outcome[0]])[1]) > 1:
        return people
    keys = tuple(key for key in table.keys if key not in roles.outcome)
    table = replace(table, frame=table.frame.drop(columns=roles.outcome), keys=keys)
    return replace(people, _table=table, _reading=replace(people._reading, roles=replace(roles, outcome=[])))


def _units_by_area(counts: DataTable, table: DataTable) -> dict[str, set[str]]:
    """The units that a table had for each area, before the crosswalks of the counts."""
    found = defaultdict(set)
    for unit in table._former_areas:
        area = unit
        for crosswalk in counts._crosswalks:
            area = "" if crosswalk.drops(area, has_cases=table is counts) else crosswalk.area_of(area)
        found[loose(area)].add(unit)
    return found


def _note_lacking_units(reading: Reading, counts: DataTable, other: DataTable, *, has_people: bool) -> None:
    """Name the units of the counts that another table lacks, where it has only their fellow units."""
    counted, lacking = _units_by_area(counts, counts), []
    for area, units in _units_by_area(counts, other).items():
        names = set(map(loose, units))
        if area and names < set(map(loose, counted[area])):
            lacking += [unit for unit in counted[area] if loose(unit) not in names]
    if lacking:
        doubt = (
            "If their people are not among those of the area's other units, its rate is too high."
            if has_people
            else "The figures of the area's other units stand for the whole of it."
        )
        reading.notes.append(
            f"The cases of {listed(in_order(lacking), 30)} were added to their areas', but "
            f"{other._table.name} has no row of that name. {doubt}"
        )


def _note_uncounted_units(reading: Reading, counts: DataTable, people: DataTable) -> None:
    """An area's rate is too low if it has the people of a unit whose cases were never reported."""
    counted, uncounted = _units_by_area(counts, counts), []
    for area, units in _units_by_area(counts, people).items():
        if area and len(units) > len(counted[area]) > 0:
            names = set(map(loose, counted[area]))
            uncounted += [unit for unit in units if loose(unit) not in names]
    if uncounted:
        reading.notes.append(
            f"The people of {listed(in_order(uncounted), 30)} were added to their areas', but the counts "
            "have no row of that name. If their cases are not among those of the area's other units, its "
            "rate is too low."
        )


def _with_counts_keys(reading: Reading, other: DataTable) -> Table:
    """An opened table with its columns of areas, periods and outcomes named as in the counts."""
    theirs, ours = other._reading.roles, reading.roles
    names = {other._reading.area: reading.area}
    if len(theirs.time) == len(ours.time) and set(theirs.time) != set(ours.time):
        names |= dict(zip(theirs.time, ours.time, strict=True))
    elif len(theirs.time) == 1 and theirs.time[0] not in ours.time:
        names[theirs.time[0]] = "period"
    names |= dict(zip(theirs.outcome, ours.outcome, strict=False)) | reading.rename
    frame = other._table.frame.rename(columns=names)
    return replace(other._table, frame=frame, keys=tuple(names.get(key, key) for key in other._table.keys))
