"""A cell that lacks a lag keeps its count in the tables, and is marked."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from arealis import report
from arealis.fits import fit, load
from arealis.fits.results.posterior.lacking import GROUP, LACKS_A_LAG
from arealis.models import knorr_held, m_model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ONLY = {"spatial": "none", "temporal": "none", "interaction": "none"}


def fitted(panel, terms):
    factory = knorr_held if len(panel.outcomes) == 1 else m_model
    return fit(factory.describe(panel, **ONLY, terms=terms), engine="laplace", seed=1, progress=False)


@pytest.fixture(scope="module")
def panel(monthly):
    """Six months of history, and two outcomes. One early count is a range, and another is missing."""
    whole = monthly(cases=["a", "b"])
    cases, censored = whole.cases.copy(), np.full((*whole.shape, 2), np.nan)
    cases[:2, 0, 0], censored[0, 0, 0] = np.nan, (0, 30)
    return replace(whole, cases=cases, censored=censored)


@pytest.fixture(scope="module", params=["lags(x, 6, 8, outcomes=a)", "linear(lag(x, 8), outcomes=a)"])
def result(request, panel):
    return fitted(panel, request.param)


def test_the_count_is_kept_and_the_row_is_marked(result, panel, tmp_path):
    result.write(tmp_path)
    loaded = load(tmp_path / "fit.nc")
    for risks in result.risks(), loaded.risks("period"), pd.read_csv(tmp_path / "risks.csv"):
        np.testing.assert_array_equal(risks["cases"].to_numpy(float), panel.cases.ravel())
        lacking = (risks["time"] <= "2001-02") & (risks["outcome"] == "a")
        assert ((risks["note"] == LACKS_A_LAG) == lacking).all()
    assert (loaded.predictions()["note"] == LACKS_A_LAG).sum() == 12
    assert loaded._reduction.given.fingerprint() == panel.fingerprint()
    assert loaded.criteria()["n_observed"] == panel.cases.size - 12


def test_totals_have_the_count_and_a_note(result, panel):
    years = result.pool("year").query("outcome == 'a'")
    assert years["cases"].to_list() == [np.nansum(panel.cases[:, :12, 0]), panel.cases[:, 12:, 0].sum()]
    assert years["no_count"].to_list() == [2, 0]
    assert ["A lag is lacking in 12 of 72" in note for note in years["note"]] == [True, False]
    spots = result.hotspots(threshold=0.01, where={"time": "2001-02", "outcome": "a"})
    assert spots["note"].to_list() == [LACKS_A_LAG] * 6 and not spots["no_count"].any()


def test_a_fit_stored_without_the_counts_is_still_marked(result):
    earlier = replace(result, _groups={name: x for name, x in result._groups.items() if name != GROUP})
    assert earlier.risks()["note"].equals(result.risks()["note"])
    assert earlier.risks()["cases"].isna().sum() == 12


def test_a_small_count_that_was_left_out_is_hidden_too(result, tmp_path):
    result.hiding(18, tables=True).write(tmp_path)
    shown, exact = pd.read_csv(tmp_path / "risks.csv")["cases"], result.risks()["cases"].astype(float)
    assert shown.equals(exact.where(exact >= 18))


def test_the_figure_marks_the_cells(result, panel):
    *_, dots, crosses, _ = report.plot_areas(result, "3", outcomes="a").axes[0].lines
    assert crosses.get_xdata().tolist() == [0, 1]
    assert dots.get_ydata() == pytest.approx((panel.cases / panel.expected)[3, :, 0])


def test_a_forecast_is_marked_once_its_lag_is_unknown(monthly):
    risks = fitted(monthly(forecast=3), "linear(lag(x, 2))").risks()
    assert set(risks.loc[risks["note"] == LACKS_A_LAG, "time"]) == {"2003-03"}
