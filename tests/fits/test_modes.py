"""Posteriors with several modes: both engines hold them in proportion, or say that they do not."""

import warnings
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from scipy import stats

from arealis.data import load_example, read_panel
from arealis.fits import fit, load
from arealis.fits.engine.interface import Run
from arealis.fits.laplace.integration import Axes, integrate
from arealis.fits.nuts.chain import TransportedChain
from arealis.fits.nuts.engine import Nuts
from arealis.fits.transport.modes.starts import ModeCauses
from arealis.fits.transport.pilot import fit_pilot
from arealis.models import knorr_held, m_model

pytestmark = [
    pytest.mark.filterwarnings("ignore::arealis.fits.ReliabilityWarning"),
    pytest.mark.filterwarnings("ignore::arealis.fits.MisfitWarning"),
]
QUIET = {"seed": 1, "progress": False}
GAMMA = "gamma(1, 0.00005)"
QUADRATURE = {"sigma_space": 0.57, "sigma_space_iid": 0.16}
"""The posterior means of `bym` on St Louis, by quadrature over both log sigmas."""
RUN = Run(chains=4, draws=250, tune=50, seed=1, cores=1, progress=False, target_accept=0.8, most_thin=4)


@pytest.fixture(scope="module")
def homicides():
    with warnings.catch_warnings(action="ignore"):
        whole = load_example("st_louis")
    table = whole.to_frame().query("time == '1979-84'")
    return read_panel(table, whole.graph, area="area", cases="cases", population="population")


@pytest.fixture(scope="module")
def bym(homicides):
    return knorr_held.describe(homicides, spatial="bym", prior=dict.fromkeys(QUADRATURE, GAMMA))


@pytest.mark.parametrize("engine", ["laplace", "nuts"])
def test_gamma_priors_on_both_parts_of_bym_give_the_means_of_quadrature(bym, engine):
    result = fit(bym, engine=engine, **QUIET)
    assert result.converged
    assert result.parameters()["mean"][list(QUADRATURE)].to_dict() == pytest.approx(QUADRATURE, abs=0.025)
    assert result.summary()["mode_shares"][0] == pytest.approx(0.75, abs=0.04)
    assert any("The posterior has 3 modes" in note for note in result.notes)


def test_chains_that_cannot_change_mode_fail_and_name_the_prior(bym, monkeypatch):
    monkeypatch.setattr(TransportedChain, "_choose_mode", lambda chain: None)
    result = fit(bym, draws=100, **QUIET)
    assert result.record.verdict.max_r_hat > 1.3
    assert "too seldom" in result.problems[-1] and "gamma(1, 5e-05) on sigma_space" in result.problems[-1]


def test_a_model_that_cannot_be_searched_fails_only_for_a_suspect_prior(bym, homicides, monkeypatch):
    monkeypatch.setattr("arealis.fits.laplace.search.climb", Mock(side_effect=np.linalg.LinAlgError))
    assert "could not be searched" in fit(bym, draws=20, **QUIET).problems[-1]
    assert "searched" not in str(
        fit(knorr_held.describe(homicides, spatial="bym"), draws=20, **QUIET).problems
    )


def test_a_mode_without_mass_is_left_out(homicides):
    result = fit(knorr_held.describe(homicides, prior={"sigma_space": GAMMA}), engine="laplace", **QUIET)
    assert result.converged and result.summary()["mode_shares"] == [1]


def test_a_wave_is_either_a_wiggly_trend_or_noise(lattice):
    panel, rng = lattice(2, 2, 48, level=100), np.random.default_rng(0)
    log_risk = 0.2 * np.sin(2 * np.pi * np.arange(48) / 10) + 0.15 * rng.standard_normal(48)
    panel = replace(panel, cases=rng.poisson(panel.expected * np.exp(log_risk)[:, None]).astype(float))
    options = {"spatial": "none", "temporal": "rw2", "interaction": "none", "terms": "iid(time)"}
    model = knorr_held.describe(panel, **options, prior={"sigma_time": "half-normal(10)"})
    nuts, laplace = (fit(model, engine=engine, draws=400, **QUIET) for engine in ("nuts", "laplace"))
    shares = nuts.summary()["mode_shares"]
    assert len(shares) == 2 and min(shares) > 0.25 and "too seldom" not in str(nuts.problems)
    assert laplace.summary()["mode_shares"] == pytest.approx(shares, abs=0.08)


@pytest.mark.parametrize("priors", ["default", "published"])
@pytest.mark.parametrize("spatial", ["icar", "leroux", "bym2"])
def test_the_usual_models_are_not_searched(priors, spatial):
    model = m_model.describe(load_example("simulated"), spatial=spatial, priors=priors)
    assert not ModeCauses(model, fit_pilot(model).expansion)


def started_apart(engine, monkeypatch):
    """Chains that sit in different modes at the first look, which a search had not foreseen."""
    engine.prepare(RUN)
    with monkeypatch.context() as patch:
        patch.setattr(TransportedChain, "_choose_mode", lambda chain: None)
        engine.draw(replace(RUN, most_thin=1))
    engine._target._modes = replace(engine._target._modes, mixture=None, heaviest=None)
    monkeypatch.setattr(ModeCauses, "starts", lambda *_: iter(()))
    remedies = iter([("Again.", RUN)])
    monkeypatch.setattr(Nuts, "_remedy", lambda *_: next(remedies, None))
    # The chains have reached the end of `RUN`, so one more round brings the look.
    return replace(RUN, thin=2)


def test_a_restart_keeps_the_modes_of_chains_that_disagree(bym, monkeypatch):
    with closing(Nuts(bym)) as engine:
        longer = started_apart(engine, monkeypatch)
        for chain in engine._chains:
            chain._choose_mode = lambda: None
        drawn = engine.draw(longer)
    assert drawn.details["refits"] == 1 and not drawn.problems
    assert drawn.values["sigma_space"].mean() == pytest.approx(QUADRATURE["sigma_space"], abs=0.06)


def test_a_restart_that_loses_a_chains_mode_fails(bym, monkeypatch):
    with closing(Nuts(bym)) as engine:
        longer = started_apart(engine, monkeypatch)
        monkeypatch.setattr(TransportedChain, "_choose_mode", lambda chain: None)
        monkeypatch.setattr(engine._target, "refit_to", lambda *_: None)
        drawn = engine.draw(longer)
    assert "Before the chains started again, one stayed near sigma_space" in drawn.problems[-1]


def test_the_integral_of_a_density_is_one():
    mean, covariance = np.array([1.0, -2]), np.array([[0.04, 0.1], [0.1, 2]])
    log_density = stats.multivariate_normal(mean, covariance).logpdf
    integral = integrate(log_density, Axes.probe(log_density, mean, covariance), np.random.default_rng(0))
    assert integral.log_mass == pytest.approx(0, abs=0.02)


def test_halved_and_rejected_steps_are_reported_and_stored(homicides, monkeypatch, tmp_path):
    monkeypatch.setattr("arealis.fits.nuts.trajectory.TOLERANCE", 0.1)
    fit(knorr_held.describe(homicides), draws=200, **QUIET).write(tmp_path)
    result = load(tmp_path / "fit.nc")
    summary, steps = result.summary(), result.trace["sample_stats"]
    assert 0.05 < summary["halved_steps"] == float((steps["halvings"] > 0).mean())
    assert 0 < summary["rejected_steps"] == float(steps["rejected"].mean())
    sigma = result.parameter_draws()["sigma_space"].to_numpy().reshape(4, -1)
    np.testing.assert_array_equal(np.abs(np.diff(sigma)) < 1e-12, steps["rejected"][:, 1:])
    assert load(Path(__file__).with_name("format_1.nc")).summary()["halved_steps"] is None
