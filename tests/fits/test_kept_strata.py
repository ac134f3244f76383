"""Kept strata through the families, the engines, PyMC, the checks out of sample and the command."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from strata import rural_ratio

from arealis import report
from arealis.cli import main
from arealis.data import InputError, hide_counts
from arealis.fits import compare, compare_estimates, fit, validate
from arealis.fits.results.store.fit_file import read_scores
from arealis.fits.studies.jobs.job import panel_key
from arealis.models import knorr_held, m_model, p_spline, simulate

pytestmark = pytest.mark.filterwarnings(
    "ignore::arealis.fits.MisfitWarning", "ignore::arealis.fits.ReliabilityWarning"
)
TERMS = "icar(area) * rw1(age) + rw1(time) * rw1(age)"
QUICK = {"engine": "laplace", "draws": 50, "seed": 1}


def test_the_engines_agree(by_age):
    model = knorr_held.describe(by_age(covariates="x", forecast=1), interaction="IV", terms=TERMS)
    both = (
        fit(model, chains=2, draws=300, cores=1, seed=1, progress=False),
        fit(model, engine="laplace", seed=1),
    )
    sides = compare_estimates(dict(zip("ab", both, strict=True)))
    assert list(sides.risks)[:5] == ["area", "age", "sex", "time", "outcome"]
    gaps = (both[0].risks()["q50"] - both[1].risks()["q50"]) / both[0].risks()["sd"]
    assert gaps.abs().max() < 0.4
    assert len(compare(dict(zip("ab", both, strict=True)))) == 2


@pytest.mark.parametrize(
    ("factory", "options"),
    [
        (
            m_model,
            {"terms": "icar(area) * rw1(age, by=outcome) + linear(x, by=sex)", "likelihood": "binomial"},
        ),
        (
            p_spline,
            {"terms": "rw2(age) * rw1(time)", "likelihood": "negative-binomial", "space_intervals": 2},
        ),
    ],
)
def test_every_family_recovers_its_risks_and_keeps_its_free_variables(by_age, factory, options, tmp_path):
    panel = by_age(cases=["a", "b"], columns="x", forecast=1)
    spec = factory.describe(panel, **options, interaction="none")
    result = fit(spec, **QUICK)
    cells = result.risks().query("time != '2005'")
    assert (cells["mean"] * cells["expected"]).groupby(cells["age"]).sum().to_numpy() == pytest.approx(
        cells.groupby("age")["cases"].sum().to_numpy(float), rel=0.1
    )
    assert any(name.endswith("_modes") for name in result.trace.posterior)
    result.write(tmp_path)
    pd.testing.assert_frame_equal(
        read_scores(tmp_path / "fit.nc"), result.cell_scores(), check_index_type=False
    )
    report.write_report(result, tmp_path / "report.html")
    assert report.plot_areas(result, "0").axes
    assert report.plot_risks(result).axes


def test_pymc_adds_the_terms_up_along_the_named_dimensions(by_age):
    panel = by_age()
    model = knorr_held(panel, terms="icar(area) * rw1(age)", extra=lambda panel: np.log(panel.expected))
    names = (
        "risk",
        "intercept",
        "space_effect",
        "time_effect",
        "interaction_effect",
        "icar_area_rw1_age_effect",
    )
    risk, level, space, time, own, by_age = pm.draw(
        [model[x] for x in names], random_seed=1, mode="FAST_COMPILE"
    )
    assert model.named_vars_to_dims["risk"] == ("area", "age", "sex", "time", "outcome")
    eta = level + (space[:, None] + time + own)[:, None, None] + by_age[:, :, None, None, None]
    assert np.log(risk / panel.expected.reshape(risk.shape)) == pytest.approx(
        np.broadcast_to(eta, risk.shape)
    )


def test_an_extra_term_is_fitted_and_a_bare_predictor_refused(by_age):
    panel = by_age()
    is_old = 1.0 * (panel.positions("age") == 4)
    model = knorr_held(panel, interaction="none", extra=lambda _: pm.Normal("old", 0, 1) * is_old)
    result = fit(model, chains=1, draws=60, tune=60, cores=1, seed=1, progress=False)
    assert abs(result.parameters().loc["old", "mean"]) < 0.1
    assert result.trace.posterior["risk"].dims[2:] == tuple(panel.axes)
    with pm.Model(), pytest.raises(InputError, match="keeps its strata"):
        knorr_held.predictor(panel)


def test_a_simulation_varies_only_along_its_terms(by_age):
    model = knorr_held.describe(
        by_age(), spatial="none", temporal="none", interaction="none", terms="iid(sex)"
    )
    risk = simulate(model, {"intercept": 0}, seed=1).risk.reshape(30, 2, 4)
    assert np.ptp(risk, axis=(0, 2)).tolist() == [0, 0]
    assert risk[0, 0, 0] * risk[0, 1, 0] == pytest.approx(1)


@pytest.mark.parametrize("design", [{"horizon": 1, "origins": 1}, {"area_folds": 2}])
def test_a_test_out_of_sample_scores_each_stratum(by_age, deaths, design, tmp_path):
    panel = hide_counts(by_age(set_aside={"time": 2004}), 3)
    found = validate(
        {"m": knorr_held.describe(panel, interaction="none", terms=TERMS)}, **design, **QUICK, cores=1
    )
    cells = found.forecasts.query("model == 'm'").dropna(subset="cases")
    joined = cells.merge(deaths.assign(time=deaths["year"].astype(str)), on=["area", "age", "sex", "time"])
    assert len(joined) == len(cells) > 40
    assert (joined["cases"] == joined["a"]).all()
    assert cells["cases"].between(cells["q025"], cells["q975"]).mean() > 0.8
    assert len(found.scores_by("age")) == 10
    report.write_validation(found, tmp_path / "page.html")


def test_the_published_rate_ratio_for_rural_spain(shared_data):
    result = rural_ratio(engine="laplace")
    beta = result.parameters().loc["beta[rural]", ["q50", "q025", "q975"]].to_numpy(float)
    assert np.exp(10 * beta / result.panel.scales["rural"][1]) == pytest.approx(
        [1.054, 1.022, 1.086], abs=0.003
    )


def test_a_jobs_key_knows_the_strata(by_age, deaths):
    renamed = deaths.replace({"sex": {"m": "men"}})
    assert len({panel_key(x) for x in (by_age(), by_age(renamed), by_age(set_aside={"time": 2004}))}) == 3


def test_the_command(deaths, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    deaths.query("area == '2'").drop(columns="area").to_csv("counts.csv", index=False)
    data = "counts.csv --time year --cases a --population people --strata age,sex"
    data += " --keep-strata --set-aside time=2004"
    model = "--spatial none --interaction none --terms rw1(age) --engine laplace --draws 200 --seed 1"
    assert main(f"check {data} --figures figures".split()) == 0
    assert main(f"fit {data} {model} --hide-below 5 --hide-in-tables --out fit".split()) in (0, 3)
    assert pd.read_csv("fit/risks.csv")["cases"].min() >= 5
    assert pd.read_csv("fit/excess.csv")["time"].tolist() == [2004]
    for question, column in (
        ("pool fit/fit.nc --measure rate --standard us2000", "relative_precision"),
        ("pool fit/fit.nc --measure life-expectancy --at 45", "q50"),
        ("pool fit/fit.nc --measure observed-excess --where age=85+", "share_q50"),
        ("contrast fit/fit.nc sex=f sex=m --measure life-expectancy", "p_exceed"),
    ):
        assert main(f"{question} --out answer.csv --overwrite".split()) == 0
        assert np.isfinite(pd.read_csv("answer.csv")[column].item())
