"""What the cells of a well-formed table mean."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from arealis.data import InputError, read_panel
from arealis.spatial import Graph

nan = np.nan
TABLE = """area,year,cases,pop,x,zone
a,2001,1,100,1,town
a,2002,2,100,2,town
b,2001,3,200,4,farm
b,2002,4,200,8,Farm
c,2001,5,300,3,city
c,2002,9,300,6,city.
"""


def test_expected_counts_use_the_overall_rate(read):
    assert_allclose(read(TABLE).expected[..., 0], [[2, 2], [4, 4], [6, 6]])


def test_long_and_wide_tables_agree(read):
    wide = pd.DataFrame({"area": list("abc"), "year": 2001, "pop": [10, 20, 30], "x": [1.0, 2, 6]})
    wide = wide.assign(theft=[1, 2, 3], arson=[6, 0, 6])
    long = wide.melt(["area", "year", "pop", "x"], var_name="crime", value_name="cases")
    for panel in (
        read(wide, cases=["theft", "arson"], covariates="x"),
        read(long, outcome="crime", covariates="x"),
    ):
        assert panel.outcomes == ("theft", "arson")
        assert_allclose(panel.expected[:, 0], [[1, 2], [2, 4], [3, 6]])
        assert_allclose(panel.covariates["x"][:, 0, 1], np.array([-2, -1, 3]) / 7**0.5)


def test_each_outcome_may_have_its_own_expected_column(read):
    table = "area,u,v,eu,ev\na,1,2,1.5,2.5\nb,3,4,3.5,4.5\nc,0,0,1,2\n"
    panel = read(table, time=None, cases=["u", "v"], population=None, expected=["eu", "ev"])
    assert panel.periods == ("all",)
    assert panel.population is None
    assert_array_equal(panel.expected[:, 0], [[1.5, 2.5], [3.5, 4.5], [1, 2]])


@pytest.mark.parametrize("blank", ["", "NA", "n/a", ".."])
def test_a_blank_count_is_unobserved_and_out_of_the_rate(read, blank):
    panel = read(TABLE.replace("2002,9", f"2002,{blank}"))
    assert np.isnan(panel.cases[2, 1, 0])
    assert panel.observed.sum() == 5
    assert_allclose(panel.expected[2, 1], 300 * 15 / 900)
    assert "not zero" in panel.notes[0]


def test_an_area_without_rows_stays_in_the_graph(read):
    panel = read("area,year,cases,pop,x\na,2001,1,10,1\nc,2001,2,10,3\n", covariates="x")
    assert panel.graph.degrees.tolist() == [1, 2, 1]
    assert_array_equal(panel.cases.ravel(), [1, nan, 2])
    assert_allclose(panel.covariates["x"].ravel(), [-(0.5**0.5), 0, 0.5**0.5])
    assert "'b'" in panel.notes[0]
    assert "'x' is unknown" in panel.notes[1]


def test_a_skipped_year_is_unobserved(read):
    panel = read(TABLE + "a,2004,1,100,7,town\n", covariates="x", standardise=False)
    assert panel.periods == ("2001", "2002", "2003", "2004")
    assert not panel.observed[:, 2].any()
    assert panel.covariates["x"][0, :, 0].tolist() == [1, 2, 2, 7]
    assert "'2003'" in panel.notes[0]


def test_nobody_at_risk_carries_no_information(read):
    panel = read(TABLE.replace("2001,1,100", "2001,0,0").replace("2002,2,100", "2002,<5,0"))
    assert panel.expected[0].tolist() == panel.cases[0].tolist() == [[0], [0]]
    assert not panel.observed[0].any()
    assert panel.censored is None


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b,2001,2,0,4", "'pop' is 0"),
        ("b,2001,1-4,0,4", "'pop' is 0"),
        ("b,2001,2,,4", "'pop' is missing"),
        ("b,2001,2,-5,4", "negative"),
        ("b,2001,-1,200,4", "negative"),
        ("b,2001,2.5,200,4", "whole number"),
        ("b,2001,1e20,200,4", "limit"),
        ("b,2001,4-1,200,4", "no count satisfies"),
        ("b,2001,<0,200,4", "no count satisfies"),
        ("b,2001,3,200,", "'x' is missing"),
        ("b,2001,3,200,high", "'high', which is not a number"),
    ],
)
def test_a_bad_cell_is_named(read, row, message):
    with pytest.raises(InputError, match=rf"line 4 \(b, 2001\): .*{message}"):
        read(TABLE.replace("b,2001,3,200,4", row), covariates="x")


def test_a_duplicate_names_both_rows(read):
    with pytest.raises(InputError, match=r"line 8 \(B, 2001.0\): a duplicate of the cell in line 4"):
        read(TABLE + "B,2001.0,3,200,4,farm\n")


@pytest.mark.parametrize(("count", "word"), [("0", "zero"), ("", "missing")])
def test_an_outcome_needs_some_cases(read, count, word):
    with pytest.raises(InputError, match=f"All counts of 'cases' are {word}"):
        read(f"area,year,cases,pop\na,2001,{count},10\nb,2001,{count},10\n")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"population": None}, "population or of expected"),
        ({"population": "cases"}, "more than one purpose"),
        ({"cases": ["cases", "x"], "outcome": "zone"}, "one column of cases"),
        ({"population": ["pop", "x"]}, "one for each"),
        ({"forecast": -1}, "forecast"),
        ({"forecast": 10**12}, "limit"),
        ({"rates": {"a": 0.1}}, "strata"),
        ({"categorical": "x"}, "not among the covariates"),
        ({"time": None}, "name it as time"),
    ],
)
def test_options_that_do_not_fit_are_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read(TABLE, **options)


def test_too_many_cells_are_refused(read):
    table = pd.DataFrame({"area": "0", "year": np.arange(1, 1001), "cases": 1, "pop": 10})
    with pytest.raises(InputError, match="30,000 areas x 1,000 periods.*over the limit"):
        read(table, Graph.from_edges(range(30_000), []))


def test_covariates_are_standardised_or_dummy_coded(read):
    panel = read(TABLE, covariates=["zone"], reporting_covariates=["x"])
    x = np.array([1, 2, 4, 8, 3, 6])
    assert_allclose(panel.reporting_covariates["x"].ravel(), (x - 4) / x.std(ddof=1))
    dummies = {name: values[:, 0, 0].tolist() for name, values in panel.covariates.items()}
    assert dummies == {"zone=farm": [0, 1, 0], "zone=town": [1, 0, 0]}
    assert list(read(TABLE, covariates="pop", categorical="pop").covariates) == ["pop=200", "pop=300"]


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([7, 7, 7, 7], "'y' is constant"),
        (["p"] * 4, "'y' is constant"),
        ([3, 5, 9, 17], "'y' is collinear with 'x'"),
        (["1%", "2%", "5%", "3%"], "Write plain numbers"),
    ],
)
def test_a_useless_covariate_is_refused(read, y, message):
    table = pd.DataFrame(
        {"area": list("aabb"), "year": [1, 2, 1, 2], "cases": 1, "pop": 9, "x": [1, 2, 4, 8]}
    )
    with pytest.raises(InputError, match=message):
        read(table.assign(y=y), covariates=["x", "y"])


def test_suppressed_counts_are_bounds_and_enter_the_rate(read):
    panel = read("area,cases,pop\na,<5,100\nb,1–3,100\nc,<=8,200\n", time=None)
    assert panel.censored[:, 0, 0].tolist() == [[0, 4], [1, 3], [0, 8]]
    assert np.isnan(panel.cases).all()
    assert panel.n_future == 0
    assert_allclose(panel.expected.ravel() / panel.expected.sum(), [0.25, 0.25, 0.5])
    assert 1 < panel.expected.sum() < 15


@pytest.mark.parametrize(
    ("rows", "forecast", "expected", "x"),
    [("", 2, 2, 2), ("a,2003,,900,50,town\na,2004,,1000,60,town\n", 0, 20, 60)],
)
def test_future_periods_change_no_fitted_cell(read, rows, forecast, expected, x):
    before, after = read(TABLE, covariates="x"), read(TABLE + rows, covariates="x", forecast=forecast)
    assert after.periods == ("2001", "2002", "2003", "2004")
    assert after.n_future == 2
    assert_array_equal(after.expected[:, :2], before.expected)
    assert_array_equal(after.covariates["x"][:, :2], before.covariates["x"])
    assert after.fingerprint() == before.fingerprint()
    assert_allclose(after.expected[0, 3], expected)
    assert_allclose(after.covariates["x"][0, 3], (x - 4) / 6.8**0.5)
    assert "forecast" in " ".join(after.notes)


STRATA = """area,age,cases,pop,x
a,young,1,100,1
a,old,10,100,1
b,young,5,500,2
b,Old,20,200,2
c,young,6,200,4
c,old,0,200,4
c,All ages,6,400,4
"""


def test_strata_are_standardised_by_internal_rates(read):
    panel = read(STRATA, time=None, strata="age", covariates="x")
    assert panel.cases.ravel().tolist() == [11, 25, 6]
    assert panel.population.ravel().tolist() == [200, 700, 400]
    assert_allclose(panel.expected.ravel(), np.array([[100, 100], [500, 200], [200, 200]]) @ [0.015, 0.06])
    assert "All ages" in panel.notes[0]


@pytest.mark.parametrize(
    "rates", [{"young": 0.01, "old": 0.1}, pd.DataFrame({"Age": ["OLD", "young"], "rate": [0.1, 0.01]})]
)
def test_strata_are_standardised_by_supplied_rates(read, rates):
    assert_allclose(read(STRATA, time=None, strata="age", rates=rates).expected.ravel(), [11, 25, 22])


def test_each_outcome_has_its_own_supplied_rates(read):
    wide = pd.DataFrame({"area": "a", "sex": ["f", "m"], "pop": [10, 100], "u": 5, "v": 9})
    rates = pd.DataFrame({"sex": ["m", "f"], "v": [0.2, 0.4], "u": [0.1, 0.3]})
    long, long_rates = wide.melt(["area", "sex", "pop"]), rates.melt("sex", value_name="rate")
    for panel in (
        read(wide, time=None, cases=["u", "v"], strata="sex", rates=rates),
        read(long, time=None, cases="value", outcome="variable", strata="sex", rates=long_rates),
    ):
        assert_allclose(panel.expected[0, 0], [13, 24])


def test_a_stratum_passes_its_uncertainty_to_its_cell(read):
    table = STRATA.replace("a,young,1", "a,young,<5").replace("b,young,5", "b,young,")
    panel = read(table, time=None, strata="age")
    assert panel.censored[0, 0, 0].tolist() == [11, 14]  # the table prints a 0
    assert_array_equal(panel.cases.ravel(), [nan, nan, 6])
    assert 11 + 6 < panel.expected[[0, 2]].sum() < 14 + 6


@pytest.mark.parametrize(
    ("table", "rates", "message"),
    [
        (STRATA, {"young": 0.01}, "no rate for 'old, cases'"),
        (STRATA, {"young": 10, "old": 100}, "per 100,000"),
        (STRATA, {"young": 0, "old": 0}, "rates give none"),
        (STRATA.replace("10,100,1", "10,100,3"), None, "differs between the strata"),
    ],
)
def test_bad_strata_are_refused(read, table, rates, message):
    with pytest.raises(InputError, match=message):
        read(table, time=None, strata="age", rates=rates, covariates="x")


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(
    st.lists(
        st.text("ab019 é", min_size=1, max_size=4).map(str.strip).filter(bool),
        min_size=5,
        max_size=5,
        unique=True,
    ),
    st.integers(0, 999),
)
def test_row_order_and_relabelling_change_nothing(names, seed):
    random = np.random.default_rng(seed)
    table = pd.DataFrame({"area": np.repeat(list("vwxyz"), 3), "year": [2001, 2002, 2003] * 5})
    table = table.assign(
        cases=random.integers(1, 50, 15), pop=random.uniform(100, 900, 15), x=random.random(15)
    )
    links, renamed = ["vw", "wx", "xy", "yz", "vx"], dict(zip("vwxyz", names, strict=True))
    columns = {"area": "area", "time": "year", "cases": "cases", "population": "pop", "covariates": "x"}
    first = read_panel(table, Graph.from_edges("vwxyz", links), **columns)
    graph = Graph.from_edges(random.permutation(names), [(renamed[b], renamed[a]) for a, b in links])
    shuffled = table.assign(area=table["area"].map(renamed)).sample(frac=1, random_state=seed)
    second = read_panel(shuffled, graph, **columns)
    order = [second.areas.index(name) for name in names]
    assert_array_equal(second.cases[order], first.cases)
    assert_allclose(second.expected[order], first.expected, rtol=1e-13)
    assert_allclose(second.covariates["x"][order], first.covariates["x"], atol=1e-13)
    assert_array_equal(second.graph.reorder(names).edges, first.graph.edges)
    third = read_panel(shuffled[::-1], graph.reorder(names), **columns)
    assert third.to_dataset().identical(second.to_dataset())
