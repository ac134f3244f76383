"""Nothing hidden reaches a fit."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from arealis.data import Panel
from arealis.fits import validate
from arealis.fits.studies.jobs.job import panel_key
from arealis.fits.studies.validation.splits import Design
from arealis.fits.studies.validation.withholding import Hider
from arealis.models import knorr_held

pytestmark = pytest.mark.filterwarnings(
    "ignore::arealis.fits.ReliabilityWarning", "ignore::arealis.fits.MisfitWarning"
)
QUICK = {"engine": "laplace", "draws": 10, "cores": 1, "progress": False}
ORIGIN, FOLDS = {"horizon": 2, "origins": 1}, {"area_folds": 2}


def first_split(panel, design):
    return Design(**design).splits(panel)[0]


def hidden_rows(table, panel, design):
    return first_split(panel, design).hidden[
        pd.Index(panel.areas).get_indexer(table["area"]), table["year"] - 2001
    ]


def stratified(table):
    young = table.assign(age="young", cases=table["cases"] // 8 + 1, people=table["people"][::-1].to_numpy())
    both = pd.concat([table.assign(age="old"), young], ignore_index=True)
    return both.assign(cases=both["cases"].astype(str).mask(both["cases"] < 4, "<4"))


@pytest.mark.parametrize(
    ("design", "sampler"),
    [(ORIGIN, {}), (FOLDS, {}), (ORIGIN, {"engine": "nuts", "chains": 1, "draws": 30, "tune": 30})],
)
def test_other_hidden_counts_give_identical_forecasts(table, read, design, sampler):
    """The change moves the strata's rates, prints a first zero beside the <4, and blanks a count."""

    def forecasts(table):
        panel = read(table, strata="age", covariates="x", columns="x")
        model = knorr_held.describe(
            panel, interaction="none", temporal="none", terms="lags(x, 1, 2, df=2, lag_df=1)"
        )
        found = validate({"m": model}, **design, **QUICK | sampler).forecasts
        found = found[found["origin"] == found["origin"][0]]
        return found.set_index(["model", "area", "time"]), panel

    table = stratified(table)
    before, panel = forecasts(table)
    rows = np.flatnonzero(hidden_rows(table, panel, design))
    table.loc[rows, "cases"] = np.resize(["900", "0", "<4", "37", "5"], len(rows))
    table.loc[rows[0], "cases"] = ""
    after, other = forecasts(table)
    assert not np.allclose(panel.expected, other.expected) and panel.scales != other.scales
    assert len(after) == len(before) - 2 and set(after.index.levels[0]) == {"m", "baseline"}
    columns = ["mean", "q025", "q25", "q50", "q75", "q975"]
    pd.testing.assert_frame_equal(after[columns], before.loc[after.index, columns], check_exact=True)


@pytest.mark.parametrize("design", [ORIGIN, FOLDS])
def test_a_refit_gets_the_panel_of_a_table_without_those_counts(table, read, design):
    table, options = stratified(table), {"strata": "age", "covariates": ["x", "zone"]}
    panel = read(table, **options)
    seen, _ = Hider(panel).hide(first_split(panel, design))
    blank = read(table.assign(cases=table["cases"].mask(hidden_rows(table, panel, design), "")), **options)
    for name in "cases", "expected", "censored", "censored_strata":
        np.testing.assert_array_equal(getattr(seen, name), getattr(blank, name))
    for name, values in blank.covariates.items():
        np.testing.assert_allclose(seen.covariates[name], values, atol=1e-7)
    assert seen.scales["x"] == pytest.approx(blank.scales["x"])
    assert seen.recount is None


def test_a_panel_without_its_table_still_gets_a_new_overall_rate(table, read):
    panel = read(table)
    split = first_split(panel, ORIGIN)
    rate = panel.cases[:, :6].sum() / panel.population[:, :6].sum()
    stored, changed = Panel.from_dataset(panel.to_dataset()), panel.cases + 50 * split.hidden[..., None]
    for other in stored, pickle.loads(pickle.dumps(panel)), replace(panel, cases=changed):
        np.testing.assert_allclose(Hider(other).hide(split)[0].expected, rate * panel.population)
        assert not Hider(other).keeps_expected(split)


def test_expected_counts_of_the_user_stay_and_are_suspected_if_they_add_up_to_the_counts(table, read):
    for factor in 1, 2:
        panel = read(table.assign(e=factor * table["cases"].mean()), expected="e")
        split = first_split(panel, ORIGIN)
        np.testing.assert_array_equal(Hider(panel).hide(split)[0].expected, panel.expected)
        assert Hider(panel).keeps_expected(split) == (factor == 1)


@pytest.mark.parametrize("design", [ORIGIN, FOLDS])
def test_columns_and_covariates_made_from_the_counts_are_hidden_with_them(table, read, design):
    def seen(table):
        last = table.groupby("area")[["cases", "people"]].shift().bfill()
        table = table.assign(
            last=np.log1p(last["cases"]), rate=(1e5 * last["cases"] / last["people"]).round(1)
        )
        panel = read(table, covariates=["last", "x"], columns=["cases", "rate", "x", "people"])
        return panel, *Hider(panel).hide(first_split(panel, design))

    panel, before, notes = seen(table)
    _, after, _ = seen(table.assign(cases=table["cases"] + 100 * hidden_rows(table, panel, design)))
    assert sorted(note.split()[0] for note in notes) == ["'cases'", "'last'", "'rate'"]
    terms = ["linear(lag(cases, 1)) + linear(rate)"]
    assert panel_key(before, terms) == panel_key(after, terms)
    np.testing.assert_array_equal(before.columns["x"].values, panel.columns["x"].values)
    if design == ORIGIN:  # The first forecast may use the origin's count.
        np.testing.assert_array_equal(before.columns["rate"].values[:, 6], panel.columns["rate"].values[:, 6])


def test_a_covariate_that_follows_the_population_is_no_copy_of_large_counts(table, read):
    people = 1000 * 1.2 ** np.arange(64)
    panel = read(
        table.assign(people=people.round(), cases=(people / 7).round(), x=np.log(people)), covariates="x"
    )
    assert Hider(panel).hide(first_split(panel, FOLDS))[1] == []


COPIES = {
    "log incidence": lambda table, last: np.log((last["cases"] + 1) / last["people"]),
    "over today's population": lambda table, last: last["cases"] / table["people"],
    "ratio": lambda table, last: (last["cases"] + 0.5) / last["e"],
    "one revised": lambda table, last: last["cases"] + 7 * (table.index == 12),
    "beside a missing row": lambda table, last: last["cases"].drop([11, 35, 60]),
}


@pytest.mark.parametrize("design", [ORIGIN, {"area_folds": 4}])
@pytest.mark.parametrize("copy", COPIES)
def test_the_usual_forms_of_last_periods_counts_do_not_leak(table, read, design, copy):
    def seen(table):
        last = table.groupby("area")[["cases", "people", "e"]].shift().bfill()
        panel = read(table.assign(z=COPIES[copy](table, last)).dropna(), expected="e", covariates="z")
        return panel, Hider(panel).hide(first_split(panel, design))[0].covariates["z"]

    table = table.assign(e=table["people"] * np.linspace(0.002, 0.005, 64))
    panel, before = seen(table)
    _, after = seen(table.assign(cases=table["cases"] + 100 * hidden_rows(table, panel, design)))
    np.testing.assert_array_equal(before, after)


def test_a_lag_beyond_the_horizon_and_a_strong_covariate_are_left_alone(table, read):
    strong = np.log(table["cases"] / table["people"]) + np.random.default_rng(1).normal(0, 0.05, 64)
    old = table.groupby("area")["cases"].shift(2).fillna(0)
    panel = read(table.assign(old=old, strong=strong), covariates=["old", "strong"])
    assert Hider(panel).hide(first_split(panel, ORIGIN))[1] == []
