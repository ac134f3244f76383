from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from arealis.models.counts.observations import Observations

VALUES = {"overdispersion": np.array([0.4])}


def textbook(name, panel, eta):
    expected, trials = panel.expected.ravel(), panel.population.ravel()
    size = 0.4**-2
    return {
        "poisson": stats.poisson(expected * np.exp(eta)),
        "negative-binomial": stats.nbinom(size, size / (size + expected * np.exp(eta))),
        "binomial": stats.binom(trials.astype(int), special.expit(special.logit(expected / trials) + eta)),
    }[name]


@pytest.mark.parametrize("name", ["poisson", "negative-binomial", "binomial"])
def test_exact_and_censored_counts(lattice, name):
    panel = lattice(2, 3, 2, level=4, population="population")
    cases, bounds = panel.cases.copy(), np.full((*panel.shape, 2), np.nan)
    cases[:2], bounds[0] = np.nan, (1, 4)
    seen = Observations(replace(panel, cases=cases, censored=bounds), name)
    counts, eta = panel.cases.ravel(), np.random.default_rng(1).normal(0, 0.5, 12)

    def each(eta):
        law = textbook(name, panel, eta)
        return np.concatenate([np.log(law.cdf(4) - law.cdf(0))[:2], [0, 0], law.logpmf(counts)[4:]])

    change = seen.log_likelihood(eta, VALUES) - seen.log_likelihood(0 * eta, VALUES)
    assert change == pytest.approx(np.sum(each(eta) - each(0 * eta)), abs=1e-5)
    h, exact = 0.01, np.arange(4, 12)
    f = [each(eta + k * h) for k in range(-2, 3)]
    numerical = (
        (f[3] - f[1]) / (2 * h),
        (f[3] - 2 * f[2] + f[1]) / h**2,
        (f[4] - 2 * f[3] + 2 * f[1] - f[0]) / (2 * h**3),
    )
    assert np.array(seen.derivatives(eta, VALUES)) == pytest.approx(np.array(numerical), abs=1e-3)
    assert seen.log_probability(exact, eta[4:, None], VALUES)[:, 0] == pytest.approx(f[2][4:], abs=1e-5)
    law = textbook(name, panel, eta)
    assert seen.probability_below(exact, counts[4:], eta[4:, None], VALUES)[:, 0] == pytest.approx(
        law.cdf(counts - 1)[4:], abs=1e-5
    )
    drawn = seen.draw_counts(np.random.default_rng(1), np.arange(4), np.tile(eta[:4, None], 20_000), VALUES)
    inside = np.array([law.pmf(k)[:2] for k in range(1, 5)])
    assert drawn.mean(axis=1) == pytest.approx(
        [*(np.arange(1, 5) @ inside / inside.sum(axis=0)), *law.mean()[2:4]], rel=0.03
    )
