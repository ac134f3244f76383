"""The densities of the priors, and power-scaling against real refits."""

from pathlib import Path

import arviz as az
import numpy as np
import pytest
from scipy import stats
from sensitivity import against_refits

from arealis.data import InputError, load_example
from arealis.fits import ReliabilityWarning, fit, load
from arealis.fits.results.summaries.sensitivity import _sensitivity
from arealis.models import knorr_held, m_model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
SHORT = {"chains": 2, "draws": 40, "tune": 40, "seed": 1, "progress": False}


def assert_equal_up_to_a_constant(ours, theirs):
    assert np.ptp(ours.to_numpy()) > 0
    assert np.ptp(ours.to_numpy() - theirs) < 1e-6


@pytest.mark.parametrize("engine", ["nuts", "laplace"])
def test_the_trace_has_the_density_of_each_prior_for_arviz(lattice, tmp_path, engine):
    prior = {"sigma_space": "pc(1, 0.01)", "sigma_time": "gamma(2, 0.1)", "beta": "normal(0.1, 0.5)"}
    panel = lattice(3, 3, 4, covariates="x", standardise=False)
    model = knorr_held.describe(panel, spatial="leroux", temporal="ar1", prior=prior)
    fresh = fit(model, engine=engine, **SHORT)
    fresh.save(tmp_path / "fit.nc")
    for trace in fresh.trace, load(tmp_path / "fit.nc").trace:
        x, ours = {name: x.to_numpy() for name, x in trace["posterior"].items()}, trace["log_prior"]
        assert set(ours) == set(model.priors) and not np.ptp(ours["mixing"].to_numpy())
        for name, theirs in {
            "sigma_space": stats.expon.logpdf(x["sigma_space"], scale=1 / np.log(100)),
            "sigma_time": stats.gamma.logpdf(x["sigma_time"] ** -2, 2, scale=10),
            "sigma_interaction": stats.halfnorm.logpdf(x["sigma_interaction"]),
            "rho": stats.beta.logpdf(x["rho"], 3, 2, -1, 2),
            "beta": stats.norm.logpdf(x["beta"][..., 0], 0.1, 0.5),
        }.items():
            assert_equal_up_to_a_constant(ours[name], theirs)
        table = az.psense_summary(trace, var_names=["beta", "sigma_time"], round_to=6)
        assert len(table) == 2 and (table[["prior", "likelihood"]] > 0).all(axis=None)
    if engine == "nuts":
        found = fresh.sensitivity().parameters.set_index(["prior", "parameter"])["sensitivity"]
        assert found["all", "sigma_time"] == pytest.approx(table["prior"]["sigma_time"], abs=1e-6)


def test_only_priors_that_a_user_sets_are_scaled(lattice):
    panel = lattice(3, 3, 4, 2)
    random = fit(m_model.describe(panel, spatial="bym2", prior={"mixing": "pc(0.5, 0.5)"}), **SHORT).trace
    assert set(random["log_prior"]) == {
        "intercept",
        "mixing",
        "sigma_space",
        "sigma_time",
        "sigma_interaction",
    }
    assert np.ptp(random["log_prior"]["mixing"].to_numpy()) > 0
    fixed = fit(m_model.describe(panel, effects="fixed", prior={"space": "lkj(3, 1)"}), **SHORT).trace
    x = fixed["posterior"]
    theirs = (
        2 * np.log(1 - x["corr_space"].to_numpy()[..., 0] ** 2) - (x["sd_space"].to_numpy() ** 2).sum(-1) / 2
    )
    assert_equal_up_to_a_constant(fixed["log_prior"]["space"], theirs)


def test_coefficients_by_group_have_their_prior(monthly):
    model = knorr_held.describe(
        monthly(), terms="linear(x, by=zone)", prior={"beta_linear_x": "normal(0, 0.1)"}
    )
    trace = fit(model, **SHORT).trace
    theirs = stats.norm.logpdf(trace["posterior"]["linear_x_effect"], 0, 0.1).sum(axis=(2, 3))
    assert_equal_up_to_a_constant(trace["log_prior"]["beta_linear_x"], theirs)


@pytest.mark.parametrize(("engine", "case"), [("laplace", ("sigma_space", 0.1)), ("nuts", ("beta", 0.04))])
def test_weights_foretell_a_refit(engine, case):
    for row in against_refits(*case, engine, 500):
        assert row["reliable"] and abs(row["refit's"]) > 0.3
        assert row["shift"] == pytest.approx(row["refit's"], abs=0.15)


def test_labels_are_those_of_weighted_draws_and_poor_weights_say_so():
    model = knorr_held.describe(
        load_example("simulated").select("burglary"), prior={"sigma_space": "half-normal(0.02)"}
    )
    result = fit(model, engine="laplace", seed=1)
    with pytest.warns(ReliabilityWarning, match=r"cannot be trusted for sigma_space \(weaker\)"):
        found = result.sensitivity()
    assert "cannot be trusted" in repr(found)
    assert not found.parameters.query("prior == 'sigma_space'")["reliable"].any()
    assert found.parameters.query("prior == 'intercept'")[["moves", "reliable"]].mean().tolist() == [0, 1]

    result = fit(
        knorr_held.describe(model.panel, prior={"beta": "normal(0, 0.02)"}), engine="laplace", seed=1
    )
    above = result.risk_draws().to_numpy().reshape(2000, -1) > 1
    weights = stats.norm.pdf(result.parameter_draws()["beta[deprivation]"], 0, 0.02)
    before, after = above.mean(axis=0), np.average(above, axis=0, weights=weights)
    found = result.sensitivity()
    row = found.labels.set_index(["prior", "change"]).loc["beta", "stronger"]
    assert (row["gained"], row["lost"]) == (
        np.sum((after > 0.9) > (before > 0.9)),
        np.sum((after > 0.9) < (before > 0.9)),
    )
    assert row["gained"] + row["lost"] > 0 and found.high_risk == (result.risks()["p_exceed"] > 0.9).sum()
    assert row["largest_change"] == pytest.approx(np.abs(after - before).max())


def test_draws_that_repeat_have_a_sensitivity():
    x = np.random.default_rng(1).uniform(0, 2, (1000, 1))
    tied = x.clip(0.3, 1.7)
    assert _sensitivity(tied, -3 * tied[:, 0]) == pytest.approx(_sensitivity(x, -3 * x[:, 0]), rel=0.25)


def test_what_cannot_be_scaled_gets_a_message(lattice):
    with pytest.raises(InputError, match="stored without the densities of its priors.*Refit it"):
        load(Path(__file__).parents[2] / "format_1.nc").sensitivity()
    flat = dict.fromkeys(["intercept", "sigma_space"], "flat")
    result = fit(knorr_held.describe(lattice(3, 3, 1), prior=flat), **SHORT)
    with pytest.raises(InputError, match="Every prior of this fit is flat"):
        result.sensitivity()
    with pytest.raises(InputError, match="power must be a number above 1"):
        result.sensitivity(0.5)
    found = fit(knorr_held.describe(lattice(3, 3, 1), prior={"intercept": "flat"}), **SHORT).sensitivity()
    assert "intercept went untested" in repr(found) and "NOT CONVERGED" in found.labels["warning"][0]
