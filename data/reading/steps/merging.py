"""A table's units, renamed and merged into the areas of a crosswalk."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ....messages.errors import InputError, listed
from ...labels import factorise, group, in_order, loose, match, with_nearest
from ...tables.numerals import Numbers
from ...tables.table import Table
from ...tables.totals.figures import rows_where
from ...tables.totals.named import total_areas
from ..arguments.context import Reading
from ..cleaning.tallies import BY_CROSSWALK, LACKS_A_PART, TOTALS, record, record_rows, tally
from .crosswalk import Crosswalk
from .interpolation import Brackets, moments
from .rows import Codes, Mask, Rows, codes_of, combined, first_rows, present
from .runs import incomplete_cells
from .sums import (
    Values,
    averaged,
    differing_columns,
    differs,
    equal_to_the_rest,
    one_row_each,
    read_exposure,
    summed_counts,
)

_RARELY = 100
"""Two units are suspected of being one if their counts would agree less than once in so many times."""


@dataclass(frozen=True)
class People:
    """A table with the people of each unit, as it was before any merging, and how it was read."""

    reading: Reading
    table: Table


def merge_areas(reading: Reading, table: Table, crosswalk: Crosswalk, people: People | None) -> Table:
    """The table with one row for each cell of each area. `people` weight its covariates, if it has none."""
    table = _without_left_out(reading, _without_totals(reading, table, crosswalk), crosswalk)
    codes, names = group(table[reading.area])
    units = defaultdict(list)
    for name in names:
        units[loose(crosswalk.area_of(name))].append(name)
    crosswalk.note_changes(table.name, {crosswalk.area_of(x[0]): x for x in units.values()}, reading.notes)

    is_part = np.array([len(units[loose(crosswalk.area_of(name))]) > 1 for name in names])[codes]
    if is_part.any() and not reading.line_list:  # The rows of a line list are counted into cells later.
        if present(table, reading.roles.exposures):
            people = People(reading, table)
        rows = Rows.of(reading, table)
        merged = _summed(reading, table, rows.keep(is_part[rows.position]), crosswalk, people)
        table = record(reading, LACKS_A_PART, merged)
    codes, texts = factorise(table[reading.area])
    return table.with_columns({reading.area: np.array([crosswalk.area_of(x) for x in texts], object)[codes]})


def _without_totals(reading: Reading, table: Table, crosswalk: Crosswalk) -> Table:
    """Leave out the totals over areas while they still add up, before any of their parts go."""
    if not reading.roles.cases:
        return table
    is_unlisted = rows_where(table, reading.area, lambda name: loose(name) not in crosswalk.areas)
    suspects = is_unlisted & ~table.ragged
    is_total = total_areas(table, reading.area, suspects, reading.figures, reading.notes, may_be_areas=True)
    return record_rows(reading, TOTALS, table, table.keep(~is_total))


def _without_left_out(reading: Reading, table: Table, crosswalk: Crosswalk) -> Table:
    codes, texts = factorise(table[reading.area])
    is_dropped = np.array(
        [crosswalk.drops(text, has_cases=bool(reading.roles.cases)) for text in texts], bool
    )
    if not is_dropped.any():
        return table
    if is_dropped.all():
        raise InputError(f"{crosswalk.name} leaves out every area of {table.name}.")
    kept = record(reading, BY_CROSSWALK, table.keep(~is_dropped[codes]))
    names = in_order(texts[k] for k in np.flatnonzero(is_dropped))
    lost = tally(reading, table.keep(is_dropped[codes])) if reading.roles.cases else {}
    cases = "".join(f", with {number} cases of {outcome!r}" for outcome, number in lost.items())
    reading.notes.append(f"In {table.name}, {crosswalk.name} leaves out {listed(names, 30)}{cases}.")
    return kept


def _summed(reading: Reading, table: Table, rows: Rows, crosswalk: Crosswalk, people: People | None) -> Table:
    """Sum the `rows`, which are those of the areas with several units."""
    roles = reading.roles
    exposures = present(table, roles.exposures)
    if not len(rows.table):
        return table
    replaced = rows
    if not roles.cases and not exposures:  # A table of covariates may repeat its rows.
        values = codes_of(rows.table, present(table, roles.descriptive))
        rows = rows.keep(~pd.Index(combined(rows.cell, values)).duplicated())
    rows.refuse_repeats("Choose the rows with where, or set add_up if they are parts of one count.")
    parts = rows.table
    area = factorise(np.array([crosswalk.area_of(name) for name in rows.areas], object))[0][rows.area]
    cell = combined(area, rows.step, rows.kind)
    first = first_rows(cell)
    incomplete = incomplete_cells(reading, rows, area, cell)
    _note_counted_twice(reading, rows, crosswalk, area, cell)

    columns = summed_counts(reading, parts, cell, incomplete)
    for name in exposures:
        columns[name] = np.where(incomplete, np.nan, _summed_people(reading, rows, name, cell))
    # A covariate describes an area, so its mean is over all strata.
    whole = combined(area, rows.step, codes_of(parts, roles.outcome))
    described = differing_columns(reading, parts, whole)
    if described:
        weights = _weights(rows, described, whole, people)
        columns |= {name: x[first] for name, x in averaged(reading, parts, described, whole, weights).items()}
    merged = one_row_each(parts, cell, columns)
    unknown = [name for name in present(table, roles.descriptive) if name not in [*roles.cases, *exposures]]
    if incomplete.any() and not roles.cases:
        merged = merged.with_columns({name: merged[name].mask(incomplete).array for name in unknown})
    return replaced.put_back(table, merged, rows.position[first])


def _summed_people(reading: Reading, rows: Rows, name: str, cell: Codes) -> Values:
    """Each cell's people. A unit that never has any, as the railway police do not, adds none."""
    people = read_exposure(reading, rows.table, name)
    is_known = ~np.isnan(people)
    never_has_any = (np.bincount(rows.area, is_known) == 0)[rows.area]
    has_some = np.bincount(cell, is_known) > 0
    if (never_has_any & has_some[cell]).any():
        units = [rows.areas[k] for k in np.unique(rows.area[never_has_any & has_some[cell]])]
        reading.notes.append(
            f"{name!r} is always blank for {listed(units, 30)}, whose people are taken to be among those of "
            "the area's other units."
        )
    given = people > 0
    pair = combined(cell[given], pd.factorize(people[given])[0])
    is_repeated = np.bincount(rows.area[given], np.bincount(pair)[pair] > 1, len(rows.areas))
    always = np.flatnonzero(
        (is_repeated > 0) & (is_repeated == np.bincount(rows.area, given, len(rows.areas)))
    )
    if always.size:
        reading.notes.append(
            f"{listed(rows.areas[k] for k in always)} have the same {name!r} as another unit of their area, "
            "and it was summed. If it is the whole area's, keep it in one unit and leave the others blank."
        )
    return np.where(has_some, np.bincount(cell, np.where(never_has_any, 0, people)), np.nan)


def _note_counted_twice(reading: Reading, rows: Rows, crosswalk: Crosswalk, area: Codes, cell: Codes) -> None:
    """Name the units that may hold the other units of their area."""
    is_divided = np.array([loose(name) in crosswalk.divided for name in rows.areas])[rows.area]
    is_successor = np.array([loose(name) in crosswalk.successors for name in rows.areas])[rows.area]
    suspects = set(rows.area[is_divided & (np.bincount(cell, is_successor) > 0)[cell]].tolist())

    figures = reading.roles.cases or present(rows.table, reading.roles.exposures)
    numbers = Numbers(rows.table, figures, reading.decimal, [])
    values = sum((np.nan_to_num(numbers.some_counts(name)[:, 0]) for name in figures), np.zeros(len(area)))
    tells = (np.bincount(cell)[cell] > 2) & (np.bincount(cell, values)[cell] > 0)
    times = np.bincount(rows.area, tells)
    suspects |= set(
        np.flatnonzero((times > 0) & (np.bincount(rows.area, equal_to_the_rest(values, cell)) == times))
    )
    # Of two units, each is the rest. Only several counts that are equal, and not small, show a copy.
    is_paired = (np.bincount(cell)[cell] == 2) & (np.bincount(cell, values)[cell] > 0)
    is_equal = is_paired & (2 * values == np.bincount(cell, values)[cell])
    is_copy = np.bincount(rows.area, is_equal) == np.bincount(rows.area, is_paired)
    evidence = np.bincount(rows.area, np.where(is_equal, np.log1p(4 * np.pi * values.clip(0)) / 2, 0))
    if reading.roles.cases:  # Two Poisson counts with the mean m agree about once in sqrt(4 pi m) times.
        suspects |= set(np.flatnonzero(is_copy & (evidence > np.log(_RARELY))))
    if suspects:
        reading.notes.append(
            f"In {rows.table.name}, {listed(in_order(rows.areas[k] for k in suspects))} may be the total of "
            "the units beside it, but was added to them. If it is, they are counted twice: take its rows out."
        )


def _weights(rows: Rows, described: list[str], whole: Codes, people: People | None) -> Values:
    """Each row's share of its unit's people in its period. Between censuses they are interpolated."""
    matters: Mask = np.any([differs(factorise(rows.table[name])[0], whole) for name in described], axis=0)
    if people is None:
        rows.table.refuse(
            matters,
            "differs between the units of this area, and there are no people to average it by. Give the "
            "people of each unit.",
            described[0],
        )
    assert people is not None
    theirs = Rows.of(people.reading, people.table)
    unit = match(rows.areas, theirs.areas)[rows.area]
    lacking = [rows.areas[k] for k in np.unique(rows.area[matters & (unit < 0)])]
    if lacking:
        raise InputError(
            f"{listed(described)} in {rows.table.name} must be averaged by people, but {people.table.name} "
            f"has no row for {with_nearest(lacking, theirs.areas)}. Give each unit its people, which may be "
            "0."
        )
    column = present(people.table, people.reading.roles.exposures)[0]
    census = combined(theirs.area, theirs.step)
    first = first_rows(census)
    totals = np.bincount(census, read_exposure(people.reading.branch(), theirs.table, column))
    if len(rows.calendar.periods) > 1 and len(theirs.calendar.periods) > 1:
        census_times, times = moments(theirs.calendar, rows.calendar)
        when = times[rows.step]
        sizes = Brackets.find(theirs.area[first], census_times[theirs.step[first]], totals, unit, when).held()
    else:
        means = pd.Series(pd.Series(totals).groupby(theirs.area[first]).mean())
        sizes = means.reindex(unit).to_numpy()
    own = combined(whole, rows.area)
    return np.nan_to_num(sizes) / np.bincount(own)[own]
