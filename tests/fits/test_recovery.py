"""Each extension recovers a simulated truth."""

from dataclasses import replace

import numpy as np
import pytest

from arealis.fits import fit
from arealis.models import knorr_held, m_model, p_spline, simulate
from arealis.spatial.areas import laplacian

ONE = {"intercept": 0.1, "sigma_space": 0.4, "sigma_time": 0.2, "sigma_interaction": 0.2}
TWO = {"intercept": 0.1, "sd_space": 0.4, "sd_time": 0.2}
ENGINES = pytest.mark.parametrize("engine", ["nuts", "laplace"])


def recover(model, truth, engine, names=()):
    """Fit, and check the risks' coverage and that `names` are both near their truth and well determined."""
    result = fit(model, engine=engine, seed=1, progress=False)
    risks, table, true = result.risks(), result.parameters(), truth.risk.ravel()
    assert result.converged, result.problems
    assert np.mean((risks["q025"] <= true) & (true <= risks["q975"])) >= 0.88
    for name in names:
        assert abs(table["mean"][name] - truth.parameters[name]) < 3 * table["sd"][name], name
        assert table["sd"][name] < 0.4 * abs(truth.parameters[name]), name
    return result


@ENGINES
@pytest.mark.parametrize(
    ("factory", "outcomes", "options", "given", "names"),
    [
        (
            knorr_held,
            1,
            {"likelihood": "negative-binomial"},
            ONE | {"overdispersion": 0.3},
            ["overdispersion"],
        ),
        (p_spline, 1, {"likelihood": "binomial"}, ONE | {"anisotropy": 1}, ["sigma_interaction"]),
        (
            knorr_held,
            1,
            {"temporal": "ar1"},
            ONE | {"rho": 0.5, "rho_interaction": 0.6, "sigma_interaction": 0.4},
            ["rho_interaction"],
        ),
        (
            knorr_held,
            1,
            {"spatial": "none", "temporal": "none", "interaction": "leroux-ar1"},
            {"intercept": 0, "sigma_interaction": 0.4, "mixing_interaction": 0.7, "rho_interaction": 0.7},
            ["sigma_interaction", "mixing_interaction", "rho_interaction"],
        ),
        (
            m_model,
            2,
            {"correlated_interaction": True},
            TWO | {"sd_interaction": 0.3, "corr_interaction": 0.7},
            ["corr_interaction[a,b]"],
        ),
        (
            m_model,
            3,
            {"factors": 1, "shared_sigma": True},
            TWO | {"sigma_interaction": 0.1, "loading_space": -0.3, "loading_time": 0.1},
            ["loading_space[1,c]", "sigma_interaction"],
        ),
    ],
)
@pytest.mark.long
def test_likelihoods_and_terms(lattice, engine, factory, outcomes, options, given, names):
    truth = simulate(
        factory.describe(lattice(7, 7, 10, outcomes, population="population"), **options), given, seed=1
    )
    recover(factory.describe(truth.panel, **options), truth, engine, names)


@ENGINES
def test_suppressed_counts_carry_their_information(lattice, engine):
    truth = simulate(knorr_held.describe(lattice(7, 7, 6, level=5)), ONE, seed=1)
    small = truth.panel.cases < 5
    bounds = np.where(small[..., None], [0.0, 4.0], np.nan)
    hidden = replace(truth.panel, cases=np.where(small, np.nan, truth.panel.cases), censored=bounds)
    result = recover(knorr_held.describe(hidden), truth, engine, ["sigma_space"])
    dropped = fit(knorr_held.describe(replace(hidden, censored=None)), engine="laplace", seed=1)
    assert result.parameters()["mean"]["intercept"] == pytest.approx(0.1, abs=0.07)
    assert dropped.parameters()["mean"]["intercept"] > 0.25
    assert len(result.predictions()) == small.sum() and result.predictions()["q975"].max() == 4


@ENGINES
@pytest.mark.filterwarnings("ignore::arealis.data.DataWarning")
def test_forecasts_cover_the_future_and_leave_the_past(lattice, engine):
    truth = simulate(knorr_held.describe(lattice(6, 6, 10)), ONE | {"sigma_time": 0.05}, seed=1)
    cases = truth.panel.cases.copy()
    cases[:, 8:] = np.nan
    result = recover(knorr_held.describe(replace(truth.panel, cases=cases)), truth, engine)
    found, future = result.predictions(), truth.panel.cases[:, 8:].ravel()
    assert np.mean((found["q025"] <= future) & (future <= found["q975"])) >= 0.9
    past = replace(
        truth.panel, periods=truth.panel.periods[:8], cases=cases[:, :8], expected=truth.panel.expected[:, :8]
    )
    alone = fit(knorr_held.describe(past), engine=engine, seed=1, progress=False).parameters()
    assert ((result.parameters()["q50"] - alone["q50"]) / alone["sd"]).abs().max() < 0.25


def test_under_reporting(lattice):
    panel, options = (
        lattice(7, 7, 5, level=40, covariates=["east"], reporting_covariates=["x"]),
        {"reporting": "beta(60, 40)"},
    )
    truth = simulate(
        knorr_held.describe(panel, **options),
        ONE | {"beta": 0.3, "reporting": 0.6, "beta_reporting": 0.8},
        seed=1,
    )
    result = recover(
        knorr_held.describe(truth.panel, **options), truth, "nuts", ["beta_reporting[x]", "reporting"]
    )
    assert any("comes from the prior" in note for note in result.notes)


@ENGINES
def test_spatial_confounding(lattice, engine):
    panel, rng = lattice(10, 10, 1, 2, level=100), np.random.default_rng(1)
    smooth = (
        10
        * np.linalg.eigh(laplacian(panel.graph).toarray())[1][:, 1:4].sum(axis=1)[:, None, None]
        / np.sqrt(3)
    )
    x = np.broadcast_to(smooth + 0.3 * rng.standard_normal((100, 1, 1)), panel.shape)
    log_risk = 0.2 * x + 0.3 * smooth
    panel = replace(
        panel, covariates={"x": x}, cases=rng.poisson(panel.expected * np.exp(log_risk)).astype(float)
    )
    options = {"covariate_effects": "separate"}

    def effects(**more):
        return fit(
            m_model.describe(panel, **options, **more), engine=engine, seed=1, progress=False
        ).parameters()["mean"]

    both, crude, plus = effects(restricted=True), effects(spatial="none"), effects(spatial_plus=3)
    for outcome in "ab":
        assert both[f"beta_restricted[x,{outcome}]"] == pytest.approx(crude[f"beta[x,{outcome}]"], abs=0.01)
        assert plus[f"beta[x,{outcome}]"] == pytest.approx(0.2, abs=0.08)
        assert both[f"beta[x,{outcome}]"] > 0.3
