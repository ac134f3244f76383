"""Ordinary untidy data, with truths that no model of ours drew."""

import json
from dataclasses import replace

import hunt
import numpy as np
import pandas as pd
import pytest
from scipy import special

from arealis.data import InputError, read_panel
from arealis.fits import compare, fit, load
from arealis.models import knorr_held, m_model, p_spline, simulate
from arealis.report import explore, plot_covariates, write_report
from arealis.spatial import Graph

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUIET = {"seed": 1, "progress": False}
ENGINES = pytest.mark.parametrize("engine", ["nuts", "laplace"])


def scene(name, outcomes="a"):
    rng = np.random.default_rng(1)
    return hunt.publish(hunt.SCENES[name](rng), list(outcomes), rng)


def chain(n):
    return Graph.from_edges([str(k) for k in range(n)], [(str(k), str(k + 1)) for k in range(n - 1)])


def offshore_ratio(result):
    """Fitted over observed cases on the islands, in each period."""
    panel, islands = result.panel, slice(30, None)
    fitted = result.risks()["mean"].to_numpy().reshape(panel.shape) * panel.expected
    return fitted[islands].sum(axis=(0, 2)) / panel.cases[islands].sum(axis=(0, 2))


@ENGINES
@pytest.mark.parametrize(
    ("factory", "outcomes", "options"),
    [
        (knorr_held, "a", {"interaction": "III"}),
        (knorr_held, "a", {"interaction": "IV", "temporal": "rw2"}),
        (m_model, "ab", {"interaction": "IV"}),
        (p_spline, "a", {"interaction": "III"}),
    ],
)
@pytest.mark.long
def test_a_piece_is_free_in_level_and_course(engine, factory, outcomes, options):
    result = fit(
        factory.describe(scene("piece_trends", outcomes), **options), engine=engine, draws=250, **QUIET
    )
    assert offshore_ratio(result) == pytest.approx(1, abs=0.2)
    assert offshore_ratio(result).mean() == pytest.approx(1, abs=0.04)
    assert not result.misfit


def test_published_constraints_say_what_they_do_and_are_flagged():
    options = {"priors": "published", "interaction": "IV"}
    result = fit(knorr_held.describe(scene("pieces"), **options), engine="laplace", **QUIET)
    assert offshore_ratio(result).mean() < 0.7
    assert "every piece has the same mean" in result.notes[0] and "same course" in result.notes[1]
    assert result.misfit[0].startswith("The model is too low for the piece of 4 areas that holds 30")
    freed = knorr_held.describe(result.panel, **options, prior={"sigma_piece": "half-normal(1)"})
    assert offshore_ratio(fit(freed, engine="laplace", **QUIET)).mean() == pytest.approx(1, abs=0.04)


@ENGINES
def test_a_binomial_gap_keeps_the_baseline_and_odds_ratios_are_named(engine, tmp_path):
    table = pd.MultiIndex.from_product([range(8), [2001, 2003]], names=["area", "year"]).to_frame(index=False)
    table = table.assign(people=10_000, expected=200, cases=600, x=table["area"] % 2)
    columns = {
        "area": "area",
        "time": "year",
        "cases": "cases",
        "population": "people",
        "expected": "expected",
    }
    panel = read_panel(table[table["area"] != 3], chain(8), **columns, covariates="x")
    result = fit(knorr_held.describe(panel, likelihood="binomial"), engine=engine, **QUIET)
    assert result.risks()["q50"].to_numpy() == pytest.approx(3, rel=0.02)
    assert set(result.effects("time")["measure"]) == {"odds ratio"} and "odds ratios" in repr(result)
    assert plot_covariates(result).axes[0].get_xlabel().startswith("Odds ratio")
    write_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "factor on the odds" in page and "factor on the risk" not in page


@pytest.mark.parametrize("likelihood", ["poisson", "binomial"])
@pytest.mark.long
def test_the_level_is_right_however_much_is_hidden(likelihood, tmp_path):
    rng = np.random.default_rng(2)
    table = hunt.cells(rng, cases=1.2).assign(below=8, rate=hunt.RATE)
    panel = hunt.publish(hunt.raised(table, table["x"] < 2, 4), ["a"], rng)
    assert panel.suppressed.mean() > 0.85
    # The reader's estimate is then spoilt, as it would be by a pattern that its simple model lacks.
    spoilt = replace(panel, expected=2 * panel.expected, estimated_totals={"a": 2 * panel.expected.sum()})
    for counts in panel, spoilt:
        result = fit(knorr_held.describe(counts, likelihood=likelihood), draws=250, **QUIET)
        risks = result.risks()
        assert np.average(risks["mean"], weights=risks["expected"]) == pytest.approx(1, abs=0.06)
        assert risks["q50"][risks["area"].astype(int) % 6 < 2].median() == pytest.approx(2, rel=0.3)
    assert any("expected counts were multiplied" in choice for choice in result.summary()["choices"])
    result.save(tmp_path / "fit.nc")
    drawn = load(tmp_path / "fit.nc").trace["posterior"]["risk"].mean(("chain", "draw"))
    assert drawn.to_numpy().ravel() == pytest.approx(risks["mean"].to_numpy())
    own = replace(panel, expected=2 * panel.expected)
    assert fit(knorr_held.describe(own), draws=20, **QUIET).panel is own


def test_suppressed_strata_raise_no_false_alarm():
    rng = np.random.default_rng(1)
    table = hunt.cells(rng, cases=2).assign(below=10, rate=hunt.RATE)
    table = pd.concat([table.assign(age=str(k), rate=hunt.RATE * 0.3 * 1.9**k) for k in range(6)])
    result = fit(knorr_held.describe(hunt.publish(table, ["a"], rng)), engine="laplace", draws=200, **QUIET)
    assert result.panel.suppressed.all() and (result.risks()["p_exceed"] > 0.9).sum() <= 4
    assert not result.misfit and result.criteria()["n_observed"] == 180


def test_criteria_score_the_hidden_cells():
    panel = scene("suppressed")
    level = np.log(panel.cases[panel.observed].sum() / panel.expected[panel.observed].sum())
    plain = {"spatial": "none", "temporal": "none", "interaction": "none"}
    priors = {"free": {}, "pinned": {"intercept": f"normal({level}, 0.001)"}}
    fits = {name: fit(knorr_held.describe(panel, **plain, prior=p), **QUIET) for name, p in priors.items()}
    assert list(compare(fits).index) == ["free", "pinned"]
    assert fits["pinned"].misfit[0].startswith("The model is too high for the whole map")
    assert len(fits["free"].pointwise()) == fits["free"].trace["log_likelihood"].sizes["cell"] == 180


@ENGINES
def test_a_table_of_ranges_alone_fits(engine):
    table = pd.DataFrame({"area": range(12), "cases": ["10-19"] * 6 + ["40-49"] * 6, "people": 1000})
    panel = read_panel(table, chain(12), area="area", cases="cases", population="people")
    result = fit(knorr_held(panel), engine=engine, **QUIET)
    assert result.risks()["q50"].to_numpy()[[1, 10]] == pytest.approx([0.5, 1.5], abs=0.1)
    assert np.isfinite(list(result.criteria().values())).all()
    assert result.predictions()["q50"].between(10, 49).all()
    vague = read_panel(table.assign(cases="<5"), chain(12), area="area", cases="cases", population="people")
    assert "only an upper limit" in vague.notes[-1]
    with pytest.raises(InputError, match="flat prior on intercept"):
        knorr_held.describe(vague, priors="published")


@pytest.fixture(scope="module")
def sloped(lattice):
    truth = {"intercept": 0, "beta": 0.24, "sigma_space": 0.1, "sigma_time": 0.1, "sigma_interaction": 0.05}
    return simulate(knorr_held.describe(lattice(4, 5, 4, covariates=["x"])), truth, seed=1).panel


@ENGINES
@pytest.mark.parametrize(("origin", "unit"), [(0.3, 0.005), (2000, 4), (-1e9, 1e7)])
@pytest.mark.long
def test_default_priors_do_not_depend_on_units_or_origin(sloped, engine, origin, unit):
    moved = replace(sloped, covariates={"x": origin + unit * sloped.covariates["x"]}, scales={})
    base, other = (
        fit(knorr_held.describe(p, restricted=True), engine=engine, **QUIET) for p in (sloped, moved)
    )
    ours, theirs = base.parameters()["mean"], other.parameters()["mean"]
    for name in "beta[x]", "beta_restricted[x]":
        assert theirs[name] * unit == pytest.approx(ours[name], abs=0.003)
    assert theirs["intercept"] + origin * theirs["beta[x]"] == pytest.approx(ours["intercept"], abs=0.003)
    assert other.risks()["mean"].to_numpy() == pytest.approx(base.risks()["mean"].to_numpy(), rel=0.015)
    assert other.prior_draws()["beta[x]"].std() * unit == pytest.approx(2.5, rel=0.1)
    truth = {
        "intercept": -origin / unit,
        "beta": 1 / unit,
        "sigma_space": 0,
        "sigma_time": 0,
        "sigma_interaction": 0,
    }
    risk = simulate(knorr_held.describe(moved), truth, seed=1).risk
    assert np.log(risk) == pytest.approx(sloped.covariates["x"], abs=1e-8)


def test_a_stated_prior_stays_as_stated(sloped):
    moved = replace(sloped, covariates={"x": 0.3 + 0.005 * sloped.covariates["x"]}, scales={})
    stated = {"beta": "normal(1, 0.01)", "intercept": "normal(-0.3, 0.0001)"}
    result = fit(knorr_held.describe(moved, prior=stated), engine="laplace", **QUIET)
    assert result.parameters()["mean"][["intercept", "beta[x]"]].to_list() == pytest.approx(
        [-0.3, 1], abs=0.01
    )
    assert result.parameters()["sd"]["beta[x]"] == pytest.approx(0.01, rel=0.1)
    assert "is for where x is 0" in result.notes[0] and "only a small effect" in result.notes[1]


def test_the_reporting_prior_does_not_depend_on_units(sloped):
    panels = (
        replace(sloped, covariates={}, reporting_covariates={"z": sloped.covariates["x"] * k})
        for k in (1, 1e-3)
    )
    base, other = (fit(knorr_held.describe(p, reporting="beta(14, 6)"), **QUIET).parameters() for p in panels)
    name = "beta_reporting[z]"
    assert other["mean"][name] / 1000 == pytest.approx(base["mean"][name], abs=0.1 * base["sd"][name])


def test_spatial_plus_ignores_the_covariates_of_cells_without_a_count(sloped):
    cases, x = sloped.cases.copy(), sloped.covariates["x"].copy()
    cases[:5], cases[7, 1] = np.nan, np.nan
    x[np.isnan(cases)] = 50
    one, other = (
        knorr_held.describe(replace(sloped, cases=cases, covariates={"x": values}), spatial_plus=3)
        for values in (sloped.covariates["x"], x)
    )
    counted = one.observations.exact
    assert other.design[:, counted] == pytest.approx(one.design[:, counted])
    q = np.diag(sloped.graph.degrees) - sloped.graph.adjacency.toarray()
    modes = np.linalg.eigh(q)[1][5:, :4]
    plain = x[5:, 0, 0] - modes @ np.linalg.lstsq(modes, x[5:, 0, 0])[0] + x[5:, 0, 0].mean()
    assert one.design[1].reshape(20, 4)[5:, 0] == pytest.approx(plain)


@pytest.mark.parametrize("priors", ["default", "published"])
def test_laplace_doubts_a_category_without_cases(sloped, priors):
    empty = np.zeros(sloped.shape)
    empty[3] = 1
    panel = replace(sloped, cases=sloped.cases * (1 - empty), covariates={"zone=b": empty})
    spec = knorr_held.describe(panel, spatial="none", interaction="none", priors=priors)
    result = fit(spec, engine="laplace", **QUIET)
    assert not result.converged and "beta[zone=b] is far from normal" in result.problems[0]


def test_choices_are_in_the_print_out_the_report_and_the_summary(tmp_path):
    table = pd.MultiIndex.from_product(
        [range(9), ["1990-94", "1995-2004"]], names=["area", "span"]
    ).to_frame()
    x = np.random.default_rng(1).normal(50, 10, 18)
    table = table.assign(x=x, people=1e5, cases=np.round(1e5 * special.expit(-6 + 0.02 * x)))
    panel = read_panel(
        table, chain(9), area="area", time="span", cases="cases", population="people", covariates="x"
    )
    prior = {"sigma_space": "gamma(1, 0.01)", "sigma_time": "inverse-gamma(1, 0.01)"}
    result = fit(knorr_held.describe(panel, prior=prior, scale=False), engine="laplace", **QUIET)
    result.write(tmp_path)
    write_report(result, tmp_path / "report.html")
    for text in repr(result), *((tmp_path / name).read_text() for name in ("summary.json", "report.html")):
        for words in (
            "not scaled (scale=False)",
            f"standardised from mean {x.mean():.6g} and sd {x.std(ddof=1):.4g}",
            "gamma(1, 0.01) is on the precision",
            "inverse-gamma(1, 0.01) is on the variance",
            "must be person-time",
        ):
            assert words in text
    (found,) = json.loads((tmp_path / "summary.json").read_text())["covariates"]
    assert found["per_unit"]["mean"] == pytest.approx(0.02, abs=0.001)


def test_pareto_k_is_named_only_beside_elpd_loo(lattice, tmp_path):
    truth = {"intercept": 0, "sigma_space": 0.1, "sigma_time": 0.1, "sigma_interaction": 0.8}
    model = knorr_held.describe(lattice(3, 3, 4), interaction="I")
    result = fit(knorr_held.describe(simulate(model, truth, seed=1).panel, interaction="I"), **QUIET)
    write_report(result, tmp_path / "report.html")
    assert "Pareto" not in repr(result) and "Pareto k" in result.summary()["elpd_loo_note"]
    assert "Pareto k" in (tmp_path / "report.html").read_text().partition('id="checks"')[2]


@pytest.mark.parametrize(
    "case",
    [
        ("pieces", "poisson", "knorr-held", "nuts"),
        ("piece_trends", "binomial", "m-model", "laplace"),
        ("hot_area", "poisson", "p-spline", "laplace"),
        ("hot_spot", "negative-binomial", "knorr-held", "laplace"),
        ("hot_spot", "poisson", "m-model", "nuts"),
        ("step", "binomial", "p-spline", "nuts"),
        ("suppressed", "negative-binomial", "knorr-held", "laplace"),
        ("gaps", "binomial", "m-model", "nuts"),
        ("tiny_and_huge", "poisson", "p-spline", "laplace"),
        ("false_zeros", "negative-binomial", "m-model", "laplace"),
        ("everything", "binomial", "knorr-held", "laplace"),
    ],
    ids=" ".join,
)
@pytest.mark.long
def test_intervals_cover_or_the_fit_says_that_something_is_wrong(case):
    assert hunt.trial(*case, seed=1).is_honest


def test_one_hidden_cell_does_not_move_the_level():
    rng = np.random.default_rng(1)
    table = hunt.cells(rng).assign(below=5)
    table = hunt.raised(table, table["area"] == 0, 1 + rng.gamma(2, 1, len(table)))
    table.loc[table["area"] == 0, "people"] *= 200
    table.loc[100, "people"] = 100
    panel = hunt.publish(table, ["a"], rng)
    spec = knorr_held.describe(panel, spatial="none", interaction="none", likelihood="negative-binomial")
    assert panel.suppressed.any() and fit(spec, engine="laplace", **QUIET).panel is panel


@ENGINES
def test_a_piece_without_counts_changes_nothing_elsewhere(engine):
    panel = scene("pieces", "ab")
    cases = panel.cases.copy()
    cases[30:, :, 1] = np.nan
    result = fit(m_model.describe(replace(panel, cases=cases), interaction="IV"), engine=engine, **QUIET)
    space = result.effects("space")[["q50", "sd"]].to_numpy().reshape(34, 2, 2)
    assert space[30:, 0, 0].mean() > 1.8 and space[30:, 1, 0] == pytest.approx(1, abs=0.1)
    assert space[:30, 1, 1].max() < 0.1 and result.risks()["mean"].max() < 3
    assert "No count of 'b' is linked by borders to '30'" in result.notes[0]


def test_crude_totals_count_the_suppressed_cells():
    found = explore(scene("suppressed"))
    assert found.periods["ratio"].mean() == pytest.approx(1, abs=0.02)
    assert found.moran["p_value"][0] < 0.01 and "counts are suppressed" in str(found)


def test_an_effect_in_large_units_can_be_read(sloped, tmp_path):
    moved = replace(sloped, covariates={"x": 5000 * sloped.covariates["x"]}, scales={})
    result = fit(knorr_held.describe(moved), engine="laplace", **QUIET)
    write_report(result, tmp_path / "report.html")
    factor = np.exp(1000 * result.parameters()["q50"]["beta[x]"])
    assert (
        "e-05" in repr(result)
        and f"x, per 1,000</th><td><b>{factor:.2f}" in (tmp_path / "report.html").read_text()
    )
