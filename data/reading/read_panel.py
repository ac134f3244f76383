"""`read_panel`: from a table of counts and a map to a panel. Its body lists the steps in order."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...messages.errors import InputError
from ..panel import Panel
from ..tables.sources import Source
from .arguments.choices import Rules, pairs
from .arguments.context import Reading, is_one_place
from .arguments.roles import NAME_THE_CASES, Columns
from .arrays.assembly import build_panel
from .arrays.expected import Rates
from .cleaning.count_table import keep_data_rows, open_counts, open_map, with_periods, without_unnamed_totals
from .joining.other_tables import join_tables
from .steps.data_table import DataTable
from .steps.handover import counts_of, map_of, other_tables, resume, with_roles_of
from .steps.stacking import as_list


class DataWarning(UserWarning):
    """The data were read, but with a decision that you should know of. It is also in `Panel.notes`."""


def read_panel(
    counts: Source | DataTable,
    map: Any = None,
    *,
    area: Columns | None = None,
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
    keep_strata: bool = False,
    rates: Rates | None = None,
    forecast: int = 0,
    set_aside: Rules | None = None,
    suppressed: Rules | None = None,
    where: Rules | None = None,
    line_list: bool = False,
    population_table: Source | DataTable | Sequence[Source] | None = None,
    covariate_table: Source | DataTable | Sequence[Source | DataTable] | None = None,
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
        A DataFrame; a text, spreadsheet, Parquet, dBASE, Stata, SPSS or R file; or a map. Or a table from
        `open_table`, whose columns need not be named again, and whose crosswalk also merges the map and
        the other tables.
    map
        A file of polygons or of neighbours; a GeoDataFrame; a libpysal graph or weights object; a
        labelled matrix, or ``(matrix, ids)``. By default, the shapes in `counts`. One area needs no map.
    area
        The column of area ids, or several such as state and county. Without it and without a map, the
        table is of one area, called "all".
    cases
        The column of counts, or one column for each outcome. ``<5`` and ``1-4`` are suppressed counts.
        With a column for each period, write ``{time}`` for the period: "{time}" or "deaths_{time}".
        With a column for each area, write ``{area}`` likewise, and give `area` the map's name for them.
        Without it, the panel has the map, the periods and the covariates, and every count is unobserved.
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
    keep_strata
        Give each stratum cells of its own, in place of their sum. The strata's columns then serve in terms
        and questions, and are in every table.
    rates
        Standard cases per person in one period, for each stratum; by default the table's own.
    forecast
        How many periods to add after the table's last.
    set_aside
        Cells whose counts no part of the fit sees, as {"time": "2020:2022"}. `Result.excess` compares them
        with what the other counts predict.
    suppressed
        What words and symbols stand for, as {"Suppressed": "1-9", "-": 0, "x": "unobserved"}.
        {"-999": "real"} accepts a number that looks like a code for a missing value.
    where
        The rows to use, as {"unit": "NR", "sex": ["F", "M"]}, or to leave out, as "age!=NS".
    line_list
        Each row is one case, or as many as `cases` says, and a cell with no row has none.
    population_table
        The table that has `population` or `expected`, if `counts` does not; or several, to be stacked.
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
    reading = Reading.of(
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
        forecast=forecast,
        suppressed=suppressed,
        where=where,
        rename=rename,
        map_id=map_id,
        layer=layer,
        graph=graph,
        graph_id=graph_id,
        contiguity=contiguity,
        snap=snap,
        join_islands=join_islands,
        symmetrise=symmetrise,
        drop_unmatched=drop_unmatched,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        date_order=date_order,
        time_unit=time_unit,
        has_areas=isinstance(counts, DataTable) or not is_one_place(counts, map, area),
    )
    covariate_tables = as_list(covariate_table)
    population_tables = as_list(population_table)
    has_population_table = bool(population_tables)
    if isinstance(counts, DataTable):
        reading = resume(counts, reading)
    reading = with_roles_of(reading, [counts, *population_tables, *covariate_tables])
    has_counts = bool(reading.roles.cases) or reading.line_list
    _check(reading, has_counts, has_population_table, rates)
    if keep_strata and not reading.roles.strata:
        raise InputError("keep_strata needs strata: name their columns, such as age and sex.")
    aside = _selection(set_aside)
    if aside and not has_counts:
        raise InputError(NAME_THE_CASES)

    # Cleaning: keep the rows that are data, each with an area of the map and a period.
    if isinstance(counts, DataTable):
        table = counts_of(reading, counts, has_population_table, bool(covariate_tables))
        neighbours, outlines, nested = open_map(reading, table, map_of(counts), map)
    else:
        table = open_counts(reading, counts, has_population_table, bool(covariate_tables))
        neighbours, outlines, nested = open_map(reading, table, counts, map)
    table = keep_data_rows(reading, table, neighbours.ids, nested, has_population_table)
    table, calendar = with_periods(reading, table)

    # Joining: add the columns of the other tables.
    if has_population_table or covariate_tables:
        people, others = other_tables(reading, counts, table, population_tables, covariate_tables)
        table, calendar = join_tables(reading, table, calendar, list(neighbours.ids), people, others)
    reading.where.check()
    if not has_counts:  # So far each row has stood for one case, to be told from a footnote.
        table = table.with_columns(dict.fromkeys(reading.roles.cases, np.nan))
    # A total that is not called one shows in the populations, which may only now be in the table.
    table, neighbours = without_unnamed_totals(reading, table, neighbours, has_shapes=outlines is not None)

    # Arrays: put the rows on the grid of areas, periods and outcomes.
    panel = build_panel(
        reading,
        table,
        calendar,
        neighbours,
        rates,
        standardise,
        has_counts=has_counts,
        keep_strata=keep_strata,
        set_aside=aside,
    )
    panel = replace(panel, outlines=outlines, notes=tuple(dict.fromkeys(reading.notes)))
    for note in panel.notes:
        warnings.warn(note, DataWarning, stacklevel=2)
    return panel


def _selection(set_aside: Rules | None) -> dict[str, Any]:
    """The conditions of `set_aside`, from a mapping or from texts."""
    conditions = pairs(set_aside, "set_aside", "time=2020:2022")
    if len(dict(conditions)) < len(conditions):
        raise InputError("set_aside names a column twice. List its values once, as in time=2020,2021.")
    return dict(conditions)


def _check(reading: Reading, has_counts: bool, has_population_table: bool, rates: Rates | None) -> None:
    """Refuse arguments that do not go together."""
    roles = reading.roles
    roles.check()
    if not roles.exposures and (has_counts or has_population_table):
        raise InputError("Name a column of population or of expected counts.")
    if not has_counts and (rates is not None or len(roles.population) > 1 or len(roles.expected) > 1):
        raise InputError(NAME_THE_CASES)
    if rates is not None and (roles.expected or not roles.strata):
        raise InputError("rates go with strata and a population, and in place of expected.")
