"""PyMC and ArviZ work on a fit's trace, and give what the fit itself does."""

import pickle
from dataclasses import replace

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

from arealis.data import InputError, read_panel
from arealis.fits import fit, load
from arealis.fits.results.summaries.convergence import diagnose
from arealis.models import knorr_held, m_model, p_spline
from arealis.models.in_pymc.composition import read_model
from arealis.models.in_pymc.free_variables import _canonical

PLAIN = {"compile_kwargs": {"mode": "FAST_COMPILE"}, "progressbar": False}
SHORT = {"draws": 10, "tune": 30, "chains": 2, "seed": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def stored(result, folder):
    result.save(folder / "fit.nc")
    return load(folder / "fit.nc")


def assert_pymc_agrees(result, model, tolerance=1e-3):
    """Its log likelihood is the fit's own draw by draw, and it redraws nothing but the counts."""
    trace = result.trace.isel(draw=slice(1, None, 4), missing_dims="ignore")
    theirs = pm.compute_log_likelihood(trace, model=model, extend_inferencedata=False, **PLAIN)["cases"]
    ours = trace["log_likelihood"]["cases"].sel(cell=theirs["cell"])
    assert theirs.to_numpy() == pytest.approx(ours.to_numpy(), abs=tolerance)
    with model.copy() as copied:
        pm.Deterministic("given", copied["cases"].owner.inputs[-1], dims="cell")
    drawn = [
        pm.sample_posterior_predictive(trace, copied, var_names="given", random_seed=seed, **PLAIN)
        for seed in (1, 2)
    ]
    assert drawn[0]["posterior_predictive"]["given"].equals(drawn[1]["posterior_predictive"]["given"])
    return drawn[0]["posterior_predictive"]["given"].to_numpy()


MODELS = [
    (knorr_held, 1, {"spatial": "bym2", "temporal": "rw2", "interaction": "IV", "likelihood": "binomial"}),
    (
        knorr_held,
        1,
        {
            "spatial": "dean",
            "temporal": "ar1",
            "interaction": "leroux-ar1",
            "prior": {"mixing": "pc(0.5, 0.6)"},
        },
    ),
    (knorr_held, 1, {"spatial": "dean", "scale": True, "interaction": "I", "constrained": False}),
    (
        m_model,
        3,
        {"spatial": "leroux", "factors": 2, "interaction": "III", "likelihood": "negative-binomial"},
    ),
    (m_model, 2, {"spatial": "bym", "temporal": "rw2", "correlated_interaction": True, "spatial_plus": 1}),
    (p_spline, 2, {"spatial": "rw2", "interaction": "linear", "degree": 2, "space_intervals": 2}),
]


@pytest.mark.parametrize(("factory", "outcomes", "options"), MODELS)
def test_pymc_recovers_every_draw(lattice, tmp_path, factory, outcomes, options):
    panel = lattice(3, 3, 5, outcomes, broken=True, covariates=["x"], population="population", forecast=1)
    cases, bounds = panel.cases.copy(), np.full((*panel.shape, 2), np.nan)
    cases[0, 1], cases[1, 2], bounds[0, 1] = np.nan, np.nan, (5, 15)
    panel = replace(panel, cases=cases, censored=bounds, covariates={"x": panel.covariates["x"] + 3})
    model = factory(panel, **options)
    assert_pymc_agrees(stored(fit(model, **SHORT), tmp_path), model)


@pytest.mark.parametrize("options", [{"spatial": "bym2"}, {"spatial": "pcar", "factors": 1}])
def test_and_from_laplace(lattice, options):
    panel = lattice(3, 3, 3, 2, level=50)
    model = m_model(panel, interaction="none", **options)
    result = fit(model, engine="laplace", **SHORT)
    means = assert_pymc_agrees(result, model)
    risk = result.trace["posterior"]["risk"].to_numpy()[:, 1::4]
    assert means.reshape(risk.shape) == pytest.approx(risk * panel.expected, rel=1e-5)


def test_and_on_a_large_map_with_flat_priors(lattice, sparse_path, monkeypatch):
    monkeypatch.setattr("arealis.fits.engine.draws.LARGE_CELLS", 10)
    options = {"spatial": "bym2", "temporal": "rw2", "effects": "fixed", "priors": "published"}
    model = m_model(lattice(3, 3, 7, 2, level=50, broken=True), **options)
    result = fit(model, **SHORT)
    assert result.trace["posterior"]["space_effect"].dtype == np.float32
    assert_pymc_agrees(result, model)


def test_and_with_terms_and_under_reporting(monthly, tmp_path):
    terms = (
        "season(month, by=zone) + smooth(x) + lags(x, 0, 3) + bym2(area, times=dose) + ar1(time, outcomes=a)"
    )
    model = m_model(
        monthly(cases=["a", "b"]), temporal="none", interaction="none", terms=terms, reporting="beta(7, 3)"
    )
    assert_pymc_agrees(stored(fit(model, **SHORT), tmp_path), model)


@pytest.mark.parametrize("likelihood", ["poisson", "binomial"])
def test_rescaled_expected_counts_suit_a_model_of_either_panel(lattice, monkeypatch, likelihood):
    monkeypatch.setattr("arealis.fits.results.posterior.reference.TOLERANCE", 0)
    source = lattice(3, 3, 3, level=4)
    frame = source.to_frame()[["area", "time"]].assign(people=1000)
    frame["cases"] = np.where(source.cases.ravel() < 5, "<5", source.cases.ravel().astype(int))
    panel = read_panel(frame, source.graph, area="area", time="time", cases="cases", population="people")
    panel = replace(panel, expected=panel.expected * 2, estimated_totals={"cases": 2 * panel.expected.sum()})
    result = fit(knorr_held.describe(panel, likelihood=likelihood), **SHORT)
    assert result.panel.expected.sum() < 0.7 * panel.expected.sum()
    first, second = (
        assert_pymc_agrees(result, knorr_held(p, likelihood=likelihood)) for p in (panel, result.panel)
    )
    assert first == pytest.approx(second, rel=1e-5)


@pytest.fixture(scope="module")
def fitted(lattice):
    panel = lattice(3, 3, 3, level=30)
    panel.cases[4] *= 8
    cases, bounds = panel.cases.copy(), np.full((*panel.shape, 2), np.nan)
    cases[0, 1], bounds[0, 1] = np.nan, (20, 40)
    model = knorr_held(replace(panel, cases=cases, censored=bounds))
    return model, fit(model, draws=150, seed=1, progress=False)


def test_predictive_draws_follow_the_counts(fitted):
    model, result = fitted
    theirs = pm.sample_posterior_predictive(result.trace, model, random_seed=1, progressbar=False)
    theirs = theirs["posterior_predictive"]["cases"]
    ours = result.trace["posterior_predictive"]["cases"].sel(cell=theirs["cell"])
    table = result.risks().iloc[theirs["cell"]]
    for counts in ours, theirs:
        mean, variance = counts.mean(("chain", "draw")).to_numpy(), counts.var(("chain", "draw")).to_numpy()
        expected = (table["mean"] * table["expected"]).to_numpy()
        assert mean == pytest.approx(expected, rel=0.03)
        assert np.mean(variance / (expected + (table["sd"] * table["expected"]) ** 2)) == pytest.approx(
            1, abs=0.05
        )


def test_a_trace_is_the_same_in_parts_and_when_pickled(fitted):
    trace, whole = replace(fitted[1]).trace, replace(fitted[1]).trace.load()
    for group, name in ("posterior", "interaction_modes"), ("posterior_predictive", "cases"):
        part = {"chain": 2, "draw": [7, 3], trace[group][name].dims[-1]: slice(1, None)}
        assert trace[group][name].isel(part).to_numpy() == pytest.approx(
            whole[group][name].isel(part).to_numpy()
        )
    assert pickle.loads(pickle.dumps(trace)).equals(whole)


def test_arviz_works_on_a_trace(fitted):
    model, result = fitted
    trace, own = result.trace, result.parameters().loc["sigma_space"]
    row = az.summary(trace, var_names=["sigma_space"], ci_prob=0.95, round_to="none").iloc[0]
    assert list(row[["mean", "ess_bulk", "r_hat"]]) == pytest.approx(list(own[["mean", "ess_bulk", "r_hat"]]))
    tail = az.ess(trace, var_names=["sigma_space"], method="tail", prob=0.05)["sigma_space"]
    assert float(tail) == pytest.approx(own["ess_tail"])
    assert az.loo(trace, reff=1).elpd == pytest.approx(result.criteria()["elpd_loo"])
    pit, table = az.loo_pit(trace)["cases"].to_numpy(), result.pointwise()
    assert np.flatnonzero(trace["observed_data"]["imputed"]).tolist() == [1]
    assert 20 <= trace["observed_data"]["cases"][1] <= 40 and pit.min() > 0
    assert np.abs(pit - (table["pit_lower"] + table["pit_upper"]) / 2).mean() < 0.1
    assert az.plot_ppc_dist(trace, backend="none").viz.children
    flat = fit(
        knorr_held.describe(model.spec.panel, spatial="none", interaction="none"),
        engine="laplace",
        **SHORT | {"draws": 300},
    )
    assert list(az.compare({"flat": flat.trace, "full": trace}).index) == ["full", "flat"]


def test_an_old_file_that_lacks_the_variables_fails_loudly(request):
    old = load(request.path.parents[2] / "format_1.nc")
    model = m_model(old.panel, **old.record.model.options)
    for trace in old.trace, old.trace["posterior"].isel(draw=[0]):
        with pytest.raises(InputError, match="Fit the model again"):
            pm.sample_posterior_predictive(trace, model, **PLAIN)
    with pytest.raises(TypeError):
        pm.sample_posterior_predictive(old.trace, model.copy(), **PLAIN)
    assert len(az.summary(old.trace, var_names=["intercept"])) == 2
    with pytest.raises(KeyError):
        pm.compute_log_likelihood(old.trace, model=model, **PLAIN)
    counts = old.trace["posterior_predictive"]["cases"].mean(("chain", "draw"))
    assert float(counts.sum()) == pytest.approx(float(old.trace["observed_data"]["cases"].sum()), rel=0.05)


def test_a_changed_model_reports_its_own_priors(lattice):
    model = knorr_held(lattice(2, 2, 1), extra=lambda _: pm.Normal("time_effect", 0, 0.5))
    assert (read_model(model).priors, read_model(model).altering) == ({"time_effect": "Normal(0, 0.5)"}, [])
    with model:
        pm.Potential("aside", -(model["time_effect"] ** 2))
        pm.Potential("belief", -100 * model["sigma_space"])
    result = fit(model, **SHORT)
    assert result.record.priors["sigma_space"] == "half-normal(1), before belief"
    assert result.record.priors["time_effect"] == "Normal(0, 0.5)"
    assert result.prior_draws().empty and "before the user's belief" in repr(result)
    assert_pymc_agrees(result, model)


def test_a_variable_cannot_pass_for_the_extra_term(lattice):
    with knorr_held(lattice(2, 2, 1)) as model:
        pm.Normal("extra_effect", dims=("area", "time", "outcome"))
    with pytest.raises(InputError, match="Rename"):
        fit(model, **SHORT)


def test_a_nan_among_the_draws_gives_nan_diagnostics():
    draws = np.random.default_rng(1).standard_normal((3, 2, 101))
    draws[0, 1, 7] = draws[1, 0, 50] = np.nan
    assert np.isnan(diagnose(draws)).tolist() == [[True] * 3, [True] * 3, [False] * 3]


def test_the_eigenbasis_does_not_depend_on_lapack():
    vectors, values = stats.ortho_group.rvs(4, random_state=1), np.array([1.0, 2, 2, 3])
    other = vectors * [-1, 1, 1, 1]
    other[:, 1:3] = other[:, 1:3] @ stats.ortho_group.rvs(2, random_state=2)
    assert _canonical(values, other) == pytest.approx(_canonical(values, vectors))
