"""Strata that are kept, counts that are set aside, and a table of one area."""

import numpy as np
import pytest
import xarray as xr

from arealis.data import InputError, Panel, hide_counts, open_table, read_panel
from arealis.data.strata.summed import with_strata_summed
from arealis.models import knorr_held

KEYS = ["area", "age", "sex", "year"]


def test_each_row_has_a_cell_and_its_stratums_expected_count(by_age, deaths):
    panel = by_age(deaths.sample(frac=1, random_state=1), covariates="x", standardise=False)
    frame, sums = panel.to_frame(), deaths.groupby(["age", "sex"])[["a", "people"]].transform("sum")
    assert frame[["area", "age", "sex", "time", "cases"]].to_numpy().tolist() == (
        deaths.astype({"year": str})[[*KEYS, "a"]].to_numpy().tolist()
    )
    assert frame["expected"].to_numpy() == pytest.approx(deaths["people"] * sums["a"] / sums["people"])
    assert panel.covariates["x"].ravel() == pytest.approx(deaths["x"])
    again = Panel.from_dataset(panel.to_dataset())
    assert (again.axes, again.fingerprint()) == (panel.axes, panel.fingerprint())


def test_summing_them_gives_the_usual_panel(by_age, deaths):
    table = deaths.assign(a=deaths["a"].astype(str).where(deaths["a"] >= 3, "0-2"))
    summed, usual = (
        with_strata_summed(by_age(table, forecast=1)),
        by_age(table, forecast=1, keep_strata=False),
    )
    assert np.array(summed.bounds) == pytest.approx(np.array(usual.bounds), nan_ok=True)
    assert summed.expected == pytest.approx(usual.expected, rel=1e-6)


def test_a_crosswalk_merges_each_stratum(deaths):
    roles = {"area": "area", "time": "year", "cases": "a", "population": "people", "strata": ["age", "sex"]}
    table = open_table(deaths, **roles).merge_areas(dict.fromkeys("012345", "whole"))
    with pytest.warns(UserWarning):  # noqa: PT030
        panel = read_panel(table, keep_strata=True)
    assert panel.cases.ravel().tolist() == deaths.groupby(KEYS[1:], sort=False)["a"].sum().tolist()


def test_a_table_without_areas_is_of_one(deaths):
    table = deaths.query("area == '0'")
    roles = {"time": "year", "cases": "a", "population": "people", "strata": ["age", "sex"]}
    assert read_panel(table.drop(columns="area"), **roles).areas == ("all",)
    assert read_panel(table, area="area", **roles).areas == ("0",)
    with pytest.raises(InputError, match="duplicate.*name it as area, with a map"):
        read_panel(deaths, **roles)
    with pytest.raises(InputError, match="give a map"):
        read_panel(deaths, area="area", **roles)


@pytest.mark.parametrize("keep_strata", [True, False])
def test_nothing_that_a_fit_sees_depends_on_the_counts_set_aside(by_age, deaths, keep_strata):
    options = {"set_aside": {"time": "2003:2004", "area": ["0", "1"]}, "keep_strata": keep_strata}
    is_aside = (deaths["year"] >= 2003) & (deaths["area"] <= "1")
    first, second = (by_age(deaths.assign(a=deaths["a"] * (1 + k * is_aside)), **options) for k in (0, 1))
    xr.testing.assert_equal(*(x.to_dataset().drop_vars("set_aside") for x in (first, second)))
    assert np.nansum(first.set_aside[..., 0]) == deaths["a"][is_aside].sum()
    assert first.account.left_out.keys() == {"set aside"}
    assert np.array_equal(first.recount(notes=[]).cases, first.cases, equal_nan=True)


@pytest.mark.parametrize("keep_strata", [True, False])
def test_hidden_counts_leave_no_trace_in_the_strata_or_among_those_set_aside(by_age, deaths, keep_strata):
    other = deaths["a"].where(deaths["a"] >= 6, np.random.default_rng(1).integers(0, 6, len(deaths)))
    table = deaths.assign(z=deaths["area"].astype(int) ** 2)
    options = {"set_aside": {"time": 2004}, "keep_strata": keep_strata, "covariates": "z"}
    first, second = (hide_counts(by_age(table.assign(a=a), **options), 6) for a in (deaths["a"], other))
    xr.testing.assert_identical(first.to_dataset(), second.to_dataset())
    assert set(first.set_aside[first.set_aside[..., 0] < 6].ravel()) == {0, 5}
    read_as_ranges = by_age(table.assign(a=deaths["a"].astype(str).where(deaths["a"] >= 6, "0-5")), **options)
    assert first.expected == pytest.approx(read_as_ranges.expected, rel=1e-6)


def test_expected_counts_made_from_the_counts_set_aside_cannot_be_hidden(by_age, deaths):
    table = deaths.assign(e=deaths["people"] * deaths["a"].sum() / deaths["people"].sum())
    with pytest.raises(InputError, match="made from these counts"):
        hide_counts(by_age(table, expected="e", set_aside={"time": 2004}), 6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strata": []}, "keep_strata needs strata"),
        ({"set_aside": {"time": 2010}}, "In set_aside: No cell has the time '2010'"),
        ({"set_aside": {"age": "0"}, "keep_strata": False}, "chooses cells by area, time"),
        ({"set_aside": {"time": "2001:2004"}}, "leaves no count of 'a'"),
        ({"set_aside": "age=85+"}, r"every count of a stratum, so \(0, 85\+, f, 2001, a\)"),
    ],
)
def test_refusals(by_age, options, message):
    with pytest.raises(InputError, match=message):
        by_age(**options)


def test_a_column_of_the_counts_would_show_those_set_aside(by_age, deaths):
    table = deaths.assign(last=np.log1p(deaths.groupby(KEYS[:3])["a"].shift().fillna(1)))
    table["so_far"] = deaths.groupby(KEYS[:3])["a"].cumsum()
    for name in "a", "last", "so_far":
        with pytest.raises(InputError, match=f"'{name}' follows the counts"):
            knorr_held.describe(by_age(table, columns=name, set_aside={"time": "2003:2004"}))
