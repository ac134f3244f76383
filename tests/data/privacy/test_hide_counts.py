"""`hide_counts` gives the same panel for any two tables that differ only in their small counts."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from arealis.data import InputError, Panel, PrivacyWarning, hide_counts, read_panel
from arealis.spatial import Graph

GRAPH = Graph.from_edges("abcdef", ["ab", "bc", "cd", "de", "ef"])
ROLES = {"area": "area", "time": "year", "cases": "y", "population": "people"}
pytestmark = pytest.mark.filterwarnings("error::arealis.data.PrivacyWarning")


def table(secret, ages=("all",)):
    """The counts from 5 up are always the same, and `secret` seeds the others."""
    levels = [list("abcdef"), range(2001, 2009), ages]
    rows = pd.MultiIndex.from_product(levels, names=["area", "year", "age"]).to_frame(index=False)
    rng, other = np.random.default_rng(0), np.random.default_rng(secret)
    rows["people"] = rng.uniform(500, 5000, len(rows))
    rows["e"] = rows["people"] / 300
    for name in "yz":
        counts = rng.poisson(rows["people"] / 400 * np.where(rows["age"] == "young", 0.01, 1))
        rows[name] = np.where(counts < 5, other.integers(0, 5, len(rows)), counts)
    rows["x"] = np.sin(np.arange(len(rows)) // len(ages))
    return rows


def read(rows, **options):
    with warnings.catch_warnings(action="ignore"):
        return read_panel(rows, GRAPH, **ROLES | options)


def stored(panel):
    return Panel.from_dataset(panel.to_dataset())


def assert_same(first, second):
    assert first.to_dataset().identical(second.to_dataset())


AGES = "young", "middle", "old"
RATES = {"young": 1e-3, "middle": 2e-3, "old": 3e-3}
READINGS = {
    "own rate": (["all"], {"forecast": 2, "covariates": "x"}),
    "given": (["all"], {"population": None, "expected": "e"}),
    "trials": (["all"], {"expected": "e"}),
    "lags": (["all"], {"cases": ["y", "z"], "columns": ["y", "x"]}),
    "strata": (AGES, {"strata": "age", "cases": ["y", "z"], "forecast": 1}),
    "standard rates": (AGES, {"strata": "age", "rates": RATES, "forecast": 1}),
}


@pytest.mark.parametrize("name", READINGS)
def test_other_small_counts_give_the_same_panel(name):
    ages, options = READINGS[name]
    first, second = read(table(1, ages), **options), read(table(2, ages), **options)
    assert not np.array_equal(first.cases, second.cases, equal_nan=True)
    hidden = hide_counts(first, 5)
    assert_same(hidden, hide_counts(second, 5))
    assert_same(hidden, hide_counts(stored(second), 5))
    assert_same(hide_counts(stored(hidden), 8), hide_counts(second, 8))
    assert hide_counts(hidden, 3) is hidden


@pytest.mark.parametrize("name", ["own rate", "strata", "standard rates"])
def test_it_is_the_panel_of_a_table_written_with_ranges(name):
    ages, options = READINGS[name]
    rows = table(1, ages)
    written = rows.assign(**{name: rows[name].astype(str).mask(rows[name] < 5, "0-4") for name in "yz"})
    found, wanted = hide_counts(read(rows, **options), 5), read(written, **options)
    assert found.fingerprint() == wanted.fingerprint()
    np.testing.assert_allclose(found.expected, wanted.expected, rtol=1e-10)
    assert found.estimated_totals == pytest.approx(wanted.estimated_totals)


def test_counts_that_a_test_withholds_leave_the_rates_of_a_hidden_panel():
    rows = table(1, AGES)
    panel = hide_counts(read(rows, strata="age"), 5)
    withheld = np.broadcast_to(np.arange(8)[:, None] == 7, panel.shape)
    blank = hide_counts(read(rows.assign(y=rows["y"].mask(rows["year"] == 2008)), strata="age"), 5)
    np.testing.assert_array_equal(panel.recount(notes=[]).expected, panel.expected)
    np.testing.assert_array_equal(panel.recount(notes=[], withheld=withheld).expected, blank.expected)


def test_a_stratum_without_a_case_and_a_dropped_total_leave_no_trace():
    def hidden(rows):
        total = rows.groupby(["area", "year"], as_index=False)[["y", "people"]].sum().assign(age="Total")
        return hide_counts(read(pd.concat([rows, total], ignore_index=True), strata="age"), 5)

    rows = table(1, AGES)
    assert_same(hidden(rows), hidden(rows.assign(y=rows["y"].mask(rows["age"] == "young", 0))))


def test_a_stratum_with_no_count_shown_gets_a_note():
    notes = hide_counts(read(table(1, AGES), strata="age"), 5).notes
    assert any("Every count is hidden in 1 of the strata" in note for note in notes)


def test_a_line_list_does_not_give_its_number_of_rows():
    def hidden(secret):
        rows = table(secret, AGES)
        cases = rows.loc[rows.index.repeat(rows["y"]), ["area", "year", "age"]].reset_index(drop=True)
        return hide_counts(read(cases, cases=None, strata="age", line_list=True, population_table=rows), 5)

    assert_same(hidden(1), hidden(2))


def test_a_long_tables_column_of_counts_is_hidden_for_its_lags():
    def hidden(secret):
        rows = table(secret).melt(["area", "year", "people"], ["y", "z"], "crime", "n")
        return hide_counts(read(rows, cases="n", outcome="crime", columns="n"), 5)

    panel = hidden(1)
    assert_same(panel, hidden(2))
    np.testing.assert_array_equal(panel.columns["n"].values, np.where(panel.suppressed, 2, panel.cases))


def test_the_sources_ranges_do_not_mark_the_zeros():
    rows = table(1)
    panel = read(rows.assign(y=rows["y"].astype(str).mask(rows["y"].between(1, 9), "1-9")))
    hidden = hide_counts(panel, 5)
    assert (panel.cases == 0).any() and hidden.suppressed.sum() == (rows["y"] < 10).sum()
    assert np.unique(hidden.censored[hidden.suppressed], axis=0).tolist() == [[0, 9]]


def test_a_lone_range_across_the_threshold_loses_its_lower_bound():
    rows = table(1).astype({"y": str})
    rows.loc[:1, "y"] = "3-7", "6-9"
    hidden = hide_counts(read(rows), 5)
    assert hidden.censored[0, :2, 0].tolist() == [[0, 7], [6, 9]]
    assert np.unique(hidden.censored[1:][hidden.suppressed[1:]], axis=0).tolist() == [[0, 4]]


def test_a_cell_with_nobody_at_risk_stays_zero():
    rows = table(1)
    rows.loc[0, ["people", "y"]] = 0
    assert hide_counts(read(rows), 5).cases[0, 0, 0] == 0


def test_a_panel_of_an_earlier_release_gets_its_rate_again_or_is_refused():
    def earlier(rows, **options):
        return replace(stored(read(rows, **options)), strata=None, own_rates=None)

    again = hide_counts(earlier(table(1)), 5)
    assert "whether its table had strata" in again.notes[-1]
    assert again.notes[-1] in hide_counts(again, 8).notes
    assert_same(replace(again, notes=again.notes[:-1]), hide_counts(read(table(2)), 5))
    given = earlier(table(1), expected="e")
    np.testing.assert_array_equal(hide_counts(given, 5).expected, given.expected)
    with pytest.raises(InputError, match="exact counts of strata"):
        hide_counts(earlier(table(1, AGES), strata="age"), 5)


def test_what_the_user_made_from_the_counts_is_refused():
    rows = table(1)
    rows["e"] = rows["people"] * rows["y"].sum() / rows["people"].sum()
    rows["last"] = np.log1p(rows.groupby("area")["y"].shift().fillna(7))
    rows["both"] = rows["y"] + rows["z"]
    for options, text in (
        ({"expected": "e"}, "expected counts seem"),
        ({"covariates": "last"}, "'last' follows the counts"),
        ({"cases": ["y", "z", "both"]}, "'both' is the sum"),
        ({"cases": ["y", "z"], "columns": "both"}, "'both' is the sum"),
        ({"cases": ["y", "z"], "population": "both"}, "population is the sum"),
    ):
        with pytest.raises(InputError, match=text):
            hide_counts(read(rows, **options), 5)


@pytest.mark.parametrize("ages", [["all"], AGES])
def test_with_rare_cases_the_population_is_not_taken_for_a_rate(ages):
    rows = table(1, ages)
    rows["y"] = np.random.default_rng(1).poisson(0.15 / len(ages), len(rows))
    totals = rows.groupby(["area", "year"])[["y", "people"]].transform("sum")
    rows["size"] = np.log(totals["people"])
    rows["rate"] = np.log((totals["y"] + 0.5) / totals["people"])
    panel = read(rows, strata="age", columns="size")
    np.testing.assert_array_equal(hide_counts(panel, 5).columns["size"].values, panel.columns["size"].values)
    with pytest.raises(InputError, match="'rate' follows the counts"):
        hide_counts(read(rows, strata="age", columns="rate"), 5)


def middles(counts):
    """What a column of counts should hold, summed over any strata."""
    return np.where(counts < 5, 2, counts).reshape(6, 8, -1).sum(axis=2)


@pytest.mark.parametrize("ages", [["all"], AGES])
@pytest.mark.parametrize("name", ["z", "Z"])
@pytest.mark.parametrize("kept", [["y"], ["y", "z"]])
def test_a_column_of_cases_is_hidden_however_spelt_and_whether_or_not_it_is_kept(ages, name, kept):
    def exact(secret):
        return read(table(secret, ages), cases=["y", "z"], strata="age", columns=name).select(kept)

    hidden = hide_counts(exact(1), 5)
    assert_same(hidden, hide_counts(stored(exact(2)), 5))
    assert_same(hide_counts(stored(hidden), 8), hide_counts(exact(2), 8))
    np.testing.assert_array_equal(hidden.columns[name].values[..., 0], middles(table(1, ages)["z"]))


@pytest.mark.parametrize("is_marked", [True, False], ids=["as read", "earlier release"])
def test_small_counts_in_the_history_are_hidden(is_marked):
    def hidden(secret):
        rows = table(secret)
        rows = rows.assign(past=rows["z"], **{name: rows[name].mask(rows["year"] < 2004) for name in "yz"})
        panel = stored(read(rows, cases=["y", "z"], columns="past"))
        if is_marked:
            return hide_counts(panel.select("y"), 5)
        return hide_counts(replace(panel, columns={"past": replace(panel.columns["past"], counts=None)}), 5)

    column = hidden(1).columns["past"]
    assert column.history == 3 and (column.values[:, :3] == 2).any()
    np.testing.assert_array_equal(column.values[..., 0], middles(table(1)["z"]))
    assert_same(hidden(1), hidden(2))


@pytest.mark.parametrize(
    "options", [{"covariates": "z"}, {"reporting_covariates": "Z"}, {"covariates": "z", "categorical": "z"}]
)
def test_a_covariate_that_is_an_outcome_is_refused(options):
    panel = read(table(1), cases=["y", "z"], **options)
    for each in panel, stored(panel.select("y")):
        with pytest.raises(InputError, match="follows the counts"):
            hide_counts(each, 5)


def test_a_lag_made_from_an_outcome_that_is_left_out_is_refused():
    rows = table(1)
    rows["last"] = np.log1p(rows.groupby("area")["z"].shift().fillna(7))
    with pytest.raises(InputError, match="'last' follows the counts"):
        hide_counts(read(rows, cases=["y", "z"], columns="last").select("y"), 5)


def test_other_columns_that_look_like_counts_are_named():
    rows = table(1).assign(zone=np.arange(48) // 16, phase=np.arange(48) % 4)
    with pytest.warns(PrivacyWarning, match="whole numbers in 'z' are published"):
        hide_counts(read(rows, columns=["z", "zone", "phase", "x"]), 5)


@pytest.mark.parametrize("standardise", [True, False])
def test_covariates_do_not_tell_whether_a_stratum_has_a_case(standardise):
    rows = table(1, AGES)
    rows.loc[rows["age"] == "young", "y"] = 0
    rows = rows[(rows["area"] != "f") & ((rows["area"] != "a") | (rows["age"] == "young"))]
    other = rows.assign(y=rows["y"].mask(rows.index == 60, 1))
    first, second = (read(x, strata="age", covariates="x", standardise=standardise) for x in (rows, other))
    assert not np.array_equal(first.covariates["x"], second.covariates["x"])
    hidden = hide_counts(first, 5)
    assert_same(hidden, hide_counts(second, 5))
    np.testing.assert_allclose(hidden.covariates["x"], second.covariates["x"], atol=1e-9)


def test_a_certain_zero_stays_zero_in_a_term():
    rows = table(1)
    rows.loc[3, ["people", "y"]] = 0
    assert hide_counts(read(rows, columns="y"), 5).columns["y"].values[0, 3, 0] == 0


def test_a_sources_range_stands_at_its_middle_in_a_term():
    rows = table(1).astype({"y": str})
    rows.loc[5, "y"] = "1-4"
    panel = read(rows, columns="y")
    assert panel.columns["y"].values[0, 5, 0] == 2.5 and "stands at its middle" in panel.notes[-1]
    assert hide_counts(panel, 5).columns["y"].values[0, 5, 0] == 2


@pytest.mark.parametrize("role", ["columns", "covariates"])
@pytest.mark.parametrize("lag", [0, 1])
def test_a_running_total_of_the_counts_is_refused(role, lag):
    rows = table(1)
    rows["so_far"] = 100 + rows.groupby("area")["y"].cumsum() - lag * rows["y"]
    with pytest.raises(InputError, match="'so_far' changes with the counts"):
        hide_counts(read(rows, **{role: "so_far"}), 5)
