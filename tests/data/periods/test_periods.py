import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from arealis.data import InputError
from arealis.data.periods import ordering


def order_periods(*arguments, **options):
    calendar, positions = ordering.order_periods(*arguments, **options)
    return calendar.periods, positions


@pytest.mark.parametrize(
    ("labels", "periods", "positions"),
    [
        ("2004|2001.0|2002", "2001|2002|2003|2004|2005", [3, 0, 1]),
        ("10|9", "9|10|11", [1, 0]),
        ("1991|2011|2001", "1991|2001|2011|2021", [0, 2, 1]),
        ("Week 10|week 9", "Week 9|Week 10|Week 11", [1, 0]),
        ("2001-02|1999-00|2002–03", "1999-00|2000-01|2001-02|2002-03|2003-04", [2, 0, 3]),
        ("2001/2002|2002/2003", "2001/2002|2002/2003|2003/2004", [0, 1]),
        ("2001-03|2004-06", "2001-03|2004-06|2007-09", [0, 1]),
        ("1988-93|1979-84|1984-88", "1979-84|1984-88|1988-93|1988-93 +1", [2, 0, 1]),
        ("2001-02|2001-01|2001-04", "2001-01|2001-02|2001-03|2001-04|2001-05", [1, 0, 3]),
        ("Jan 2002|December 2001", "2001-12|2002-01|2002-02", [1, 0]),
        ("200112|200201", "2001-12|2002-01|2002-02", [0, 1]),
        ("2001M11|12/2001", "2001-11|2001-12|2002-01", [0, 1]),
        ("Q1 2002|2001Q3|2001-q4", "2001-Q3|2001-Q4|2002-Q1|2002-Q2", [2, 0, 1]),
        ("2001H2|2002H1", "2001-H2|2002-H1|2002-H2", [0, 1]),
        ("2021-W01|2020-W53", "2020-W53|2021-W01|2021-W02", [1, 0]),
        ("2001-01-31|2001-02-28", "2001-01-31|2001-02-28|2001-03-31", [0, 1]),
        ("01/01/2002|01/01/2001", "2001-01-01|2002-01-01|2003-01-01", [1, 0]),
        ("25/12/2001|01/01/2002", "2001-12-25|2002-01-01|2002-01-08", [0, 1]),
        ("12/31/2001|Jan 1, 2002", "2001-12-31|2002-01-01|2002-01-02", [0, 1]),
        ("201852|201901|201851", "2018-W51|2018-W52|2019-W01|2019-W02", [1, 2, 0]),
        ("2020-52|2020-53|2021-01", "2020-W52|2020-W53|2021-W01|2021-W02", [0, 1, 2]),
        ("52/2019|1/2020", "2019-W52|2020-W01|2020-W02", [0, 1]),
        ("2014-W53|2015-W01", "2014-W53|2015-W01|2015-W02", [0, 1]),
        ("201552|201601", "2015-W52|2016-W01|2016-W02", [0, 1]),
        ("2015-W51|2015-W52|2016-W01", "2015-W51|2015-W52|2015-W53|2016-W01|2016-W02", [0, 1, 3]),
        ("SE 52/2019|2020 Week 01 ending January 04, 2020", "2019-W52|2020-W01|2020-W02", [0, 1]),
        ("20183|20184|20191", "2018-Q3|2018-Q4|2019-Q1|2019-Q2", [0, 1, 2]),
        ("20181|20182|20191", "2018-H1|2018-H2|2019-H1|2019-H2", [0, 1, 2]),
        ("201812|20191", "2018-12|2019-01|2019-02", [0, 1]),
        ("122018|012019", "2018-12|2019-01|2019-02", [0, 1]),
        ("2018365|2019001", "2018-12-31|2019-01-01|2019-01-02", [0, 1]),
        ("201819|201920", "2018/19|2019/20|2020/21", [0, 1]),
        ("200102|200203", "2001/02|2002/03|2003/04", [0, 1]),
        ("Dec-99|Jan-00", "1999-12|2000-01|2000-02", [0, 1]),
        ("19-Dec|20-Jan", "2019-12|2020-01|2020-02", [0, 1]),
        ("11/19|12/19|01/20", "2019-11|2019-12|2020-01|2020-02", [0, 1, 2]),
        ("Q4-19|20Q1", "2019-Q4|2020-Q1|2020-Q2", [0, 1]),
        ("2019T4|2020T1", "2019-Q4|2020-Q1|2020-Q2", [0, 1]),
        ("1/26/20|2/2/20", "2020-01-26|2020-02-02|2020-02-09", [0, 1]),
        ("31-Dec-68|31-Dec-69", "1968-12-31|1969-12-31|1970-12-31", [0, 1]),
        ("2020-03-01 00:00:00 CET|2020-04-01 00:00:00 CEST", "2020-03-01|2020-04-01|2020-05-01", [0, 1]),
        ("2020-02-29T23:00:00Z|2020-03-31T22:00:00.000Z", "2020-03-01|2020-04-01|2020-05-01", [0, 1]),
        ("2020-03-01T00:00:00Z|2020-03-31T23:00:00Z", "2020-03-01|2020-04-01|2020-05-01", [0, 1]),
        ("2020-03-01T05:00:00Z|2020-04-01T04:00:00+00:00", "2020-03-01|2020-04-01|2020-05-01", [0, 1]),
        ("2020-03-31 23:59:59|2020-04-30 11:59:59 PM", "2020-03-31|2020-04-30|2020-05-31", [0, 1]),
        (
            "2019¹|2020*|2021 (provisional)|2022 [note 3]|2023p",
            "2019|2020|2021|2022|2023|2024",
            [0, 1, 2, 3, 4],
        ),
        ("Dec., 2022|Jan., 2023 (provisional and partial)", "2022-12|2023-01|2023-02", [0, 1]),
        ("2019 (Q4)|2020 (Q1)", "2019-Q4|2020-Q1|2020-Q2", [0, 1]),
        ("99/00|00/01", "1999/00|2000/01|2001/02", [0, 1]),
        ("2018/19 Q4|Q1 2019/20", "2018/19 Q4|2019/20 Q1|2019/20 Q2", [0, 1]),
        ("2016/17 - 18/19|2015/16 - 17/18", "2015/16 - 17/18|2016/17 - 18/19|2017/18 - 19/20", [1, 0]),
        (
            "2012-13 to 2014-15|2015-16 to 2017-18",
            "2012-13 to 2014-15|2015-16 to 2017-18|2018-19 to 2020-21",
            [0, 1],
        ),
        ("FY19 Q4|Q1 FY2020", "FY2019 Q4|FY2020 Q1|FY2020 Q2", [0, 1]),
        ("Oct-Dec 2018|Jan-Mar 2019", "2018-10 to 2018-12|2019-01 to 2019-03|2019-04 to 2019-06", [0, 1]),
        ("2018.4|2019.1", "2018-Q4|2019-Q1|2019-Q2", [0, 1]),
        ("2019S2|2020S1", "2019-H2|2020-H1|2020-H2", [0, 1]),
        ("Nov-19", "Nov-19|Nov-19 +1", [0]),
        ("the survey", "the survey|the survey +1", [0]),
    ],
)
def test_periods_are_ordered_filled_and_extended(labels, periods, positions):
    assert order_periods(labels.split("|"), [], forecast=1) == (tuple(periods.split("|")), positions)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("2013|20144", "20144 is not a year"),
        ("2012|2013|2041", "jump from '2013' to '2041'"),
        ("1|2|999999999", "jump"),
        ("before|after", "Cannot tell where the period 'before'"),
        ("Jan 01|Jan 02", "Cannot tell"),
        ("2001|2002|2001-Q1", "not all of one kind"),
        ("2001-02|2002-03|2001-2003", "one contains another"),
        ("01/02/2001|01/03/2001", "day or the month first"),
        ("2001-01-03|2001-01-14|2001-02-10", "not evenly spaced"),
        ("2019-W52|2019-W53", "ISO year 2019 has no week 53"),
        ("201812|201813|201901", "Set time_unit"),
        ("201801|201802|201803|201804|201901", "a month or a quarter"),
        ("1851|1852|1901|1902", "Set time_unit"),
        ("Nov-19|Nov-26|Dec-03", "a year or a day"),
        ("2019 spring|2019 autumn", "Cannot tell"),
        ("01/02/20|01/03/20", "day or the month first"),
        ("36892|37257", "day number"),
    ],
)
def test_doubtful_periods_are_refused(labels, message):
    with pytest.raises(InputError, match=message):
        order_periods(labels.split("|"), [])


def test_the_order_of_day_and_month_can_be_given():
    labels = ["01/02/2001", "01/03/2001"]
    assert order_periods(labels, [], date_order="dmy")[0] == ("2001-02-01", "2001-03-01")
    assert order_periods(labels, [], date_order="mdy")[0] == ("2001-01-02", "2001-01-03")


@pytest.mark.parametrize(
    ("labels", "unit", "periods"),
    [
        ("202001|202002", "week", "2020-W01|2020-W02"),
        ("201804|201901", "quarter", "2018-Q4|2019-Q1"),
        ("1852|1901", "week", "2018-W52|2019-W01"),
        ("2015-W52|2016-W01", "epi-week", "2015-W52|2016-W01"),
        ("Jan 01|Jan 02", "month", "2001-01|2002-01"),
        ("2001-01-03|2001-01-14 08:30|2001-02-10", "month", "2001-01|2001-02"),
        ("2015-01-03|2015-01-04", "epi-week", "2014-W53|2015-W01"),
        ("2015-01-04|2015-01-05", "iso-week", "2015-W01|2015-W02"),
    ],
)
def test_the_unit_settles_codes_and_gathers_dates(labels, unit, periods):
    assert order_periods(labels.split("|"), [], unit=unit)[0] == tuple(periods.split("|"))


def test_weeks_follow_their_calendars():
    days = pd.date_range("1999-12-20", "2030-01-10", freq="5D")
    periods, positions = order_periods(list(days.astype(str)), [], unit="iso-week")
    assert [periods[k] for k in positions] == list(days.strftime("%G-W%V"))
    periods, _ = order_periods(list(days.astype(str)), [], unit="epi-week")
    assert [period[:4] for period in periods if period.endswith("53")] == [
        "2003",
        "2008",
        "2014",
        "2020",
        "2025",
    ]


@pytest.mark.parametrize(
    ("columns", "options", "periods"),
    [
        ({"year": [2020, 2019], "month": [1, 12]}, {}, "2019-12|2020-01"),
        ({"Mes": ["Jan", "December"], "y": ["2020*", "2019"]}, {}, "2019-12|2020-01"),
        ({"year": [2015, 2014], "epi_week": [1, 53]}, {}, "2014-W53|2015-W01"),
        ({"year": [2001, 2000], "month": [2, 1]}, {"where": "year=2001"}, "2001-02"),
        ({"year": [20, 19], "part": ["Q1", "Q4"]}, {}, "2019-Q4|2020-Q1"),
        ({"year": [2020, 2019], "part": [1, 4]}, {"time_unit": "quarter"}, "2019-Q4|2020-Q1"),
        ({"year": ["2019/20", "2018/19"], "quarter": [1, 4]}, {}, "2018/19 Q4|2019/20 Q1"),
        ({"day": [1, 31], "month": [1, 12], "year": [2020, 2019]}, {}, "2019-12-31|2020-01-01"),
        ({"Year": [2020, 2019], "Month Code": ["2020/01", "2019/12"]}, {}, "2019-12|2020-01"),
    ],
)
def test_several_columns_make_a_period(read, columns, options, periods):
    panel = read(
        pd.DataFrame(columns | {"area": "a", "cases": [2, 1], "pop": 10}), time=list(columns), **options
    )
    assert panel.periods == tuple(periods.split("|"))
    assert panel.cases[0, -1, 0] == 2


def test_a_part_of_the_year_is_not_guessed(read):
    table = pd.DataFrame({"year": [2020, 2019], "part": [1, 4], "area": "a", "cases": 1, "pop": 10})
    with pytest.raises(InputError, match="set time_unit"):
        read(table, time=["year", "part"])


def test_a_longer_step_is_named():
    notes = []
    order_periods(["2001", "2006"], notes)
    assert "5 years apart" in notes[0]


@pytest.mark.parametrize(
    ("column", "periods"),
    [
        (pd.to_datetime(["2001-04-01", "2001-01-01"]), ("2001-01-01", "2001-04-01")),
        (pd.PeriodIndex(["2002Q1", "2001Q4"], freq="Q"), ("2001-Q4", "2002-Q1")),
        (pd.Categorical(["after", "before"], ["before", "after"], ordered=True), ("before", "after")),
    ],
)
def test_pandas_time_types(read, column, periods):
    panel = read(pd.DataFrame({"area": "a", "year": column, "cases": [2, 1], "pop": 10}))
    assert panel.periods == periods
    assert panel.cases[0].ravel().tolist() == [1, 2]


PIECES = st.sampled_from(
    [
        *"0123-/ .,QWM",
        "2001",
        "1999",
        "2002",
        "02",
        "12",
        "31",
        "Jan",
        "FY",
        "²",
        "9999",
        "53",
        "19",
        "(p)",
        "*",
        " 23:00Z",
        " - ",
    ]
)


@settings(derandomize=True, deadline=None, max_examples=500, database=None)
@given(st.lists(st.lists(PIECES, min_size=1, max_size=5).map("".join) | st.text(), min_size=1, max_size=3))
def test_any_labels_are_read_or_refused(labels):
    try:
        periods, positions = order_periods(labels, [], forecast=1)
    except InputError:
        return
    assert len(set(periods)) == len(periods)
    assert (min(positions), max(positions)) == (0, len(periods) - 2)
    assert order_periods(labels[::-1], [])[1] == positions[::-1]


@settings(derandomize=True, deadline=None, max_examples=100, database=None)
@given(
    st.sampled_from([("Y", "%Y"), ("M", "%b %Y"), ("M", "%Y-%m"), ("Q", "Q%q %Y"), ("D", "%d %B %Y")]),
    st.dates(pd.Timestamp("1950").date(), pd.Timestamp("2050").date()),
    st.permutations([0, 1, 2, 5, 11]),
)
def test_calendar_labels_land_at_their_offsets(form, start, offsets):
    labels = [(pd.Period(start, form[0]) + offset).strftime(form[1]) for offset in offsets]
    assert order_periods(labels, [])[1] == offsets
