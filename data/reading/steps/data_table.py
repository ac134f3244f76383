"""`open_table`, and the table whose methods are the steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from ....messages.errors import InputError
from ...labels import group
from ...tables.headers import HEADING, NOTES, Wanted, heading
from ...tables.sources import Source, read_table
from ...tables.table import MissingColumns, Table
from ..arguments.choices import Rules
from ..arguments.context import DESCRIPTIVE, Reading, is_map
from ..arguments.roles import Columns
from ..cleaning.count_table import open_counts
from .adding import add_up
from .crosswalk import Crosswalk, Links
from .differencing import difference
from .interpolation import interpolate
from .merging import People, merge_areas
from .rows import Rows, present
from .stacking import as_list, names_of, places, stack, with_unique_index


@dataclass(frozen=True, eq=False, repr=False)
class DataTable:
    """A table of counts, people or covariates on its way to `read_panel`. `open_table` makes one.

    Each step gives a new table and leaves this one as it is. `to_frame` shows the rows, and `notes` what
    was decided so far. Messages keep naming the file and the line that a row came from.
    """

    _reading: Reading
    _table: Table
    _sources: tuple[Source, ...]
    _crosswalks: tuple[Crosswalk, ...] = ()
    _units: People | None = None
    _former_areas: tuple[str, ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        """What was decided so far. `read_panel` warns of each, and keeps them in the panel."""
        return tuple(dict.fromkeys(self._reading.notes))

    def to_frame(self) -> pd.DataFrame:
        """The rows as they now are.

        Returns
        -------
        pandas.DataFrame
            The columns that were named, indexed by the lines of the files that each row came from. A
            suppressed count is text, such as "41-44".
        """
        reading = self._reading
        roles = reading.roles
        keys = [reading.area, *roles.keys[len(roles.area) :]]
        columns = present(self._table, [*keys, *roles.cases, *roles.exposures, *roles.descriptive])
        return self._table.frame.filter(columns).rename_axis("source").copy()

    def add_up(self) -> Self:
        """Sum the rows of each cell, as those of sub-offences. A cell with no row stays unobserved.

        People are taken once if a cell's rows repeat them, and are summed if they differ.

        Returns
        -------
        DataTable
            With one row for each area, period, outcome and stratum.
        """
        reading = self._reading.branch()
        return replace(self, _reading=reading, _table=add_up(reading, self._table, self._other_columns))

    def merge_areas(self, crosswalk: Links, people: "DataTable | None" = None) -> Self:
        """Rename and merge areas. `read_panel` then does the same to the map and to the other tables.

        Counts and people are summed, and covariates are averaged by people. A suppressed part makes the sum
        a range. A blank part, or a unit that is missing in the middle of its run, makes it unobserved.

        Parameters
        ----------
        crosswalk
            A file or a DataFrame with the columns ``from`` and ``to``, or a dict. A blank ``to`` leaves a
            unit out. Where a unit goes to several areas, those become one.
        people
            The people of each unit, if this table has covariates but no people.

        Returns
        -------
        DataTable
            With one row for each cell of each new area.
        """
        reading = self._reading.branch()
        links = Crosswalk.read(crosswalk, reading.map_options.encoding, reading.notes)
        return replace(self, _reading=reading)._merged(links, _checked(people, "people"))

    def difference(self) -> Self:
        """Turn running totals into the new cases of each period.

        A period is unobserved if its total goes down, or if the period before has none.

        Returns
        -------
        DataTable
            With the same rows. The notes name the totals that go down.
        """
        reading = self._reading.branch()
        return replace(self, _reading=reading, _table=difference(reading, self._table))

    def interpolate(self, method: str = "linear", like: "DataTable | None" = None) -> Self:
        """Fill in the people between and beyond censuses.

        Parameters
        ----------
        method
            "linear" adds the same number of people each year, and "geometric" the same percentage.
        like
            The table of counts, whose areas and periods the people are to have. Without it, the blanks in
            this table's own rows are filled.

        Returns
        -------
        DataTable
            With people in every period.
        """
        like = _checked(like, "like")
        source, periods = self, None
        if like is not None:
            if not like._reading.roles.time:
                raise InputError(f"To interpolate, {like._table.name} needs a column of periods.")
            # A district that has split has a series of censuses only once it is whole again.
            source, periods = self._merged_like(like, None), Rows.of(like._reading, like._table).calendar
        reading = source._reading.branch()
        table = interpolate(reading, source._table, method, periods)
        return replace(
            source, _reading=reading, _table=table, _units=source._people() if like else self._units
        )

    def __repr__(self) -> str:
        title = f"Table of {len(self._table):,} rows, from {self._table.name}"
        return "\n".join([title, repr(self.to_frame()), *(f"note: {note}" for note in self.notes)])

    def _people(self) -> People | None:
        """The people of each unit, before any were merged."""
        if not present(self._table, self._reading.roles.exposures):
            return None
        return self._units or People(self._reading, self._table)

    def _merged(self, crosswalk: Crosswalk, people: "DataTable | None") -> Self:
        reading = self._reading.branch()
        table = merge_areas(reading, self._table, crosswalk, None if people is None else people._people())
        crosswalks = (*self._crosswalks, crosswalk)
        former = tuple(group(self._table[reading.area])[1])
        merged = replace(self, _reading=reading, _table=table, _crosswalks=crosswalks)
        return replace(merged, _units=self._people(), _former_areas=self._former_areas or former)

    def _merged_like(self, counts: "DataTable", people: "DataTable | None") -> Self:
        """With those crosswalks of the counts that this table has not been through."""
        merged = self
        for crosswalk in counts._crosswalks:
            if crosswalk not in self._crosswalks and self._reading.area in self._table:
                merged = merged._merged(crosswalk, people)
        return merged

    def _other_columns(self) -> pd.DataFrame:
        """The columns of the files that were not named, indexed like the rows."""
        reading, frames = self._reading, []
        header = self._table.header
        headings = [heading(name) for name in header]
        named = {heading(name) for name in self._table.frame if name != NOTES}
        others = [x for x in header if heading(x) not in named and headings.count(heading(x)) == 1]
        if not others or any(map(is_map, self._sources)):
            return pd.DataFrame()
        wanted = Wanted(present(self._table, reading.roles.area), others, reading.rename)
        for source, name in zip(self._sources, names_of(self._sources), strict=True):
            sheet, encoding = reading.sheet, reading.map_options.encoding
            table = read_table(with_unique_index(source), wanted, [], sheet=sheet, encoding=encoding)
            table = replace(table, name=name)
            frames.append(table.frame.set_axis(places(table, named=len(self._sources) > 1)))
        found = pd.concat(frames).filter(others)
        return found.loc[~found.index.duplicated()]


def open_table(
    tables: Source | Sequence[Source],
    *,
    area: Columns,
    time: Columns | None = None,
    outcome: str | None = None,
    strata: Columns = (),
    cases: Columns | None = None,
    population: Columns | None = None,
    expected: Columns | None = None,
    covariates: Columns = (),
    reporting_covariates: Columns = (),
    columns: Columns = (),
    categorical: Columns = (),
    suppressed: Rules | None = None,
    where: Rules | None = None,
    line_list: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    time_unit: str | None = None,
) -> DataTable:
    """Open a table of counts, people or covariates, or stack several, to take steps on before `read_panel`.

    Parameters
    ----------
    tables
        A file or a DataFrame, or a list of them. They are stacked by the columns that are named, whatever
        the case, spaces and order of their headings.
    area, time, outcome, strata
        The columns that identify a row, as in `read_panel`.
    cases, population, expected, covariates, reporting_covariates, columns, categorical
        Those of its figures that this table has, likewise. `read_panel` needs none of them named again.
    suppressed, where, line_list, sheet, encoding, decimal, date_order, time_unit
        How to read it, likewise.

    Returns
    -------
    DataTable
        To give to `read_panel` as ``counts``, ``population_table`` or ``covariate_table``.

    Raises
    ------
    InputError
        If two of the tables have the same cell, or one lacks a column.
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
        suppressed=suppressed,
        where=where,
        line_list=line_list,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        date_order=date_order,
        time_unit=time_unit,
    )
    reading.roles.check()
    if reading.roles.cases or line_list:
        opened = stack_counts(reading, tables, not reading.roles.exposures, has_covariate_tables=False)
        missing = [name for name in reading.roles.descriptive if name not in opened._table]
        if missing:
            raise MissingColumns.of(opened._table.name, missing, opened._table.header)
    else:
        sources = as_list(tables)
        opened = DataTable(
            reading, stack(reading, sources, lambda x: _open_figures(reading, x)), tuple(sources)
        )
    reading.where.check()
    return opened


def stack_counts(
    reading: Reading,
    tables: Source | Sequence[Source],
    has_population_table: bool,
    has_covariate_tables: bool,
) -> DataTable:
    """The tables of counts as one. Columns that another table may supply need not be there."""
    sources = as_list(tables)
    table = stack(
        reading, sources, lambda x: open_counts(reading, x, has_population_table, has_covariate_tables)
    )
    return DataTable(reading, table, tuple(sources))


def _open_figures(reading: Reading, source: Source) -> Table:
    """A table without counts, in long form."""
    roles = reading.roles
    wanted = Wanted(list(dict.fromkeys([*roles.keys, *roles.exposures, *roles.descriptive])))
    table = reading.open(source, wanted, "The table", main=True)
    if HEADING in table:
        reading.roles = replace(roles, time=[*roles.time, HEADING])
    for role in "population", "expected":
        table = reading.named(table, role, role)
    table = reading.named(table, "covariate", *DESCRIPTIVE)
    roles = reading.roles
    table = replace(table, keys=(reading.area, *roles.keys[len(roles.area) :]))
    return reading.symbols.apply(table, [], [*roles.exposures, *roles.descriptive], reading.notes)


def _checked(table: DataTable | None, argument: str) -> DataTable | None:
    if table is not None and not isinstance(table, DataTable):
        raise InputError(f"{argument} is a table from open_table, not a {type(table).__name__}.")
    return table
