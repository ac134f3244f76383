"""Results of PyMC models of the user's own. Compiling is dear, so the tests share fits."""

import json
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import special, stats

from arealis.data import InputError, PrivacyWarning, hide_counts
from arealis.fits import compare, compare_estimates, compare_separate, fit, load, validate
from arealis.fits.results.checks.verdict import _largest
from arealis.models import draw_prior, field, knorr_held, simulate
from arealis.report import plot_pit, plot_term, write_report

IN_SPACE = {"temporal": "none", "interaction": "none"}
INTERPRETED = {"mode": "FAST_COMPILE"}


def quick(model, **options):
    with warnings.catch_warnings(action="ignore"), pytensor.config.change_flags(**INTERPRETED):
        return fit(model, **{"chains": 2, "draws": 100, "seed": 1, "cores": 1, "progress": False} | options)


def draws(result, name):
    x = result.trace["posterior"][name].to_numpy()
    return x.reshape(-1, *x.shape[2:])


def log_predictor(result, name):
    level, space = draws(result, f"{name}_intercept"), draws(result, f"{name}_space_effect")
    return level[:, None] + space[..., 0]


@pytest.fixture(scope="module")
def panel(lattice):
    panel = lattice(2, 3, 4, level=6)
    return replace(panel, cases=panel.cases * (np.random.default_rng(1).random(panel.shape) < 0.7))


@pytest.fixture(scope="module")
def factorys(panel):
    return quick(knorr_held.describe(panel, **IN_SPACE))


@pytest.fixture(scope="module")
def hurdle(panel):
    with pm.Model() as model:
        size = knorr_held.predictor(panel, name="size", **IN_SPACE)
        any_case = pm.math.sigmoid(knorr_held.predictor(panel, name="any", terms="iid(time)", **IN_SPACE))
        mean = panel.expected * pm.math.exp(size)
        pm.Deterministic("risk", any_case * mean / (1 - pm.math.exp(-mean)) / panel.expected)
        pm.HurdlePoisson("cases", any_case, mean, observed=panel.cases)
    return model, quick(model)


@pytest.fixture(scope="module")
def inflated(lattice):
    """Its panel has hidden counts, which its likelihood leaves out."""
    with warnings.catch_warnings(action="ignore"), pm.Model():
        panel = hide_counts(lattice(2, 3, 4, level=8), 5)
        mean = panel.expected * pm.math.exp(knorr_held.predictor(panel, **IN_SPACE))
        pm.ZeroInflatedPoisson(
            "cases", pm.Beta("psi", 2, 1), mean[panel.observed], observed=panel.cases[panel.observed]
        )
        return quick(pm.modelcontext(None))


@pytest.fixture(scope="module")
def survey(panel):
    estimates = np.linspace(-1, 2, 6)
    with pm.Model() as model:
        mean = pm.Normal("beta", 0, 3, shape=1) + field("map", panel.graph, "icar", sigma=0.5, scale=False)
        pm.Normal("y", pm.Deterministic("mean", mean), 0.4, observed=estimates)
    return estimates, quick(model, draws=300)


def test_criteria_are_those_of_the_users_likelihood(inflated):
    panel = inflated.panel
    eta, psi = np.log(draws(inflated, "risk"))[:, panel.observed], draws(inflated, "psi")[:, None]

    def log_likelihood(eta, psi):
        y = panel.cases[panel.observed]
        return np.log(
            (1 - psi) * (y == 0) + psi * stats.poisson.pmf(y, panel.expected[panel.observed] * np.exp(eta))
        )

    each, criteria = log_likelihood(eta, psi), inflated.criteria()
    deviance = -2 * each.mean(axis=0).sum()
    assert criteria["n_observed"] == panel.observed.sum() < panel.cases.size
    assert criteria["dic"] == pytest.approx(
        2 * deviance + 2 * log_likelihood(eta.mean(axis=0), psi.mean()).sum()
    )
    lppd = np.log(np.exp(each).mean(axis=0))
    assert criteria["waic"] == pytest.approx(-2 * (lppd - each.var(axis=0, ddof=1)).sum())
    (stored,) = inflated.trace["log_likelihood"].data_vars.values()
    assert stored.to_numpy().reshape(each.shape) == pytest.approx(each, rel=1e-5)


def test_what_needs_the_likelihood_is_left_out_by_name(inflated):
    asked = {
        "predictions": inflated.predictions,
        "checks": inflated.checks,
        "count_draws": inflated.count_draws,
        "hubverse": inflated.hubverse,
        "pit": lambda: plot_pit(inflated),
        "count": lambda: inflated.pool(measure="count"),
        "cases": lambda: inflated.contrast({"time": 2001}, {"time": 2002}, measure="cases"),
        "attributable": lambda: inflated.attributable({"x": 0}),
    }
    for name, ask in asked.items():
        with pytest.raises(InputError, match=f"leaves out '{name}'"):
            ask()
        assert name in inflated.summary()["left_out"] and name in " ".join(inflated.notes)
    assert "posterior_predictive" not in inflated.trace and "pit_lower" not in inflated.pointwise()
    assert "Risks are exp(predictor)" in repr(inflated) and "found no misfit" not in repr(inflated)
    assert inflated.summary()["model"]["likelihood"] == "own" and len(inflated.ranks()) == 6


def test_nothing_claims_to_hide_the_counts_of_a_users_likelihood(inflated, tmp_path):
    assert "known only as ranges" in repr(inflated) and "those that were fitted" not in repr(inflated)
    assert inflated.record.hide_below is None and "nothing here is marked as hiding" in repr(inflated)
    with pytest.warns(PrivacyWarning, match="DO NOT PUBLISH.*your own PyMC code"):
        write_report(inflated, tmp_path / "page.html", hide_below=5)
    assert "Do not publish" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_each_predictor_has_its_parameters_and_effects(hurdle):
    _, result = hurdle
    names = ["size_intercept", "size_sigma_space", "any_intercept", "any_sigma_space", "any_sigma_iid_time"]
    assert (
        list(result.parameters().index) == list(result.record.priors) == list(result.prior_draws()) == names
    )
    assert result.terms == ("space", "size", "any", "any_space", "any_iid_time")
    assert result.effects("size_space").equals(result.effects("space"))
    by_area = np.exp(draws(result, "any_space_effect")).mean(axis=0).ravel()
    assert result.effects("any_space")["mean"].to_numpy() == pytest.approx(by_area)
    size = np.exp(log_predictor(result, "size")).mean(axis=0)
    assert result.effects("size")["mean"].to_numpy() == pytest.approx(np.repeat(size, 4))
    assert "variable" in result.about("any_iid_time")
    assert len(plot_term(result, "any_space").axes[0].collections[0].get_paths()) == 6


def test_the_verdict_covers_further_predictors(hurdle):
    groups = dict(hurdle[1]._groups)
    table = groups["predictors/1/summaries/space"]
    groups["predictors/1/summaries/space"] = table.assign(r_hat=table["r_hat"] + 5)
    assert _largest(groups, "r_hat", 1)[1] == "one any_space value"
    assert hurdle[1].record.verdict.max_r_hat >= table["r_hat"].max()


def test_a_deterministic_called_risk_is_the_risk(hurdle, panel):
    _, result = hurdle
    mean = panel.expected[..., 0] * np.exp(log_predictor(result, "size"))[..., None]
    logit = log_predictor(result, "any")[..., None] + draws(result, "any_iid_time_effect")[:, None]
    cases = special.expit(logit) * mean / -np.expm1(-mean)
    assert result.risks()["mean"].to_numpy() == pytest.approx(
        cases.mean(axis=0).ravel() / panel.expected.ravel()
    )
    assert result.pool(measure="cases")["mean"].item() == pytest.approx(cases.sum(axis=(1, 2)).mean())


def test_the_risk_is_found_in_a_model_that_has_a_name(panel):
    with pm.Model(name="north") as model:
        risk = pm.Deterministic("risk", 3 * pm.math.exp(knorr_held.predictor(panel, **IN_SPACE)))
        pm.Poisson("cases", panel.expected * risk, observed=panel.cases)
    result = quick(model)
    level, space = draws(result, "north::intercept"), draws(result, "north::space_effect")
    by_area = 3 * np.exp(level[:, None] + space[..., 0]).mean(axis=0)
    assert result.risks()["mean"].to_numpy() == pytest.approx(np.repeat(by_area, 4), rel=1e-5)
    assert draws(result, "north::risk")[:, :, 0, 0].mean(axis=0) == pytest.approx(by_area, rel=1e-5)


def test_a_risk_with_its_axes_swapped_is_not_mapped(lattice):
    panel = lattice(2, 2, 4)
    with pm.Model() as model:
        eta = knorr_held.predictor(panel, **IN_SPACE)
        risk = pm.Deterministic("risk", pm.math.exp(eta[..., 0]).T, dims=("time", "area"))
        pm.Poisson("cases", panel.expected[..., 0].T * risk, observed=panel.cases[..., 0].T)
    result = quick(model)
    by_cell = draws(result, "risk").mean(axis=0).T
    assert result.risks()["mean"].to_numpy() == pytest.approx(by_cell.ravel(), rel=1e-5)
    assert 'Your "risk" is not used' in repr(result)
    assert "may not be those that were fitted" in repr(result)


def test_a_stored_fit_is_whole_and_gives_pymc_its_free_variables(hurdle, tmp_path):
    model, result = hurdle
    result.write(tmp_path)
    again = load(tmp_path / "fit.nc")
    assert repr(again) == repr(result) and again.summary() == json.loads(
        (tmp_path / "summary.json").read_text()
    )
    assert (tmp_path / "effects/any_space.csv").exists() and not (tmp_path / "predictions.csv").exists()
    for term in result.terms:
        pd.testing.assert_frame_equal(again.effects(term), result.effects(term))
    posterior = again.trace["posterior"].to_dataset().isel(draw=slice(3))
    found = pm.compute_deterministics(
        posterior, var_names=["risk"], model=model, progressbar=False, compile_kwargs=INTERPRETED
    )
    assert found["risk"].to_numpy() == pytest.approx(posterior["risk"].to_numpy(), rel=1e-4)


def test_the_report_has_a_map_for_each_part_and_claims_no_check(hurdle, tmp_path):
    write_report(hurdle[1], tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert all(f'id="term-{name}"' in page for name in ("size", "any", "any_space", "any_iid_time"))
    assert "This was not checked" in page and "also agree with" not in page
    assert "any: Overall level of the log odds or mean" in page
    footer = page.partition("<footer")[2].partition("</footer>")[0]
    assert "pymc" in footer and "nutpie" not in footer


def test_only_scores_of_the_same_data_are_ranked(hurdle, factorys, survey, inflated):
    assert list(compare({"poisson": factorys, "hurdle": hurdle[1]}).index) == ["hurdle", "poisson"]
    with_ranges = quick(knorr_held.describe(inflated.panel, **IN_SPACE), engine="laplace")
    for first, second in (factorys, survey[1]), (with_ranges, inflated):
        with pytest.raises(InputError, match="different observations"):
            compare({"a": first, "b": second})


def test_a_field_alone_gives_the_exact_gaussian_posterior(survey, panel):
    estimates, result = survey
    links = panel.graph.adjacency.toarray().astype(float)
    prior = 9 + 0.25 * np.linalg.pinv(np.diag(links.sum(axis=1)) - links)
    gain = prior @ np.linalg.inv(prior + 0.16 * np.eye(6))
    found = result.parameters().filter(like="mean", axis=0)
    sd = np.sqrt(0.16 * np.diag(gain))
    assert np.abs(found["mean"] - gain @ estimates).max() < 0.2 * sd.min()
    assert found["sd"].to_numpy() == pytest.approx(sd, rel=0.15)
    assert result.pointwise()["variable"].tolist() == ["y"] * 6


def test_a_users_prior_may_depend_on_a_field(panel):
    estimates = np.linspace(-1, 2, 6)
    with pm.Model() as model:
        centre = field("map", panel.graph, "iid", sigma=0.8)
        pm.Normal("y", pm.Normal("mean", centre, 0.6), 0.4, observed=estimates)
        pm.Uniform("near", centre[0] - 1, centre[0] + 1)
    result = quick(model, draws=400)
    centres, means = draws(result, "map"), draws(result, "mean")
    prior = 0.64 * (np.eye(6) - 1 / 6) + 0.36 * np.eye(6)
    gain = prior @ np.linalg.inv(prior + 0.16 * np.eye(6))
    assert means.mean(axis=0) == pytest.approx(gain @ estimates, abs=0.07)
    assert means.std(axis=0) == pytest.approx(np.sqrt(0.16 * np.diag(gain)), rel=0.15)
    offset = draws(result, "near") - centres[:, 0]
    assert np.abs(offset).max() < 1 and offset.std() == pytest.approx(3**-0.5, rel=0.15)


def test_a_field_alone_is_on_its_own_scale_and_gives_no_risks(panel, tmp_path):
    with pm.Model() as model:
        income = field("map", panel.graph, "icar", sigma=3000.0)
        pm.Normal("y", income, 1000, observed=np.linspace(-4000, 4000, 6))
    quick(model, draws=500).write(tmp_path)
    result = load(tmp_path / "fit.nc")
    assert result.converged and result.terms == ("map",) and "risk" not in result.trace["posterior"]
    table, values = result.effects("map"), draws(result, "map")
    assert table["mean"].to_numpy() == pytest.approx(values.mean(axis=0), rel=1e-4)
    assert table["p_exceed"].to_numpy() == pytest.approx((values > 0).mean(axis=0))
    assert (tmp_path / "effects/map.csv").exists() and not (tmp_path / "risks.csv").exists()
    assert plot_term(result, "map").axes[0].get_yscale() == "linear"
    assert list(compare_estimates({"a": result, "b": result}).table.index) == ["map"]
    page = partial(write_report, result, tmp_path / "page.html")
    for ask in result.risks, result.risk_draws, result.pool, result.ranks, result.hotspots, page:
        with pytest.raises(InputError, match="leaves out 'risk'"):
            ask()


def test_a_risk_need_not_be_the_exponential_of_a_field(panel):
    with pm.Model() as model:
        risk = pm.Deterministic("risk", 2e7 + field("map", panel.graph, "icar", sigma=1e6))
        pm.Normal("y", risk, 1e5, observed=np.linspace(1.9e7, 2.1e7, 6))
    result = quick(model)
    values = draws(result, "map").astype(float)
    assert result.risks()["sd"].to_numpy() == pytest.approx(values.std(axis=0, ddof=1), rel=1e-4)
    assert result.effects("map")["mean"].to_numpy() == pytest.approx(values.mean(axis=0), rel=1e-4)
    assert result.terms == ("map",) and result.shares().empty


def test_a_further_field_is_reported_on_its_own_scale(panel, tmp_path):
    with pm.Model() as model:
        risk = pm.Deterministic("risk", pm.math.exp(pm.Normal("beta", shape=1) + field("map", panel.graph)))
        pm.Poisson("cases", panel.expected.sum(axis=(1, 2)) * risk, observed=panel.cases.sum(axis=(1, 2)))
        income = field("income", panel.graph, "icar", sigma=3000.0)
        pm.Normal("y", income, 1000, observed=np.linspace(-4000, 4000, 6))
    with np.errstate(over="raise"):
        result = quick(model)
    medians = np.median(draws(result, "income"), axis=0)
    assert result.effects("income")["q50"].to_numpy() == pytest.approx(medians, rel=1e-4)
    write_report(result, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert f"at {medians.min():.1f}"[:-2] in page and "exp(income)" not in page
    assert "<h3>Covariates" not in page  # The user's beta is no covariate's effect.


def test_a_users_own_poisson_gives_the_factorys_tables(panel):
    panel = replace(panel, cases=np.where(np.arange(24).reshape(panel.shape) == 5, np.nan, panel.cases))
    factorys = quick(knorr_held.describe(panel, **IN_SPACE), draws=500)
    with warnings.catch_warnings(action="ignore"), pm.Model() as model:
        eta = knorr_held.predictor(panel, **IN_SPACE)
        pm.Poisson("y", (panel.expected * pm.math.exp(eta)).ravel(), observed=panel.cases.ravel())
    own = quick(model, draws=500)
    assert own.writers().keys() == factorys.writers().keys() and not own.record.left_out
    assert own.observations_key == factorys.observations_key and len(own.misfit) == len(factorys.misfit) > 0
    for name in "risks", "parameters", "pointwise", "checks", "shares", "predictions":
        assert getattr(own, name)().shape == getattr(factorys, name)().shape
    assert np.abs((own.risks()["mean"] - factorys.risks()["mean"]) / own.risks()["sd"]).max() < 0.2
    assert own.criteria()["dic"] == pytest.approx(factorys.criteria()["dic"], abs=1)


def test_what_cannot_see_the_users_code_refuses_it(hurdle):
    model, _ = hurdle
    for ask in (
        simulate,
        lambda x: draw_prior(x, 1),
        compare_separate,
        lambda x: validate({"a": x}, area_folds=2),
    ):
        with pytest.raises(InputError, match="PyMC model of your own"):
            ask(model)
    with pytest.raises(InputError, match="cannot see your part"):
        fit(model, engine="laplace")
