"""Which rows a step works on, and their areas, periods and series."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....messages.errors import InputError
from ...labels import factorise, group, is_total
from ...periods.calendar import Calendar
from ...periods.ordering import calendar_of, is_period, scale_of
from ...tables.headers import STEP
from ...tables.numerals import Numbers, is_missing
from ...tables.table import Table
from ..arguments.context import Reading
from ..cleaning.count_table import with_periods
from ..cleaning.time_columns import period_labels

type Codes = NDArray[np.intp]
type Mask = NDArray[np.bool_]

_POSITION = "\nposition"


@dataclass(frozen=True)
class Rows:
    """The rows of a table that are data.

    `position` is each one's place in the whole table, `area` its place in `areas`, and `step` that of its
    period in the `calendar`. `kind` numbers the combinations of outcome and strata.
    """

    table: Table
    position: Codes
    area: Codes
    areas: list[str]
    step: Codes
    calendar: Calendar
    kind: Codes

    @classmethod
    def of(cls, reading: Reading, table: Table) -> Self:
        """Set aside footnotes, broken rows, rows without an area or a period, and totals over periods."""
        roles = reading.roles
        data = table.with_columns({_POSITION: np.arange(len(table))}).keep(_may_be_data(reading, table))
        if not len(data):
            table.refuse_ragged()
            raise InputError(f"{table.name} has no row with an area and a period.")
        if roles.cases or not roles.time:
            data, calendar = with_periods(reading.branch(), data)
            step = data[STEP].to_numpy()
        else:
            step, calendar = _uneven_periods(reading, data)
        position = data[_POSITION].to_numpy()
        area, areas = group(data[reading.area])
        kind = codes_of(data, [*roles.outcome, *roles.strata])
        rows = cls(table.keep(position), position, area, areas, step, calendar, kind)
        # Each state of a national table may have a row called Total. Those are not one area.
        is_called_total = np.array([is_total(name) for name in areas])[area]
        return rows.keep(~(is_called_total & pd.Index(rows.cell).duplicated(keep=False)))

    @property
    def cell(self) -> Codes:
        """A number for each combination of area, period, outcome and strata."""
        return combined(self.area, self.step, self.kind)

    def keep(self, chosen: Mask | Codes) -> Self:
        """Some of the rows, given as a mask or as positions."""
        arrays = {name: getattr(self, name)[chosen] for name in ("position", "area", "step", "kind")}
        return replace(self, table=self.table.keep(chosen), **arrays)

    def refuse_repeats(self, advice: str) -> None:
        """Refuse a second row for a cell."""
        cell = self.cell
        again = pd.Index(cell).duplicated()
        if again.any():
            first = self.table.place(int(np.argmax(cell == cell[again.argmax()])))
            self.table.refuse(again, f"a duplicate of the cell in {first}. {advice}")

    def put_back(self, whole: Table, changed: Table, position: Codes) -> Table:
        """The whole table with the `changed` rows, each at its `position`, in place of these."""
        others = np.setdiff1d(np.arange(len(whole)), self.position)
        order = np.argsort(np.concatenate([others, position]), kind="stable")
        frame = pd.concat([whole.frame.iloc[others], changed.frame]) if len(others) else changed.frame
        ragged = np.concatenate([whole.ragged[others], changed.ragged])
        return replace(whole, frame=frame, ragged=ragged).keep(order)


def combined(*codes: Codes) -> Codes:
    """Number the distinct combinations of some codes from 0, in order of first appearance."""
    found = np.zeros(len(codes[0]), dtype=np.intp)
    for own in codes:
        found = pd.factorize(found * (own.max(initial=0) + 1) + own)[0]
    return found


def codes_of(table: Table, columns: Sequence[str]) -> Codes:
    """A number for each combination of the labels in some columns, however they are spelt."""
    return combined(np.zeros(len(table), dtype=np.intp), *(group(table[name])[0] for name in columns))


def first_rows(codes: Codes) -> Codes:
    """The first row that has each code."""
    return np.unique(codes, return_index=True)[1]


def present(table: Table, columns: Iterable[str]) -> list[str]:
    """Those of the columns that the table has. The others are to come from another table."""
    return [name for name in dict.fromkeys(columns) if name in table]


def has_figures(reading: Reading, table: Table) -> Mask:
    """The rows with a count, a range or another number."""
    roles = reading.roles
    columns = present(table, [*roles.cases, *roles.exposures, *roles.descriptive])
    numbers = Numbers(table, columns, reading.decimal, [])
    found = np.zeros(len(table), bool)
    for name in columns:
        found |= ~np.isnan(numbers.some_counts(name)[:, 0])
    return found


def _may_be_data(reading: Reading, table: Table) -> Mask:
    codes, texts = factorise(table[reading.area])
    keep = np.array([bool(text) for text in texts], bool)[codes] & ~table.ragged
    with_figures = has_figures(reading, table)
    for column in reading.roles.time:
        codes, texts = factorise(table[column])
        keep &= ~np.array([is_missing(text) or is_total(text) for text in texts], bool)[codes]
        # A footnote may run on into the column of periods.
        is_used = np.bincount(codes[with_figures], minlength=len(texts)) > 0
        readable = [
            used or text.isdigit() or is_period(text) for text, used in zip(texts, is_used, strict=True)
        ]
        keep &= np.array(readable, bool)[codes]
    return keep


def _uneven_periods(reading: Reading, table: Table) -> tuple[Codes, Calendar]:
    """The periods of a table without counts. They may be far apart, as censuses are."""
    options = reading.time_options
    codes, texts = period_labels(table, reading.roles.time, options.unit)
    are_years = all(len(text) == 4 for text in texts)
    try:
        scale = scale_of(texts, [], options.date_order, None if are_years else options.unit)
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None
    ticks, step = np.unique(scale.ticks, return_inverse=True)
    labels = tuple(scale.label(int(tick)) for tick in ticks)
    return step[codes], calendar_of(labels, Calendar(unit=scale.calendar_unit or "period"))
