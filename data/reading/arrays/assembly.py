"""From a table whose every row is data to a panel."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ....spatial.graph import Graph
from ...count_columns import with_counts_marked
from ...panel import Panel
from ...periods.calendar import Calendar
from ...tables.numerals import Numbers
from ...tables.sentinels import check_sentinels
from ...tables.table import Table
from ..arguments.context import Reading
from ..cleaning.tallies import with_account
from .counts import read_counts, without_counts
from .covariates import read_covariates
from .expected import Rates, supplied_rates
from .extra_columns import named_counts, read_columns, with_totals
from .layout import lay_out, with_strata_kept
from .parts import read_parts
from .patterns import note_running_totals, note_unreported
from .setting_aside import cells_to_set_aside, with_counts_aside


def build_panel(
    reading: Reading,
    table: Table,
    calendar: Calendar,
    graph: Graph,
    rates: Rates | None,
    standardise: bool,
    *,
    has_counts: bool,
    keep_strata: bool = False,
    set_aside: Mapping[str, Any] | None = None,
) -> Panel:
    """The panel of a cleaned and joined table, still without its shapes and notes."""
    roles, notes = reading.roles, reading.notes
    if not has_counts:  # The table's own rows, not those that other tables added, take the counts' part.
        table = table.with_columns(
            dict.fromkeys(roles.cases, np.where(table.frame.index.isna(), np.nan, 0.0))
        )
    outcome = roles.outcome[0] if roles.outcome else None
    layout = lay_out(
        table,
        graph.ids,
        calendar,
        area=reading.area,
        time=roles.time,
        outcome=outcome,
        cases=roles.cases,
        strata=roles.strata,
        notes=notes,
    )
    if keep_strata:
        layout = with_strata_kept(layout, roles.strata)

    # The extra columns come first, since they take the periods that only serve lags out of the layout.
    continuous = [name for name in roles.explanatory if name not in roles.categorical]
    numeric = [*roles.cases, *roles.exposures, *continuous]
    columns = {}
    names = [name for name in dict.fromkeys(roles.columns) if name not in layout.kept]
    if names:
        numbers = Numbers(table, [*numeric, *names], reading.decimal, notes)
        columns, layout = read_columns(names, layout, roles.cases, roles.time, numbers, notes)

    numbers = Numbers(layout.table, numeric, reading.decimal, notes)
    if has_counts:
        standard_rates = (
            None if rates is None else supplied_rates(rates, layout, roles.strata, outcome, notes)
        )
        read = partial(
            read_counts,
            graph,
            layout,
            numbers,
            cases=roles.cases,
            population=roles.population,
            expected=roles.expected,
            rates=standard_rates,
            forecast=reading.forecast,
        )
        panel = with_account(reading, read(notes=[] if set_aside else notes), layout.cell, numbers)
        if set_aside:
            aside = cells_to_set_aside(replace(panel, columns=columns), set_aside)
            panel = with_counts_aside(read(notes=notes, set_aside=aside), panel, aside, notes)
        panel = replace(panel, parts=read_parts(layout, numbers, roles.cases))
        fitted = panel.counted
        note_running_totals(panel, notes)
        if reading.line_list:
            note_unreported(panel, layout, notes)
    else:
        panel = without_counts(
            graph, layout, numbers, roles.population, roles.expected, reading.forecast, notes
        )
        fitted = np.isin(np.arange(panel.cases.size), layout.cell[layout.table.frame.index.notna()])
        fitted = fitted.reshape(panel.shape)
    for column in roles.cases:
        check_sentinels(layout.table, column, numbers.some_values(column, "count"), notes)
    for column in roles.population:
        check_sentinels(layout.table, column, numbers.some_values(column, "population"), notes)

    scales: dict[str, tuple[float, float]] = {}
    design = partial(
        read_covariates,
        categorical=roles.categorical,
        standardise=standardise,
        forecast=reading.forecast,
        notes=notes,
        scales=scales,
    )
    covariates = design(roles.covariates, layout, numbers, panel, fitted)
    reporting_covariates = design(roles.reporting_covariates, layout, numbers, panel, fitted)
    own_counts = named_counts(roles.columns, layout, roles.cases)
    panel = replace(
        panel,
        covariates=covariates,
        reporting_covariates=reporting_covariates,
        scales=scales,
        columns=with_totals(columns, own_counts, panel, notes),
    )
    return with_counts_marked(panel, own_counts)
