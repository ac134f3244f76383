"""The scores against scoringrules and plain formulas, the baseline, and the verdict."""

import numpy as np
import pandas as pd
import pytest
import scoringrules
from scipy import stats

from arealis.data import DataWarning, InputError
from arealis.fits import MisfitWarning, ReliabilityWarning, fit, load, validate
from arealis.fits.studies.validation import baseline
from arealis.fits.studies.validation.scoring import HeldOut
from arealis.fits.studies.validation.skill import ratio
from arealis.fits.studies.validation.splits import Design
from arealis.fits.studies.validation.withholding import Hider
from arealis.models import knorr_held

pytestmark = pytest.mark.filterwarnings("ignore::arealis.fits.MisfitWarning")
QUICK = {"engine": "laplace", "draws": 20, "cores": 1, "progress": False}


@pytest.mark.parametrize("likelihood", ["poisson", "negative-binomial", "binomial"])
def test_scores_are_those_of_scoringrules_on_the_refits_draws(table, read, tmp_path, likelihood):
    model = knorr_held.describe(read(table), interaction="none", likelihood=likelihood)
    found = validate({"m": model}, horizon=2, origins=1, out=tmp_path, **QUICK)
    refit, where = load(tmp_path / "m_origin-2006" / "fit.nc"), {"time": "2007:2008"}
    assert np.isnan(refit.panel.cases[:, 6:]).all()
    counts, risks = (
        x.to_numpy().reshape(80, 8, 2).T for x in (refit.count_draws(where), refit.risk_draws(where))
    )
    y, mean = model.panel.cases[:, 6:, 0].T, risks * refit.panel.expected[:, 6:].transpose(1, 0, 2)
    if likelihood == "poisson":
        each = scoringrules.logs_poisson(y[..., None], mean, backend="numpy")
    elif likelihood == "binomial":
        people = model.panel.population[:, 6:].transpose(1, 0, 2)
        each = -stats.binom.logpmf(y[..., None], people, mean / people)
    else:
        size = 1 / (refit.parameter_draws()["overdispersion"].to_numpy() ** 2 + 1e-7)
        each = -stats.nbinom.logpmf(y[..., None], size, size / (size + mean))
    low, q25, median, q75, high = np.quantile(
        counts, [0.025, 0.25, 0.5, 0.75, 0.975], 2, method="inverted_cdf"
    )
    wanted = {
        "log_score": -np.log(np.exp(-each).mean(axis=2)),
        "crps": scoringrules.crps_ensemble(y, counts, estimator="nrg", backend="numpy"),
        "mae": np.abs(median - y),
        "coverage_50": (q25 <= y) & (y <= q75),
        "coverage_95": (low <= y) & (y <= high),
    }
    scores, forecasts = found.scores.set_index("model"), found.forecasts.query("model == 'm'")
    for name, values in wanted.items():
        np.testing.assert_allclose(scores.loc["m", name], values.mean(axis=1), rtol=1e-6)
    np.testing.assert_allclose(
        forecasts[["cases", "mean", "q975"]].astype(float).T,
        [y.ravel(), counts.mean(axis=2).ravel(), high.ravel()],
    )
    own, base = (scores.loc[name].set_index("horizon") for name in ("m", "baseline"))
    np.testing.assert_allclose(own["skill"], 1 - own["crps"] / base["crps"])
    np.testing.assert_allclose(own["log_skill"], base["log_score"] - own["log_score"])
    assert own["skill_se"].isna().all() and not found.verdicts[0][1]


def test_standard_errors_are_those_of_the_dense_formula():
    rng = np.random.default_rng(0)
    gain, unit = rng.normal(size=12).cumsum(), rng.uniform(1, 2, 12)
    assert ratio(gain, np.ones(12), 0) == pytest.approx((gain.mean(), stats.sem(gain)))
    e = gain - gain.sum() / unit.sum() * unit
    kernel = np.maximum(1 - np.abs(np.subtract.outer(range(12), range(12))) / 4, 0)
    assert ratio(gain, unit, 3)[1] == pytest.approx(np.sqrt(12 / 11 * e @ kernel @ e) / unit.sum())
    seesaw = np.resize([1.0, -1.0], 12)
    assert ratio(seesaw, np.ones(12), 1)[1] == pytest.approx(stats.sem(seesaw))


def test_the_baseline_finds_the_season_and_its_noise(read):
    rng, (area, month) = np.random.default_rng(2), np.divmod(np.arange(8 * 96), 96)
    mean = (20 + 10 * area) * np.exp(np.sin(month * np.pi / 6))
    table = pd.DataFrame({"area": np.array(list("abcdefgh"))[area], "people": 1e5})
    table["year"] = [f"{2001 + m // 12}-{m % 12 + 1:02}" for m in month]
    panel = read(table.assign(cases=rng.negative_binomial(16, 16 / (16 + mean))))
    (split,) = Design(horizon=3, origins=1).splits(panel)
    seen = Hider(panel).hide(split)[0]
    rows = baseline.score_baseline(seen, HeldOut.of(panel, split), 1).query("horizon == 3")
    assert set(rows["rule"]) == {"the area's rate in the same season of the last 5 years"}
    np.testing.assert_allclose(rows["mean"], panel.cases[:, 35:-1:12, 0].mean(axis=1), rtol=0.05)

    rule = baseline._from_history(seen.cases[..., 0], seen.expected[..., 0] * seen.counted[..., 0], 92, 3, 12)
    assert rule.overdispersion == pytest.approx(0.25 * 1.2**0.5, rel=0.15)
    mu, size, y = (
        rule.rate[:, -1] * seen.expected[:, -1, 0],
        rule.overdispersion**-2,
        rows["cases"].to_numpy(),
    )
    np.testing.assert_allclose(
        rows["log_score"], -stats.nbinom.logpmf(y, size, size / (size + mu)), rtol=1e-5
    )
    exact = scoringrules.crps_negbinom(y, size, mu=mu, backend="numpy")
    assert rows["crps"].mean() == pytest.approx(exact.mean(), rel=0.03)


def test_a_suppressed_count_is_scored_by_its_range(table, read, tmp_path):
    table["cases"] = (
        table["cases"].astype(str).mask((table["area"] == "a") & (table["year"] == 2008), "20-30")
    )
    found = validate({"m": knorr_held.describe(read(table))}, horizon=1, origins=1, out=tmp_path, **QUICK)
    refit, cell = load(tmp_path / "m_origin-2007" / "fit.nc"), found.cells.iloc[0]
    mean = refit.risk_draws().to_numpy()[0, :, 0, -1, 0] * refit.panel.expected[0, -1, 0]
    chance = stats.poisson.cdf(30, mean) - stats.poisson.cdf(19, mean)
    assert cell["log_score"] == pytest.approx(-np.log(chance.mean())) and np.isnan(cell["crps"])
    assert found.scores["coverage_95"][0] * 7 % 1 == pytest.approx(0) and found.scores["n"][0] == 8
    assert "go by the log score" in repr(found)


def test_a_model_that_loses_to_the_baseline_is_named_first_and_a_poor_fit_is_marked(table, read):
    panel, none = read(table, covariates="x"), {"temporal": "none", "interaction": "none"}
    models = {
        "map": knorr_held.describe(panel, **none),
        "flat": knorr_held.describe(panel, **none, spatial="none"),
    }
    found = validate(models, horizon=1, origins=3, **QUICK)
    first, second, third = repr(found).splitlines()[:3]
    assert first.startswith("flat does no better than the baseline: its CRPS is")
    assert second.startswith("map beats the baseline") and third == "flat: POOR FIT in 3 of 3 refits."
    assert list(found.scores["warning"]) == ["", "POOR FIT in 3 of 3 refits", ""]
    assert set(found.forecasts.query("model == 'flat'")["warning"]) == {"POOR FIT"}
    assert "used as given" in " ".join(found.notes)

    with pytest.warns(MisfitWarning, match="flat: POOR FIT"):
        hub = found.hubverse()
    assert len(hub) == 23 * len(found.forecasts)
    assert hub.iloc[0].tolist()[:-1] == ["map", "2005-12-31", "cases", 1, "a", "2006-12-31", "quantile", 0.01]
    assert hub.query("output_type_id == 0.25")["value"].tolist() == found.forecasts["q25"].tolist()
    assert (np.diff(hub["value"].to_numpy().reshape(-1, 23)) >= 0).all()
    with pytest.raises(InputError, match="can be split by"):
        found.scores_by("year")


def test_unconverged_refits_are_scored_with_a_warning(table, read):
    short = {"engine": "nuts", "chains": 1, "draws": 20, "tune": 20}
    with pytest.warns(ReliabilityWarning, match="NOT CONVERGED OR UNRELIABLE in 1 of 1"):
        found = validate({"m": knorr_held.describe(read(table))}, horizon=1, origins=1, **QUICK | short)
    assert found.forecasts["warning"][0].startswith("NOT CONVERGED")


def test_a_fits_own_forecasts_go_to_a_hub(table, read):
    options = {"engine": "laplace", "draws": 10, "seed": 1}
    result = fit(knorr_held.describe(read(table, forecast=2), interaction="I"), **options)
    medians = result.hubverse("team-model").query("output_type_id == 0.5")
    assert medians.iloc[1].tolist()[:6] == ["team-model", "2008-12-31", "cases", 2, "a", "2010-12-31"]
    draws = result.count_draws({"time": "2009:2010"}).to_numpy().reshape(40, -1)
    assert medians["value"].tolist() == np.quantile(draws, 0.5, axis=0, method="inverted_cdf").tolist()
    undated = fit(
        knorr_held.describe(read(table.assign(year=table["year"] - 2000), forecast=1), interaction="I"),
        **options,
    )
    with pytest.warns(DataWarning, match="give no dates"):
        assert set(undated.hubverse()["target_end_date"]) == {"9"}
    with pytest.raises(InputError, match="forecasts no period"):
        fit(knorr_held.describe(read(table), interaction="I"), **options).hubverse()


@pytest.mark.filterwarnings("error:The weeks were assumed")
def test_a_hub_gets_the_saturdays_of_epidemiological_weeks(table, read, tmp_path):
    saturdays = pd.Timestamp("2026-12-12") - pd.to_timedelta(7 * (2008 - table["year"]), "D")
    panel = read(table.assign(year=saturdays), time_unit="epi-week", forecast=1)
    model = knorr_held.describe(panel, interaction="I")
    fit(model, engine="laplace", draws=10, seed=1).save(tmp_path / "fit.nc")
    dates = ["reference_date", "target_end_date"]
    assert load(tmp_path / "fit.nc").hubverse()[dates].iloc[0].tolist() == ["2026-12-12", "2026-12-19"]
    found = validate({"m": model}, horizon=1, origins=1, **QUICK)
    assert found.hubverse()[dates].iloc[0].tolist() == ["2026-12-05", "2026-12-12"]
