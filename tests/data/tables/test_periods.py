import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from arealis.data import InputError
from arealis.data.tables.periods import order_periods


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
    [*"0123-/ .,QWM", "2001", "1999", "2002", "02", "12", "31", "Jan", "FY", "²", "9999"]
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
