"""A joint fit against a fit of each outcome alone."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from arealis import report
from arealis.data import InputError
from arealis.fits import compare_separate, fit
from arealis.fits.comparison.independent import take_apart
from arealis.fits.results.summaries.agreement import paired_widths
from arealis.models import knorr_held, m_model, p_spline

pytestmark = pytest.mark.filterwarnings(
    "ignore::arealis.fits.MisfitWarning", "ignore::arealis.fits.ReliabilityWarning", "ignore:The forecast"
)
QUICK = {"engine": "laplace", "draws": 50, "seed": 1}


@pytest.fixture(scope="module")
def panel(lattice):
    return lattice(3, 3, 7, 2, covariates="x", forecast=1)


@pytest.fixture(scope="module")
def both(panel):
    return compare_separate(m_model.describe(panel, temporal="none", interaction="none"), **QUICK)


def test_the_criteria_are_sums_and_the_widths_are_paired(both, panel):
    options = {
        "temporal": "none",
        "interaction": "none",
        "prior": {"sigma_space": "half-normal(1.41421356237)"},
    }
    by_hand = fit(knorr_held.describe(panel.select("b"), **options), **QUICK)
    assert both.separate["b"].criteria() == pytest.approx(by_hand.criteria(), rel=1e-4)
    table, each = both.table, pd.DataFrame([x.criteria() for x in both.separate.values()])
    for key in "dic", "p_d", "waic", "elpd_loo":
        assert table[key].tolist() == pytest.approx([both.joint.criteria()[key], each[key].sum()])
        assert both.by_outcome[key].xs("separate", level="fit").tolist() == pytest.approx(each[key].tolist())
        assert both.by_outcome[key].xs("joint", level="fit").sum() == pytest.approx(table[key]["joint"])
    assert table["summed_log_score"]["separate"] == pytest.approx(63 * each["log_score"].sum())
    joint, alone = (
        x.query("time != '2008' and outcome == 'b'").eval("q975 - q025").to_numpy()
        for x in (both.joint.risks(), both.separate["b"].risks())
    )
    rows = both.by_outcome.loc["b"]
    assert rows["width"].tolist() == pytest.approx([joint.mean(), alone.mean()])
    assert rows["width_ratio"].tolist() == pytest.approx([np.median(joint / alone), 1])
    points = report.plot_interval_widths(both.joint, both.separate).axes[1].lines[0]
    np.testing.assert_allclose(points.get_data(), [alone, joint])
    assert "sigma_space ~ half-normal(1.41421)" in repr(both) and "outcomes share beta." in repr(both)


def test_a_doubtful_fit_marks_every_row_that_it_is_in(both):
    def judged(result, *problems):
        verdict = replace(result.record.verdict, problems=problems, misfit=())
        return replace(result, record=replace(result.record, verdict=verdict))

    fits = {"a": judged(both.separate["a"]), "b": judged(both.separate["b"], "It is skewed. <i>")}
    doubtful = replace(both, joint=judged(both.joint), separate=fits)
    assert doubtful.table["warning"].tolist() == ["", "b alone: UNRELIABLE"]
    assert doubtful.table["converged"].tolist() == [True, False]
    assert doubtful.by_outcome["converged"].tolist() == [True, True, True, False]
    assert set(doubtful.widths["warning"]) == {"b alone: UNRELIABLE"} and "It is skewed." in repr(doubtful)
    page = doubtful._repr_html_()
    assert "It is skewed. &lt;i&gt;" in page and page.count("<td>b alone: UNRELIABLE</td>") == 2


def test_widths_are_for_the_same_expected_counts(both):
    risks = both.joint.risks()
    doubled = risks.assign(expected=2 * risks["expected"], q025=risks["q025"] / 2, q975=risks["q975"] / 2)
    widths = paired_widths(risks, doubled.assign(expected=doubled["expected"].mask(risks.index == 0, 0)))
    assert len(widths) == len(risks) - 1
    np.testing.assert_allclose(widths["separate"], widths["joint"])


@pytest.mark.parametrize(
    ("factory", "options"),
    [
        (m_model, {"effects": "fixed", "prior": {"space": "lkj(3, 0.4)"}}),
        (m_model, {"effects": "fixed", "factors": 1}),
        (m_model, {"spatial": "bym2", "prior": {"space": "wishart(8, 0.1)"}}),
        (p_spline, {"priors": "published"}),
    ],
)
def test_an_outcomes_sd_keeps_its_prior(panel, factory, options):
    joint, rng = factory.describe(panel, **options), np.random.default_rng(0)
    values = joint.draw_values(rng, 4000)
    sd = np.abs(values["loading_space"][:, 0]) if "factors" in options else values["sd_space"][:, 1]
    alone = take_apart(joint)[0]["b"].draw_values(rng, 4000)["sigma_space"][:, 0]
    assert stats.ks_2samp(sd, alone).pvalue > 0.01


@pytest.mark.parametrize(
    "prior",
    [
        "half-normal(0.5)",
        "uniform(0, 2)",
        "pc(1, 0.01)",
        "gamma(9, 2)",
        "inverse-gamma(9, 2)",
        "wishart(3, 2)",
    ],
)
def test_a_random_m_gives_an_outcome_the_same_prior_variance(panel, prior):
    joint, rng = m_model.describe(panel, prior={"sigma_time": prior}), np.random.default_rng(0)
    alone = take_apart(joint)[0]["a"].draw_values(rng, 50_000)["sigma_time"]
    assert (alone**2).mean() == pytest.approx(
        (joint.draw_values(rng, 50_000)["sd_time"] ** 2).mean(), rel=0.06
    )


def test_published_priors_are_the_joint_models(panel):
    options = {"priors": "published", "temporal": "rw2", "correlated_time": False, "space_intervals": 2}
    models, choices = take_apart(p_spline.describe(panel, **options))
    assert (
        models["a"].priors["sigma_time"] == "wishart(5, 0.1)" and models["a"].options["space_intervals"] == 2
    )
    assert "share beta, anisotropy." in " ".join(choices)
    options = {"priors": "published", "spatial": "bym2", "effects": "fixed", "shared_sigma": True}
    models, choices = take_apart(m_model.describe(panel, **options, covariate_effects="separate"))
    assert [models["a"].priors[f"sigma_{x}"] for x in ("space", "interaction")] == ["flat", "uniform(0, 100)"]
    assert "share sigma_interaction." in " ".join(choices)


@pytest.mark.parametrize("scale", [None, True, False])
@pytest.mark.parametrize("options", [{"spatial": "dean"}, {"spatial": "none", "terms": "dean(area)"}])
def test_the_structure_is_scaled_as_the_joint_one(panel, options, scale):
    joint = m_model.describe(panel, **options, scale=scale)
    for ours, theirs in zip(take_apart(joint)[0]["a"].components, joint.components, strict=True):
        for a, b in zip(ours.space.axis.penalties, theirs.space.axis.penalties, strict=True):
            np.testing.assert_allclose(a.toarray(), b.toarray())


def test_a_term_goes_with_its_outcomes_and_keeps_its_name_and_prior(monthly):
    terms = "linear(x, outcomes=[a]) + linear(lag(x, 1)) + season(month, by=outcome)"
    prior = {"beta_linear_x": "normal(0, 3)", "beta_linear_lag_x_1": "normal(0, 2)"}
    models, choices = take_apart(m_model.describe(monthly(cases=["a", "b"]), terms=terms, prior=prior))
    assert [table.name for table in models["b"].term.tables] == ["linear_lag_x_1", "season_month"]
    assert prior.items() <= models["a"].priors.items() and "beta_linear_x" not in models["b"].priors
    assert "share beta_linear_lag_x_1, sigma_season_month." in " ".join(choices)


def test_an_outcome_keeps_its_own_reporting_prior(panel):
    models, choices = take_apart(m_model.describe(panel, reporting="b=beta(7, 3), a=beta(2, 8)"))
    assert [models[name].priors["reporting"] for name in "ab"] == ["beta(2, 8)", "beta(7, 3)"]
    assert "reporting" not in " ".join(choices)
    assert "share beta, reporting." in " ".join(
        take_apart(m_model.describe(panel, reporting="beta(7, 3)"))[1]
    )


def test_what_cannot_be_taken_apart_is_refused_before_any_fit(panel):
    with pytest.raises(InputError, match="several outcomes"):
        compare_separate(knorr_held.describe(panel.select("a")))
    with pytest.raises(InputError, match="'b' cannot be fitted alone. It has no count"):
        compare_separate(m_model.describe(replace(panel, cases=panel.cases * [1, np.nan])))
    with pytest.raises(InputError, match="additions of your own"):
        compare_separate(m_model(panel, extra=lambda panel: np.zeros(panel.shape)))
