"""`read_panel`: from a table of counts and a map to a panel."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

from ..spatial.errors import InputError, listed
from .counts import read_counts
from .covariates import read_covariates
from .expected import Rates, supplied_rates
from .extra_columns import read_columns
from .maps.neighbours import MapOptions, read_map
from .panel import Panel
from .tables.labels import factorise
from .tables.layout import data_rows, lay_out, without_margins
from .tables.numerals import Numbers
from .tables.table import Source, read_table

type Columns = str | Sequence[str]


class DataWarning(UserWarning):
    """The data were read, but with a decision that you should know of. It is also in `Panel.notes`."""


def read_panel(
    counts: Source,
    map: Any,
    *,
    area: str,
    cases: Columns,
    time: str | None = None,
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
    map_id: str | None = None,
    layer: str | None = None,
    contiguity: str = "queen",
    snap: float = 0.0,
    join_islands: bool = False,
    graph: Any = None,
    graph_id: str | None = None,
    drop_unmatched: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
) -> Panel:
    """Read counts and a map, matching areas by id.

    Args:
        counts: a DataFrame, or a CSV, TSV, xlsx or Parquet file, which may be compressed.
        map: a file of polygons; a GAL, INLA or edge-list file; a GeoDataFrame; a libpysal graph or
            weights object; or `(matrix, ids)`.
        area: the column of area ids.
        cases: the column of counts, or one column for each outcome. `<5` and `1-4` are suppressed counts.
        time: the column of periods, if there is more than one.
        outcome: the column that names each row's outcome, in a long table.
        population: the column of people at risk, or one for each column of `cases`.
        expected: likewise for expected counts, which otherwise come from the population.
        covariates: columns that explain the risk.
        reporting_covariates: columns that explain the probability that an event is reported.
        columns: other columns to keep as they are, for `terms`. Periods before the first count then serve
            only their lags.
        categorical: those covariates whose numbers are codes of categories.
        standardise: give continuous covariates a mean of 0 and a standard deviation of 1.
        strata: columns, such as age and sex, to standardise over.
        rates: standard cases per person for each stratum; by default the table's own.
        forecast: how many periods to add after the table's last.
        map_id: the map's column of ids, if it is not named like `area`.
        layer: which layer to read from a map file that has several.
        contiguity: "queen" links areas that share a point, "rook" those that share a border.
        snap: the widest gap between neighbours to close, in the map's units.
        join_islands: link each area that has no neighbour to the nearest one.
        graph: neighbours to use in place of those of the map's shapes.
        graph_id: the map's column with the ids that `graph` uses, if they are not the table's.
        drop_unmatched: leave out rows whose area is not in the map, where they would be refused.
        sheet: which sheet to read from a workbook in which several have the columns.
        encoding: that of a text table, if it is not UTF-8, UTF-16 or Windows-1252.
        decimal: "." or ",", if the table's numbers do not show which.
        date_order: "dmy" or "mdy", if the table's dates do not show which.

    Raises:
        InputError: for input that is wrong or ambiguous, naming the cause and the row.
    """
    cases, strata, categorical = _names(cases), _names(strata), _names(categorical)
    population, expected = _names(population), _names(expected)
    covariates, reporting_covariates = _names(covariates), _names(reporting_covariates)
    columns = list(dict.fromkeys(_names(columns)))
    keys = [area, *_names(time), *_names(outcome), *strata]
    figures, explanatory = [*cases, *population, *expected], [*covariates, *reporting_covariates]
    _check_columns(keys, cases, population, expected, outcome)
    if unknown := set(categorical) - set(explanatory):
        raise InputError(f"categorical names {listed(sorted(unknown))}, which is not among the covariates.")
    if rates is not None and (expected or not strata):
        raise InputError("rates go with strata and a population, and in place of expected.")
    if not isinstance(forecast, Integral) or forecast < 0 or (forecast and time is None):
        raise InputError(f"forecast is a whole number of periods, and needs a time column; got {forecast!r}.")

    notes: list[str] = []
    table = read_table(
        counts, [*keys, *figures, *explanatory, *columns], notes, sheet=sheet, encoding=encoding
    )
    options = MapOptions(area, map_id, layer, graph, graph_id, contiguity, snap, join_islands)
    if not len(table):
        raise InputError(f"{table.name} has no rows of data.")
    neighbours, outlines = read_map(map, factorise(table[area])[1], options, notes)
    table = data_rows(replace(table, keys=tuple(keys)), area, neighbours.ids, figures, drop_unmatched, notes)
    table = without_margins(table, [*_names(time), *strata], notes)
    layout = lay_out(
        table,
        neighbours.ids,
        area=area,
        time=time,
        outcome=outcome,
        cases=cases,
        strata=strata,
        forecast=forecast,
        date_order=date_order,
        notes=notes,
    )
    numeric, kept = [*figures, *(x for x in explanatory if x not in categorical)], {}
    if columns:
        kept, layout = read_columns(
            columns, layout, cases, time, Numbers(table, [*numeric, *columns], decimal, notes), notes
        )
    numbers = Numbers(layout.table, numeric, decimal, notes)
    panel = read_counts(
        neighbours,
        layout,
        numbers,
        cases=cases,
        population=population,
        expected=expected,
        rates=None if rates is None else supplied_rates(rates, layout, strata, outcome, notes),
        forecast=forecast,
        notes=notes,
    )
    scales: dict[str, tuple[float, float]] = {}
    coding = {"categorical": categorical, "standardise": standardise, "forecast": forecast}
    design = partial(read_covariates, **coding, notes=notes, scales=scales)
    panel = replace(
        panel,
        covariates=design(covariates, layout, numbers, panel),
        reporting_covariates=design(reporting_covariates, layout, numbers, panel),
        scales=scales,
        columns=kept,
        outlines=outlines,
        notes=tuple(dict.fromkeys(notes)),
    )
    for note in panel.notes:
        warnings.warn(note, DataWarning, stacklevel=2)
    return panel


def _names(columns: Columns | None) -> list[str]:
    names = [] if columns is None else list(columns) if _is_list(columns) else [columns]
    if not all(isinstance(name, str) and name.strip() for name in names):
        raise InputError(f"Columns are named by text, not by {columns!r}.")
    return [str(name) for name in names]


def _is_list(columns: Any) -> bool:
    return hasattr(columns, "__iter__") and not isinstance(columns, str)


def _check_columns(
    keys: list[str], cases: list[str], population: list[str], expected: list[str], outcome: str | None
) -> None:
    if not cases or (outcome is not None and len(cases) > 1):
        raise InputError(
            "Name one column of cases, with or without an outcome column, or several without one."
        )
    if not population and not expected:
        raise InputError("Name a column of population or of expected counts.")
    for option, columns in {"population": population, "expected": expected}.items():
        if len(columns) not in (0, 1, len(cases)):
            raise InputError(f"{option} takes one column, or one for each of the {len(cases)} of cases.")
    roles = [*keys, *cases, *{*population, *expected}]
    if twice := sorted({name for name in roles if roles.count(name) > 1}):
        raise InputError(f"The column {listed(twice)} is named for more than one purpose.")
