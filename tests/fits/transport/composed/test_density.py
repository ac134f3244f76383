"""A composed transport samples the model's exact density, whichever transports its predictors get."""

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

from arealis.fits.transport.base import effect_prior
from arealis.fits.transport.composed.expansion import own_variables
from arealis.fits.transport.composed.hessian import curvature
from arealis.fits.transport.composed.layout import Layout
from arealis.fits.transport.composed.pilot import fit_composed_pilot
from arealis.fits.transport.joint import JointTransport, log_prior
from arealis.fits.transport.sequential import SequentialTransport
from arealis.fits.transport.variational import misfit_of
from arealis.models import field, m_model
from arealis.models.in_pymc.composition import read_model
from arealis.models.in_pymc.remainder import Remainder

LATE = np.array([0.0, 0, 1])[:, None]


@pytest.fixture(scope="module")
def remainder(lattice):
    """Of a model with a predictor, a field, and a variable of each kind that the user may add."""
    panel = lattice(2, 3, 3, 2, covariates=["x"], columns=["east"])
    with pm.Model() as model:
        eta = m_model.predictor(panel, spatial="icar", interaction="II", terms="iid(east)")
        shared = field("shared", panel.graph, "icar")
        step, loading = pm.Normal("step", 0, 0.5), pm.Gamma("loading", 20, 20)
        noise = pm.Normal("noise", 0, 0.1, shape=6)
        extra = step * LATE + (loading * shared + noise)[:, None, None]
        pm.Poisson("cases", panel.expected * pm.math.exp(eta + extra), observed=panel.cases)
        pm.Normal("elsewhere", model["intercept"][1] + model["sigma_time"].sum(), 0.3, observed=0.2)
    return Remainder(read_model(model))


def dense_log_density(layout, point):
    """From the model's variables alone, on their unconstrained scales."""
    total, etas, named = 0.0, [], []
    for k, spec in enumerate(layout.specs):
        own = own_variables(point, k)
        values, of_hypers = spec.constrain(own["u"])
        total += of_hypers + effect_prior(spec, own["coefficients"])
        total += sum(log_prior(c, own[c.name], values) for c in spec.components)
        etas.append(spec.predictor(values, own["coefficients"], own).reshape(spec.shape).transpose(1, 2, 0))
        named.append(values | spec.in_units(spec.split_effects(own["coefficients"])))
    users = {slot.name: point["vector"][slot.place] for slot in layout.slots if slot.owner is None}
    loading, panel = np.exp(users["loading"]), layout.specs[0].panel
    eta = etas[0] + users["step"] * LATE + loading * etas[1] + users["noise"][:, None, None]
    parts = (
        stats.poisson.logpmf(panel.cases, panel.expected * np.exp(eta)),
        stats.norm.logpdf(0.2, named[0]["intercept"][1] + named[0]["sigma_time"].sum(), 0.3),
        stats.norm.logpdf(users["step"], 0, 0.5),
        stats.norm.logpdf(users["noise"], 0, 0.1),
        stats.gamma.logpdf(loading, 20, scale=1 / 20) + users["loading"],
    )
    return total + sum(np.sum(part) for part in parts)


def free_values(layout, point):
    """The variables as one vector, with each field inside its constraints."""
    parts = [point["vector"][slot.place] for slot in layout.slots if slot.owner is None]
    for k, spec in enumerate(layout.specs):
        own = own_variables(point, k)
        parts += [own["u"], own["coefficients"]]
        parts += [(c.space.axis.subspace.T @ own[c.name]).ravel() for c in spec.components]
    return np.concatenate(parts)


def slopes(function, x):
    return np.array([function(x + step) - function(x - step) for step in 1e-5 * np.eye(len(x))]) / 2e-5


@pytest.mark.parametrize(
    ("limits", "kind"),
    [
        ({}, JointTransport),
        ({"joint.MAX_WORK": 0, "composed.layout.MAX_EFFECTS": 2}, JointTransport),
        ({"composed.pilot.FEW": 0, "choice.FEW": 0, "choice.SPARE_BYTES": 0}, SequentialTransport),
    ],
)
def test_the_density_is_the_dense_formula(remainder, monkeypatch, limits, kind):
    for name, value in limits.items():
        monkeypatch.setattr(f"arealis.fits.transport.{name}", value)
    layout = Layout(remainder)
    transport = fit_composed_pilot(layout)
    assert all(isinstance(part, kind) for part in transport.parts) and misfit_of(transport) < 1

    def point(z):
        return transport.point.run(z).outputs()

    gaps = []
    for z in 0.5 * np.random.default_rng(0).standard_normal((2, transport.size)):
        value, gradient = transport.density.value_and_gradient(z)
        volume = np.linalg.slogdet(slopes(lambda z: free_values(layout, point(z)), z))[1]
        gaps.append(value - volume - dense_log_density(layout, point(z)))
        numerical = slopes(lambda z: transport.density.value_and_gradient(z)[0], z)
        assert gradient == pytest.approx(numerical, rel=1e-4, abs=1e-4)
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-4)


def test_the_sparse_curvature_is_the_dense_hessian():
    """A scalar, two vectors that meet element by element, and one that is seen through sums."""
    places, groups = [slice(0, 1), slice(1, 7), slice(7, 13), slice(13, 17)], np.kron(np.eye(2), [1, 1])

    def gradient(v):
        a, x, y, w = (v[place] for place in places)
        mean = np.exp(a * x + y)
        by_sums = special.softmax(w.reshape(2, 2), axis=1).ravel() * (groups.T @ [2, 3])
        return -np.concatenate([[mean @ x], a * mean, mean, by_sums])

    v = np.random.default_rng(0).normal(size=17)
    found = curvature(gradient, v, places).toarray()
    np.testing.assert_allclose(found, -slopes(gradient, v), rtol=1e-4, atol=1e-5)
    assert np.count_nonzero(found) == 1 + 2 * 12 + 4 * 6 + 8
