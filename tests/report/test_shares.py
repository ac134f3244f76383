"""The shares of the posterior means, against the trace. They are here for this folder's fits."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from arealis import report
from arealis.fits import fit, load
from arealis.models import knorr_held, p_spline


def assert_shares_of_means(result):
    posterior, table = result.trace["posterior"], result.shares()
    past = list(result.panel.periods[: len(result.panel.periods) - result.panel.n_future])
    names = [f"{term}_effect" for term in result.terms]
    means = posterior.to_dataset()[names].sel(time=past).astype(float).mean(("chain", "draw"))
    variances = means.to_dataframe()[names].groupby("outcome").var()
    wanted = variances.div(variances.sum(axis=1), axis=0).rename(columns=lambda x: x.removesuffix("_effect"))
    found = table.pivot(index="outcome", columns="term", values="of_means")
    np.testing.assert_allclose(found[wanted.columns], wanted, rtol=1e-6)
    assert found["covariates"].isna().all()


@pytest.mark.parametrize("name", ["joint", "single", "short"])
def test_they_are_of_the_random_effects_without_forecasts(name, request, monkeypatch):
    monkeypatch.setattr("arealis.fits.results.summaries.shares.PART", 20_000)
    assert_shares_of_means(request.getfixturevalue(name).hiding(None))


@pytest.mark.filterwarnings("ignore::arealis.fits.ReliabilityWarning", "ignore::arealis.fits.MisfitWarning")
def test_a_p_spline_and_a_fit_of_format_1_have_them(single):
    assert_shares_of_means(load(Path(__file__).parents[1] / "fits" / "format_1.nc"))
    model = p_spline.describe(single.panel, spatial="rw2", interaction="none")
    assert_shares_of_means(fit(model, engine="laplace", draws=20, seed=1))


def test_terms_count_unless_they_are_in_a_covariate(seasonal):
    panel, means = seasonal.panel, seasonal.trace["posterior"].to_dataset().mean(("chain", "draw"))
    area, period = (x.ravel() for x in np.indices((16, 36)))
    months = pd.PeriodIndex(panel.periods, freq="M")[period]
    zones = [panel.columns["zone"].levels[int(k)] for k in panel.columns["zone"].values[area, 2, 0]]
    season = means["season_month_effect"].to_pandas().loc[zones].to_numpy()[np.arange(576), months.month - 1]
    years, rows = means["rw1_year_effect"].to_numpy(), means["icar_row_effect"].to_numpy()
    row = panel.columns["row"].values[area, 2, 0].astype(int)
    variances = np.var([season, years[months.year - 2001], rows[row]], axis=1)
    np.testing.assert_allclose(seasonal.shares()["of_means"], [*variances / variances.sum(), np.nan, np.nan])


@pytest.mark.filterwarnings("ignore::arealis.fits.MisfitWarning")
def test_a_model_with_nothing_that_varies_has_none(bare):
    result = fit(knorr_held.describe(bare.panel, spatial="none"), engine="laplace", draws=20, seed=1)
    assert result.shares().empty and "of_means" in result.shares()


def test_the_figure_marks_them(joint):
    marks = report.plot_shares(joint).axes[1].lines[-1]
    np.testing.assert_allclose(marks.get_xdata(), 100 * joint.shares()["of_means"][4:])
