"""Every layout of the same figures gives the same panel."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from arealis.data import InputError
from arealis.spatial import Graph

LONG = pd.DataFrame(
    {
        "area": list("aaabbbccc"),
        "year": [2001, 2002, 2003] * 3,
        "cases": [1, 0, 3, 0, 0, 0, 2, 0, 4],
        "pop": [100, 110, 120, 200, 210, 220, 350, 360, 370],
        "x": [1.5, 2, 4, 8, 3, 6, 7, 1, 0],
    }
)


def wide(*columns):
    frame = LONG.pivot(index="area", columns="year", values=list(columns))
    return frame.set_axis([f"{a}_{b}" if columns[1:] else str(b) for a, b in frame], axis=1).reset_index()


@pytest.fixture
def same(read):
    def same(panel):
        assert panel.to_dataset().equals(read(LONG, covariates="x").to_dataset())

    return same


def test_a_column_for_each_period(read, same):
    text = (
        "Title, 2001\n" + wide("cases", "pop", "x").assign(cases_total=9).to_csv(index=False) + "Source: us\n"
    )
    same(read(text, time=None, cases="cases_{time}", population="pop_{time}", covariates="x_{time}"))
    with pytest.raises(InputError, match=r"name the columns as 'cases_\{time\}'"):
        read(text)


def test_bare_periods_beside_a_population(read):
    table = "area,NUTS2,pop,2002*,2001,Total\na,x,10,2,1,3\nb,x,20,,4,4\nc,y,30,<3,0,2\n"
    panel = read(table, time=None, cases="{time}")
    assert (panel.periods, panel.outcomes) == (("2001", "2002"), ("cases",))
    assert_array_equal(panel.cases[..., 0], [[1, 2], [4, np.nan], [0, np.nan]])
    with pytest.raises(InputError, match=r"line 3 \(b, 2001\).*'four'"):
        read(table.replace(",4,", ",four,"), time=None, cases="{time}")
    with pytest.raises(InputError, match="match none in the map"):
        read(table.replace("b,x", "z,x"), time=None, cases="{time}")


def test_years_in_rows_and_months_in_columns(read):
    panel = read("area,year,Jan,Dec,pop\na,2001,1,2,10\na,2002,3,,10\n", cases="{time}")
    assert (panel.periods[0], len(panel.periods)) == ("2001-01", 24)
    assert panel.cases[0, [0, 11, 12], 0].tolist() == [1, 2, 3]


def test_other_tables_of_any_layout(read, same, tmp_path):
    counts = LONG[["area", "year", "cases"]]
    same(read(counts, population_table=LONG[::-1].drop(columns="cases"), covariates="x"))
    same(read(wide("cases"), time=None, cases="{time}", population_table=LONG, covariates="x"))
    (path := tmp_path / "x.csv").write_text(
        LONG.assign(year=LONG["year"].astype(str) + "-07-01")
        .to_csv(sep=";", decimal=",")
        .replace("area", "ID")
    )
    tables = {"population_table": wide("pop"), "covariate_table": [path], "rename": "ID=area"}
    same(read(counts, population="{time}", covariates="x", **tables))
    values = {
        "cases": "value",
        "population": "value",
        "population_table": LONG.rename(columns={"pop": "value"}),
    }
    assert_array_equal(
        read(counts.rename(columns={"cases": "value"}), **values).expected, read(LONG).expected
    )


def test_a_yearly_population_serves_months(read):
    counts = pd.DataFrame({"area": "a", "year": [2001, 2002], "month": [12, 1], "cases": 1})
    dated = counts.assign(when=["Dec 2001", "Jan 2002"])[["area", "when", "cases"]]
    for table, time in (counts, ["year", "month"]), (dated, "when"):
        panel = read(table, time=time, population_table=LONG)
        assert panel.population[..., 0].tolist() == [[100, 110], [200, 210], [350, 360]]
        assert np.isnan(panel.cases[1:]).all()


@pytest.mark.parametrize(
    ("people", "message"),
    [
        (LONG[1:], r"row 0 \(a, 2001\): 'pop' is missing"),
        (pd.concat([LONG, LONG]), "a second row"),
        (LONG.rename(columns={"year": "ano"}), "rename"),
        (LONG.rename(columns={"area": "code"}), "rename"),
        (LONG.assign(year=LONG["year"] + 10), "has the periods '2011'"),
        (LONG.assign(pop="many"), "table of populations, row 0.*not a number"),
    ],
)
def test_a_population_table_that_does_not_fit(read, people, message):
    with pytest.raises(InputError, match=message):
        read(LONG[["area", "year", "cases"]], population_table=people)


def test_another_table_gives_lags_a_history(read):
    panel = read(LONG[LONG["year"] > 2001].drop(columns="x"), covariate_table=LONG, columns="x")
    assert panel.periods == ("2002", "2003")
    assert panel.columns["x"].lagged(1)[0].ravel().tolist() == [1.5, 2]


CASES = LONG.loc[LONG.index.repeat(LONG["cases"]), ["area", "year"]]


def test_a_row_for_each_case(read, same):
    options = {"line_list": True, "population_table": LONG, "covariates": "x"}
    same(read(CASES, cases=None, **options))
    same(read(LONG[LONG["cases"] > 0], **options))
    dated = CASES.assign(year=[f"{y}-{k + 1:02}-15" for k, y in enumerate(CASES["year"])])
    same(read(dated.to_csv() + "Source: us\n", cases=None, time_unit="year", **options))
    for table, message in (
        (dated, "time_unit"),
        (CASES.replace("c", "*c"), "match none"),
        (CASES.replace("c", ""), "empty"),
    ):
        with pytest.raises(InputError, match=message):
            read(table, cases=None, **options)


def test_strata_without_a_case_keep_their_people(read):
    ages = {"child": 50, "young": 100, "old": 30, "T": 180}
    people = pd.DataFrame(
        [(a, age, n * k) for k, a in enumerate("abc", 1) for age, n in ages.items()],
        columns=["area", "age", "pop"],
    )
    cases = pd.DataFrame({"area": list("aaab"), "age": ["old", "Old", "young", "old"], "kind": list("uvuu")})
    panel = read(
        cases, time=None, cases=None, outcome="kind", strata="age", line_list=True, population_table=people
    )
    assert panel.cases[:, 0].tolist() == [[2, 1], [1, 0], [0, 0]]
    assert panel.population[:, 0, 0].tolist() == [180, 360, 540]
    assert_allclose(panel.expected[:, 0, 0], [0.5, 1, 1.5])


@pytest.mark.parametrize(
    "ids", [["01003", "01011", "11001"], ["1-3", "1-11", "11-1"], ["3, 1", "11, 1", "1, 11"]]
)
def test_an_area_in_two_columns(read, ids):
    table = pd.DataFrame({"state": [1, 1, 11], "county": [3, 11, 1], "cases": [1, 2, 4], "pop": 10})
    panel = read(table, Graph.from_edges(ids, []), area=["state", "county"], time=None)
    assert [panel.cases[panel.areas.index(name)].item() for name in ids] == [1, 2, 4]


@pytest.mark.parametrize("code", [-666666666, -999, -9999.9, -99])
@pytest.mark.parametrize("role", ["covariates", "columns"])
def test_a_code_for_no_value_is_refused(read, code, role):
    table = LONG.assign(x=[code, *range(0, 80000, 10000)])
    with pytest.raises(InputError, match=f"row 0.*'{code}'.*missing value"):
        read(table, **{role: "x"})


def test_other_extremes_are_noted_or_left_alone(read):
    assert "999 (row 0) was used" in read(LONG.assign(x=[999, *range(8)]), covariates="x").notes[0]
    for values in [-999, *range(-900, 700, 200)], [-1, 0, 1] * 3, [99, *range(20, 100, 10)]:
        assert read(LONG.assign(x=values), covariates="x").notes == ()
    table = LONG.assign(x=[-999, *range(8)], cases=[None, *range(8)])
    assert (
        read(table, covariates="x", standardise=False, suppressed="-999=unobserved").covariates["x"].min()
        == 0
    )
