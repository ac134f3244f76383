"""The steps that leave the table of counts with one row for each area, period, outcome and stratum."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ....messages.errors import InputError
from ....spatial.graph import Graph
from ...labels import factorise
from ...maps.files import is_r_file
from ...maps.neighbours import read_map
from ...maps.outlines import Outlines
from ...periods.calendar import Calendar
from ...tables.headers import HEADING, NOTES, STEP, TIME, Wanted
from ...tables.sources import Source
from ...tables.table import Table
from ...tables.totals.figures import Figures
from ...tables.totals.named import without_named
from ...tables.totals.removal import (
    note_overlapping_bands,
    without_marked,
    without_parents,
    without_period_sums,
    without_sums,
)
from ..arguments.choices import Filter
from ..arguments.context import DESCRIPTIVE, Reading, is_map
from ..arguments.roles import refuse_shared
from .area_rows import one_each, without_covering_areas, without_text, without_unmatched
from .tallies import NOT_CHOSEN, TOTALS, open_account, record_rows
from .time_columns import place_periods

_SHAPES = {"geometry", "geom", "the_geom", "wkt", "shape"}


def open_counts(
    reading: Reading, source: Source, has_population_table: bool, has_covariate_tables: bool
) -> Table:
    """The chosen rows of the counts, in long form, with the user's words for suppressed counts replaced.

    Columns that another table may supply need not be there. `reading.roles` gets the columns' new names.
    """
    roles, notes = reading.roles, reading.notes
    if reading.line_list and not has_population_table:
        raise InputError(
            "A line list has no row for an area without cases, so it needs a population_table. "
            "That may be the map, if it has the populations."
        )
    own = [*roles.keys, *roles.cases, *([] if has_population_table else roles.exposures)]
    refuse_shared(own)
    if has_population_table or has_covariate_tables:
        wanted = Wanted(own, [NOTES, *([] if reading.line_list else roles.descriptive)])
    else:
        wanted = Wanted(list(dict.fromkeys([*own, *roles.descriptive])), [NOTES])
    # The account starts from all the rows, so where is applied below.
    wanted = replace(wanted, optional=[*wanted.optional, *reading.where.columns])
    table = replace(reading, where=Filter([])).open(source, wanted, "The table", main=True)
    if HEADING in table:
        if not roles.cases or not all(TIME in name for name in roles.cases):
            raise InputError(f"The counts need a column for each period too: write {TIME} in cases.")
        roles = replace(roles, time=[*roles.time, HEADING])
        reading.roles = roles
    if reading.forecast and not roles.time:
        raise InputError("A forecast needs a time column.")
    table = replace(table, keys=(reading.area, *roles.keys[len(roles.area) :]))
    for role in ["cases"] if has_population_table else ["cases", "population", "expected"]:
        table = reading.named(table, role, role)
    table = reading.named(table, "covariate", *DESCRIPTIVE)
    if not roles.cases:
        reading.roles = replace(reading.roles, cases=["rows" if "cases" in table else "cases"])
        table = table.with_columns({reading.roles.cases[0]: one_each(table)})
    roles = reading.roles
    exposures = [] if has_population_table else roles.exposures
    numeric = [name for name in [*exposures, *roles.descriptive] if name in table]

    whole_file = reading.symbols.apply(table, roles.cases, [], [])
    open_account(reading, whole_file)
    chosen = reading.where.apply(table, notes)
    if len(chosen) < len(table):
        reading.unchosen += (whole_file.keep(~reading.where.chooses(table) & ~table.ragged),)
    table = record_rows(
        reading, NOT_CHOSEN, table, reading.symbols.apply(chosen, roles.cases, numeric, notes)
    )
    return record_rows(reading, TOTALS, table, without_marked(table, notes))


def open_map(
    reading: Reading, table: Table, counts: Source, map: Any
) -> tuple[Graph, Outlines | None, dict[str, list[str]]]:
    """What `read_map` gives for `map` or, if that is None, for the shapes in the file of `counts`.

    A table of one area needs neither.
    """
    areas = factorise(table[reading.area])[1]
    if map is None:
        has_shapes = (
            is_map(counts) or is_r_file(counts) or any(name.lower() in _SHAPES for name in table.header)
        )
        if not has_shapes and len(areas) == 1 and areas[0]:
            return Graph.from_positions(areas, [], []), None, {}
        if not has_shapes:
            raise InputError(f"{table.name} has no shapes of its own, so give a map (--map).")
        map = counts
    return read_map(map, areas, reading.map_options, reading.notes)


def keep_data_rows(
    reading: Reading,
    table: Table,
    ids: Sequence[str],
    nested: Mapping[str, Sequence[str]],
    has_population_table: bool,
) -> Table:
    """The table without footnotes, rows called totals, and the `nested` areas that the map has left out."""
    roles = reading.roles
    figures = reading.figures
    if has_population_table:
        figures = replace(figures, population=[], expected=[])
    table = reading.respelt(table, [*ids, *nested])
    table = without_text(reading, table, [*ids, *nested], figures)
    if not reading.line_list:
        margins = [name for name in [*roles.time, *roles.strata] if name not in reading.where.chosen]
        table = record_rows(reading, TOTALS, table, without_named(table, margins, figures, reading.notes))
    table = without_covering_areas(reading, table, ids, nested, figures)
    return without_unmatched(reading, table, ids, figures)


def with_periods(reading: Reading, table: Table) -> tuple[Table, Calendar]:
    """The table with each row's position among the periods in the column `STEP`, and their calendar."""
    time = reading.roles.time
    notes: list[str] = []  # Those of an attempt that fails are dropped.
    try:
        steps, calendar = place_periods(table, time, reading.time_options, reading.forecast, notes)
    except InputError as error:
        if reading.line_list:
            raise
        try:  # A label that is no period, or that spans others, may be their total.
            notes = []
            figures = Figures(reading.roles.cases, [], [], reading.decimal)
            table = record_rows(reading, TOTALS, table, without_period_sums(table, time, figures, notes))
            steps, calendar = place_periods(table, time, reading.time_options, reading.forecast, notes)
        except InputError:
            raise error from None
    reading.notes += notes
    return table.with_columns({STEP: steps}), calendar


def without_unnamed_totals(
    reading: Reading, table: Table, graph: Graph, *, has_shapes: bool
) -> tuple[Table, Graph]:
    """The table and the graph without the strata and areas whose figures are the sums of others'.

    If the map has shapes, those have already shown which areas hold others, so such an area is only noted.
    """
    strata, notes = reading.roles.strata, reading.notes
    if strata:
        chosen = reading.where.chosen
        kept = without_sums(table, strata, reading.figures, notes, chosen=chosen, tallied=reading.line_list)
        table = record_rows(reading, TOTALS, table, kept)
        note_overlapping_bands(table, strata, notes)
    kept, graph = without_parents(table, reading.area, graph, reading.figures, notes, drop=not has_shapes)
    return record_rows(reading, TOTALS, table, kept), graph
