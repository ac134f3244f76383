from dataclasses import replace

import arviz as az
import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import special, stats

from arealis.fits import fit
from arealis.fits.results.summaries.convergence import diagnose
from arealis.models import knorr_held, m_model, simulate
from arealis.numerics.psis import smooth


@pytest.mark.parametrize("length", [24, 400])
@pytest.mark.parametrize("correlation", [-0.6, 0, 0.97])
def test_diagnostics_equal_arviz(correlation, length):
    rng = np.random.default_rng(1)
    x = rng.standard_t(4, (6, 3, length))
    for i in range(1, length):
        x[..., i] = np.where(rng.random((6, 3)) < 0.1, x[..., i - 1], x[..., i] + correlation * x[..., i - 1])
    expected = (
        array_stats.ess(x, method="bulk"),
        array_stats.ess(x, method="tail", prob=(0.05, 0.95)),
        array_stats.rhat(x),
    )
    assert diagnose(x) == pytest.approx(np.column_stack(expected), rel=1e-4)


@pytest.mark.parametrize("draws", [64, 2000])
def test_psis_equals_arviz(draws):
    log_weights = np.random.default_rng(1).standard_t(6, (20, draws))
    for ours, theirs in zip(smooth(log_weights), array_stats.psislw(-log_weights), strict=True):
        assert ours == pytest.approx(theirs, abs=1e-8)


@pytest.fixture(scope="module")
def counts(lattice):
    truth = {"intercept": 0, "sd_space": 0.3, "sd_time": 0.2, "sigma_interaction": 0.4, "sigma_piece": 0.2}
    return simulate(m_model.describe(lattice(3, 3, 5, 2, broken=True), interaction="I"), truth, seed=1).panel


def test_criteria_follow_their_definitions(counts):
    cases = counts.cases.copy()
    cases[0, 0, 0] = np.nan
    result = fit(m_model.describe(replace(counts, cases=cases)), seed=1, progress=False)
    risk, seen = result.trace["posterior"]["risk"].to_numpy().reshape(4000, -1)[:, 1:], cases.ravel()[1:]
    expected = counts.expected.ravel()[1:]
    log_p = stats.poisson.logpmf(seen, expected * risk)
    deviance, criteria = -2 * log_p.sum(axis=1).mean(), result.criteria()
    plug_in = -2 * stats.poisson.logpmf(seen, expected * np.exp(np.log(risk).mean(axis=0))).sum()
    assert criteria["n_observed"] == len(seen)
    assert (criteria["mean_deviance"], criteria["dic"]) == pytest.approx((deviance, 2 * deviance - plug_in))
    assert criteria["waic"] == pytest.approx(
        -2 * np.sum(special.logsumexp(log_p, 0) - np.log(4000) - log_p.var(0, ddof=1))
    )
    with pytest.warns(UserWarning, match="Pareto"):
        assert criteria["elpd_loo"] == pytest.approx(az.loo(result.trace, reff=1).elpd)
    table = result.risks()[1:]
    assert (
        pytest.approx(np.quantile(risk, [0.025, 0.5, 0.975], axis=0))
        == table[["q025", "q50", "q975"]].to_numpy().T
    )
    assert table["p_exceed"].to_numpy() == pytest.approx((risk > 1).mean(axis=0))
    assert result.shares().groupby("outcome")["mean"].sum().to_numpy() == pytest.approx(1)


@pytest.mark.parametrize(
    "options",
    [
        {"interaction": "I"},
        {"interaction": "IV", "correlated_interaction": True},
        {"temporal": "none", "periods": 1},
    ],
)
@pytest.mark.long
def test_cpo_and_pit_match_a_refit_without_the_cell(counts, options):
    options, cell = dict(options), (4, 0, 1)
    n = options.pop("periods", 5)
    panel = replace(
        counts, periods=counts.periods[:n], cases=counts.cases[:, :n], expected=counts.expected[:, :n]
    )
    row = (
        fit(m_model.describe(panel, **options), seed=1, progress=False)
        .pointwise()
        .iloc[np.ravel_multi_index(cell, panel.shape)]
    )
    cases = panel.cases.copy()
    cases[cell] = np.nan
    without = fit(m_model.describe(replace(panel, cases=cases), **options), seed=1, progress=False)
    law = stats.poisson(panel.expected[cell] * without.trace["posterior"]["risk"].to_numpy()[:, :, *cell])
    assert row["cpo"] == pytest.approx(law.pmf(panel.cases[cell]).mean(), rel=0.1)
    assert row["pit_lower"] == pytest.approx(law.cdf(panel.cases[cell] - 1).mean(), abs=0.03)


def test_an_additive_model_takes_its_log_score_from_psis(lattice):
    criteria = fit(
        knorr_held.describe(lattice(3, 3, 5), interaction="none"), engine="laplace", seed=1
    ).criteria()
    assert criteria["log_score"] == pytest.approx(-criteria["elpd_loo"] / 45)
