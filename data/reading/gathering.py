"""From the files to one table, with a row for each area, period, outcome and stratum that has figures."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ...messages.errors import InputError
from ...spatial.graph import Graph
from ..maps.neighbours import read_map
from ..maps.outlines import Outlines
from ..periods.calendar import Calendar
from ..periods.time_columns import place_periods
from ..tables.headers import HEADING, NOTES, TIME, Wanted
from ..tables.labels import factorise, match
from ..tables.layout import STEP
from ..tables.rows import data_rows
from ..tables.sources import Source
from ..tables.table import Table
from ..tables.totals.removal import (
    Figures,
    note_overlapping_bands,
    without_marked,
    without_named,
    without_parents,
    without_period_sums,
    without_sums,
)
from .context import DESCRIPTIVE, Reading, is_map
from .line_lists import one_each
from .other_tables import joined
from .roles import refuse_shared

_SHAPES = {"geometry", "geom", "the_geom", "wkt", "shape"}


def gather(
    reading: Reading, counts: Source, map: Any, people: Source | None, others: Sequence[Source]
) -> tuple[Table, Calendar, Graph, Outlines | None]:
    """The table, whose column `STEP` has positions among the periods; their calendar; and the map."""
    area, notes = reading.area, reading.notes
    table = _counts(reading, counts, people is not None, bool(others))
    if map is None and not (is_map(counts) or _SHAPES & {name.lower() for name in table.header}):
        raise InputError(f"{table.name} has no shapes of its own, so give a map (--map).")
    areas = factorise(table[area])[1]
    graph, outlines, nested = read_map(counts if map is None else map, areas, reading.map_options, notes)
    table = _data_rows(reading, table, graph.ids, nested, people is not None)
    table, calendar = _with_periods(reading, table)
    if people is not None or others:
        table, calendar = joined(reading, table, calendar, list(graph.ids), people, others)
    reading.where.check()
    if strata := reading.roles.strata:
        chosen = reading.where.chosen
        table = without_sums(table, strata, reading.figures, notes, chosen=chosen, tallied=reading.line_list)
        note_overlapping_bands(table, strata, notes)
    table, graph = without_parents(table, area, graph, reading.figures, notes, drop=outlines is None)
    return table, calendar, graph, outlines


def _counts(reading: Reading, source: Source, has_people: bool, has_others: bool) -> Table:
    roles, notes = reading.roles, reading.notes
    if reading.line_list and not has_people:
        raise InputError(
            "A line list has no row for an area without cases, so it needs a population_table. "
            "That may be the map, if it has the populations."
        )
    own = [*roles.keys, *roles.cases, *([] if has_people else roles.exposures)]
    refuse_shared(own)
    if has_people or has_others:
        wanted = Wanted(own, [NOTES, *([] if reading.line_list else roles.descriptive)])
    else:
        wanted = Wanted(list(dict.fromkeys([*own, *roles.descriptive])), [NOTES])
    table = reading.open(source, wanted, "The table", main=True)
    if HEADING in table:
        if not any(TIME in name for name in roles.cases) or not all(TIME in name for name in roles.cases):
            raise InputError(f"The counts need a column for each period too: write {TIME} in cases.")
        reading.roles = roles = replace(roles, time=[*roles.time, HEADING])
    if reading.forecast and not roles.time:
        raise InputError("A forecast needs a time column.")
    table = without_marked(replace(table, keys=(reading.area, *roles.keys[len(roles.area) :])), notes)
    for role in ["cases"] if has_people else ["cases", "population", "expected"]:
        table = reading.named(table, role, role)
    table = reading.named(table, "covariate", *DESCRIPTIVE)
    if not roles.cases:
        reading.roles = replace(reading.roles, cases=["rows" if "cases" in table else "cases"])
        table = table.with_columns({reading.roles.cases[0]: one_each(table)})
    roles = reading.roles
    numeric = [
        name for name in [*([] if has_people else roles.exposures), *roles.descriptive] if name in table
    ]
    return reading.symbols.apply(table, roles.cases, numeric, notes)


def _data_rows(
    reading: Reading, table: Table, ids: Sequence[str], nested: list[str], has_people: bool
) -> Table:
    roles, notes = reading.roles, reading.notes
    table = reading.respelt(table, [*ids, *nested])
    if nested:
        codes, texts = factorise(table[reading.area])
        table = table.keep(match(texts, [*ids, *nested])[codes] < len(ids))
    figures = replace(reading.figures, population=[], expected=[]) if has_people else reading.figures
    drop = reading.map_options.drop_unmatched
    table = data_rows(table, reading.area, ids, figures, drop, notes, add_up=not reading.line_list)
    margins = [name for name in [*roles.time, *roles.strata] if name not in reading.where.chosen]
    return table if reading.line_list else without_named(table, margins, figures, notes)


def _with_periods(reading: Reading, table: Table) -> tuple[Table, Calendar]:
    time, notes = reading.roles.time, []
    try:
        steps, calendar = place_periods(table, time, reading.clock, reading.forecast, notes)
    except InputError as error:
        if reading.line_list:
            raise
        try:  # A label that is no period, or that spans others, may be their total.
            figures, notes = Figures(reading.roles.cases, [], [], reading.decimal), []
            table = without_period_sums(table, time, figures, notes)
            steps, calendar = place_periods(table, time, reading.clock, reading.forecast, notes)
        except InputError:
            raise error from None
    reading.notes += notes
    return table.with_columns({STEP: steps}), calendar
