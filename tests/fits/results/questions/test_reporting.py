"""Reporting rates against their formula, and unreported counts against a simulation of single events."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

from arealis import report
from arealis.data import InputError
from arealis.fits import fit, load
from arealis.models import m_model

CELL, LEVELS = ["area", "time"], np.array([0.2, 0.7])


@pytest.fixture(scope="module")
def result(lattice):
    """Small counts with a blank, a suppressed one, a cell without people, and a period to forecast."""
    panel = lattice(2, 2, 3, 2, level=3, population="population", reporting_covariates=["x"])
    cases, expected, bounds = panel.cases.copy(), panel.expected.copy(), np.full((*panel.shape, 2), np.nan)
    cases[:, 2], cases[0, 0], cases[1, 0], bounds[1, 0], cases[2, 0] = np.nan, np.nan, np.nan, (4, 7), 0
    cases[3, 0], expected[3, 0], expected[3, 2] = np.nan, 0, np.nan
    model = m_model.describe(
        replace(panel, cases=cases, expected=expected, censored=bounds),
        spatial="none",
        temporal="none",
        interaction="none",
        likelihood="negative-binomial",
        reporting={"a": "beta(20, 80)", "b": "beta(70, 30)"},
        prior={"overdispersion": "uniform(0.6, 0.9)", "beta_reporting": "normal(0.5, 0.2)"},
    )
    with warnings.catch_warnings(action="ignore"):
        return fit(model, chains=2, draws=1000, tune=200, seed=1, cores=1, progress=False)


def rates_and_events(result):
    """Each cell's reporting rate and mean number of events, as (draw, area, period, outcome)."""
    draws, panel = result.parameter_draws(), result.panel
    rate, slope, intercept = (
        draws[[name.format(outcome) for outcome in "ab"]].to_numpy()[:, None, None]
        for name in ("reporting[{}]", "beta_reporting[x,{}]", "intercept[{}]")
    )
    x = panel.reporting_covariates["x"]
    x = x - np.mean(x, axis=(0, 1), where=panel.observed | panel.suppressed)
    return special.expit(special.logit(rate) + slope * x), np.exp(intercept) * panel.expected / LEVELS


def by_cell(result, column):
    return result.reporting(CELL)[column].to_numpy().reshape(result.panel.shape)


def test_each_outcome_has_the_rate_of_its_own_prior(result):
    table = result.parameters().loc[["reporting[a]", "reporting[b]"]]
    assert table["mean"].to_numpy() == pytest.approx(LEVELS, abs=0.01)
    assert table["sd"].to_numpy() == pytest.approx(np.sqrt(LEVELS * (1 - LEVELS) / 101), rel=0.1)
    assert "(mean 0.20, 0.70)" in " ".join(result.notes)
    events = rates_and_events(result)[1].mean(axis=0)
    assert result.pool(measure="cases")["mean"].to_numpy() == pytest.approx(np.nansum(events, axis=(0, 1)))
    assert result.risks()["rate"].to_numpy() == pytest.approx(
        (1e5 * events / result.panel.population).ravel(), nan_ok=True
    )


def test_rates_of_cells_and_of_outcomes(result):
    rate, events = rates_and_events(result)
    assert by_cell(result, "rate_mean") == pytest.approx(rate.mean(axis=0))
    assert by_cell(result, "rate_q975") == pytest.approx(np.quantile(rate, 0.975, axis=0))
    overall = np.nansum(rate * events, axis=(1, 2)) / np.nansum(events, axis=(1, 2))
    assert result.reporting()["rate_q025"].to_numpy() == pytest.approx(np.quantile(overall, 0.025, axis=0))


def test_unreported_counts_are_those_of_thinned_events_that_give_the_observed_count(result):
    (rate, events), rng = rates_and_events(result), np.random.default_rng(1)
    size = result.parameter_draws()["overdispersion"].to_numpy()[:, None] ** -2
    mean, sd = by_cell(result, "unreported_mean"), by_cell(result, "unreported_sd")
    known = {(2, 0): (0, 0), (1, 0): (4, 7), (0, 0): (0, np.inf), (1, 2): (0, np.inf)}
    for (i, t), j in ((cell, j) for cell in known for j in (0, 1)):
        happened = rng.poisson(events[:, i, t, j, None] * rng.gamma(size, 1 / size, (len(size), 150)))
        reported, (lower, upper) = rng.binomial(happened, rate[:, i, t, j, None]), known[i, t]
        agrees = (lower <= reported) & (reported <= upper)
        plain = (happened - reported)[np.arange(len(size)), agrees.argmax(axis=1)][agrees.any(axis=1)]
        assert mean[i, t, j] == pytest.approx(plain.mean(), abs=4 * plain.std() * np.sqrt(2 / len(plain)))
        assert sd[i, t, j] == pytest.approx(plain.std(), rel=0.2)
    assert (mean[3, 0] == 0).all() and np.isnan(mean[3, 2]).all()
    assert result.reporting()["unreported_mean"].to_numpy() == pytest.approx(np.nansum(mean, axis=(0, 1)))


def test_a_poisson_count_says_nothing_more_about_the_unreported(result):
    model = result.record.model
    model = replace(model, options=model.options | {"likelihood": "poisson"})
    poisson = replace(result, record=replace(result.record, model=model))
    rate, events = rates_and_events(result)
    hidden, found = np.nansum((1 - rate) * events, axis=(1, 2)), poisson.reporting()
    assert found["unreported_mean"].to_numpy() == pytest.approx(hidden.mean(axis=0), rel=0.02)
    variance = hidden.mean(axis=0) + hidden.var(axis=0)
    assert found["unreported_sd"].to_numpy() ** 2 == pytest.approx(variance, rel=0.1)


def test_a_stored_fit_gives_the_same_table_with_its_caveats(result, tmp_path):
    verdict = replace(result.record.verdict, problems=("Too few draws.",))
    doubtful = replace(result, record=replace(result.record, verdict=verdict))
    doubtful.write(tmp_path)
    table, written = load(tmp_path / "fit.nc").reporting(CELL), pd.read_csv(tmp_path / "unreported.csv")
    pd.testing.assert_frame_equal(table, doubtful.reporting(CELL))
    assert written["unreported_q975"].to_numpy() == pytest.approx(table["unreported_q975"], nan_ok=True)
    assert written["note"].str.contains("known only from its prior").all()
    assert written["warning"].str.contains("NOT CONVERGED").all() and not table.attrs["converged"]


def test_a_total_says_when_it_has_forecasts(result):
    assert result.reporting()["note"].str.contains("includes forecast periods").all()
    notes = result.reporting("time", where={"outcome": "a"})["note"]
    assert notes.str.contains("forecast").tolist() == [False, False, True]


def test_the_report_has_the_past_totals(result, tmp_path):
    report.write_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    card = page.partition('id="unreported"')[2].partition("</article>")[0]
    for row in result.reporting(where={"time": list(result.panel.periods[:2])}).itertuples():
        assert f"<b>{row.unreported_q50:,.0f}</b>" in card and f"<b>{row.rate_q50:.1%}</b>" in card


@pytest.mark.filterwarnings("ignore::arealis.fits.ReliabilityWarning")
def test_a_fit_without_under_reporting_says_so():
    with pytest.raises(InputError, match="no under-reporting"):
        load(Path(__file__).parents[2] / "format_1.nc").reporting()
