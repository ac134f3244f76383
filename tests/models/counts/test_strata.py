import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

from arealis.data import Panel, read_panel
from arealis.models.counts.observations import Observations
from arealis.numerics.autodiff.program import Program
from arealis.numerics.autodiff.tracing import variable
from arealis.spatial import Graph

pytestmark = pytest.mark.filterwarnings("ignore::arealis.data.DataWarning")
LOWER, UPPER, EXPECTED = np.array([0, 1, 14]), np.array([9, 4, 14]), np.array([0.5, 3, 11])


@pytest.fixture
def panel():
    table = pd.DataFrame({"age": list("xyz"), "cases": ["0-9", "1-4", "14"], "e": EXPECTED, "people": 5000})
    table = pd.concat([table.assign(area="a"), table.assign(area="b", cases="7")])
    columns = {"area": "area", "cases": "cases", "expected": "e", "population": "people", "strata": "age"}
    return read_panel(table, Graph.from_edges("ab", ["ab"]), **columns)


def each_stratum(law):
    return np.prod(law.cdf(UPPER) - law.cdf(LOWER - 1))


def textbook(name, eta):
    if name == "poisson":
        return each_stratum(stats.poisson(EXPECTED * np.exp(eta)))
    if name == "binomial":
        return each_stratum(stats.binom(5000, special.expit(special.logit(EXPECTED / 5000) + eta)))
    multiplier = stats.gamma(4, scale=1 / 4)
    return integrate.quad(lambda g: multiplier.pdf(g) * textbook("poisson", eta + np.log(g)), 0, 12)[0]


@pytest.mark.parametrize(
    ("name", "error"), [("poisson", 1e-9), ("negative-binomial", 1e-5), ("binomial", 0.01)]
)
def test_a_cell_has_the_product_of_its_strata_s_probabilities(panel, name, error):
    """The binomial's strata share one number of trials, as they do in a cell with exact counts."""
    etas, seen = np.array([-1, 0, 0.6]), Observations(Panel.from_dataset(panel.to_dataset()), name)
    found = seen.log_probability(np.array([0]), etas[None], {"overdispersion": np.array([[0.5]])})[0]
    assert found == pytest.approx([np.log(textbook(name, eta)) for eta in etas], abs=error)


def test_the_traced_sum_survives_a_mean_far_outside_the_range(panel):
    seen, source = Observations(panel, "poisson"), variable(2)
    program = Program(source, {"out": seen.log_likelihood(source, {})})
    for eta in np.array([[6.0, 0], [-80, 0], [0.2, 0]]):
        value, gradient = program.value_and_gradient(eta)
        assert value == pytest.approx(seen.log_probability(np.array([0]), eta[:1, None], {}).item() - 14.5)
        assert gradient == pytest.approx(seen.derivatives(eta, {})[0])


def test_chunks_change_nothing(panel, monkeypatch, lattice):
    counts = lattice(2, 3, 2, level=4)
    bounds = np.where(counts.cases[..., None] < 5, (0.0, 4), np.nan)
    counts = Panel(
        **vars(counts) | {"cases": np.where(counts.cases < 5, np.nan, counts.cases), "censored": bounds}
    )
    seen, cells = Observations(counts, "poisson"), np.arange(12)[::-1]
    eta = np.random.default_rng(1).normal(size=(12, 3))
    means = counts.expected.ravel()[cells, None] * np.exp(eta)
    monkeypatch.setattr("arealis.models.counts.censored.CHUNK", 20)
    hidden = counts.suppressed.ravel()[cells]
    assert seen.log_probability(cells, eta, {})[hidden] == pytest.approx(
        stats.poisson(means).logcdf(4)[hidden]
    )
