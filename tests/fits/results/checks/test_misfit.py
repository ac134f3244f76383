import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import reference
from false_alarms import DESIGNS
from scipy import stats

from arealis.fits import MisfitWarning, compare, fit, load
from arealis.fits.results.checks.advice import sentences
from arealis.fits.results.checks.groupings import groupings, pairings
from arealis.fits.results.checks.residuals import SOFTENING, Statistic, gather
from arealis.fits.results.checks.roughness import lower_score
from arealis.fits.results.posterior.predictor import Predictor
from arealis.models import knorr_held, m_model, p_spline
from arealis.report import plot_risks, write_report

pytestmark = pytest.mark.filterwarnings("ignore::arealis.fits.MisfitWarning")
QUICK = {"engine": "laplace", "seed": 1, "progress": False}
RIGID = {"spatial": "none", "temporal": "none", "interaction": "none"}


@pytest.mark.parametrize("law", [stats.poisson(3), stats.nbinom(2, 0.2), stats.binom(30, 0.4)])
def test_a_counts_score_is_its_own_tail(law):
    y = np.array([0.0, 1, 15, 25])
    moments = (np.full(4, x, float) for x in (law.mean(), law.var(), 0))
    tails = np.where(y > law.mean(), stats.norm.isf(law.sf(y - 1)), stats.norm.ppf(law.cdf(y)))
    assert Statistic(y, *moments).as_count() == pytest.approx(tails, abs=1e-3)


def test_the_saddlepoint_is_the_chi_squares_tail():
    assert lower_score(np.full(6, 1 / 6), 0.05) == pytest.approx(
        stats.norm.ppf(stats.chi2(6).cdf(0.3)), abs=0.02
    )


@pytest.mark.parametrize("likelihood", ["poisson", "negative-binomial", "binomial"])
def test_the_closed_forms_are_those_of_simulated_replicates(lattice, likelihood):
    panel = lattice(2, 3, 3, 2, level=2, population="population")
    panel.cases[1, 1, 0] = np.nan
    result = fit(m_model.describe(panel, likelihood=likelihood), **QUICK | {"chains": 1, "draws": 20})
    seen, pairs = result._observations(), list(pairings(panel).values())
    predictor, by_area = Predictor(result._groups, seen), [g for g in groupings(panel) if g.check == "area"]
    found = gather(predictor, [by_area[0].matrix], pairs, 1)

    cells, (eta, values) = predictor.cells(slice(None)), predictor.reported(np.arange(20))
    y = seen.likelihood.draw(
        np.random.default_rng(1), np.tile(eta, (10_000, 1, 1)), seen.exposure[cells, None], values
    )
    used = panel.observed[..., None]
    y = y.reshape(-1, *panel.shape, 20) * used
    r = (y - y.mean(axis=0)) / np.sqrt(y.var(axis=0) + SOFTENING)
    for ours, sums in (
        (found.totals[0], y.sum(axis=2)),
        (found.zeros, ((y == 0) & used).sum(axis=(1, 2))),
        (found.squares, (r**2).sum(axis=(1, 2))),
        (found.products[0], (r[:, panel.graph.edges[:, 0]] * r[:, panel.graph.edges[:, 1]]).sum(axis=(1, 2))),
        (found.products[1], (r[:, :, 1:] * r[:, :, :-1]).sum(axis=(1, 2))),
    ):
        assert ours.expected == pytest.approx(sums.mean(axis=(0, -1)), rel=0.01, abs=0.03)
        assert ours.variance == pytest.approx(sums.var(axis=0).mean(axis=-1), rel=0.04)
    assert found.totals[0].observed == pytest.approx(np.nansum(panel.cases, axis=1))


def spoil(panel, kind):
    rng, mean, x = np.random.default_rng(1), panel.expected.copy(), panel.covariates["x"]
    t, east = np.arange(8)[:, None], (np.arange(36) % 6)[:, None, None]
    mean *= {
        "period": 1 + 0.5 * (t == 3),
        "area": 1 + (np.arange(36) == 7)[:, None, None],
        "category": np.exp(0.15 * x**2),
        "zeros": rng.random(mean.shape) > 0.05,
        "dispersion": rng.gamma(10, 0.1, mean.shape),
        "spatial correlation": np.exp(0.25 * np.sin(east / 2 + 2 * t)),
        "temporal correlation": np.exp(0.07 * rng.normal(size=(36, 1, 1)) * (t - 3.5)),
        "cell": np.where(np.arange(288).reshape(mean.shape) == 100, 4, 1),
        "pit": rng.gamma(5, 0.2, mean.shape),
    }[kind]
    return replace(panel, cases=1.0 * rng.poisson(mean))


@pytest.mark.parametrize(
    ("check", "words"),
    [
        ("period", "too low for the whole map in 2004"),
        ("area", "too low for a0007 ("),
        ("category", "for the cells with x from"),
        ("zeros", "too many zeros"),
        ("dispersion", "vary more than the model allows"),
        ("spatial correlation", "Neighbours miss the model in the same direction"),
        ("temporal correlation", "Successive periods miss the model in the same direction"),
        ("cell", "too low for a0012 in 2005"),
        ("pit", "negative-binomial"),
    ],
)
def test_each_kind_of_misfit_is_named(lattice, check, words):
    result = fit(knorr_held.describe(spoil(lattice(6, 6, 8, covariates=["x"]), check), **RIGID), **QUICK)
    assert check in set(result.checks().query("flagged")["check"])
    assert any(words in sentence for sentence in result.summary()["misfit"])


def test_a_poor_fit_says_so_everywhere_but_stays_converged(lattice, tmp_path):
    with pytest.warns(MisfitWarning, match="a0012 in 2005"):
        result = fit(knorr_held.describe(spoil(lattice(6, 6, 8, covariates=["x"]), "cell"), **RIGID), **QUICK)
    result.write(tmp_path)
    assert result.converged and json.loads((tmp_path / "summary.json").read_text())["misfit"] == [
        *result.misfit
    ]
    assert load(tmp_path / "fit.nc").checks().equals(result.checks())
    texts = repr(result), (tmp_path / "risks.csv").read_text(), plot_risks(result).get_suptitle()
    assert all("POOR FIT" in text for text in (*texts, compare({"one": result})["warning"]["one"]))
    for hide_below in None, 5:
        write_report(result, tmp_path / "report.html", hide_below=hide_below)
        top = (tmp_path / "report.html").read_text().partition('id="high-risk"')[0]
        assert "a0012 in 2005" in top and "passed its checks" not in top


@pytest.mark.long
def test_a_right_model_is_seldom_flagged():
    assert sum(bool(DESIGNS[k].fitted(seed).misfit) for k in (0, 1) for seed in range(10)) <= 1


def test_the_additive_model_of_rapes_is_flagged_and_type_ii_of_dowry_deaths_passes(shared_data):
    rapes = fit(knorr_held.describe(reference.panel("rape"), interaction="none"), **QUICK)
    assert "Try an interaction" in rapes.misfit[0]
    assert not fit(knorr_held.describe(reference.panel("dowry")), **QUICK).misfit


def test_a_page_with_a_threshold_has_the_misfit_of_the_ranges(lattice, tmp_path):
    panel = lattice(4, 4, 4, level=60)
    panel.cases[2, 2] = 0
    result = fit(knorr_held.describe(panel, **RIGID), **QUICK)
    write_report(result, tmp_path / "report.html", hide_below=5)
    page = (tmp_path / "report.html").read_text()
    assert "too many zeros" in " ".join(result.misfit) and "a0002 in 2003" in " ".join(result.misfit)
    assert "a0002 in 2003" in page and "too many zeros" not in page and "(0 cases" not in page


@pytest.mark.parametrize(
    "check", ["area", "cell", "spatial correlation", "temporal correlation", "neighbourhood"]
)
def test_advice_is_neither_impossible_nor_followed_already(check):
    row = {
        "check": check,
        "outcome": "a",
        "where": "x",
        "observed": 9.0,
        "expected": 1.0,
        "z": 9,
        "misses": 1,
    }
    table, shape = pd.DataFrame([row | {"flagged": True}]), (9, 9, 1)
    (spline,) = sentences(table, p_spline.options | {"interaction": "IV"}, shape)
    (loose,) = sentences(
        table, knorr_held.options | {"spatial": "bym2", "temporal": "iid", "interaction": "I"}, shape
    )
    assert not re.search("bym2|IV", spline + loose) and "interaction I " not in loose
