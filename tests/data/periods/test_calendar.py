from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from arealis.data import Panel
from arealis.data.periods.calendar import Calendar
from arealis.data.periods.ordering import calendar_of, order_periods

SPAN = "span of years, or per year if the populations are person-years"


def read(labels, unit=None):
    return order_periods(labels.split("|"), [], unit=unit)[0]


@pytest.mark.parametrize(
    ("labels", "unit", "duration", "a_year", "first_dates"),
    [
        ("2020|2021", None, "year", 1, "2020-01-01 2020-12-31"),
        ("2020H1|2020H2", None, "half-year", 2, "2020-01-01 2020-06-30"),
        ("2020Q3|2020Q4", None, "quarter", 4, "2020-07-01 2020-09-30"),
        ("Feb 2020|Mar 2020", None, "month", 12, "2020-02-01 2020-02-29"),
        ("Jan-Mar 2020|Apr-Jun 2020", None, "quarter", 4, "2020-01-01 2020-03-31"),
        ("Jan-Feb 2020|Feb-Mar 2020", None, "2 months", 12, "2020-01-01 2020-02-29"),
        ("2020-W53|2021-W01", None, "week", 52, "2020-12-28 2021-01-03"),
        ("2025-W53|2026-W01", None, "week", 52, "2025-12-28 2026-01-03"),
        ("2026-12-12|2026-12-19", "epi-week", "week", 52, "2026-12-06 2026-12-12"),
        ("2020w52|2021w1", None, "week", 52, "2020-12-23 2020-12-31"),
        ("2020-05-09|2020-05-16", None, "week", 52, "2020-05-09 2020-05-09"),
        ("2020-05-09|2020-05-23", None, "14 days", 26, "2020-05-09 2020-05-09"),
        ("2020-05-09|2020-05-10", None, "day", 365, "2020-05-09 2020-05-09"),
        ("2020-01-01|2021-01-01", None, "year", 1, "2020-01-01 2020-01-01"),
        ("2020-05-09", None, "period", 12, "2020-05-09 2020-05-09"),
        ("1991|2001|2011", None, "period", None, "1991-01-01 1991-12-31"),
        ("1991|2001|2011", "year", "year", None, "1991-01-01 1991-12-31"),
        ("2006-07|2007-08", None, "year", 1, ""),
        ("2018/19 Q4|2019/20 Q1", None, "quarter", 4, ""),
        ("2001-03|2004-06", None, SPAN, None, ""),
        ("1979-84|1984-88|1988-93", None, SPAN, None, ""),
        ("1|2|3", None, "period", None, ""),
        ("1|2|3", "month", "month", 12, ""),
    ],
)
def test_what_each_kind_of_period_knows(labels, unit, duration, a_year, first_dates):
    calendar = read(labels, unit)
    assert (calendar.duration, calendar.periods_a_year) == (duration, a_year)
    assert " ".join(map(str, calendar.first_days[:1] + calendar.last_days[:1])) == first_dates
    assert Calendar.from_json(calendar.to_json(), calendar.periods) == calendar
    if unit is None and "w" not in labels:
        assert calendar_of(calendar.periods, Calendar()) == calendar


@pytest.mark.parametrize("system", ["iso-week", "epi-week", "stata-week"])
def test_every_day_is_in_its_own_week_and_weeks_leave_no_gap(system):
    days = [date(2019, 12, 1) + timedelta(k) for k in range(2300)]
    calendar, positions = order_periods(list(map(str, days)), [], unit=system)
    assert all(
        calendar.first_days[t] <= day <= calendar.last_days[t] for day, t in zip(days, positions, strict=True)
    )
    assert calendar.first_days[1:] == tuple(day + timedelta(1) for day in calendar.last_days[:-1])
    long_years = calendar.parts["year"][calendar.parts["week"] == 53].tolist()
    assert long_years == {"iso-week": [2020], "epi-week": [2020, 2025], "stata-week": []}[system]


def test_a_system_of_weeks_is_assumed_unless_something_settles_it():
    assert read("2026-W49|2026-W50").assumed
    assert not read("2026-W49|2026-W50", "iso-week").assumed and not read("2025-W53|2026-W01").assumed


def test_neither_spans_nor_a_long_count_pass_for_months_or_years():
    assert read("2001-03|2004-06").parts == {}
    assert read("|".join(map(str, range(1, 1900)))).duration == "period"


def test_cycles_start_with_the_calendar():
    assert read("2020Q3|2020Q4|2021Q1").places_in_cycle(4).tolist() == [2, 3, 0]
    assert read("2020-04-01|2020-07-01").places_in_cycle(4).tolist() == [1, 2]
    assert read("2026-12-20|2026-12-21").places_in_cycle(7).tolist() == [6, 0]
    assert read("2020-02-28|2020-02-29|2020-03-01").places_in_cycle(365).tolist() == [58, 58, 59]


def test_a_panel_keeps_its_calendar_when_cut_stored_or_counted_again(monthly, months):
    saturdays = pd.Timestamp("2026-05-23") + pd.to_timedelta(7 * np.tile(np.arange(30), 6), "D")
    frame = months.assign(time=saturdays)
    joined = monthly(
        frame.dropna().drop(columns="x"), covariate_table=frame[["area", "time", "x"]], time_unit="epi-week"
    )
    panel = monthly(frame, time_unit="epi-week")
    assert (panel.calendar.unit, str(panel.calendar.last_days[-1])) == ("epi-week", "2026-12-12")
    assert "epidemiological weeks, 2026-06-28 to 2026-12-12" in repr(panel)
    for other in joined, Panel.from_dataset(panel.to_dataset()), panel.recount(notes=[]):
        assert other.calendar == panel.calendar
    arrays = {name: getattr(panel, name)[:, :2] for name in ("cases", "expected", "population")}
    cut = replace(panel, periods=panel.periods[:2], **arrays)
    assert cut.calendar.last_days == panel.calendar.last_days[:2]


def test_categories_are_as_long_as_the_user_says(monthly, months):
    names = [f"wave {chr(97 + k // 6)}{chr(97 + k % 6)}" for k in range(30)]
    frame = months.assign(time=pd.Categorical(names * 6, names, ordered=True))
    assert monthly(frame).calendar.years is None
    assert monthly(frame, time_unit="quarter").calendar.years == 0.25
