"""`read_panel`: from a table of counts and a map to a panel."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

from ...messages.errors import InputError
from ..maps.neighbours import MapOptions
from ..panel import Panel
from ..periods.time_columns import Clock
from ..tables.choices import Filter, Rules, Symbols, pairs
from ..tables.layout import lay_out
from ..tables.numerals import Numbers
from ..tables.sources import Source
from .context import Reading
from .counts import read_counts
from .covariates import read_covariates
from .expected import Rates, supplied_rates
from .extra_columns import read_columns
from .gathering import gather
from .roles import Columns, Roles, names
from .sentinels import check_sentinels


class DataWarning(UserWarning):
    """The data were read, but with a decision that you should know of. It is also in `Panel.notes`."""


def read_panel(
    counts: Source,
    map: Any = None,
    *,
    area: Columns,
    cases: Columns | None = None,
    time: Columns | None = None,
    outcome: str | None = None,
    population: Columns | None = None,
    expected: Columns | None = None,
    covariates: Columns = (),
    reporting_covariates: Columns = (),
    columns: Columns = (),
    categorical: Columns = (),
    standardise: bool = True,
    strata: Columns = (),
    rates: Rates | None = None,
    forecast: int = 0,
    suppressed: Rules | None = None,
    where: Rules | None = None,
    line_list: bool = False,
    population_table: Source | None = None,
    covariate_table: Source | Sequence[Source] | None = None,
    rename: Rules | None = None,
    map_id: Columns | None = None,
    layer: str | None = None,
    contiguity: str = "queen",
    snap: float = 0.0,
    join_islands: bool = False,
    symmetrise: bool = False,
    graph: Any = None,
    graph_id: str | None = None,
    drop_unmatched: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    time_unit: str | None = None,
) -> Panel:
    """Read counts and a map, matching areas by id.

    Parameters
    ----------
    counts
        A DataFrame; a text, spreadsheet, Parquet, dBASE, Stata, SPSS or R file; or a map.
    map
        A file of polygons or of neighbours; a GeoDataFrame; a libpysal graph or weights object; a
        labelled matrix, or ``(matrix, ids)``. By default, the shapes in `counts`.
    area
        The column of area ids, or several such as state and county.
    cases
        The column of counts, or one column for each outcome. ``<5`` and ``1-4`` are suppressed counts.
        With a column for each period, write ``{time}`` for the period: "{time}" or "deaths_{time}".
    time
        The column of periods, if there is more than one; or several, such as year and month.
    outcome
        The column that names each row's outcome, in a long table.
    population
        The column of people at risk, or one for each column of `cases`.
    expected
        Likewise for expected counts, which otherwise come from the population.
    covariates
        Columns that explain the risk.
    reporting_covariates
        Columns that explain the probability that an event is reported.
    columns
        Other columns to keep as they are, for `terms`. Periods before the first count then serve
        only their lags.
    categorical
        Those covariates whose numbers are codes of categories.
    standardise
        Give continuous covariates a mean of 0 and a standard deviation of 1.
    strata
        Columns, such as age and sex, to standardise over.
    rates
        Standard cases per person in one period, for each stratum; by default the table's own.
    forecast
        How many periods to add after the table's last.
    suppressed
        What words and symbols stand for, as {"Suppressed": "1-9", "-": 0, "x": "unobserved"}.
        {"-999": "real"} accepts a number that looks like a code for a missing value.
    where
        The rows to use, as {"unit": "NR", "sex": ["F", "M"]}, or to leave out, as "age!=NS".
    line_list
        Each row is one case, or as many as `cases` says, and a cell with no row has none.
    population_table
        The table that has `population` or `expected`, if `counts` does not.
    covariate_table
        One or more tables with the covariates and columns that `counts` lacks.
    rename
        The names in `counts` of those tables' columns, as {"GEOID": "county"}.
    map_id
        The map's column or columns of ids, if it is not named like `area`.
    layer
        Which layer to read from a map file that has several.
    contiguity
        "queen" links areas that share a point, "rook" those that share a border.
    snap
        The widest gap between neighbours to close, in the map's units.
    join_islands
        Link each area that has no neighbour to the nearest one.
    symmetrise
        Link two areas if either has the other as a neighbour, as nearest neighbours need.
    graph
        Neighbours to use in place of those of the map's shapes.
    graph_id
        The map's column with the ids that `graph` uses, if they are not the table's.
    drop_unmatched
        Leave out rows whose area is not in the map, and rows and shapes with no id.
    sheet
        Which sheet to read from a workbook in which several have the columns.
    encoding
        That of a text table, if it is not UTF-8, UTF-16 or Windows-1252.
    decimal
        "." or ",", if the table's numbers do not show which.
    date_order
        "dmy", "mdy" or "ymd", if the table's dates do not show which.
    time_unit
        "year", "half-year", "quarter", "month", "week", "iso-week", "epi-week", "stata-week" or
        "day": what numbered periods or codes such as 201804 count, or what dates are gathered into.

    Returns
    -------
    Panel
        The counts on a complete grid, with the neighbours. What was decided for you is in its ``notes``.

    Raises
    ------
    InputError
        For input that is wrong or ambiguous, naming the cause and the row.
    """
    roles = Roles.of(
        area=area,
        time=time,
        outcome=outcome,
        strata=strata,
        cases=cases,
        population=population,
        expected=expected,
        covariates=covariates,
        reporting_covariates=reporting_covariates,
        columns=columns,
        categorical=categorical,
        line_list=line_list,
    )
    if rates is not None and (roles.expected or not roles.strata):
        raise InputError("rates go with strata and a population, and in place of expected.")
    if not isinstance(forecast, Integral) or forecast < 0:
        raise InputError(f"forecast is a whole number of periods; got {forecast!r}.")

    notes: list[str] = []
    shapes = layer, graph, graph_id, contiguity, snap, join_islands, symmetrise, drop_unmatched, encoding
    reading = Reading(
        roles,
        Clock(date_order, time_unit, sparse=line_list),
        Symbols.parse(suppressed),
        Filter.parse(where),
        {theirs: str(ours) for theirs, ours in pairs(rename, "rename", "GEOID=county")},
        MapOptions(roles.area, names(map_id), *shapes),
        sheet,
        decimal,
        forecast,
        notes,
    )
    others: Any = covariate_table if isinstance(covariate_table, list | tuple) else [covariate_table]
    table, calendar, neighbours, outlines = gather(
        reading, counts, map, population_table, [other for other in others if other is not None]
    )
    roles = reading.roles
    cases, strata, categorical = roles.cases, roles.strata, roles.categorical
    outcome, columns = next(iter(roles.outcome), None), list(dict.fromkeys(roles.columns))
    layout = lay_out(
        table,
        neighbours.ids,
        calendar,
        area=reading.area,
        time=roles.time,
        outcome=outcome,
        cases=cases,
        strata=strata,
        notes=notes,
    )
    numeric, kept = [*cases, *roles.exposures, *(x for x in roles.explanatory if x not in categorical)], {}
    if columns:
        kept, layout = read_columns(
            columns, layout, cases, roles.time, Numbers(table, [*numeric, *columns], decimal, notes), notes
        )
    numbers = Numbers(layout.table, numeric, decimal, notes)
    panel = read_counts(
        neighbours,
        layout,
        numbers,
        cases=cases,
        population=roles.population,
        expected=roles.expected,
        rates=None if rates is None else supplied_rates(rates, layout, strata, outcome, notes),
        forecast=forecast,
        notes=notes,
    )
    for column in cases:
        check_sentinels(layout.table, column, numbers.some_values(column, "count"), notes)
    for column in roles.population:
        check_sentinels(layout.table, column, numbers.some_values(column, "population"), notes)
    scales: dict[str, tuple[float, float]] = {}
    coding = {"categorical": categorical, "standardise": standardise, "forecast": forecast}
    design = partial(read_covariates, **coding, notes=notes, scales=scales)
    panel = replace(
        panel,
        covariates=design(roles.covariates, layout, numbers, panel),
        reporting_covariates=design(roles.reporting_covariates, layout, numbers, panel),
        scales=scales,
        columns=kept,
        outlines=outlines,
        notes=tuple(dict.fromkeys(notes)),
    )
    for note in panel.notes:
        warnings.warn(note, DataWarning, stacklevel=2)
    return panel
