"""The PyMC model works as one, and has the density that the fast path samples."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from scipy import optimize

from arealis.data import InputError
from arealis.fits import fit
from arealis.fits.transport.pilot import fit_pilot
from arealis.models import knorr_held, m_model, p_spline

PLAIN = {"mode": "FAST_COMPILE"}


def evaluator(model, outputs):
    """Outputs and the log density as a function of PyMC's unconstrained vector."""
    graphs = [*model.replace_rvs_by_values(outputs), model.logp()]
    function = model.compile_fn(graphs, inputs=model.value_vars, on_unused_input="ignore", **PLAIN)
    shapes = {name: x.shape for name, x in model.initial_point().items()}
    ends = np.cumsum([int(np.prod(shape)) for shape in shapes.values()])

    def at(v):
        return function(
            {
                name: part.reshape(shapes[name])
                for name, part in zip(shapes, np.split(v, ends[:-1]), strict=True)
            }
        )

    return at, ends[-1]


def jacobian(function, x):
    return np.array([(function(x + step) - function(x - step)) / 2e-5 for step in 1e-5 * np.eye(len(x))]).T


@pytest.mark.parametrize(
    ("factory", "outcomes", "options"),
    [
        (
            knorr_held,
            1,
            {"spatial": "bym2", "temporal": "rw2", "priors": "published", "likelihood": "binomial"},
        ),
        (
            knorr_held,
            1,
            {"spatial": "pcar", "temporal": "ar1", "interaction": "leroux-ar1", "reporting": "beta(7, 3)"},
        ),
        (
            m_model,
            2,
            {
                "spatial": "leroux",
                "interaction": "IV",
                "likelihood": "negative-binomial",
                "reporting": "a=beta(2, 8), b=beta(7, 3)",
            },
        ),
        (
            m_model,
            2,
            {"spatial": "bym", "interaction": "I", "correlated_interaction": True, "effects": "fixed"},
        ),
        (p_spline, 2, {"spatial": "rw2", "interaction": "none", "degree": 2, "priors": "published"}),
    ],
)
def test_the_fast_density_is_pymcs(lattice, factory, outcomes, options):
    panel = lattice(
        *((3, 3) if factory is p_spline else (1, 4)), 4, outcomes, covariates=["x"], population="population"
    )
    cases, bounds = panel.cases.copy(), np.full((*panel.shape, 2), np.nan)
    cases[0, 1], cases[1, 2], bounds[0, 1] = np.nan, np.nan, (5, 15)
    model = factory(replace(panel, cases=cases, censored=bounds), **options)
    spec, rng = model.spec, np.random.default_rng(1)
    names = [part.name for part in (*spec.term.hypers, *spec.term.effects)]
    at, size = evaluator(
        model, [model[name] for name in names + [f"{c.name}_coefficients" for c in spec.components]]
    )
    transport = fit_pilot(spec)

    def flatten(parameters, latent):
        inside = [c.space.axis.subspace.T @ x for c, x in zip(spec.components, latent, strict=True)]
        return np.concatenate([np.ravel(x) for x in (*parameters, *inside)])

    def from_pymc(v):
        found = at(v)
        return flatten(found[: len(names)], found[len(names) : -1])

    def from_fast(z):
        point = transport.point.run(z).outputs()
        return flatten(
            [*spec.constrain(point["u"])[0].values(), point["coefficients"]],
            [point[c.name] for c in spec.components],
        )

    gaps = []
    for v in 0.2 * rng.standard_normal((2, size)):
        v[: spec.n_hypers] -= 1 if options.get("priors") else 0
        target, z = from_pymc(v), np.zeros(size)
        for part in slice(spec.n_hypers), slice(None):

            def miss(free, part=part, z=z, target=target):
                z[part] = free
                return (from_fast(z) - target)[part]

            z[part] = optimize.root(
                miss, z[part].copy(), jac=lambda x, miss=miss: jacobian(miss, x.copy()), tol=1e-12
            ).x
        assert from_fast(z) == pytest.approx(target, abs=1e-7)
        value, gradient = transport.density.value_and_gradient(z)
        volumes = np.linalg.slogdet(jacobian(from_fast, z))[1] - np.linalg.slogdet(jacobian(from_pymc, v))[1]
        gaps.append(value - volumes - at(v)[-1])
        numerical = jacobian(lambda x: np.array([transport.density.value_and_gradient(x)[0]]), z)[0]
        assert gradient == pytest.approx(numerical, rel=1e-4, abs=1e-4)
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-4)


def test_the_large_map_form_has_the_same_density_and_draws(lattice, sparse_path):
    panel = lattice(2, 3, 1, broken=True)
    model = knorr_held(panel, spatial="leroux", scale=False)
    q = np.diag(np.maximum(panel.graph.degrees, 1)) - panel.graph.adjacency.toarray()
    linked = (panel.graph.degrees > 0) / 3
    centring, x = np.eye(10) - np.outer(linked, linked), np.random.default_rng(1).standard_normal(10)
    gaps = []
    for m in 0.2, 0.9:
        precision = centring @ (m * q + (1 - m) * np.eye(10)) @ centring + np.outer(linked, linked)
        variable = pm.do(model, {"mixing": m})["space_areas"]
        gaps.append(
            pm.logp(variable, x[None, :, None]).eval(**PLAIN)
            - (np.linalg.slogdet(precision)[1] - x @ precision @ x) / 2
        )
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-4)
    draws = pm.draw(variable, 1500, random_seed=1, **PLAIN).reshape(-1, 10)
    assert np.einsum("ni,ij,nj->n", draws, precision, draws).mean() == pytest.approx(10, rel=0.05)


@pytest.mark.long
def test_pm_sample_and_predictive_draws_work_and_agree_with_fit(lattice):
    panel = lattice(3, 3, 4, 2, covariates=["x"])
    with m_model(panel, prior={"intercept": "normal(0, 1)", "beta": "normal(0, 0.3)"}) as model:
        prior = pm.sample_prior_predictive(20, random_seed=1, compile_kwargs=PLAIN)
        trace = pm.sample(
            500, tune=500, chains=2, cores=1, random_seed=1, target_accept=0.9, progressbar=False
        )
        counts = pm.sample_posterior_predictive(
            trace.isel(draw=slice(50)), random_seed=1, progressbar=False, compile_kwargs=PLAIN
        )
    assert prior["prior"]["risk"].dims == ("chain", "draw", "area", "time", "outcome")
    assert np.abs(prior["prior"]["interaction_effect"].sum("time")).max() < 1e-10
    assert counts["posterior_predictive"]["cases"].mean() == pytest.approx(panel.cases.mean(), rel=0.02)
    risks, theirs = fit(model, seed=1, progress=False).risks(), trace["posterior"]["risk"]
    assert (
        np.abs((theirs.mean(("chain", "draw")).to_numpy().ravel() - risks["mean"]) / risks["sd"]).max() < 0.25
    )
    assert (theirs.std(("chain", "draw")).to_numpy().ravel() / risks["sd"]).mean() == pytest.approx(
        1, abs=0.05
    )


def test_changes_reach_nuts_and_are_refused_by_laplace(lattice):
    panel = lattice(3, 3, 2)
    late = np.array([0.0, 1.0])[:, None]
    panel = replace(panel, cases=panel.cases * (1 + late))
    model = knorr_held(
        panel, temporal="none", interaction="none", extra=lambda _: pm.Normal("step", 0, 2) * late
    )
    with model:
        pm.Potential("belief", pm.logp(pm.Normal.dist(0.3, 0.002), model["sigma_space"]))
    result = fit(model, seed=1, progress=False)
    means = result.parameters()["mean"]
    assert means["step"] == pytest.approx(np.log(panel.cases[:, 1].sum() / panel.cases[:, 0].sum()), abs=0.02)
    assert means["sigma_space"] == pytest.approx(0.3, abs=0.002)
    assert (result.risks()["mean"] * panel.expected.ravel()).sum() == pytest.approx(
        panel.cases.sum(), rel=0.01
    )
    plain = knorr_held(panel)
    assert not plain.is_changed
    with plain:
        pm.Potential("penalty", -plain["sigma_space"])
    for changed in model, plain:
        with pytest.raises(InputError, match="cannot see"):
            fit(changed, engine="laplace")
    with pytest.raises(InputError, match="lost its description"):
        fit(pm.do(plain, {"sigma_space": 1.0}))
