"""Codes, periods and neighbours as agencies and statistical programs write them."""

import io

import pandas as pd
import pytest

from arealis.data import InputError
from arealis.data.tables.formats.statistical import read_stata

ROWS = pd.DataFrame({"area": list("abc"), "year": 2001, "cases": [1, 2, 3], "pop": 50_000})


@pytest.mark.parametrize("joined", [False, True])
@pytest.mark.parametrize(("value", "word"), [(-999, "-999"), (-3.4028235e38, "-3.4028235e+38")])
def test_the_advice_on_a_code_works(read, joined, value, word):
    frame = pd.concat([ROWS.assign(z=[1, 2, 4]), ROWS.assign(year=2002, z=[3, 5, value], cases=[1, 2, None])])
    options = {"covariates": "z", "standardise": False}
    if joined:
        frame, options["covariate_table"] = frame.drop(columns="z"), frame[["area", "year", "z"]]
    with pytest.raises(InputError, match="=real"):
        read(frame, **options)
    for meaning, last in ("real", value), ("unobserved", 4):
        panel = read(frame, **options, suppressed={word: meaning})
        assert panel.covariates["z"].ravel()[-1] == last


def test_codes_among_counts_and_populations(read):
    frame = pd.concat([ROWS, ROWS.assign(year=2002, cases=[1, 2, 9999], pop=[4e4, 6e4, 99999999])])
    assert [note.split(" (")[0] for note in read(frame).notes] == ["In 'cases', 9999", "In 'pop', 99999999"]


@pytest.mark.parametrize(
    ("labels", "periods"),
    [
        ("2019JJ00|2020JJ00", "2019|2020"),
        ("2019KW04|2020KW01", "2019-Q4|2020-Q1"),
        ("2019KW04|2019KW05", "2019-W04|2019-W05"),
        ("2019MM12|2020MM01", "2019-12|2020-01"),
        ("2019K4|2020K1", "2019-Q4|2020-Q1"),
        ("2019U52|2020U01", "2019-W52|2020-W01"),
        ("4 Q 2019|1 Q 2020", "2019-Q4|2020-Q1"),
        ("52 WK 2019|1 WK 2020", "2019-W52|2020-W01"),
        ("Mid-2019|Mid-2020", "2019|2020"),
        ("Year ending March 2019|Year ending March 2020", "2019-03|2020-03"),
        ("Week 01 ending January 04, 2020|Week 02 ending January 11, 2020", "2020-01-04|2020-01-11"),
    ],
)
def test_periods(read, labels, periods):
    frame = pd.concat([ROWS.assign(year=label) for label in labels.split("|")])
    assert "|".join(read(frame).periods) == periods


def test_stata_weeks(read, tmp_path):
    days = pd.to_datetime(["2020-12-16", "2020-12-23", "2021-01-01", "2021-01-08"])  # ISO has a week 53.
    frame = pd.concat([ROWS.assign(year=day) for day in days])
    frame.to_stata(tmp_path / "weeks.dta", convert_dates={"year": "tw"}, write_index=False)
    calendar = read(tmp_path / "weeks.dta").calendar
    assert calendar.periods == ("2020-W51", "2020-W52", "2021-W01", "2021-W02")
    assert calendar.first_days == tuple(days.date) and str(calendar.last_days[1]) == "2020-12-31"
    frame[-2 * len(ROWS) :].to_stata(tmp_path / "days.dta", convert_dates={"year": "td"}, write_index=False)
    assert read(tmp_path / "days.dta").periods == ("2021-01-01", "2021-01-08")


@pytest.mark.parametrize("unit", ["tc", "td", "tw", "tm", "tq", "th", "ty"])
def test_only_stata_s_weeks_are_taken_for_weeks(unit):
    frame, file = pd.DataFrame({"time": pd.to_datetime(["1959-01-01", None, "2019-01-01"])}), io.BytesIO()
    frame.to_stata(file, convert_dates={"time": unit}, write_index=False)
    found = read_stata("dates.dta", file.getvalue())["time"].dropna()
    assert list(found) == (["1959w1", "2019w1"] if unit == "tw" else list(frame["time"].dropna()))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("spmatrix.txt", "3\n1 0 0 1\n2 0 0 1\n3 .5 .5 0\n"),
        ("bayesx.gra", "3\n3\n2\n1 2\n1\n1\n0\n2\n1\n0\n"),
        ("arcgis.csv", "OID_,src_ID,nbr_ID,LENGTH\n1,1,3,9.5\n2,3,1,9.5\n3,2,3,4\n4,3,2,4\n"),
        ("census.txt", "County Name|County GEOID|Neighbor Name|Neighbor GEOID\nA|1|C|3\nA|1|A|1\nB|2|C|3\n"),
    ],
)
def test_neighbours(read, tmp_path, name, text):
    (tmp_path / name).write_text(text)
    panel = read(ROWS.assign(area=[1, 2, 3]), tmp_path / name)
    assert panel.areas == ("1", "2", "3") and panel.graph.edges.tolist() == [[0, 2], [1, 2]]


def test_a_heading_that_is_passed_over_is_named(read):
    text = "area,pop,Census 2011,2018,2019,Provisional 2020\n" + "".join(f"{a},90,80,1,2,3\n" for a in "abc")
    panel = read(text, time=None, cases="{time}")
    assert panel.periods == ("2018", "2019")
    assert len(panel.notes) == 1 and "columns 'Provisional 2020' were not read" in panel.notes[0]


def test_rows_keep_their_numbers_when_cells_are_added(read):
    events = pd.DataFrame({"area": ["a", "b"], "year": 2001})
    with pytest.raises(InputError, match=r"row 0 \(a, 2001\)"):
        people = pd.concat([ROWS[1:], ROWS[:1].assign(year=2002)])
        read(events, cases=None, line_list=True, population_table=people)


def test_the_blank_of_spss_and_the_unknown_age_of_wonder(read):
    assert read(ROWS.assign(cases=[1, 2, "#NULL!"])).counted.sum() == 2
    with pytest.raises(InputError, match="leave them out with where"):
        read(ROWS.assign(pop=[10, 20, "Not Applicable"]))
