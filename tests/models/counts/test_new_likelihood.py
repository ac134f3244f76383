"""A likelihood that is added from outside: NB1, whose variance is a multiple of its mean."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from arealis.cli import main
from arealis.data import InputError, read_panel
from arealis.fits import fit, load
from arealis.fits.laplace.marginal import Marginal
from arealis.models import Beta, HalfNormal, knorr_held, m_model, ops, p_spline, simulate
from arealis.models.counts.base import LogLink, Parameter
from arealis.models.counts.likelihoods import LIKELIHOODS, Poisson
from arealis.models.counts.observations import Observations
from arealis.spatial import Graph

EXCESS = 2.0
VALUES = {"excess": np.array([EXCESS])}
TRUTH = {"intercept": 0.1, "beta[x]": 0.3, "sigma_space": 0.3, "excess": EXCESS}
OPTIONS = {"likelihood": "nb1", "temporal": "none", "interaction": "none"}


class NB1(LogLink):
    parameters = (Parameter("excess", "Variance over the mean, less 1", HalfNormal(2)),)

    def log_pmf(self, y, mean, values):
        excess = values["excess"]
        size = mean / excess
        ways = ops.gammaln(size + y) - ops.gammaln(size) - ops.gammaln(y + 1)
        return ways + ops.log(excess) * y - ops.log(1 + excess) * (size + y)

    def sample(self, rng, mean, values):
        return rng.negative_binomial(mean / values["excess"], 1 / (1 + values["excess"]))

    def variance(self, mean, values):
        return mean * (1 + values["excess"])

    def fourth_cumulant(self, mean, values):
        return self.variance(mean, values) * (1 + 6 * values["excess"] * (1 + values["excess"]))


class ZeroInflated(LogLink):
    """It has two parameters, of which one is a probability. Only its log probability is used."""

    parameters = (
        *NB1.parameters,
        Parameter("zeros", "Share of extra zeros", Beta(1, 4), is_probability=True),
    )

    def log_pmf(self, y, mean, values):
        counted = NB1().log_pmf(y, mean / (1 - values["zeros"]), values) + ops.log(1 - values["zeros"])
        return counted + ops.softplus(ops.log(values["zeros"]) - counted) * np.where(y == 0, 1.0, 0.0)

    sample = variance = fourth_cumulant = None


@pytest.fixture(scope="module", autouse=True)
def registered():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(LIKELIHOODS, "nb1", NB1())
        yield


def textbook(mean):
    return stats.nbinom(mean / EXCESS, 1 / (1 + EXCESS))


@pytest.fixture(scope="module")
def panel(lattice, registered):
    """Simulated counts, with the smallest suppressed and one missing."""
    blank = lattice(4, 5, 15, level=12, covariates=["x"])
    drawn = simulate(knorr_held.describe(blank, **OPTIONS), TRUTH, seed=1).panel
    cases = drawn.cases.copy()
    hidden = (cases >= 1) & (cases <= 2)
    cases[hidden] = np.nan
    cases[0, 0] = np.nan
    return replace(drawn, cases=cases, censored=np.where(hidden[..., None], (1.0, 2.0), np.nan))


@pytest.fixture(scope="module")
def fits(panel):
    spec = knorr_held.describe(panel, **OPTIONS)
    return {engine: fit(spec, engine=engine, seed=1, progress=False) for engine in ("nuts", "laplace")}


def test_the_defaults_agree_with_scipy(panel):
    seen = Observations(panel, "nb1")
    cells = np.flatnonzero(seen.informative)
    lower, upper = (side[cells] for side in seen.bounds)
    eta = np.random.default_rng(1).normal(0, 0.3, len(cells))
    mean = seen.exposure.expected[cells] * np.exp(eta)

    def log_probability(shift):
        law = textbook(mean * np.exp(shift))
        return np.where(lower == upper, law.logpmf(lower), np.log(law.pmf(1) + law.pmf(2)))

    h = 0.003
    f = [log_probability(k * h) for k in range(-2, 3)]
    numerical = [
        (f[3] - f[1]) / (2 * h),
        (f[3] - 2 * f[2] + f[1]) / h**2,
        (f[4] - 2 * f[3] + 2 * f[1] - f[0]) / (2 * h**3),
    ]
    column = eta[:, None]
    assert seen.log_probability(cells, column, VALUES)[:, 0] == pytest.approx(f[2])
    found = seen.cell_derivatives(cells, column, VALUES)[..., 0]
    assert found == pytest.approx(np.array(numerical), rel=1e-3, abs=1e-3)
    law = textbook(mean)
    assert seen.probability_below(cells, lower, column, VALUES)[:, 0] == pytest.approx(law.cdf(lower - 1))
    cumulants = seen.likelihood.cumulants(eta, seen.exposure[cells], VALUES)
    assert np.array(cumulants) == pytest.approx(np.array([mean, law.var(), law.stats("k") * law.var() ** 2]))


@pytest.mark.parametrize("engine", ["nuts", "laplace"])
def test_both_engines_recover_the_truth_and_find_no_misfit(fits, engine):
    result = fits[engine]
    table = result.parameters()
    for name in "beta[x]", "excess":
        assert abs(table["mean"][name] - TRUTH[name]) < 3 * table["sd"][name] < 0.6 * TRUTH[name]
    assert result.converged and not result.misfit
    other = fits["nuts"].parameters()
    assert ((table["mean"] - other["mean"]) / other["sd"]).abs().max() < 0.2


def test_the_laplace_gradient_covers_every_parameter(panel, monkeypatch):
    monkeypatch.setitem(LIKELIHOODS, "zero-inflated", ZeroInflated())
    # The gradient is exact where each cell's log likelihood is concave in eta, which an extra zero's is not.
    panel = replace(panel, cases=np.where(panel.cases == 0, np.nan, panel.cases))
    marginal = Marginal(knorr_held.describe(panel, **OPTIONS | {"likelihood": "zero-inflated"}))
    u, start = np.array([0.5, -3, 0]), np.zeros(panel.cases.size)

    def log_density(u):
        return marginal.mode(u, start, 1e-8).log_density

    numerical = [(log_density(u + step) - log_density(u - step)) / 0.002 for step in 0.001 * np.eye(3)]
    assert marginal.slope(marginal.mode(u, start, 1e-8)).gradient == pytest.approx(numerical, abs=0.02)


def test_pymc_has_its_probabilities_and_its_draws(panel):
    import pymc as pm

    model = knorr_held(panel, spatial="none", **OPTIONS)
    given = pm.do(model, {"intercept": 0.0, "beta": np.zeros(1), "excess": EXCESS})
    law = textbook(panel.expected[panel.observed])
    found = pm.logp(given["cases"], panel.cases[panel.observed].astype(int)).eval(mode="FAST_COMPILE")
    assert found == pytest.approx(law.logpmf(panel.cases[panel.observed]))
    drawn = pm.draw(given["cases"], 200, random_seed=1, mode="FAST_COMPILE")
    assert np.mean((drawn - law.mean()) ** 2 / law.var()) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("factory", [knorr_held, m_model, p_spline])
def test_every_factory_has_its_words_and_its_prior(panel, factory):
    spec = factory.describe(panel, likelihood="nb1", prior={"excess": "pc(3, 0.1)"})
    assert "Counts are nb1." in spec.term.words and spec.priors["excess"] == "pc(3, 0.1)"


def test_a_stored_fit_opens_and_names_a_likelihood_that_is_gone(fits, tmp_path, monkeypatch):
    fits["laplace"].save(tmp_path / "fit.nc")
    again = load(tmp_path / "fit.nc")
    assert again.parameters().equals(fits["laplace"].parameters())
    assert again.trace["log_likelihood"].equals(fits["laplace"].trace["log_likelihood"])
    monkeypatch.delitem(LIKELIHOODS, "nb1")
    with pytest.raises(InputError, match="needs the likelihood 'nb1'"):
        load(tmp_path / "fit.nc").trace["log_likelihood"].load()


def test_the_command_fits_it_and_reports_its_prior(panel, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cases = np.nan_to_num(panel.cases[:2, :4, 0]).ravel()
    table = pd.DataFrame({"area": np.repeat(["a", "b"], 4), "year": [1, 2, 3, 4] * 2, "y": cases, "e": 12})
    table.to_csv("counts.csv", index=False)
    (tmp_path / "map.gal").write_text("2\na 1\nb\nb 1\na\n")
    reading = "counts.csv --map map.gal --area area --time year --cases y --expected e"
    model = "--likelihood nb1 --spatial none --temporal none --interaction none --engine laplace --seed 1"
    assert main(f"fit {reading} {model} --out fit".split()) == 0
    assert "Variance over the mean, less 1" in (tmp_path / "fit" / "report.html").read_text("utf-8")


def test_what_rests_on_the_poisson_is_refused(panel):
    with pytest.raises(InputError, match="Under-reporting needs the poisson or negative-binomial .* not nb1"):
        knorr_held.describe(panel, likelihood="nb1", reporting="beta(7, 3)")
    table = pd.DataFrame({"area": list("aabb"), "age": list("xyxy"), "cases": ["1-4", "9", "7", "8"], "e": 6})
    graph = Graph.from_edges("ab", ["ab"])
    strata = read_panel(table, graph, area="area", cases="cases", expected="e", strata="age")
    with pytest.raises(InputError, match="nb1 likelihood .* cannot use suppressed strata"):
        knorr_held.describe(strata, likelihood="nb1")
    with pytest.raises(TypeError, match="hold only for Poisson"):
        type("Other", (Poisson,), {})
    with pytest.raises(TypeError, match="fourth_cumulant"):
        type("Other", (LogLink,), {"log_pmf": NB1.log_pmf, "sample": NB1.sample, "variance": NB1.variance})()


def test_a_parameter_may_not_take_a_term_s_name(panel, monkeypatch):
    monkeypatch.setattr(NB1, "parameters", (Parameter("mixing", "", HalfNormal(1)),))
    with pytest.raises(InputError, match="both have a parameter called mixing"):
        knorr_held.describe(panel, likelihood="nb1", spatial="leroux")
