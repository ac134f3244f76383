"""People between and beyond censuses.

With p0 people at the time t0 and p1 at t1, and s = (t - t0) / (t1 - t0),

    linear     p(t) = p0 + s * (p1 - p0)
    geometric  p(t) = p0 * (p1 / p0) ** s

The two censuses are those on either side of t, or else the nearest two.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from ....messages.errors import InputError, listed
from ... import limits
from ...labels import factorise
from ...periods.calendar import Calendar
from ...periods.ordering import scale_of
from ...tables.table import Table
from ..arguments.context import Reading
from .rows import Codes, Mask, Rows, combined, first_rows, present
from .sums import Values, differs, read_exposure

METHODS = ("linear", "geometric")


@dataclass(frozen=True)
class Brackets:
    """For each of some times, the two censuses to go by. All is NaN for a series that has none."""

    earlier: Values
    later: Values
    share: Values
    is_single: Mask

    @classmethod
    def find(cls, series: Codes, time: Values, people: Values, wanted: Codes, when: Values) -> "Brackets":
        """From the `people` of each `series` at each `time`, for the `wanted` series at the times `when`."""
        known = np.flatnonzero(~np.isnan(people))
        known = known[np.lexsort((time[known], series[known]))]
        series, time, people = series[known], np.append(time[known], np.nan), np.append(people[known], np.nan)
        start, end = np.searchsorted(series, wanted), np.searchsorted(series, wanted, "right")
        times = np.unique(np.concatenate([time[:-1], when]))
        keys = series * len(times) + np.searchsorted(times, time[:-1])
        last_before = np.searchsorted(keys, wanted * len(times) + np.searchsorted(times, when), "right") - 1
        first = np.where(start < end, np.maximum(np.minimum(last_before, end - 2), start), -1)
        is_single = end - start == 1
        second = np.where(end - start > 1, first + 1, first)
        span = np.where(is_single, np.inf, time[second] - time[first])
        return cls(people[first], people[second], (when - time[first]) / span, is_single)

    def linear(self) -> Values:
        return self.earlier + self.share * (self.later - self.earlier)

    def held(self) -> Values:
        """Linear between the censuses, and the nearest one's beyond them."""
        return replace(self, share=self.share.clip(0, 1)).linear()

    def geometric(self) -> Values:
        """Linear where a census has nobody, since no rate of growth starts from 0."""
        has_people = (self.earlier > 0) & (self.later > 0)
        ratio = np.divide(self.later, self.earlier, out=np.ones(len(self.share)), where=has_people)
        return np.where(has_people, self.earlier * ratio**self.share, self.linear())


def interpolate(reading: Reading, table: Table, method: str, periods: Calendar | None) -> Table:
    """The table with its blank people filled in. With `periods`, it has a row for each of those instead."""
    if method not in METHODS:
        raise InputError(f"interpolate is 'linear' or 'geometric', not {method!r}.")
    names = present(table, reading.roles.population)
    if not names or not reading.roles.time:
        raise InputError(f"To interpolate, {table.name} needs a column of population and one of periods.")
    rows = Rows.of(reading, table)
    rows.refuse_repeats("To interpolate, each census needs one row for it: choose the rows with where.")
    series = combined(rows.area, rows.kind)
    census_times, times = moments(rows.calendar, periods or rows.calendar)
    if periods is None:
        filled, wanted, step = rows.table, series, rows.step
    else:
        table.refuse_ragged()
        limits.check(int(series.max() + 1) * len(times), limits.ROWS, f"Rows x periods in {table.name}")
        wanted, step = np.divmod(np.arange((series.max() + 1) * len(times)), len(times))
        given = pd.MultiIndex.from_arrays([series, census_times[rows.step]])
        own_row = given.get_indexer(pd.MultiIndex.from_arrays([wanted, times[step]]))
        filled = _row_for_each(
            reading, rows, series, wanted, own_row, np.array(periods.periods, object)[step]
        )

    for name in names:
        people = read_exposure(reading, rows.table, name)
        brackets = Brackets.find(series, census_times[rows.step], people, wanted, times[step])
        values = brackets.linear() if method == "linear" else brackets.geometric()
        values = np.where(brackets.share == 1, brackets.later, values)
        is_beyond = (brackets.share < 0) | (brackets.share > 1)
        runs_out = is_beyond & (values <= 0) & (brackets.held() > 0) | (values < 0)
        filled = filled.with_columns({name: np.where(runs_out, brackets.held(), values)})

        censuses = [rows.calendar.periods[t] for t in np.unique(rows.step[~np.isnan(people)])]
        labels = (periods or rows.calendar).periods
        beyond = [labels[t] for t in np.unique(step[is_beyond])]
        reading.notes.append(
            f"{name!r} was filled in by {method} interpolation from the periods {listed(censuses)} of "
            f"{table.name}. "
            + (f"It is extrapolated in {listed(beyond)}. " if beyond else "")
            + "The fit takes these people as known."
        )
        from_nobody = ((brackets.earlier == 0) != (brackets.later == 0)) & (method == "geometric")
        for marked, text in (
            (brackets.is_single, "has one census only, whose figure holds throughout"),
            (runs_out, "would fall to 0 or less, so keeps the nearest census's figure there"),
            (from_nobody, "is 0 in a census, so was filled in linearly next to it"),
        ):
            if marked.any():
                areas = [rows.areas[k] for k in np.unique(rows.area[first_rows(series)][wanted[marked]])]
                reading.notes.append(f"In {listed(areas)}, {name!r} {text}.")
    return rows.put_back(table, filled, rows.position) if periods is None else filled


def _row_for_each(
    reading: Reading, rows: Rows, series: Codes, wanted: Codes, own_row: Codes, labels: np.ndarray
) -> Table:
    """A row for each `wanted` series and label: its `own_row`, or where that is -1 the series' first.

    Other columns are not interpolated. They are blank in the new rows, unless constant in the series.
    """
    roles = reading.roles
    source = np.where(own_row >= 0, own_row, first_rows(series)[wanted])
    table = rows.table.keep(source)
    columns = {}
    for name in present(table, [*roles.descriptive, *roles.expected]):
        is_unknown = (own_row < 0) & differs(factorise(rows.table[name])[0], series)[source]
        columns[name] = table[name].mask(is_unknown).array
    time = roles.time[0] if len(roles.time) == 1 else "period"
    table = replace(table, frame=table.frame.drop(columns=roles.time)).with_columns({time: labels, **columns})
    reading.roles = replace(roles, time=[time])
    return replace(table, keys=(reading.area, time, *roles.outcome, *roles.strata))


def moments(first: Calendar, second: Calendar) -> tuple[Values, Values]:
    """The middle of each period of two calendars, on one line of time."""
    if "span" in (first.unit, second.unit) and first.periods != second.periods:
        raise InputError("Spans of years need person-time, which cannot be interpolated from censuses.")
    in_years = _middles(first), _middles(second)
    if in_years[0] is not None and in_years[1] is not None:
        return in_years[0], in_years[1]
    if first.periods == second.periods:
        return np.array(first.serials, float), np.array(second.serials, float)
    labels = list(dict.fromkeys([*first.periods, *second.periods]))
    with suppress(InputError):
        ticks = dict(zip(labels, scale_of(labels, [], None, None).ticks, strict=True))
        return np.array([ticks[x] for x in first.periods], float), np.array(
            [ticks[x] for x in second.periods], float
        )
    raise InputError(
        f"Cannot tell where the periods {listed(first.periods, 3)} of the people come among those of the "
        f"counts, {listed(second.periods, 3)}. Write both alike."
    )


def _middles(calendar: Calendar) -> Values | None:
    """In years: 2001.5 for 2001, and 2002 for the financial year 2001-02. None if the labels do not say."""
    if calendar.first_days:
        ends = zip(calendar.first_days, calendar.last_days, strict=True)
        return np.array([(_in_years(first, 0) + _in_years(last, 1)) / 2 for first, last in ends])
    financial = [re.fullmatch(r"(\d{4})[-/](?:\d\d)?\d\d", label) for label in calendar.periods]
    if calendar.unit == "year" and all(financial):
        return np.array([int(found[1]) + 1.0 for found in financial if found])
    return None


def _in_years(day: date, offset: int) -> float:
    """The start of a day, or with an `offset` of 1 its end."""
    length = date(day.year, 12, 31).timetuple().tm_yday
    return day.year + (day.timetuple().tm_yday - 1 + offset) / length
