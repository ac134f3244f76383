"""NUTS on a user's model: the right posterior on the transport, and a fallback that says so."""

import numpy as np
import pymc as pm
import pytensor
import pytest

from arealis.fits import ReliabilityWarning, fit
from arealis.fits.engine.interface import plan
from arealis.fits.nuts import Nuts
from arealis.fits.nuts.by_nutpie import NutpieTarget
from arealis.models import field, knorr_held


@pytest.fixture(autouse=True)
def interpreted():
    """These graphs are so small that compiling them would take longer than running them."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def test_sums_over_areas_give_the_exact_gaussian_posterior(lattice):
    graph, membership = lattice(3, 4, 1).graph, np.kron(np.eye(4), np.ones(3))
    totals = np.array([3.0, 7, 4, 10])
    with pm.Model() as model:
        mean = pm.Normal("level", 0, 3) + field("map", graph, "icar", sigma=1.5, scale=False)
        pm.Normal("totals", membership @ pm.Deterministic("mean", mean), 0.3, observed=totals)
    result = fit(model, seed=1, chains=2, draws=600, cores=1, progress=False)
    links = graph.adjacency.toarray().astype(float)
    prior = 3**2 + 1.5**2 * np.linalg.pinv(np.diag(links.sum(axis=1)) - links)
    gain = prior @ membership.T @ np.linalg.inv(membership @ prior @ membership.T + 0.3**2 * np.eye(4))
    sds = np.sqrt(np.diag(prior - gain @ membership @ prior))
    draws = result.trace["posterior"]["mean"].to_numpy().reshape(-1, 12)
    assert np.abs((draws.mean(axis=0) - gain @ totals) / sds).max() < 4 / np.sqrt(len(draws))
    assert draws.std(axis=0) == pytest.approx(sds, rel=4 / np.sqrt(2 * len(draws)))
    assert result.summary().get("sampler") != "nutpie"


def test_a_second_mode_in_a_users_parameter_fails_the_fit(lattice):
    with pm.Model() as model:
        mean = pm.Normal("root", 0.1, 1) ** 2 + field("map", lattice(2, 3, 1).graph, "icar", sigma=0.2)
        pm.Normal("y", mean, 0.2, observed=np.ones(6))
    with pytest.warns(ReliabilityWarning):
        result = fit(model, seed=1, chains=2, draws=50, tune=20, cores=1, progress=False)
    assert any("second mode in root" in problem for problem in result.problems)


@pytest.fixture
def handed_to_nutpie(monkeypatch):
    """The runs for which nutpie would have compiled the model."""
    runs = []
    monkeypatch.setattr(NutpieTarget, "prepare", lambda self, run: runs.append(run))
    return runs


def test_a_model_that_reads_one_term_goes_to_nutpie(lattice, handed_to_nutpie, capsys):
    panel = lattice(2, 2, 2)
    with pm.Model() as model:
        eta = knorr_held.predictor(panel)
        pm.Poisson("cases", panel.expected * pm.math.exp(eta), observed=panel.cases)
        pm.Normal("elsewhere", model["space_effect"][0, 0], 1, observed=0.3)
    engine = Nuts(model)
    engine.prepare(plan(engine, 2, None, None, 1, 1, True, None))
    assert [run.tune for run in handed_to_nutpie] == [NutpieTarget.tune]
    assert "Falling back to nutpie" in (said := capsys.readouterr().err) and "space_effect" in said


def test_chains_that_no_longer_run_would_mend_go_to_nutpie(lattice, handed_to_nutpie):
    with pm.Model() as model:
        pm.Normal("y", field("map", lattice(2, 2, 1).graph, "icar", sigma=1), 1, observed=np.zeros(4))
    engine = Nuts(model)
    engine.draws = 20
    run = plan(engine, 2, None, 20, 1, 1, False, None)
    engine.prepare(run)
    engine.draw(run)
    assert engine.retry(shortfall=3, diverged=False).thin == 4 and not handed_to_nutpie
    assert engine.retry(shortfall=30, diverged=False).thin == 1 and handed_to_nutpie
