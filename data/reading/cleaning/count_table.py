"""The steps that leave the table of counts with one row for each area, period, outcome and stratum."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ....messages.errors import InputError
from ....spatial.graph import Graph
from ...labels import factorise, match
from ...maps.files import is_r_file
from ...maps.neighbours import read_map
from ...maps.outlines import Outlines
from ...periods.calendar import Calendar
from ...tables.headers import HEADING, NOTES, STEP, TIME, Wanted
from ...tables.sources import Source
from ...tables.table import Table
from ...tables.totals.removal import (
    Figures,
    note_overlapping_bands,
    without_marked,
    without_named,
    without_parents,
    without_period_sums,
    without_sums,
)
from ..arguments.context import DESCRIPTIVE, Reading, is_map
from ..arguments.roles import refuse_shared
from .area_rows import data_rows, one_each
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
    table = reading.open(source, wanted, "The table", main=True)
    if HEADING in table:
        if not roles.cases or not all(TIME in name for name in roles.cases):
            raise InputError(f"The counts need a column for each period too: write {TIME} in cases.")
        roles = replace(roles, time=[*roles.time, HEADING])
        reading.roles = roles
    if reading.forecast and not roles.time:
        raise InputError("A forecast needs a time column.")
    table = without_marked(replace(table, keys=(reading.area, *roles.keys[len(roles.area) :])), notes)
    for role in ["cases"] if has_population_table else ["cases", "population", "expected"]:
        table = reading.named(table, role, role)
    table = reading.named(table, "covariate", *DESCRIPTIVE)
    if not roles.cases:
        reading.roles = replace(reading.roles, cases=["rows" if "cases" in table else "cases"])
        table = table.with_columns({reading.roles.cases[0]: one_each(table)})
    roles = reading.roles
    exposures = [] if has_population_table else roles.exposures
    numeric = [name for name in [*exposures, *roles.descriptive] if name in table]
    return reading.symbols.apply(table, roles.cases, numeric, notes)


def open_map(
    reading: Reading, table: Table, counts: Source, map: Any
) -> tuple[Graph, Outlines | None, list[str]]:
    """What `read_map` gives for `map` or, if that is None, for the shapes in the file of `counts`."""
    if map is None:
        has_shapes = (
            is_map(counts) or is_r_file(counts) or any(name.lower() in _SHAPES for name in table.header)
        )
        if not has_shapes:
            raise InputError(f"{table.name} has no shapes of its own, so give a map (--map).")
        map = counts
    areas = factorise(table[reading.area])[1]
    return read_map(map, areas, reading.map_options, reading.notes)


def keep_data_rows(
    reading: Reading, table: Table, ids: Sequence[str], nested: list[str], has_population_table: bool
) -> Table:
    """The table without footnotes, rows called totals, and the `nested` areas that the map has left out."""
    roles, notes = reading.roles, reading.notes
    table = reading.respelt(table, [*ids, *nested])
    if nested:
        codes, texts = factorise(table[reading.area])
        table = table.keep(match(texts, [*ids, *nested])[codes] < len(ids))
    figures = (
        replace(reading.figures, population=[], expected=[]) if has_population_table else reading.figures
    )
    drop = reading.map_options.drop_unmatched
    table = data_rows(table, reading.area, ids, figures, drop, notes, add_up=not reading.line_list)
    margins = [name for name in [*roles.time, *roles.strata] if name not in reading.where.chosen]
    return table if reading.line_list else without_named(table, margins, figures, notes)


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
            table = without_period_sums(table, time, figures, notes)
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
        table = without_sums(table, strata, reading.figures, notes, chosen=chosen, tallied=reading.line_list)
        note_overlapping_bands(table, strata, notes)
    return without_parents(table, reading.area, graph, reading.figures, notes, drop=not has_shapes)
