"""Headers of two rows, and a column for each area."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from arealis.data import InputError

PEOPLE = pd.DataFrame({"area": list("abc"), "pop": [10, 20, 30]})
BODY = "a,1,2,7,8,10\nb,3,4,7,8,20\nc,5,6,7,8,30\n"
CASES = [[1, 2], [3, 4], [5, 6]]


@pytest.mark.parametrize(
    ("header", "cases"),
    [
        ("area,rape,,theft,,pop\n,2001,2002,2001,2002,", "rape {time}"),
        ("A title\n,rape,,theft,,\narea,2001,2002,2001,2002,pop", "rape {time}"),
        ("area,rape,rape,theft,theft,pop\narea,2001,2002,2001,2002,pop", "rape {time}"),
        ("area,2001,2002,2001,2002,pop\n,rape,rape,theft,theft,persons", "{time} rape"),
    ],
)
def test_a_measure_above_or_below_its_periods(read, tmp_path, header, cases):
    text = f"{header}\n{BODY}"
    book = openpyxl.Workbook()
    for line in text.splitlines():
        book.active.append([int(cell) if cell.isdigit() else cell or None for cell in line.split(",")])
    book.save(tmp_path / "book.xlsx")
    for table in text, tmp_path / "book.xlsx":
        panel = read(table, time=None, cases=cases)
        assert (panel.outcomes, panel.periods) == (("rape",), ("2001", "2002"))
        assert panel.cases[..., 0].tolist() == CASES
        assert panel.population[:, 0, 0].tolist() == [10, 20, 30]


@pytest.mark.parametrize(
    "header", ["area,2019,,2020,,pop\n,Nov,Dec,Jan,Feb,", ",2019,,2020,,\narea,Nov,Dec,Jan,Feb,pop"]
)
def test_years_above_their_months(read, header):
    panel = read(f"{header}\n{BODY}", time=None, cases="{time}")
    assert panel.periods == ("2019-11", "2019-12", "2020-01", "2020-02")
    assert panel.cases[0].ravel().tolist() == [1, 2, 7, 8]


def test_a_heading_that_spans_columns_is_not_read_as_its_first(read):
    text = f"area,rape,,theft,,pop\n,girls,women,girls,women,\n{BODY}"
    with pytest.raises(InputError, match="no column 'rape'.*'rape girls', 'rape women'"):
        read(text, time=None, cases="rape")
    assert read(text, time=None, cases=["rape girls", "rape women"]).cases[:, 0].tolist() == CASES


def test_a_first_row_without_an_area_is_no_header(read):
    text = "area,cases,,pop\n,9,p,60\na,1,,10\nb,3,,20\nc,5,,30\n"
    assert read(text, time=None, drop_unmatched=True).cases.ravel().tolist() == [1, 3, 5]


def test_a_data_frame_with_two_levels_of_columns(read):
    text = f"area,rape,rape,theft,theft,pop\narea,2001,2002,2001,2002,pop\n{BODY}"
    panel = read(pd.read_csv(io.StringIO(text), header=[0, 1]), time=None, cases="rape {time}")
    assert panel.cases[..., 0].tolist() == CASES


@pytest.mark.parametrize(
    "header", ["year,a,b,c,Total", "year,area\n,a,b,c,Total", "year,county,,,\n,a,b,c,Total"]
)
def test_a_column_for_each_area(read, header):
    panel = read(f"{header}\n2001,1,3,5,9\n2002,2,4,6,12\n", cases="{area}", population_table=PEOPLE)
    assert panel.cases[..., 0].tolist() == CASES
    assert panel.account.in_files == {"cases": (42, 42)}


def test_cases_and_people_for_each_area(read):
    text = "year,n_a,n_b,pop_a,pop_b\n2001,1,3,10,20\n2002,2,4,11,21\n"
    panel = read(text, cases="n_{area}", population="pop_{area}")
    assert panel.cases[:2, :, 0].tolist() == CASES[:2]
    assert panel.population[:2, :, 0].tolist() == [[10, 11], [20, 21]]


def test_blanks_are_zeros_only_if_the_user_says_so(read):
    text, options = "year,a,b,c\n2001,1,,\n2002,,4,6\n", {"cases": "{area}", "population_table": PEOPLE}
    panel = read(text, **options)
    assert_array_equal(panel.cases[:, 0, 0], [1, np.nan, np.nan])
    assert any("--suppressed '=0'" in note for note in panel.notes)
    assert read(text, **options, suppressed="=0").cases[:, 0, 0].tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,a,b,d\n2001,1,2,4\n", "match none in the map.*'d'"),
        ("year,a,b,a\n2001,1,2,4\n", "several columns for one area"),
        ("year,area,cases\n2001,a,2\n", "a column for each area"),
    ],
)
def test_columns_that_are_not_the_maps_areas(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, cases="{area}", population_table=PEOPLE)


@pytest.mark.parametrize(
    ("header", "cases", "unread"),
    [
        ("area,rape,,,,pop\n,2001,2002,2003,Unknown,", "rape {time}", "'rape Unknown'"),
        ("area,rape,,,,pop\n,2001,20O2,2003,2004,", "rape {time}", "'rape 20O2'"),
        ("area,rape,,,,pop\n,2001,2002,2003,Latest,", "{time}", "'Latest'"),
        ("area,rape,,,,pop\n,2001,2002,2003,,", "rape {time}", "'number 5, which has no heading'"),
        ("area,Janury 19,2019-02,2019-03,2019-04,pop", "{time}", "'Janury 19'"),
        ("area,n_2001,n_2002,n_2003,n_unknown,pop", "n_{time}", "'n_unknown'"),
        ("area,n_2001,n_2002,n_2003,n_total,pop", "n_{time}", None),
        ("area,n_2001,n_2002,n_2003,schools,pop", "n_{time}", None),
    ],
)
def test_a_column_of_counts_that_is_no_period_is_named(read, tmp_path, header, cases, unread):
    text = f"{header}\n{BODY}"
    tables = [text]
    if "\n" not in header:
        pd.read_csv(io.StringIO(text)).to_parquet(tmp_path / "counts.parquet")
        tables.append(tmp_path / "counts.parquet")
    for table in tables:
        notes = [note for note in read(table, time=None, cases=cases).notes if "were not read" in note]
        assert [f"columns {unread} were" in note for note in notes] == ([True] if unread else [])


def test_a_column_of_counts_without_its_area_is_named(read):
    panel = read("year,a,b,\n2001,1,2,3\n2002,4,1,6\n", cases="{area}", population_table=PEOPLE)
    assert any("'number 4, which has no heading' were not read as areas" in note for note in panel.notes)
