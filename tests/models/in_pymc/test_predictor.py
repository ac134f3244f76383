"""A factory's predictor inside a user's model."""

import warnings
from dataclasses import replace

import numpy as np
import pymc as pm
import pytest

from arealis.data import InputError
from arealis.fits import fit
from arealis.models import field, knorr_held, m_model, p_spline
from arealis.models.in_pymc.composition import read_model

IN_SPACE = {"temporal": "none", "interaction": "none"}


def prior_and_value(model, variable, point):
    """The log prior density and a variable, at a value for each of PyMC's unconstrained variables."""
    graphs = [model.varlogp, *model.replace_rvs_by_values([variable])]
    function = pm.compile(model.value_vars, graphs, mode="FAST_COMPILE", on_unused_input="ignore")
    return function(*point)


@pytest.mark.parametrize(
    ("factory", "outcomes", "options"),
    [
        (knorr_held, 1, {"spatial": "bym2", "terms": "linear(east)", "prior": {"sigma_time": "gamma(2, 1)"}}),
        (m_model, 2, {"interaction": "none", "terms": "iid(east)"}),
        (p_spline, 2, {"interaction": "none", "degree": 2, "terms": "iid(east)"}),
    ],
)
def test_a_predictor_has_the_factorys_prior(lattice, factory, outcomes, options):
    panel = lattice(3, 3, 4, outcomes, covariates=["x"], columns=["east"])
    whole = factory(panel, **options)
    with pm.Model() as own:
        eta = factory.predictor(panel, name="my", **options)
    assert [rv.name for rv in own.free_RVs] == [f"my_{rv.name}" for rv in whole.free_RVs]
    assert not own.observed_RVs and eta.type.shape == panel.shape
    rng, shapes = np.random.default_rng(1), whole.eval_rv_shapes()
    point = [0.3 * rng.standard_normal(shapes[value.name]) for value in whole.value_vars]
    (density, risk), (own_density, own_eta) = (
        prior_and_value(*pair, point) for pair in ((whole, whole["risk"]), (own, eta))
    )
    assert own_density == pytest.approx(density) and np.exp(own_eta) == pytest.approx(risk)


def test_two_predictors_keep_apart_and_need_no_counts(lattice):
    panel = lattice(2, 3, 3)
    blank = replace(panel, cases=np.nan * panel.cases)
    with pm.Model() as model:
        named, plain = knorr_held.predictor(blank, name="any"), knorr_held.predictor(blank, **IN_SPACE)
        pm.Normal("y", named + plain, observed=panel.cases)
    first, second = read_model(model).predictors
    assert (first.eta, second.eta) == (plain, named) and not first.spec.panel.n_future
    assert {*first.free_names, *second.free_names} == {rv.name for rv in model.free_RVs}
    assert second.names["sigma_space"] == second.naming("sigma_space") == "any_sigma_space"


def test_one_name_for_two_is_refused(lattice):
    panel = lattice(2, 3, 1)
    with pm.Model() as model:
        eta = knorr_held.predictor(panel)
        with pytest.raises(InputError, match="already has a variable called 'predictor'.*name="):
            knorr_held.predictor(panel)
        pm.Normal("y", eta[:, 0, 0] + field("extra", panel.graph, "iid"), observed=np.zeros(6))
    with pytest.raises(InputError, match="two terms called 'extra'"):
        fit(model)


@pytest.mark.parametrize("engine", ["nuts", "nutpie"])
@pytest.mark.parametrize("is_known_early", [True, False])
@pytest.mark.parametrize("reads_a_term", [False, True])
def test_a_wrong_shape_is_named_by_every_route(lattice, engine, is_known_early, reads_a_term):
    panel = lattice(2, 3, 1)
    with pm.Model() as model:
        eta = knorr_held.predictor(panel, spatial="iid")
        if reads_a_term:
            eta = eta + 0.1 * model["space_effect"].sum()
        expected = panel.expected.ravel() if is_known_early else pm.Data("expected", panel.expected.ravel())
        pm.Poisson("cases", expected * pm.math.exp(eta), observed=panel.cases)
    with pytest.raises(InputError, match=r"predictor has the shape \(6, 1, 1\): \(area, time, outcome\)"):
        fit(model, engine=engine, progress=False)


def test_a_discrete_latent_variable_is_refused(lattice):
    panel = lattice(2, 3, 1)
    with pm.Model() as model:
        mean = pm.math.exp(knorr_held.predictor(panel)) + pm.Bernoulli("outbreak", 0.1)
        pm.Poisson("cases", mean, observed=panel.cases)
    with pytest.raises(InputError, match="discrete variables outbreak. Sum them out"):
        fit(model)


def test_missing_counts_that_pymc_cannot_leave_out_are_refused(lattice):
    panel = lattice(2, 3, 1)
    with warnings.catch_warnings(action="ignore"), pm.Model() as model:
        mean = pm.math.exp(knorr_held.predictor(panel))
        pm.ZeroInflatedPoisson("cases", 0.9, mean, observed=np.where(panel.cases > 20, panel.cases, np.nan))
    with pytest.raises(InputError, match=r"'cases' have missing values.*\[panel.observed\]"):
        fit(model)
